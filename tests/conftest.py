import os

# The matrices are small, and BLAS threads only compete with the servers under test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
