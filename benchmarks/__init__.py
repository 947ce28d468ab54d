"""Benchmarks. Run each as a module: ``python -m benchmarks.race``."""

import os

# Every figure is for one thread, unless a benchmark says otherwise.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
