"""A problem once its functions are traced: plain, hashable data, which saved files also hold."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..floats import SMALL, Floats
from ..graph.leaves import Leaf
from ..graph.nodes import Graph
from ..graph.operations import SMOOTH, continuity
from ..graph.operations.arrays import reshaped
from ..graph.probing import irregular
from ..graph.straight_line import Function
from ..graph.tape import assembled, parts_of
from .grid import Grid, merged
from .labels import result_labels
from .models.conditions import crossings_are_bridged
from .models.dynamics import Diffusion, Dynamics, Event, Jump, Law, Network
from .payoffs import crossings
from .payoffs.functionals import Functional
from .payoffs.readings import At, Extreme, Survival
from .payoffs.readings.simulated import Quantity
from .scheme import DEFAULT_SCHEME, Scheme, scheme_for, scheme_names, why_not
from .statistics.record import Statistic
from .tilt import Tilt

_AVERAGED_TIMES = 256  # they stand for an integral or for more dates, where only the direction is wanted


@dataclass(frozen=True)
class Symbol:
    """A `Random`'s standard Normal, or a `Parameter` that some payoff is differentiated by."""

    random: bool
    value: float
    name: str


def with_functions(data: Any, change: Callable[[Function], Function]) -> Any:
    """A nest of tuples and dataclasses, with each traced function changed."""
    if isinstance(data, Function):
        return change(data)
    if isinstance(data, Leaf) or all(isinstance(part, int | float) for part in parts_of(data)):
        return data
    return assembled(type(data), *(with_functions(part, change) for part in parts_of(data)))


def functions_in(data: Any) -> Iterator[Function]:
    """Every traced function in a nest of tuples and dataclasses."""
    if isinstance(data, Function):
        yield data
        return
    for part in parts_of(data):
        if not isinstance(part, (int, float, str)):
            yield from functions_in(part)


