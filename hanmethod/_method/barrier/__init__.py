"""The sparse path: Han's method on the barrier problem, whose Q(x, H) has only equalities.

The rules for the barrier are those of Wächter and Biegler (2006), made relative to the scales.
"""
