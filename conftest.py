"""Settings for the tests and for the examples in the docstrings."""

import os

# Set before NumPy loads: several test processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
