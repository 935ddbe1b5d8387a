"""Sojourn and its peers, measured side by side. docs/benchmarks.md gives the method."""

import os

# Set before numpy loads, here and in every process that this one starts.
os.environ.update(
    dict.fromkeys(
        ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
    )
)
