"""Kinks: linearisations from nearby points join Q(x, H) as extra rows (Han, 1981; Kiwiel, 1985)."""
