"""Random problems with exact answers. `draw(seed)` makes one, and the same one on any machine.

A *setting* (settings.py) is a model with one scalar quantity of its path, whose law is known (laws.py). A
*payoff* (payoffs.py) is a function of that quantity, placed by the law's quantiles. Any payoff goes with any
setting, so a new one of either kind is one function and one entry in its table. blind_spots.py has whole
problems on which coarse grids agree and are wrong, and gradients.py, hidden_structure.py, mixed_scales.py and
wide.py have more.

    python -m tests.accuracy.random_problems 0 200 [word ...]    runs a slice, and prints the worst
"""

from .study import Drawn, Outcome, draw, report, solve

__all__ = ["Drawn", "Outcome", "draw", "report", "solve"]
