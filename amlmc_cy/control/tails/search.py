"""The multilevel cross-entropy method, for all the modes of some outputs side by side.

An *ascent* is a mixture on its way to a mode. It starts from the probes that reached the mode, or else from
the true measure. In each round it draws paths, keeps the *elite* that came nearest, and is fitted to them by
a step of the EM algorithm, which gains about two standard deviations. Once the elite is in the mode, it is
fitted to the paths there in proportion to what they pay.
"""

import functools
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...floats import TINY, Floats
from ...graph.intervals import bounds_of
from ...graph.nodes import Node, in_order
from ...kernels.plans import BLOCK
from ...mlmc import priors
from ...mlmc.counts import FIRST_SAMPLES, ROUND_TIME
from ...problems.models.dynamics import Network
from ...problems.traced import TracedProblem
from ..pilots import ALLOWANCE, Pilots
from . import probes, windows
from .components import LEAST_EFFECTIVE, Draws, Fit, distinct, effective_count
from .pilot import MOST_ITERATIONS, NUMPY_TIME, Pilot, Round

Item = TypeVar("Item")

MOST_COMPONENTS = 60
_MOST_ROUNDS = 24
# A round that is slow, or too noisy for a fit, has twice the paths next time, up to so many times the first.
_MOST_EFFORT = 16
_LEAST_PROGRESS = 5  # a round is slow unless it divides the probability of the elite's level by this
_NEGLIGIBLE = 1e-4  # of a tolerance, or of a mode's part of the mean: what is less is dropped
_MOST_SPLITS = 3  # rounds in its mode that may split an ascent; it ends after twice as many


class Mode(NamedTuple):
    output: int  # among the pilot's
    margin: Node


@dataclass(frozen=True)
class Ascent:
    mode: Mode
    fits: tuple[Fit, ...]
    probability: float = 1.0  # of reaching the last elite's level
    mass: float = 0.0  # what its mode adds to the mean of |payoff - baseline|; 0 until it is there
    effort: int = 1
    rounds_inside: int = 0
    ended: bool = False  # with no mass, it is stuck


class Pool(NamedTuple):
    """The paths of some rounds on the same windows."""

    draws: Draws
    inputs: Floats
    components: Floats  # the parameters of each
    component: NDArray[np.intp]  # that drew each path
    shares: Floats  # the part of each path (row) that each component (column) claims
    chances: Floats  # the probability that each path stands for, by the balance heuristic (Veach, 1997)

    @classmethod
    def of(cls, rounds: Sequence[Round]) -> "Pool":
        draws = Draws.joined([each.draws for each in rounds])
        counts = np.concatenate([np.bincount(r.component, minlength=len(r.components)) for r in rounds])
        components = np.concatenate([each.components for each in rounds])
        densities = draws.densities(components) * counts
        chances = 1 / (densities.sum(axis=1) + TINY)
        firsts = np.cumsum([0, *(len(each.components) for each in rounds)])
        component = np.concatenate([each.component + first for each, first in zip(rounds, firsts)])
        inputs = np.hstack([each.inputs for each in rounds])
        return cls(draws, inputs, components, component, densities * chances[:, None], chances)


