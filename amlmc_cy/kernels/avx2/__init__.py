"""Holds core.pyx as compiled for the avx2 instruction set."""
