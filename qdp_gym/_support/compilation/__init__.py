"""How kernels are compiled with numba, cached on disk, and left out of reported times."""
