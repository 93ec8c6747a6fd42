"""The Numba kernels behind fasthedge. Private: arrays and floats in and out, and no checks."""
