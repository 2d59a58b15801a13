"""The running values of the readings on one path. Each reading's own class says how it is updated."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ...graph.calculus import degrees
from ...graph.functions import maximum, minimum, where
from ...graph.nodes import Graph, Node, Operand
from ...graph.straight_line import Function
from ...kernels.programs import Register
from ...problems.models.dynamics import Diffusion
from ...problems.payoffs.readings import Integral, Reading, Survival
from ...problems.payoffs.readings.dated import DatedSum
from ...problems.payoffs.readings.simulated import Contact, Running, Step
from ...problems.payoffs.settling import settled_by
from ...problems.traced import TracedProblem
from .dates import ObservationDates, terms_of
from .graph import Changes, PathGraph
from .stopping import RunningStops

if TYPE_CHECKING:
    from .state import PathState


def _may_fail(problem: TracedProblem) -> bool:
    """Whether a path might explode or leave the model's domain. Only then is it worth ending early."""
    sde = problem.dynamics
    if not isinstance(sde, Diffusion) or sde.triggers:
        return True
    if sde.law is not None:
        return False
    graph = Graph()
    t, *x, z = graph.inputs(2 + problem.dimension)
    functions = [sde.coefficients, *(part for jump in sde.jumps for part in (jump.rate, jump.size))]
    outputs = [output for function in functions for output in function(graph, [t, *x, z])]
    outputs += [output for event in problem.events for output in event.change(graph, x)]
    degree = degrees(outputs, dict.fromkeys(x, 1))
    return any(degree[output] > 1 for output in outputs) or any(
        jump.rate.inputs_used - {0} for jump in sde.jumps
    )


