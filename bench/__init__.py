"""Benchmarks, the calibration of the cost model, and the scripts that draw the figures."""
