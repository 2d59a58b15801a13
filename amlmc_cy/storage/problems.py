"""The records of a problem in a file. schema.py has the rules for changing them."""

import base64
import itertools
from dataclasses import replace
from typing import Any, Literal

import msgspec

from ..graph import straight_line
from ..graph.operations import layouts
from ..problems import tilt, traced
from ..problems.models import dynamics
from ..problems.payoffs import functionals, readings
from ..problems.statistics import record
from . import fingerprints
from .schema import Array, Extended, Reader, Record, Writer, checked, holds

Numbers = tuple[float, ...]
Integers = tuple[int, ...]
Matrix = tuple[Numbers, ...]


@holds(layouts.Layout)
class Layout(Record):
    shape: Integers
    source: Integers
    axes: Integers
    index: str  # little-endian int32 in base 64

    @classmethod
    def of(cls, value: layouts.Layout, write: Writer) -> "Layout":
        shape, source, axes = write((value.shape, value.source, value.axes))
        return cls(shape, source, axes, base64.b64encode(value.index).decode())

    def restored(self, read: Reader) -> layouts.Layout:
        return layouts.Layout(self.shape, self.source, self.axes, base64.b64decode(self.index, validate=True))


@holds(straight_line.Function)
class Function(Record):
    steps: tuple[tuple[str | int | Array | Layout, ...], ...]
    outputs: Integers

    def restored(self, read: Reader) -> straight_line.Function:
        """Up to format 3, the operation "no_kink" was called "seamless"."""
        steps = (("no_kink", *step[1:]) if step[:1] == ("seamless",) else step for step in self.steps)
        return straight_line.Function(read(tuple(steps)), self.outputs)


@holds(dynamics.Jump)
class Jump(Record):
    rate: Function
    size: Function


@holds(dynamics.Law)
class Law(Record):
    name: str
    parameters: Function


@holds(dynamics.Event)
class Event(Record):
    time: float
    change: Function


@holds(dynamics.Trigger)
class Trigger(Record):
    condition: Function
    change: Function
    from_trigger_time: bool = False
    persistent: bool = True
    priority: Function | None = None
    fires_at_start: bool = False
    assigned: Integers = ()
    sizes: Function | None = None


@holds(dynamics.Wall)
class Wall(Record):
    component: int
    side: int
    level: Function
    pushes: bool = True


@holds(dynamics.Diffusion)
class Diffusion(Record):
    x0: Numbers
    floored: tuple[bool, ...]
    noises: int
    correlation: Matrix | None
    entries: tuple[tuple[int, int], ...]
    coefficients: Function
    jumps: tuple[Jump, ...] = ()
    law: Law | None = None
    start: Function | None = None
    correlated: Function | None = None
    triggers: tuple[Trigger, ...] = ()
    walls: tuple[Wall, ...] = ()
    shape: Integers = ()
    diagonal: bool = False
    mixing: Function | None = None


@holds(dynamics.Network)
class Network(Record):
    x0: Numbers
    net_changes: tuple[tuple[tuple[int, float], ...], ...]  # for each reaction, (component, change)
    propensities: Function
    start: Function | None = None
    triggers: tuple[Trigger, ...] = ()
    species: tuple[str, ...] = ()
    reactions: tuple[str, ...] = ()
    reals: Integers = ()
    rules: Function | None = None

    def restored(self, read: Reader) -> dynamics.Network:
        if any(not 0 <= i < len(self.x0) for row in self.net_changes for i, _ in row):
            raise ValueError("a reaction changes a component that the network lacks")
        return dynamics.Network(*(read(getattr(self, name)) for name in self.__struct_fields__))


@holds(readings.At)
class At(Record):
    component: int | Function
    time: float


@holds(readings.Integral)
class Integral(Record):
    integrand: Function


@holds(readings.Average)
class Average(Record):
    component: int | Function
    dates: Numbers


@holds(readings.Extreme)
class Extreme(Record):
    component: int | Function
    side: int
    dates: Numbers | None = None


@holds(readings.Survival)
class Survival(Record):
    lower: Function | None
    upper: Function | None
    dates: Numbers | None = None
    component: int | Function = 0


@holds(readings.Hit)
class Hit(Record):
    survival: Survival
    weight: Function


@holds(functionals.Functional)
class Functional(Record):
    value: Function | None  # None if it and the readings are those of the payoff before, as in a gradient
    readings: tuple[At | Integral | Average | Extreme | Survival | Hit, ...] = ()
    by: Integers = ()
    label: str = ""
    blend: int = 0
    baselines: tuple[Extended, ...] = ()
    tilted: tuple[bool, ...] = ()


@holds(traced.Symbol)
class Symbol(Record):
    random: bool
    value: float
    name: str


@holds(tilt.Tilt)
class Tilt(Record):
    edges: Array
    components: int
    shares: Array
    parameters: Array
    pilot: bool = False
    directions: Array | None = None


@holds(record.Statistic)
class Statistic(Record):
    kind: Literal["mean", "variance", "quantile", "shortfall", "function"]
    payoffs: int = 1
    probabilities: Numbers = ()
    function: Function | None = None


@holds(traced.TracedProblem)
class TracedProblem(Record):
    dynamics: Diffusion | Network
    payoffs: tuple[Functional, ...]
    shape: Integers
    T: float
    discount_rate: float
    refine: int
    base_steps: int
    scheme: str = "euler"
    dates: Numbers = ()
    events: tuple[Event, ...] = ()
    symbols: tuple[Symbol, ...] = ()
    smoothed: bool = False
    difference_steps: Numbers = msgspec.field(default=(), name="bumps")
    difference_sides: Integers = ()
    shared_steps: bool = False
    firings: Extended = Extended(0)
    tilt: Tilt | None = None
    statistics: tuple[Statistic, ...] = ()
    horizon: Function | None = None

    @classmethod
    def of(cls, value: Any, write: Writer) -> Record:
        payoffs = list(value.payoffs)
        for i, (before, payoff) in enumerate(itertools.pairwise(value.payoffs), 1):
            if (payoff.value, payoff.readings) == (before.value, before.readings):
                payoffs[i] = replace(payoff, value=None, readings=())
        return super().of(replace(value, payoffs=tuple(payoffs)), write)

    def restored(self, read: Reader) -> traced.TracedProblem:
        problem, payoffs = super().restored(read), list[functionals.Functional]()
        if self.payoffs and self.payoffs[0].value is None:
            raise ValueError("the first payoff has no value")
        for payoff in problem.payoffs:
            source = payoff if payoff.value else payoffs[-1]
            payoffs.append(replace(payoff, value=source.value, readings=source.readings))
        return replace(problem, payoffs=tuple(payoffs))


@holds(fingerprints.Probe)
class Probe(Record):
    rows: int
    sums: Array


@holds(fingerprints.Fingerprint)
class Fingerprint(Record):
    shape: Integers
    draws: Integers
    probes: tuple[Probe, ...]
    narrow: bool = False


def migrated(problem: dict[str, Any]) -> dict[str, Any]:
    """A problem's data in the present format. Up to format 3, a network's changes were a dense matrix."""
    model = dict(problem.get("dynamics", {}))
    if "changes" not in model:
        return problem
    model["net_changes"] = dynamics.sparse_rows(checked(model.pop("changes"), Matrix))
    return problem | {"dynamics": model}
