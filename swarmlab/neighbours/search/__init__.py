"""The numba kernels that find neighbours in a large group."""
