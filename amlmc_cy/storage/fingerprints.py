"""How a file knows its `Custom` problem, whose functions it cannot hold: by its payoffs on fixed samples."""

import math
import warnings
import weakref
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..approximations.normal import Exact
from ..floats import Floats
from ..graph.operations.cells import Array
from ..problems.custom import MOST_DRAWS
from ..sampling.jobs import BATCH_NANOSECONDS, CUSTOM_VALUES
from ..sampling.sources import CustomSource

# Saved files depend on these two, so they cannot change.
_LEVELS = 3  # how many levels are probed
_REACHES = (2.0, 4.0, 6.0, 9.0)  # in standard deviations; each is a call of its own, since a far one may fail

_FEWEST_ROWS, _MOST_ROWS = 4, 128  # of a call, which is otherwise as large as one of a run


@dataclass(frozen=True)
class Probe:
    """Sums of one level's payoffs on fixed samples, as `_payoff_sums` takes them."""

    rows: int
    sums: Array

    def __post_init__(self) -> None:
        checks.integer("a probe's rows", self.rows, 1, _MOST_ROWS)


@dataclass(frozen=True)
class Fingerprint:
    """What a file holds in place of a `Custom` problem."""

    shape: tuple[int, ...]
    draws: tuple[int, ...]  # on each level
    probes: tuple[Probe, ...]
    narrow: bool = False  # as format 1 took it: the fine payoffs of three samples, which may all be 0

    def __post_init__(self) -> None:
        if not 0 < len(self.probes) <= min(len(self.draws), _LEVELS):
            raise ValueError("the probes do not fit the levels")
        for draws in self.draws:
            checks.integer("draws", draws, 1, MOST_DRAWS)

    @classmethod
    def of(cls, source: CustomSource, levels: int) -> "Fingerprint":
        taken = _TAKEN.setdefault(source, {})
        for level in range(len(taken), min(levels, _LEVELS)):
            affordable = min(
                CUSTOM_VALUES // source.steps(level), BATCH_NANOSECONDS / source.custom.cost_on(level)
            )
            rows = min(max(int(affordable), _FEWEST_ROWS), _MOST_ROWS)
            taken[level] = Probe(rows, Array.of(_payoff_sums(source, level, rows)))
        return cls(source.shape, tuple(map(source.steps, range(levels))), tuple(taken.values())[:levels])

    def fits(self, source: CustomSource) -> bool:
        if self.shape != source.shape or not all(
            source.has_level(level) and source.steps(level) == draws for level, draws in enumerate(self.draws)
        ):
            return False
        return all(
            _agree(
                probe.sums.values,
                source.probe(i).ravel() if self.narrow else _payoff_sums(source, i, probe.rows),
            )
            for i, probe in enumerate(self.probes)
        )

    @property
    def ambiguous(self) -> bool:
        """Whether some output paid the same on every probe, so that other problems would fit too."""
        if not self.narrow:
            return False
        paid = np.concatenate([probe.sums.values for probe in self.probes]).reshape(-1, math.prod(self.shape))
        return not (np.nan_to_num(paid) != np.nan_to_num(paid[0])).any(axis=0).all()


_TAKEN: weakref.WeakKeyDictionary[CustomSource, dict[int, Probe]] = weakref.WeakKeyDictionary()


def _agree(old: Floats, new: Floats) -> bool:
    """Whether they are equal, to within what another machine's NumPy or BLAS may change."""
    floor = 1e-13 * np.abs(old[np.isfinite(old)]).max(initial=0)
    return old.shape == new.shape and np.allclose(old, new, 1e-9, floor, equal_nan=True)


def _fixed_normals(count: int, stream: int) -> Floats:
    """Normals that no release of NumPy can change, by the mixing function of SplitMix64."""
    x = (np.arange(1, count + 1, dtype=np.uint64) + np.uint64(stream << 40)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return Exact()(((x >> np.uint64(12)) + 0.5) / 2**52)


def _samples(rows: int, draws: int, stream: int, reach: float) -> Floats:
    """Even rows sweep the sum of the draws from one tail to the other. Odd rows widen every direction."""
    z = _fixed_normals(rows * draws, stream).reshape(rows, draws)
    sweep = z[::2]
    sweep += np.linspace(-reach, reach, len(sweep))[:, None] / math.sqrt(draws) - sweep.mean(1, keepdims=True)
    z[1::2] *= reach / 2
    return z


def _payoff_sums(source: CustomSource, level: int, rows: int) -> Floats:
    """Sums of the fine and coarse payoffs, by sample and by output: far fewer numbers than the payoffs."""
    sums, outputs = [], math.prod(source.shape)
    for stream, reach in enumerate(_REACHES):
        z = _samples(rows, source.steps(level), stream, reach)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                paid = np.hstack([side.reshape(rows, outputs) for side in source.custom.evaluate(level, z)])
        except Exception:  # a simulation need not work where no run would ever take it
            paid = np.full((rows, 2 * outputs), np.nan)
        # arcsinh keeps one huge payoff from hiding the others, and each sign is summed apart.
        with np.errstate(all="ignore"):
            compressed = np.nan_to_num(np.arcsinh(paid), nan=1e3, posinf=2e3, neginf=-2e3)
        sums += [np.maximum(sign * compressed, 0).sum(axis) for sign in (1, -1) for axis in (0, 1)]
    return np.concatenate(sums)
