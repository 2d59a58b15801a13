"""Nanoseconds for each kind of work in costs.py, on baseline, avx2 and avx512.

bench/calibrate.py writes this file, and docs/performance.md names the machine. A price of zero
belongs to work that always comes with another kind.
"""

from ..kernels.dispatch import ISAS

Prices = dict[str, float]

_XEON = {
    "bridge, 32": (0.4, 0.15, 0.1),
    "bridge, 64": (0.8, 0.4, 0.25),
    "cubic, 32": (4.3, 0.5, 0.25),
    "cubic, 64": (4.6, 0.7, 0.35),
    "buffered step, 32": (0.911, 0.229, 0.0),
    "buffered step, 64": (0.903, 0.489, 0.358),
    "chi-square, 32": (4.87, 2.46, 1.79),
    "chi-square, 64": (5.58, 2.18, 2.27),
    "compound, 32": (0.343, 0.241, 0.151),
    "compound, 64": (0.811, 0.536, 0.352),
    "divide, 32": (0.359, 0.291, 0.329),
    "divide, 64": (0.932, 0.936, 1.11),
    "dyadic, 32": (2.33, 0.414, 0.16),
    "dyadic, 64": (2.58, 0.459, 0.17),
    "exact chi-square": (447.0, 479.0, 609.0),
    "exact chi-square terms": (141.0, 152.0, 188.0),
    "exact poisson, 64": (26.1, 10.9, 7.8),
    "exact, 32": (3.86, 1.0, 0.862),
    "exact, 64": (10.5, 3.15, 2.37),
    "exp, 32": (3.05, 1.11, 0.728),
    "exp, 64": (8.78, 2.86, 1.84),
    "general step, 32": (0.0, 0.0498, 0.0447),
    "general step, 64": (0.706, 0.323, 0.172),
    "geometric, 32": (17.0, 10.8, 6.14),
    "geometric, 64": (26.8, 23.4, 13.1),
    "instruction": (6.38, 1.97, 10.1),
    "keyed, 32": (3.0, 3.0, 3.0),
    "keyed, 64": (3.0, 3.0, 3.0),
    "locate, 32": (3.0, 3.0, 3.0),
    "locate, 64": (3.0, 3.0, 3.0),
    "look-up, 32": (1.5, 0.8, 0.6),
    "look-up, 64": (3.0, 2.5, 2.0),
    "move, 32": (0.8, 0.8, 0.8),
    "move, 64": (0.8, 0.8, 0.8),
    "ndtr, 32": (6.0, 2.5, 1.5),
    "ndtr, 64": (20.0, 7.0, 4.0),
    "scalar": (8.0, 8.0, 8.0),
    "log, 32": (3.45, 1.39, 0.815),
    "log, 64": (9.73, 3.65, 2.18),
    "moments, 32": (1.23, 0.613, 0.475),
    "moments, 64": (1.01, 0.402, 0.415),
    "octaves, 32": (1.06, 0.212, 0.139),
    "octaves, 64": (1.4, 0.92, 0.201),
    "odd_polynomial, 32": (0.903, 0.207, 0.303),
    "odd_polynomial, 64": (2.63, 0.755, 0.271),
    "poisson, 32": (7.28, 3.02, 1.94),
    "poisson, 64": (9.14, 4.04, 2.66),
    "power, 32": (15.2, 5.94, 3.66),
    "power, 64": (43.5, 13.6, 8.53),
    "quantised, 32": (0.945, 1.58, 1.22),
    "quantised, 64": (1.24, 3.53, 2.09),
    "random words": (0.324, 0.384, 0.0),
    "register path": (0.497, 0.122, 0.103),
    "register step": (3.36, 0.745, 0.3),
    "root step, 32": (0.787, 0.411, 0.313),
    "root step, 64": (1.53, 1.46, 1.7),
    "simple, 32": (0.179, 0.0924, 0.0489),
    "simple, 64": (0.306, 0.176, 0.0922),
    "sine, 32": (4.13, 1.51, 0.958),
    "sine, 64": (11.1, 3.81, 2.37),
    "sqrt, 32": (0.373, 0.343, 0.22),
    "sqrt, 64": (1.31, 1.44, 1.72),
    "to bfloat16, 32": (0.438, 0.2, 0.139),
    "to float16, 32": (0.783, 0.145, 0.0948),
    "trailing bits": (0.976, 0.66, 0.568),
    "two_steps, 32": (0.0, 0.0, 0.19),
    "two_steps, 64": (0.918, 0.341, 0.0801),
    "uniform, 32": (0.783, 0.407, 0.265),
    "uniform, 64": (1.34, 0.51, 0.456),
}


def reference(isa: str) -> Prices:
    return {kind: row[ISAS.index(isa)] for kind, row in _XEON.items()}


def current(isa: str) -> Prices:
    return reference(isa)


def completed(kept: Prices | None, isa: str) -> Prices:
    """A run's own prices, with the reference price for any kind of work that is newer than the run."""
    return current(isa) if kept is None else reference(isa) | kept
