"""The judge behind the benchmarks and many tests must be able to say no."""

import numpy as np
import pytest

from benchmarks.models import hs71

from .models import HS71_X


def test_it_tells_a_solution_from_other_points():
    problem = hs71()
    assert max(problem.judge(np.array(HS71_X))) < 1e-6
    assert problem.judge(problem.x0)[0] == pytest.approx(1.2)  # |x|^2 is 52, at a slope of 10
    violation, criticality = problem.judge(np.full(4, 10**0.5))
    assert violation < 1e-12
    assert criticality > 0.1
