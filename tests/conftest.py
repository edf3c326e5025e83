import gc
import os

# The matrices are small, and BLAS threads only compete with the servers under test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()  # spare each full collection the objects of the imports
