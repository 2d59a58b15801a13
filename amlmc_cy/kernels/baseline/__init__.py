"""Holds core.pyx as compiled for the baseline instruction set."""
