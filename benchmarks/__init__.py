"""Benchmarks beside other solvers. docs/benchmarks.rst has the commands and the figures."""

import os

# One thread for every solver, so that times compare and processes do not crowd each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
