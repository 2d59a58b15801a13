"""Inverse CDFs: their fitting and their errors, in NumPy and SciPy. The kernels evaluate them."""
