"""The multilevel method alone. It knows nothing of SDEs, threads or clocks: a `Sampler` takes its samples.

Start at loop.py, whose moves control/driver.py makes. docs/method.md gives the formulas. D is a level's
difference, fine payoff less coarse, and a *term* is the cheap estimate of E[D] or its correction. The
*budget* of the bias is eps / sqrt(2), and the standard error takes what the bias leaves of eps.
"""
