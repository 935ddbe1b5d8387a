import os

# Threaded BLAS only slows the small matrices here, and makes results depend on the core count.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
