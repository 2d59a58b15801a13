"""The tails of a payoff, by pilot paths under trial changes of measure.

probes.py pushes paths far out along each direction that the payoff reads. search.py climbs from there to each
way of paying (modes.py), by the cross-entropy method (components.py). The same paths then tell what plain
samples would miss (unseen.py), and give a tilt its components. problems/tilt.py defines channels, windows,
totals and exposures.
"""
