"""Holds core.pyx as compiled for the avx512 instruction set."""
