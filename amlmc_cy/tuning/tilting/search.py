"""The search for a tilt: ascents to all modes side by side, and then a check with probes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import deadlines
from ...floats import Floats
from ...graph.nodes import Node
from ...problems.traced import TracedProblem
from . import probes, windows
from .ascent import MOST_SPLITS, MOST_STALLS, Ascent, Mode, Paths
from .components import Fit, distinct
from .pilot import Pilot, Round

MOST_COMPONENTS = 60
_MOST_ROUNDS = 40
# A component draws _PATHS_PER_PARAMETER paths a round for each of its parameters, within the limits _PATHS.
# `Search.draw` then scales that number, as by `Ascent.effort`.
_PATHS = 1024, 4096
_PATHS_PER_PARAMETER = 48
_PROBE_PATHS = 64
_LEAST_PAYING = 0.05  # if a smaller share of the paths in a mode pay, its ascent needs another margin
_NEGLIGIBLE = 1e-6  # of an output's mean: a mode that can add no more is dropped
_LEAST_PROBABILITY = 1e-30  # float32 could not hold the weights of rarer events
_UNCOVERED = 1e5  # a mixture misses a path whose weighted payoff would be this many times the mean
_COMMONEST_PROBED = 0.01  # probes go at least as far out as an event of this probability: 3 deviations
# The modelled nanoseconds of a round, fitted to measured ones: for each component, and for each parameter
# of each path.
_COMPONENT_TIME, _PARAMETER_TIME = 0.8e6, 23


class SearchTooLong(Exception):
    """The search has used up the time that a tilt could save."""


class Search:
    """`baselines` has the usual value of each of the pilot's outputs. `time` is the most that it may take."""

    def __init__(self, problem: TracedProblem, outputs: Sequence[int], seed: int, time: float) -> None:
        self._time_left = time
        self._problem, self.pilot = problem, Pilot(problem, outputs, seed)
        self.edges, self.is_rate = windows.first_edges(problem), self.pilot.channels.is_rate
        neutral = np.tile(1.0 * self.is_rate, (len(self.edges) - 1, 1))
        self.first = self.pilot.run(self.edges, neutral[None], np.ones(1), 2 * self._usual_paths)
        self.untilted = self.first.draws.fit(np.ones(len(self.first.component)))._replace(parameters=neutral)
        self._values = self.pilot.function_of(self.pilot.values)
        self.baselines = np.median(np.nan_to_num(self.values(self.first)), axis=1)
        self.ascents: list[Ascent] = []
        self.unfinished: list[Ascent] = []  # those that never arrived, and may matter
        self.reached: set[int] = set()  # the outputs that some ascent has made common

    def values(self, paths: Round) -> Floats:
        return np.array(
            [np.broadcast_to(y, len(paths.component)) for y in self._values.evaluate(list(paths.inputs))]
        )

    def _amounts(self, paths: Round) -> Floats:
        """|payoff - baseline| for each output (row) and path.

        A pilot path runs on after it has paid, and may then turn NaN or infinite. It is given the largest
        finite amount.
        """
        amounts = np.abs(self.values(paths) - self.baselines[:, None])
        if (finite := np.isfinite(amounts)).all():
            return amounts
        most = amounts.max(axis=1, where=finite, initial=0, keepdims=True)
        return np.where(finite, amounts, np.where(most > 0, most, 1))

    def _margins(self, paths: Round, ascents: Sequence[Ascent]) -> dict[Node, Floats]:
        nodes = list(dict.fromkeys(mode.margin for a in ascents for mode in (a.mode, *a.mode.nearer)))
        rows = self.pilot.function_of(nodes).evaluate(list(paths.inputs))
        return {
            node: np.fmax(row, np.full(len(paths.component), -math.inf)) for node, row in zip(nodes, rows)
        }

    def masses(self) -> Floats:
        """For each output, the mean of |payoff - baseline| in the modes that have been reached."""
        found = np.zeros(len(self.baselines))
        for ascent in self.ascents:
            found[ascent.mode.output] += ascent.mass
        return found

    @property
    def _usual_paths(self) -> int:
        return min(
            max(_PATHS_PER_PARAMETER * (len(self.edges) - 1) * len(self.is_rate), _PATHS[0]), _PATHS[1]
        )

    def draw(self, ascents: Sequence[Ascent], others: Sequence[Floats] = ()) -> tuple[Round, Floats]:
        """One round of paths, and the parameters of the components that drew them.

        The components are those of `ascents`, in order, and then `others`, which get a few paths each.
        """
        counts = np.array(
            [self._usual_paths * a.effort / len(a.fits) ** 0.5 for a in ascents for _ in a.fits]
        )
        counts = np.maximum(
            counts * min(1, self.pilot.most_paths(self.edges) / (counts.sum() + 1)), _PATHS[0] / 4
        )
        counts = np.append(counts, [_PROBE_PATHS] * len(others))
        components = np.array([*(fit.parameters for ascent in ascents for fit in ascent.fits), *others])
        self._time_left -= _COMPONENT_TIME * len(components)
        self._time_left -= _PARAMETER_TIME * counts.sum() * components[0].size
        if self._time_left < 0:
            raise SearchTooLong
        return self.pilot.run(self.edges, components, counts, int(counts.sum())), components

    def _redirected(self, ascent: Ascent, inputs: Floats) -> list[Ascent]:
        """New ascents in place of one whose paths are in its mode, but hardly ever pay.

        The modes are found again from these paths, on which nodes may vary that were constant without a tilt.
        """
        mode, rounds = ascent.mode, ascent.rounds_inside + 1
        if rounds > MOST_SPLITS:
            return [replace(ascent, stalls=MOST_STALLS, arrived=False)]
        margins = self.pilot.mode_finder(inputs).differs(self.pilot.shapes[mode.output], mode.usual)
        fits = tuple(fit._replace(mass=0.0) for fit in ascent.fits)
        modes = (mode._replace(margin=margin, nearer=()) for margin in margins)
        return [Ascent(new, fits, probability=ascent.probability, rounds_inside=rounds) for new in modes]

    def _advanced(
        self,
        ascent: Ascent,
        paths: Round,
        first: int,
        margins: dict[Node, Floats],
        amounts: Floats,
        room: int,
    ) -> list[Ascent]:
        """What becomes of an ascent whose components in this round start at `first`."""
        mode, count = ascent.mode, len(ascent.fits)
        own = np.flatnonzero((paths.component >= first) & (paths.component < first + count))
        if not own.size:
            return []
        margin, paid = margins[mode.margin][own], amounts[mode.output, own]
        level = ascent.elite_level(margin)
        if ascent.is_inside(level) and np.mean(paid[margin >= 0] > 0) < _LEAST_PAYING:
            return self._redirected(ascent, paths.inputs[:, own])
        if ascent.selectivity > 1 and level == margin.max() <= ascent.level < 0:
            return []  # the margin is stuck at a maximum below 0: the mode is impossible, like a count < 0
        passed = sum(ascent.elite_level(margins[nearer.margin][own]) >= 0 for nearer in mode.nearer)
        left_behind = mode.nearer[ascent.passed : passed]
        counts = np.bincount(paths.component[own] - first, minlength=count)
        seen = Paths(paths.draws.take(own), counts.astype(float), margin, paid, paths.peak_times[:, own])
        following = replace(ascent, passed=max(passed, ascent.passed)).advanced(seen, level, room)
        self.reached.update(other.output for other in mode.nearer[:passed])
        self.reached.update(mode.output for other in following if other.arrived)
        # Of the nearer modes just passed, the first and the last get ascents, which cover those between.
        return following + [
            Ascent(nearer, ascent.fits) for nearer in (*left_behind[:1], *left_behind[1:][-1:])
        ]

    def _prune(self) -> None:
        """Drop the ascents that cannot matter or are stuck, and join those that have reached one mode."""
        masses, kept, components = self.masses(), dict[object, Ascent](), 0
        for ascent in sorted(self.ascents, key=lambda ascent: -ascent.mass):
            mode = ascent.mode
            most = ascent.mass or ascent.probability * mode.size
            if ascent.probability < _LEAST_PROBABILITY or most < _NEGLIGIBLE * masses[mode.output]:
                continue
            key = (mode.output, mode.margin) if ascent.mass else id(ascent)
            if (
                components := components + len(ascent.fits)
            ) > MOST_COMPONENTS or ascent.stalls >= MOST_STALLS:
                components -= len(ascent.fits)
                self.unfinished.append(ascent)
            elif other := kept.get(key):
                fits = distinct([*other.fits, *ascent.fits], self.is_rate)
                kept[key] = replace(other, fits=fits, arrived=False)
            else:
                kept[key] = ascent
        self.ascents = list(kept.values())

    def _refine_windows(self) -> None:
        """Halve the windows over which a tilt changes quickly, and carry all fits over to the new ones.

        An ascent with more than MOST_SPLITS rounds in its mode asks for no more windows.
        """
        fits = [fit for ascent in self.ascents if ascent.rounds_inside <= MOST_SPLITS for fit in ascent.fits]
        old, self.edges = self.edges, windows.refined(self.edges, fits, self._problem)
        if len(self.edges) > len(old):
            self.untilted = windows.carried(self.untilted, old, self.edges)
            self.ascents = [
                replace(
                    a,
                    fits=tuple(windows.carried(fit, old, self.edges) for fit in a.fits),
                    arrived=a.arrived and a.mode.tail > 0,
                )
                for a in self.ascents
            ]

    def _take_round(self, paths: Round, active: Sequence[Ascent], shared: bool = False) -> None:
        """The `active` ascents drew these paths in turn, or with `shared`, each drew all of them."""
        margins, amounts, first = self._margins(paths, active), self._amounts(paths), 0
        room = (MOST_COMPONENTS - sum(len(ascent.fits) for ascent in self.ascents)) // len(active)
        self.ascents = [ascent for ascent in self.ascents if all(ascent is not other for other in active)]
        for ascent in active:
            deadlines.check()
            self.ascents += self._advanced(ascent, paths, first, margins, amounts, max(room, 0))
            first += 0 if shared else len(ascent.fits)
        self._prune()
        self._refine_windows()

    def _missed(self, paths: Round, components: Floats, found: int) -> list[Ascent]:
        """New ascents, from probes that paid on paths which the first `found` components hardly ever draw."""
        probed = np.flatnonzero(paths.component >= found)
        draws, amounts, masses = paths.draws.take(probed), self._amounts(paths)[:, probed], self.masses()
        chances = draws.weights(
            components, np.bincount(paths.component, minlength=len(components)).astype(float)
        )
        weights = draws.weights(np.array([self.untilted.parameters, *components[:found]]), np.ones(found + 1))
        margins, new = self._margins(paths, self.ascents), []
        for mode in (ascent.mode._replace(nearer=()) for ascent in self.ascents):
            paid, mass = amounts[mode.output] * (margins[mode.margin][probed] >= 0), masses[mode.output]
            missed = np.bincount(
                paths.component[probed], chances * paid * (weights * paid > _UNCOVERED * mass)
            )
            for probe in np.argsort(-missed)[: min((missed > _NEGLIGIBLE * mass).sum(), 3)]:
                new.append(Ascent(mode, (self.untilted._replace(parameters=components[probe]),)))
        return new

    def _check(self) -> None:
        """Try the probes, and fit every ascent once more, to many paths in its mode."""
        found: list[Fit] = sorted(
            (fit for ascent in self.ascents for fit in ascent.fits), key=lambda f: -f.mass
        )
        radius = math.sqrt(
            -2 * math.log(min(_COMMONEST_PROBED, *(ascent.probability for ascent in self.ascents)))
        )
        others = probes.probes(self.untilted, found, self.pilot.channels, radius)[:MOST_COMPONENTS]
        paths, components = self.draw(self.ascents, others)
        active = list(self.ascents)
        self.ascents += self._missed(paths, components, len(found)) if others else []
        self._take_round(paths, active)

    def run(self, modes: Sequence[Mode]) -> None:
        self.ascents = [Ascent(mode, (self.untilted,)) for mode in modes]
        self._take_round(self.first, self.ascents, shared=True)
        for parameters in probes.with_rare_events(self.untilted, self.pilot.channels):
            fits = (self.untilted._replace(parameters=parameters),)
            self.ascents += [Ascent(mode, fits) for mode in modes]
        self._prune()
        checked = bool(modes[0].tail)
        for _ in range(_MOST_ROUNDS):
            if active := [ascent for ascent in self.ascents if not ascent.arrived]:
                self._take_round(self.draw(active)[0], active)
            elif checked or not self.ascents:
                return
            else:
                checked = True
                self._check()
        self.unfinished += [ascent for ascent in self.ascents if not ascent.arrived]
