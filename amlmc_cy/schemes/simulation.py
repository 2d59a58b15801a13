"""The statements of a whole sample: one or more paths on the same draws, and what each pays."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..graph.nodes import Node, Operand
from ..graph.operations.arrays import constant, reshaped
from ..problems.tilt import Channels
from ..problems.traced import TracedProblem
from .paths.dates import observation_dates
from .paths.graph import BODY, CLOSING, ENDING, LAST_BODY, LAST_CLOSING, OPENING, Form, PathGraph
from .paths.jumps import EARLY_UNIFORMS, JumpClock, early_uniforms
from .paths.state import Logarithms, PathState
from .paths.tilting import Measure, PathMeasure
from .stepper import Stepper

Baselines = Mapping[int, Sequence[float]]  # for some payoffs, a rough mean of each output


class Role(NamedTuple):
    """One path of a sample."""

    coarse: bool
    payoffs: tuple[int, ...]
    values: tuple[float, ...] | None = None  # of the symbols; None leaves them to be differentiated by


def step_columns(problem: TracedProblem) -> int:
    """The draws that each step may take."""
    of_bridges = (len(problem.bridged) + problem.has_boundaries) * math.prod(problem.state_shape)
    return problem.method.columns(problem) + of_bridges


def columns(problem: TracedProblem) -> int:
    """The draws of a step, and those that a path takes before its first step."""
    early = len(problem.randoms) + EARLY_UNIFORMS * len(problem.jumps) + (problem.tilt is not None)
    return step_columns(problem) + early


class Simulation:
    """`states` has a path for each role, and then any antithetic twins.

    `paid` has, for each of those paths and each of its payoffs, a variable for each output.
    """

    def __init__(
        self, problem: TracedProblem, form: Form, roles: Sequence[Role], baselines: Baselines | None = None
    ) -> None:
        self.problem, self.paths = problem, PathGraph(form, problem.T, problem.has_arrays)
        paths, column, scheme = self.paths, step_columns(problem), problem.method
        assert issubclass(scheme, Stepper)
        self._scheme = scheme
        self._randoms = {k: paths.draw("NORMAL", 0, column + i) for i, k in enumerate(problem.randoms)}
        self._measure = None
        if problem.tilt is not None:
            self._measure = Measure(problem.tilt, Channels.of(problem), paths, columns(problem) - 1)
            self._randoms = {k: self._measure.random(z) for k, z in self._randoms.items()}
        paths.fixed.update(self._randoms.values())
        self.states = [self._new_path(role) for role in roles]
        twins = {}
        if form.substeps > 1 and scheme.has_twins(problem):
            twins = {
                i: self._new_path(role, True)
                for i, role in enumerate(roles)
                if scheme.is_twinned(role.coarse)
            }
            self.states += twins.values()
        for path in self.states:
            path.start_readings(scheme.interpolates)
        self._stepper = scheme(problem, paths, self.states)
        for kind, jump in enumerate(problem.jumps):
            early = early_uniforms(paths, column + len(problem.randoms) + kind * EARLY_UNIFORMS)
            for path, clocks in self._stepper.clocks.items():
                clocks.append(JumpClock(path, jump, kind, early))
        if not form.registers:
            self._write_intervals()
            self._write_dates()
        paths.enter(ENDING)
        self.paid = [self._write_payoffs(path, baselines or {}) for path in self.states]
        if not form.records_failure:
            for i, twin in twins.items():
                self._average(i, twin)
        for path in self.states:
            path.guarded = list(map(paths.total, path.guarded))

    def in_shapes(self, payoff: int, values: Sequence[Node]) -> list[Node]:
        """A value for each output of a payoff, broadcast to that output's shape."""
        shapes = self.problem.payoffs[payoff].value.shapes
        return [reshaped(x, shape, shape) for x, shape in zip(values, shapes)]

    def _new_path(self, role: Role, is_twin: bool = False) -> PathState:
        problem, length = self.problem, self.paths.form.substeps if role.coarse else 1
        logarithms = Logarithms(self._scheme.logarithmic(problem), self._scheme.origins(problem))
        path = PathState(problem, self.paths, length, self._symbols(role), role.payoffs, logarithms, is_twin)
        if self._measure:
            path.measure = PathMeasure(self._measure)
        return path

    def _average(self, role: int, twin: PathState) -> None:
        """The role pays the mean of its own payoffs and its twin's, and fails if its twin does."""
        self.states[role].guarded += twin.guarded
        own, other = self.paid[role], self.paid[self.states.index(twin)]
        self.paths.assign({x: (x + y) * 0.5 for k in own for x, y in zip(own[k], other[k])})

    def _symbols(self, role: Role) -> list[Node]:
        graph = self.paths.graph
        return [
            self._randoms.get(k)
            or (graph.node("symbol", (), k) if role.values is None else graph.lift(role.values[k]))
            for k in range(len(self.problem.symbols))
        ]

    def _write_intervals(self) -> None:
        """Write the opening, the body and the closing of an interval between two dates.

        Integrals take the trapezoidal rule. The opening adds the first point with weight 1/2, each step adds
        its end with weight 1, and the closing takes 1/2 off the last point.
        """
        paths, smoothed = self.paths, self.problem.smoothed
        in_closing = self._stepper.moves_by_interval(self.problem)
        paths.enter(OPENING)
        if self._measure:
            self._measure.open()
        self._stepper.open()
        for path in self.states:
            self._stepper.integrate_end(path, paths.start, 1, 0.5)
        for name in (BODY, LAST_BODY) if smoothed and not in_closing else (BODY,):
            paths.enter(name)
            self._stepper.advance(name == LAST_BODY)
        for name in (CLOSING, LAST_CLOSING) if smoothed and in_closing else (CLOSING,):
            paths.enter(name)
            self._stepper.close(name == LAST_CLOSING)
            for path in self.states:
                self._stepper.integrate_end(path, paths.start + paths.span, -1, -0.5)
                if path.measure:
                    path.measure.close()
            if self._measure:
                self._measure.close()

    def _write_dates(self) -> None:
        """Write the events and the readings of each kind of date.

        Extremes and barriers see the start of each step through that step's Brownian bridge. So a state is
        observed here only if no bridge starts from it: before an event, at T, or if the scheme has none.
        """
        paths, on_grid, dates = self.paths, self.problem.on_grid, observation_dates(self.problem)
        for number, actions in enumerate(dates.actions):
            paths.enter(number)
            for path in self.states:
                boundaries = self._stepper.boundaries.get(path)
                unobserved = bool(self.problem.jumps or boundaries)
                for event in actions.events:
                    if unobserved:
                        path.readings.observe(paths.start)
                    self._stepper.apply_event(path, dates.changes[event])
                    unobserved = True
                if boundaries:
                    boundaries.on_date(paths.start)
                if unobserved and (actions.last or on_grid):
                    path.readings.observe(paths.start)
                path.readings.on_date(actions.readings, actions.stops)
                path.end_if_settled(paths.start, observe=unobserved)
        for path in self.states:
            path.readings.write_terms()

    def _by_output(self, numbers: Sequence[float], shapes: Sequence[tuple[int, ...]]) -> Sequence[Operand]:
        """From a number for each entry of each output."""
        if len(numbers) <= len(shapes):
            return numbers
        parts = np.split(np.array(numbers, float), np.cumsum(list(map(math.prod, shapes)))[:-1])
        return [constant(self.paths.graph, part.reshape(shape)) for part, shape in zip(parts, shapes)]

    def _write_payoffs(self, path: PathState, baselines: Baselines) -> dict[int, list[Node]]:
        paths, final, smoothing = self.paths, path.observed(path.x), self._stepper.smoothing[path]
        paid, changes = dict[int, list[Node]](), {}
        for k in path.payoffs:
            payoff = self.problem.payoffs[k]
            values = path.readings.paid(k, final)
            paid[k] = [paths.variable() for _ in values]
            usual = self._by_output(payoff.baselines, payoff.value.shapes)
            for i, (variable, value) in enumerate(zip(paid[k], values)):
                value = value + smoothing.get((k, i), 0.0)
                if payoff.by:  # the likelihood ratio has mean 1, so any baseline leaves the mean as it is
                    baseline = baselines[k][i] if k in baselines else 0.0
                    value = value + (value - baseline) * (paths.node("weight", path.log_likelihood) - 1)
                if path.measure:
                    value = path.measure.weighted(value, usual[i] if usual else 0.0)
                changes[variable] = value
        paths.assign(changes)
        return paid
