"""The Cython kernels, the plain plans that they run, and the choice of instruction set."""
