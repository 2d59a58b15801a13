"""Sampling, the cost model, the choice for each level, and the adaptive loop."""
