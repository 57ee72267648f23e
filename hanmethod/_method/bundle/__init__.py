"""A proximal bundle method, for functions with kinks: points where they are not differentiable."""