@dataclass(frozen=True)
class TracedProblem:
    dynamics: Dynamics
    payoffs: tuple[Functional, ...]
    shape: tuple[int, ...]  # of a result's value
    T: float
    discount_rate: float
    refine: int
    base_steps: int
    scheme: str = DEFAULT_SCHEME
    dates: tuple[float, ...] = ()  # every grid has these; they include those of payoffs and events
    events: tuple[Event, ...] = ()
    symbols: tuple[Symbol, ...] = ()
    smoothed: bool = False  # whether the last step is integrated out where a payoff jumps
    difference_steps: tuple[float, ...] = ()  # for each symbol, if all levels share them
    difference_sides: tuple[int, ...] = ()  # for each, -1 or 1 if one-sided, else 0; empty if all are 0
    shared_steps: bool = False  # whether all levels will share the `difference_steps`
    firings: float = 0.0  # the mean number of reactions on a network's path, if pilots have measured it
    tilt: Tilt | None = None  # the measure that paths are drawn from, if it is not the true one
    # Variances, quantiles and so on; empty if only means are wanted. Otherwise `shape` describes these.
    statistics: tuple[Statistic, ...] = ()
    horizon: Function | None = None  # T as a function of the symbols, if they stretch the last interval

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(getattr(self, field.name) for field in dataclasses.fields(self)))

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties, since a hash differs from one process to another."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def dimension(self) -> int:
        return len(self.dynamics.x0)

    @property
    def state_shape(self) -> tuple[int, ...]:
        """Of the one component of a wide SDE; () for any other model."""
        return getattr(self.dynamics, "shape", ())

    @cached_property
    def has_arrays(self) -> bool:
        return bool(self.state_shape) or any(payoff.value.has_arrays for payoff in self.payoffs)

    @property
    def first_state(self) -> Floats:
        """x0, flattened."""
        return np.ravel(self.sde.at_start(self.symbol_values) if self.state_shape else self.dynamics.x0)

    @property
    def final_state(self) -> Functional:
        """The payoff whose outputs are the state."""
        shape, state = self.state_shape, Graph().inputs(self.dimension)
        return Functional(Function.of([reshaped(x, shape, shape) for x in state]))

    @cached_property
    def sources(self) -> tuple[int, ...]:
        """For each payoff, its place in `distinct_payoffs`."""
        known: dict[Any, int] = {}
        return tuple(known.setdefault(payoff.on_a_path, len(known)) for payoff in self.payoffs)

    @cached_property
    def distinct_payoffs(self) -> tuple[Functional, ...]:
        """Those that differ in what a path pays. All the derivatives of one payoff count as one."""
        return tuple(dict(zip(self.sources, self.payoffs)).values())

    @cached_property
    def outputs(self) -> int:
        return sum(payoff.value.size for payoff in self.payoffs)

    @cached_property
    def differentiated(self) -> bool:
        return any(payoff.by for payoff in self.payoffs)

    @property
    def steps_shrink(self) -> bool:
        """Whether finite differences may take a shorter step on each level, which adds a bias of order h."""
        return self.differentiated and not self.difference_steps and not self.shared_steps

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each number of the result, as far as the traced data give one."""
        return result_labels(self)

    @property
    def discount(self) -> float:
        return math.exp(-self.discount_rate * self.T)

    @cached_property
    def randoms(self) -> tuple[int, ...]:
        """The numbers of the symbols that are `Random`s."""
        return tuple(k for k, symbol in enumerate(self.symbols) if symbol.random)

    def reads_random(self, function: Function | None) -> bool:
        return function is not None and any(self.symbols[k].random for k in function.symbols)

    @property
    def symbol_values(self) -> tuple[float, ...]:
        return tuple(symbol.value for symbol in self.symbols)

    @property
    def generic_values(self) -> tuple[float, ...]:
        """Values of the symbols near their own, at which none is 0, 1 or equal to another.

        A derivative has the structure of the shifted problem, so any test of structure takes these.
        """
        shifts = zip(self.symbol_values, irregular(len(self.symbols)))
        return tuple(value + SMALL * share * (abs(value) or 1) for value, share in shifts)

    @cached_property
    def _coarsest(self) -> Grid:
        return Grid.coarsest(self.T, self.dates, self.base_steps)

    @cached_property
    def _coarsest_steps(self) -> int:
        return self._coarsest.steps

    def grid(self, level: int) -> Grid:
        return self._coarsest.split(self.refine**level)

    def steps(self, level: int) -> int:
        return self._coarsest_steps * self.refine**level

    @property
    def needed_dates(self) -> list[float]:
        """The dates that its payoffs and events name."""
        dated = {reading.observed_on or () for payoff in self.distinct_payoffs for reading in payoff.readings}
        return [*(time for dates in dated for time in dates), *(event.time for event in self.events)]

    def with_dates(self, times: Iterable[float]) -> "TracedProblem":
        return dataclasses.replace(self, dates=merged([*self.dates, *times], self.T))

    @cached_property
    def timed_functions(self) -> tuple[Function, ...]:
        """The functions of (t, *x) that are called on every step."""
        if isinstance(self.dynamics, Network):
            found = [self.dynamics.propensities]
        else:
            found, graph = [self.dynamics.coefficients], Graph()
            for jump in self.dynamics.jumps:
                found += [jump.rate, Function.of(jump.size(graph, [*graph.inputs(1 + self.dimension), 1.0]))]
        found += [trigger.condition for trigger in self.dynamics.triggers]
        for payoff in self.distinct_payoffs:
            found += [function for reading in payoff.readings for function in reading.step_functions()]
        return tuple(dict.fromkeys(found))

    @property
    def jumps(self) -> tuple[Jump, ...]:
        return self.dynamics.jumps if isinstance(self.dynamics, Diffusion) else ()

    @property
    def has_boundaries(self) -> bool:
        """Whether it is an SDE with walls or with events on its state."""
        return isinstance(self.dynamics, Diffusion) and bool(self.dynamics.walls or self.dynamics.triggers)

    @property
    def law(self) -> Law | None:
        return self.dynamics.law if isinstance(self.dynamics, Diffusion) else None

    @property
    def sde(self) -> Diffusion:
        assert isinstance(self.dynamics, Diffusion)
        return self.dynamics

    @property
    def network(self) -> Network:
        assert isinstance(self.dynamics, Network)
        return self.dynamics

    @cached_property
    def method(self) -> type[Scheme]:
        """The class that `scheme` names."""
        found = scheme_for(self, self.scheme)
        assert found is not None, "limits.check_simulable refuses such a problem"
        return found

    def why_not(self, scheme: str) -> str:
        """What rules a scheme out, or nothing."""
        return why_not(self, scheme)

    @cached_property
    def schemes(self) -> tuple[str, ...]:
        """The names of the schemes that apply."""
        return tuple(scheme for scheme in scheme_names() if not self.why_not(scheme))

    @cached_property
    def continuous(self) -> bool:
        """Whether a payoff follows the path at all times."""
        return any(
            reading.observed_on is None for payoff in self.distinct_payoffs for reading in payoff.readings
        )

    @cached_property
    def averaged(self) -> tuple[float, ...]:
        """The times over which the payoffs average the path, or nothing if any of them does not.

        A payoff counts if it reads only sums over time, or makes one number of the state on many dates. Sobol
        points then give their first dimension to the average of the Brownian motion over these times.
        """
        times: list[float] = []
        for payoff in self.distinct_payoffs:
            ends = not payoff.value.inputs_used.isdisjoint(range(self.dimension))
            sums = not ends and all(reading.is_sum for reading in payoff.readings)
            dated = len(payoff.readings) > 2 and all(isinstance(reading, At) for reading in payoff.readings)
            if not sums and not (dated and payoff.value.size == 1):
                return ()
            for reading in payoff.readings:
                times += reading.observed_on or np.linspace(0, self.T, 2 * _AVERAGED_TIMES + 1)[1::2].tolist()
            times += [self.T] * ends
        return tuple(sorted(times)[:: max(1, len(times) // _AVERAGED_TIMES)])

    @cached_property
    def has_bridges(self) -> bool:
        """Whether a payoff follows an extreme or a barrier at all times."""
        return any(payoff.bridges for payoff in self.distinct_payoffs)

    @property
    def has_barriers(self) -> bool:
        """Whether a barrier, an extreme, a wall or an event on the state is watched between the steps."""
        return self.has_bridges or self.has_boundaries

    @property
    def on_grid(self) -> bool:
        """Whether extremes and barriers are watched at the ends of the steps alone."""
        return self.method.watches_on_grid

    @cached_property
    def unbiased(self) -> bool:
        """Whether level 0 is the only one."""
        return not self.has_boundaries and self.method.is_unbiased(self)

    @cached_property
    def exact_level(self) -> int | None:
        """The level whose fine path has no bias, and which is therefore the last; None if there is none."""
        return self.method.exact_level(self)

    @cached_property
    def weak_order(self) -> int | None:
        """The power of h in the bias, where there is a bias and it has an expansion in h."""
        if self.unbiased or not self._bridges_are_smooth:
            return None
        order = self.method.weak_order(self)
        return min(order, 1) if order and self.has_boundaries else order

    @property
    def _bridges_are_smooth(self) -> bool:
        """Whether all that an SDE's bridges follow is smooth in the state. If not, the bias is O(√h)."""
        if not isinstance(self.dynamics, Diffusion):
            return True
        watched = (
            r.component for p in self.distinct_payoffs for r in p.bridges if isinstance(r, Extreme | Survival)
        )
        functions = [quantity for quantity in watched if isinstance(quantity, Function)]
        if functions and self.dynamics.walls:  # a function's bridge does not know where a wall stops it
            return False
        smooth = all(continuity(step[0]) == SMOOTH for function in functions for step in function.steps)
        return smooth and crossings_are_bridged(self.dynamics)

    @cached_property
    def bridged(self) -> list[tuple[Quantity, int]]:
        """The (quantity, side) of each extreme that is sampled from a bridge, with one uniform a step."""
        extremes = (r for payoff in self.distinct_payoffs for r in payoff.bridges if isinstance(r, Extreme))
        found = dict.fromkeys(() if self.on_grid else ((r.component, r.side) for r in extremes))
        return sorted(found, key=lambda pair: pair if isinstance(pair[0], int) else (self.dimension, 0))

    @cached_property
    def can_smooth(self) -> bool:
        """Whether a payoff has a jump that integrating the last step out would remove."""
        if self.has_boundaries or not self.method.can_smooth(self):
            return False
        if self.events and self._coarsest.place(self.events[-1].time) == len(self._coarsest.counts):
            return False
        return any(
            crossings.found_in(payoff, self.sde.floored, self.state_shape) for payoff in self.distinct_payoffs
        )

    @cached_property
    def certain(self) -> bool:
        """Whether nothing that the payoffs read is random."""
        if not any(p.value.inputs_used or self.reads_random(p.value) for p in self.payoffs):
            return True
        sde = self.dynamics
        return not self.randoms and isinstance(sde, Diffusion) and not sde.entries and not sde.jumps

    @property
    def scale(self) -> float:
        """A guess at the size of a payoff, for use until a sample of it is not zero."""
        x0 = self.sde.at_start(self.symbol_values)[0] if self.state_shape else self.dynamics.x0
        return float(max(1.0, np.abs(x0).max()))
