"""The parts of the second-order check: where to perturb x, and a short solve from there."""