class Search:
    """Making one takes paths under the true measure, and then the probes, on these windows or on its own.

    `baselines` has the usual value of each output, and `rounds` all paths since the windows last changed.
    """

    def __init__(
        self, problem: TracedProblem, outputs: Sequence[int], pilots: Pilots, edges: Floats | None = None
    ) -> None:
        self._problem, self._pilots, self.pilot = problem, pilots, Pilot(problem, outputs, pilots)
        self.edges, channels = windows.first_edges(problem), self.pilot.channels
        self.is_rate = channels.is_rate
        # For each output, the first with the same values, as all the derivatives of one payoff have.
        firsts: dict[Node, int] = {}
        self.firsts = np.array([firsts.setdefault(node, i) for i, node in enumerate(self.pilot.values)])
        neutral = np.tile(1.0 * self.is_rate, (1, len(self.edges) - 1, 1))
        affordable = ALLOWANCE / self.pilot.path_time(self.edges, neutral)
        self._paths = int(min(max(affordable, 2 * BLOCK), FIRST_SAMPLES))  # of the probes
        self._first = self.pilot.run(self.edges, neutral, np.array([self._paths // 2]))
        self.untilted = self._first.draws.fit(np.ones(len(self._first.component)))
        self.untilted = self.untilted._replace(parameters=neutral[0])
        self.ordinary, self.ascents = self._first.inputs, list[Ascent]()
        self._for_a_tilt, self._arrivals = False, list[Round]()  # the rounds in which an ascent ended
        self.baselines = np.median(np.nan_to_num(self.values(self.ordinary)), axis=1)
        self.finder, self._margins = self.pilot.mode_finder(self.ordinary), dict[Node, list[Node]]()

        margins = [mode.margin for output in evenly(list(firsts.values())) for mode in self.modes_of(output)]
        inner = evenly(_within_nonlinear(self.pilot.values))
        rows = self._rows([*(m for m in margins if m.args), *inner, *firsts], self.ordinary)
        drifts = probes.directions(self._first.draws, self.untilted, np.array([*rows, *self.ordinary]))
        self._families, self.rounds = probes.families(self.untilted, drifts, channels), [self._first]
        self._on_windows(self.edges if edges is None else np.union1d(self.edges, edges))
        self._probe()

    def _probe(self) -> None:
        trials = [self.untilted.parameters[None]] * (not self.rounds) + self._families
        if trials:
            components = np.concatenate(trials)
            counts = np.full(len(components), np.clip(self._paths // len(components), self._paths // 128, 32))
            self.rounds = [*self.rounds, self.pilot.run(self.edges, components, counts)]

    def _on_windows(self, edges: Floats) -> None:
        if len(edges) == len(self.edges):
            return
        old, self.edges, self.rounds = self.edges, edges, []
        self.untilted = windows.carried(self.untilted, old, edges)
        self._families = [family[:, windows.containing(old, edges)] for family in self._families]
        self.ascents = [
            replace(
                a,
                fits=tuple(windows.carried(fit, old, edges) for fit in a.fits),
                ended=a.ended and not a.mass,
            )
            for a in self.ascents
        ]

    def _rows(self, nodes: Sequence[Node], inputs: Floats) -> list[Floats]:
        rows = self.pilot.function_of(nodes).evaluate(list(inputs)) if nodes else []
        return [np.fmax(row, np.full(inputs.shape[1], -math.inf)) for row in rows]

    def values(self, inputs: Floats) -> Floats:
        return np.array(
            [np.broadcast_to(y, inputs.shape[1]) for y in self.pilot.value_function.evaluate(list(inputs))]
        )

    def amounts(self, inputs: Floats) -> Floats:
        """|payoff - baseline| for each output (row) and path; 0 where it is not finite.

        A path that was given up, as its counts grew, is taken to have grown by as much again.
        """
        with np.errstate(all="ignore"):
            amounts = np.nan_to_num(np.abs(self.values(inputs) - self.baselines[:, None]), posinf=0)
        return amounts * np.where(inputs[-1] > 0, MOST_ITERATIONS, 1)

    def _could_move_far(self, root: Node, rare: list[Node]) -> bool:
        """Whether its rare parts could move it by more than an ordinary deviation.

        They take their ranges on paths that stray three times as far as any has, while all else stays as on
        each ordinary path. Jumps or reactions may take a path further than its spread suggests.
        """
        low, middle, high = np.quantile(self.ordinary[:-1], [0, 0.5, 1], axis=1)
        if self.pilot.channels.rates or self._problem.dynamics.triggers or (low == high).any():
            return True
        with np.errstate(all="ignore"):
            high = np.where(low > 0, high * (high / middle) ** 2, 3 * high - 2 * middle)
            ranges = bounds_of(self.pilot.function_of(rare), list(zip(3 * low - 2 * middle, high)))
            points = [(row, row) for row in self.ordinary[:-1]]
            ((least, most),) = bounds_of(self.pilot.function_of([root], rare), [*points, *ranges])
            values = self.finder.values(root)
            return not np.max(most - least) <= priors.ORDINARY * np.abs(values - np.median(values)).max()

    def modes_of(self, output: int) -> list[Mode]:
        """An output with one value on most paths has the modes in which it leaves that value.

        Any other may have a heavy tail: it gets a mode that holds every path, and those of its rare parts.
        """
        finder, shape = self.finder, self.pilot.shapes[output]
        if shape not in self._margins:
            values = np.ravel(finder.values(shape))
            if np.mean(values == (usual := float(np.median(values)))) > 0.5:
                self._margins[shape] = finder.differs(shape, usual)
            else:
                rare = finder.rare_parts(shape, functools.partial(self._could_move_far, shape))
                self._margins[shape] = [finder.always, *rare]
        return [Mode(self.firsts.item(output), margin) for margin in self._margins[shape]]

    def _begun(self, modes: Sequence[Mode], for_a_tilt: bool) -> list[Ascent]:
        """From the probes that hold most of each mode, and from the best of each family that reaches it."""
        pool, ascents = Pool.of(self.rounds), []
        ends = np.cumsum([1, *map(len, self._families)])
        amounts = self.amounts(pool.inputs)
        for mode, margin in zip(modes, self._rows([mode.margin for mode in modes], pool.inputs)):
            paid = pool.chances * amounts[mode.output] * (margin >= 0)
            masses, mass = paid @ pool.shares, float(paid.sum())
            chosen = {start + int(masses[start:end].argmax()) for start, end in zip([0, *ends], ends)}
            chosen |= set(np.flatnonzero(masses > mass / 16).tolist())
            fits = [
                self.untilted._replace(parameters=pool.components[k], mass=masses[k])
                for k in sorted(chosen, key=lambda k: -masses[k])[:8]
                if masses[k] > _NEGLIGIBLE**1.5 * mass
            ]
            # A line may meet a mode far from its likeliest point, unless there is only one direction to go.
            is_line = self.untilted.parameters.size == 1 and not self._problem.bridged
            ended = not for_a_tilt and (is_line or effective_count(paid) > 4)
            reached = Ascent(mode, tuple(fits), float(pool.chances @ (paid > 0)), mass, ended=ended)
            # The probes reach a barrier at one time, and a climb from the true measure finds the others.
            if for_a_tilt and fits and self._problem.continuous and mode.margin.args:
                ascents.append(Ascent(mode, (self.untilted,)))
            if fits or mode.margin not in self.finder.equalities:  # no ascent meets a set of measure 0
                ascents.append(reached if fits else Ascent(mode, (self.untilted,)))
        return ascents

    def _advanced(self, ascent: Ascent, paths: Round, margins: Floats, amounts: Floats) -> list[Ascent]:
        """Refitted to the elite of its own paths; or nothing, if its mode proves impossible."""
        count = min(4 * LEAST_EFFECTIVE * len(ascent.fits) ** 0.5, len(margins) / 6)
        level = float(np.partition(margins, -max(int(count), 1))[-max(int(count), 1)])
        beyond = margins[margins > level]
        if level < 0 and beyond.size and np.count_nonzero(margins >= level) > 3 * count:  # counts have ties
            level = float(beyond.min())
        inside = level >= 0
        # A path may pay outside its margin, where it crosses a barrier between the points of its grid.
        is_only_mode = len(self.modes_of(ascent.mode.output)) == 1
        elite = np.flatnonzero(
            ((margins >= 0) | is_only_mode) & (amounts > 0) if inside else margins >= level
        )
        if inside and len(elite) < count / 16:
            return [replace(ascent, mass=0.0, ended=True)]  # its mode hardly ever pays
        *_, shares, chances = Pool.of([paths])
        weights = chances[elite] * (amounts[elite] if inside else 1)
        room = (MOST_COMPONENTS - sum(len(other.fits) for other in self.ascents)) // len(self.ascents)
        most = 1 + max(room, 0) // len(ascent.fits) * (ascent.rounds_inside < _MOST_SPLITS)
        fits, final, total = list[Fit](), True, float(weights.sum())
        for share in shares[elite].T:
            own, mass = np.flatnonzero(share > 0.02), float(weights @ share)
            if share[own].sum() < 4 or (inside and mass < _NEGLIGIBLE**1.5 * total):
                continue
            tempered, enough = _tempered(weights[own], share[own])
            parts = paths.draws.take(elite[own]).fits(tempered, most)
            fits += [part._replace(mass=inside * mass / len(parts)) for part in parts]
            final &= len(parts) == 1 and (enough or mass < total / 100)
        probability = float(chances[elite].sum())
        slow = not inside and probability * _LEAST_PROGRESS > ascent.probability
        if slow and ascent.effort > 1 and level == margins.max():
            return []  # the margin is stuck at a maximum below 0: the mode is impossible, like a count < 0
        noisy = not fits or statistics.median(fit.effective_paths for fit in fits) < LEAST_EFFECTIVE
        effort, rounds = (
            min(ascent.effort * (1 + (slow or noisy)), _MOST_EFFORT),
            ascent.rounds_inside + inside,
        )
        ended = (final or rounds == 2 * _MOST_SPLITS) if inside else (slow and ascent.effort == _MOST_EFFORT)
        fitted = distinct(fits, self.is_rate) or ascent.fits
        return [Ascent(ascent.mode, fitted, probability, inside * total, effort, rounds, ended)]

    def _take_round(self, active: Sequence[Ascent]) -> None:
        """Without a tilt to fit, an ascent ends as soon as it is in its mode."""
        counts = np.array([FIRST_SAMPLES * a.effort / len(a.fits) ** 0.5 for a in active for _ in a.fits])
        counts = np.maximum(counts * min(1, self.pilot.most_paths(self.edges) / counts.sum()), 2 * BLOCK)
        components = np.array([fit.parameters for ascent in active for fit in ascent.fits])
        self._pilots.pay(ROUND_TIME * len(components) + NUMPY_TIME * counts.sum() * components[0].size)
        paths = self.pilot.run(self.edges, components, counts)
        self.rounds = [*self.rounds, paths]
        margins, amounts = (
            self._rows([a.mode.margin for a in active], paths.inputs),
            self.amounts(paths.inputs),
        )
        following, first = [a for a in self.ascents if all(a is not other for other in active)], 0
        arrived = sum(a.mass > 0 for a in following)
        for ascent, margin in zip(active, margins):
            own, part = paths.of_components(first, first := first + len(ascent.fits))
            following += (
                self._advanced(ascent, part, margin[own], amounts[ascent.mode.output, own])
                if own.size
                else []
            )
        self.ascents = [a if self._for_a_tilt or not a.mass else replace(a, ended=True) for a in following]
        if sum(a.ended and a.mass > 0 for a in self.ascents) > arrived:
            self._arrivals.append(paths)

    def masses(self) -> Floats:
        """For each output, the mean of |payoff - baseline| in the modes that have been reached."""
        found = np.zeros(len(self.baselines))
        for ascent in self.ascents:
            found[ascent.mode.output] += ascent.mass
        return found[self.firsts]

    def _prune(self, sizes: Floats, tolerances: Floats) -> None:
        """Drop the ascents that cannot matter, and join those that have reached one mode."""
        kept, components = dict[object, Ascent](), 0
        share = _NEGLIGIBLE if self._for_a_tilt else priors.NEGLIGIBLE / 10
        for ascent in sorted(self.ascents, key=lambda ascent: -ascent.mass):
            least = share * tolerances[self.firsts == (output := ascent.mode.output)].min()
            if 0 < ascent.mass <= least and not (ascent.ended or ascent.rounds_inside):
                ascent = Ascent(ascent.mode, (self.untilted,))  # the probes may have met only its far end
            if (ascent.mass or ascent.probability * sizes[output]) <= least:
                continue
            if ascent.rounds_inside and ascent.mass < tolerances[output]:  # a rough fit will do
                ascent = replace(ascent, ended=True)
            if (components := components + len(ascent.fits)) > MOST_COMPONENTS:
                components -= len(ascent.fits)
                ascent = replace(ascent, fits=(), mass=0.0, ended=True)
            key = ascent.mode if ascent.mass else len(kept)
            if other := kept.get(key):
                ascent = replace(other, fits=distinct([*other.fits, *ascent.fits], self.is_rate), ended=False)
            kept[key] = ascent
        self.ascents = list(kept.values())

    def climb(self, modes: Sequence[Mode], tolerances: Callable[[Floats], Floats], for_a_tilt: bool) -> None:
        """Until each mode is reached, is out of reach, or is too improbable to matter.

        `tolerances` gives those of the outputs from their `masses`. For a tilt, every fit is made final, and
        windows are halved over which a fit changes quickly.
        """
        self._for_a_tilt = for_a_tilt
        self.ascents, sizes = (
            self._begun(list(dict.fromkeys(modes)), for_a_tilt) if modes else [],
            self.sizes(Pool.of(self.rounds)),
        )
        if for_a_tilt and len(self.edges) < len(finer := windows.first_edges(self._problem, for_a_tilt=True)):
            self._on_windows(np.union1d(self.edges, finer))
        for _ in range(_MOST_ROUNDS):
            self._prune(sizes, tolerances(self.masses()))
            if not (active := [a for a in self.ascents if not a.ended]):
                break
            self._take_round(active)
            if for_a_tilt:
                fits = [fit for a in self.ascents if a.rounds_inside <= _MOST_SPLITS for fit in a.fits]
                self._on_windows(windows.refined(self.edges, fits, self._problem))
        self._prune(sizes, tolerances(self.masses()))

    def all_paths(self) -> Pool:
        """Of the probes, the true measure, and each ascent's last round, all on the present windows."""
        if not self.rounds or not np.array_equal(self.rounds[0].components[0], self.untilted.parameters):
            later, self.rounds = self.rounds, []
            self._probe()
            self.rounds += later
        lasting = {id(each) for each in (*self.rounds[:2], *self._arrivals, self.rounds[-1])}
        return Pool.of([each for each in self.rounds if id(each) in lasting])

    def sizes(self, pool: Pool) -> Floats:
        """A bound on |payoff - baseline| for each output, out to where paths have a chance of about 1e-16.

        It is 0 where interval arithmetic gives no finite bound on an output that varies, as for x / x. The
        probes push no counts out, so a network's paths are stretched to about that far. So are those of a
        wide noise, which the probes push in only a few directions.
        """
        inputs = pool.inputs[:, pool.chances > 1e-18]
        if self.pilot.directions is not None:
            middle = np.median(self.ordinary, axis=1, keepdims=True)
            inputs = np.hstack([inputs, middle + 3 * (self.ordinary - middle)])
        if isinstance(self._problem.dynamics, Network):
            inputs = np.hstack([inputs, inputs + 4 * (inputs - np.median(inputs, axis=1, keepdims=True))])
        bounds = self.pilot.bounds(inputs, self.baselines)
        return np.where((bounds > 1e100) & self.amounts(self.ordinary).any(axis=1), 0, bounds)


def _within_nonlinear(values: Sequence[Node]) -> list[Node]:
    """The arguments of exponentials, powers and the like, whose direction an ordinary term may mask."""
    outer = [node for node in in_order(values) if node.op not in ("add", "multiply") and node.args]
    return list(dict.fromkeys(arg for node in outer for arg in node.args if arg.args))


def evenly(outputs: Sequence[Item], most: int = MOST_COMPONENTS // 3) -> list[Item]:
    """At most so many. Neighbouring outputs, as in a strip of strikes, are served by the same components."""
    return [
        outputs[i] for i in np.unique(np.linspace(0, len(outputs) - 1, min(len(outputs), most), dtype=int))
    ]


def _tempered(weights: Floats, shares: Floats) -> tuple[Floats, bool]:
    """`shares` times a power of the weights that leaves enough effective paths; and whether it is final."""
    weights = weights / (weights.max() + TINY)
    for power in (1, 0.5, 0.25, 0.1):
        if effective_count(flatter := shares * weights**power) >= min(LEAST_EFFECTIVE, len(weights)) / 2:
            break
    return flatter + TINY, effective_count(shares * weights) >= LEAST_EFFECTIVE


def tail_sample(problem: TracedProblem, output: int, tail: float, pilots: Pilots) -> tuple[Floats, Floats]:
    """Values of one output around the quantile that leaves this tail, and the probability of each.

    `tail` is negative for a lower one. The search climbs to the quantile that its paths show so far, until
    that is no further out than where it went.
    """
    search, sign, level = Search(problem, [output], pilots), 1 if tail > 0 else -1, -math.inf
    for _ in range(_MOST_ROUNDS):
        pool = search.all_paths()
        values = np.fmax(sign * search.values(pool.inputs)[0], -math.inf)
        order = np.argsort(-values)
        beyond = np.cumsum(pool.chances[order])
        if 0 < pool.chances @ (values >= level) < 4 * abs(tail):
            break
        level, last = float(values[order[min(int(beyond.searchsorted(abs(tail))), len(order) - 1)]]), level
        if level == last:
            break
        margins = search.finder.beyond(search.pilot.shapes[0], sign, sign * level, False)
        search.rounds = search.rounds[:2]
        modes = [Mode(0, margin) for margin in margins if margin.args]
        search.climb(modes, lambda masses: 0 * masses, for_a_tilt=True)
    return sign * values, pool.chances