class RunningReadings:
    """Payoffs that need the same reading share its variable."""

    def __init__(
        self, problem: TracedProblem, paths: PathGraph, path: "PathState", dates: ObservationDates
    ) -> None:
        self.stops = RunningStops(path)
        self._problem, self._paths, self._path, self._dates = problem, paths, path, dates
        self._running: dict[tuple[int, bool], Running] = {}  # by reading, and by whether it is interpolated
        self._of_payoff: dict[int, list[tuple[Reading, Running]]] = {}
        self._continuous: list[tuple[Reading, Running]] = []  # those that look at the path at all times

    def start(self, payoffs: Sequence[int], interpolates: bool) -> None:
        """Make the variables.

        Interpolating a coarse step changes the joint law of two extremes or barriers, and the levels would
        not telescope. So a payoff that follows more than one takes whole steps.
        """
        for k in payoffs:
            payoff = self._problem.payoffs[k]
            self._may_stop = bool(payoff.stopping or settled_by(payoff, self._problem.dimension))
            interpolated = interpolates and len(payoff.bridges) == 1
            self._of_payoff[k] = [
                (self._dates.readings[i], self._started(i, interpolated)) for i in self._dates.of_payoff[k]
            ]
        self.unsettled = self._unsettled() if _may_fail(self._problem) else None
        if self._problem.on_grid:
            self.observe(self._paths.graph.lift(0.0))

    def _settling(self, k: int) -> list[Node]:
        """The variables of which any one settles a payoff by reaching 0."""
        payoff = self._problem.payoffs[k]
        if payoff.stopping:
            return [self.stops.weights[k]]
        barriers = settled_by(payoff, self._problem.dimension)
        return [running.variable for own, running in self._of_payoff[k] if own in barriers]

    def _unsettled(self) -> Node | None:
        """Positive while some payoff still depends on the path; None if one always does."""
        if not (settling := list(map(self._settling, self._of_payoff))) or not all(settling):
            return None
        chances = (functools.reduce(minimum, own) for own in settling)
        return self._paths.node("stop_gradient", functools.reduce(maximum, chances))

    def survivals(self) -> list[Node]:
        """A variable for each payoff, such that the path may stop where it is once all are 0; or none."""
        settling = list(map(self._settling, self._of_payoff))
        return [own[0] for own in settling] if all(settling) and not self.stops.conditioned else []

    def paid(self, k: int, final: Sequence[Node]) -> list[Node]:
        """The outputs of a payoff.

        Once it is settled, its readings may stand as they were, and an average that is still 0 may be a
        divisor. So it then takes a form that does not read them.
        """
        payoff, results = self._problem.payoffs[k], self.results(k)
        if payoff.stopping:
            return self.stops.result(k)
        values = self._path.call(payoff.value, *final, *results)
        reads_more = not all(isinstance(reading.source or reading, Survival) for reading in payoff.readings)
        for alive in self._settling(k)[:1] if reads_more else ():
            settled = self._path.call(payoff.value, *final, *(0.0 if x is alive else x for x in results))
            values = [where(self._paths.node("stop_gradient", alive), *pair) for pair in zip(values, settled)]
        return values

    def _started(self, number: int, interpolated: bool) -> Running:
        reading, paths = self._dates.readings[number], self._paths
        interpolated = interpolated and reading.bridged is not None
        if (number, interpolated) not in self._running:
            first = reading.initial(self._path)
            first = 0.0 if first is None and self._may_stop else first  # a path may stop before its date
            variable = paths.variable() if first is None else paths.initialised(first, summed=reading.is_sum)
            source = self._started(self._dates.source_of[number], interpolated) if reading.source else None
            running = self._running[number, interpolated] = Running(
                self._path, variable, interpolated, source
            )
            if reading.observed_on is None:
                self._continuous.append((reading, running))
        return self._running[number, interpolated]

    def _updated(self, update: Callable[[Reading, Running], Changes]) -> Changes:
        changes: Changes = {}
        for reading, running in self._continuous:
            changes |= update(reading, running)
        return changes

    @property
    def integrands(self) -> dict[Node, Function]:
        """By the variable that holds the integral of each."""
        return {running.variable: r.integrand for r, running in self._continuous if isinstance(r, Integral)}

    def results(self, payoff: int) -> list[Node]:
        """As the payoff takes them, after the final state."""
        return [reading.result(running) for reading, running in self._of_payoff[payoff]]

    def at_state(self, state: Sequence[Node], time: Node) -> Changes:
        return self._updated(lambda reading, running: reading.at_state(running, state, time))

    def observe(self, time: Node) -> None:
        """Look at the current state, where no bridge will start from it."""
        self._paths.assign(self.at_state(self._path.x, time))

    def in_quadrature(self, time: Node, side: int, weight: Operand) -> Changes:
        return self._updated(lambda reading, running: reading.in_quadrature(running, time, side, weight))

    def over_step(self, step: Step, contact: Contact | None = None) -> Changes:
        """To be made in one statement with the step."""
        if self._problem.on_grid:
            return self.at_state(step.after, self._paths.time(step.substep + self._path.length))
        changes = self._updated(lambda reading, running: reading.over_step(running, step))
        if contact:
            drawn = step._replace(bridge=contact.bridge)
            near = self._updated(lambda reading, running: reading.over_step(running, drawn))
            changes = {
                variable: where(contact.near, near[variable], new) for variable, new in changes.items()
            }
        if (unsettled := self.unsettled) is not None:  # a path that has ended may step where its model fails
            changes = {variable: where(unsettled, new, variable) for variable, new in changes.items()}
        return changes

    def on_date(self, due: Sequence[tuple[int, int]], stops: Sequence[tuple[int, int]] = ()) -> None:
        """As `DateActions` has them."""
        self.stops.on_date(stops)
        changes: Changes = {}
        for number, count in due:
            if running := self._running.get((number, False)):
                changes |= self._dates.readings[number].on_date(running, self._paths.start, count)
        self._paths.assign(changes)

    def write_terms(self) -> None:
        """Each `DatedSum` has a part of its own, whose pass k adds term k."""
        variables = {self._dates.readings[i]: running.variable for (i, _), running in self._running.items()}
        index = self._paths.graph.node("register", (), int(Register.ITERATION))
        for (number, _), running in self._running.items():
            if isinstance(reading := self._dates.readings[number], DatedSum):
                self._paths.enter(terms_of(number))
                sources = map(variables.__getitem__, reading.sources)
                (term,) = self._path.call(reading.term, index, *sources)
                self._paths.assign(self._path.added(running.variable, term))
