"""Serial numba kernels on plain arrays. Callers supply the parallelism."""
