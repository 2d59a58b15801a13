"""Paths written as statements on variables, which are grouped into parts.

SETUP runs once. Each interval between two dates runs OPENING, then BODY once for each pass, then CLOSING.
Each date runs a part of its own, and ENDING computes the payoffs. Under smoothing, LAST_BODY or LAST_CLOSING
replaces the final BODY or CLOSING.

Statements use the tracer's primitives, and these:

    state               a variable's value as the statement begins
    register            a number that the engine sets, alike for all paths
    draw                a random number
    advance(x, y)       x + y, where y is the scheme's own arithmetic and may be rearranged
    combine(k, a, b)    k a + b, never rounded to an emulated precision
    stop_gradient(x)    x, with no derivative
    total(x)            the sum of its entries, if it proves to be an array
    solve(.., A, h, r)  u, where (I - h A / 2) u = r; A is a sparse matrix, as in a product
    weight(x)           1, with the derivatives of exp(x): x is the logarithm of a likelihood
    and keyed, quantile, poisson, chi_square, rate, positive, wait, choice and stairs, as in
    the kernels' instructions.pxi
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...graph.functions import sqrt
from ...graph.nodes import Graph, Node, Operand
from ...graph.straight_line import Function
from ...kernels.programs import Register
from ...problems.grid import INSTANT
from ...problems.payoffs.readings.simulated import Changes

# The parts. Those of the dates are numbered, since dates on which the same happens share one.
SETUP, OPENING, BODY, LAST_BODY, CLOSING, LAST_CLOSING, ENDING = (
    "setup", "opening", "body", "last body", "closing", "last closing", "ending",
)  # fmt: skip
PartName = str | int
# Under adjoints, TURN takes the place of ENDING between the path and its backward sweep.
TURN, SAVE, RESTORE = "turn", "save", "restore"


def backward(name: PartName) -> PartName:
    return f"{name}, backward"


FOLLOWER = 2**30  # the default rank: after every component of the state, whose rank is its index


class Form(NamedTuple):
    """Everything besides the problem that the statements depend on."""

    substeps: int  # fine steps in a pass; 1 where there is no coarse path
    kahan: bool = False
    rounding: bool = False  # whether every operation is rounded to an emulated format
    principal: bool = False  # whether correlated noises come by principal component
    registers: bool = False  # whether the register engine takes the steps
    records_failure: bool = False  # whether paths keep the time and the state at which they failed
    exact_fine: bool = False  # whether the fine path of a network is exact, while the coarse one leaps
    firing: str = "vector"  # how exact paths fire their reactions, as in compiler/networks.py


class Draw(NamedTuple):
    """Draws are made in this order, so every precision takes the same bits for the same purpose."""

    order: tuple[int, int, int]
    kind: str  # an instruction
    substep: int
    column: int  # among a step's draws, as `payoffs` takes them
    shape: tuple[int, ...] = ()  # an array takes a column for each entry


class Variable(NamedTuple):
    """The value of a "state" node that is an array. That of any other is just its number."""

    number: int
    shape: tuple[int, ...]


class Statement(NamedTuple):
    """All its changes are made at once."""

    changes: Changes
    while_negative: Node | None = None  # each path repeats the statement while this variable is negative


class Transfer(NamedTuple):
    """An instruction of history.pxi, on these variables. Its k0 is the size of the first."""

    op: str
    variables: tuple[Node, ...]
    numbers: tuple[Node | int, ...] = ()


@dataclass
class Part:
    statements: list[Statement] = field(default_factory=list)
    draws: dict[Draw, Node] = field(default_factory=dict)
    before: list[Transfer] = field(default_factory=list)  # the statements, on each pass
    after: list[Transfer] = field(default_factory=list)


class PathGraph:
    """A pass of the body is one coarse step, or one fine step where there is no coarse path."""

    def __init__(self, form: Form, T: float, has_arrays: bool = False) -> None:
        self.has_arrays = has_arrays
        self.shaped: dict[Node, Node] = {}  # the variables that shapes.py has replaced by arrays
        self.form, self.graph, self._instant = form, Graph(), INSTANT * T
        self.ranks: dict[Node, int] = {}  # variables of equal rank are updated together, while in cache
        self.fixed: set[Node] = set()  # those that the set-up gives their only value
        self.pinned: list[Node] = []  # those that the engine itself reads or fills; they get the first slots
        self.parts: dict[PartName, Part] = {}
        # Under importance sampling: from a draw, its value and its part, the value that the paths take.
        self.shifted: Callable[[Draw, Node, PartName], Node] | None = None
        self._lost: Changes = {}  # what rounding took from the last addition, for Kahan's summation
        self.start, self._end, self._iterations, self._iteration = (
            self.graph.node("register", (), int(register)) for register in Register
        )
        self.span = self._end - self.start
        self.root_h = sqrt(self.dt(1))
        self._clock: Node | None = None  # of the loop that is being written
        self.enter(SETUP)

    def enter(self, name: PartName) -> None:
        self._name, self._part = name, self.parts.setdefault(name, Part())

    def variable(self, rank: int = FOLLOWER, shape: tuple[int, ...] = ()) -> Node:
        state = self.graph.node("state", (), Variable(len(self.ranks), shape) if shape else len(self.ranks))
        self.ranks[state] = rank
        return state

    def initialised(self, value: Operand, rank: int = FOLLOWER, summed: bool = False) -> Node:
        state = self.variable(rank)
        self.parts[SETUP].statements.append(Statement({state: self.graph.lift(value)}))
        if summed and self.form.kahan:
            self._lost[state] = self.initialised(0.0, rank)
        return state

    def assign(self, changes: Changes, while_negative: Node | None = None) -> None:
        if changes:
            self._part.statements.append(Statement(changes, while_negative or self._clock))

    @contextlib.contextmanager
    def loop(self, clock: Node) -> Iterator[None]:
        """The statements written inside are repeated until no path's clock is negative.

        They must move the clock by `wait`, and leave a path as it is once its clock is 0.
        """
        self._clock = clock
        yield
        self._clock = None

    def let(self, value: Node) -> Node:
        """A variable that keeps this value while others change."""
        state = self.variable()
        self.assign({state: value})
        return state

    def advanced(self, x: Operand, increment: Node) -> Node:
        """x + increment, which the compiler may rearrange and fuse.

        Under Kahan's summation or an emulated precision it is a plain addition, so that it rounds as written.
        """
        if self.form.kahan or self.form.rounding or increment.constant == 0:
            return increment + x
        return self.graph.node("advance", (self.graph.lift(x), increment))

    def added(self, variable: Node, increment: Node) -> Changes:
        if (lost := self._lost.get(variable)) is None:
            return {variable: self.advanced(variable, increment)}
        owed = increment - lost
        total = variable + owed
        return {variable: total, lost: (total - variable) - owed}

    def node(self, op: str, *args: Operand) -> Node:
        return self.graph.node(op, tuple(map(self.graph.lift, args)))

    def total(self, x: Node) -> Node:
        return self.graph.node("total", (x,), Variable(0, ())) if self.has_arrays else x

    def draw(self, kind: str, substep: int, column: int, shape: tuple[int, ...] = ()) -> Node:
        order = (1, substep, column) if kind == "UNIFORM" else (0, column, substep)
        draw = Draw(order, kind, substep, column, shape)
        if draw not in self._part.draws:
            value = self.let(self.graph.node("draw", (), draw))
            if self.shifted and self._name in (BODY, LAST_BODY, CLOSING, LAST_CLOSING):
                value = self.shifted(draw, value, self._name)
            self._part.draws[draw] = value
        return self._part.draws[draw]

    def dt(self, length: int) -> Node:
        """The time of so many fine steps."""
        return self.span / (self._iterations * (self.form.substeps // length))

    def time(self, substep: float) -> Node:
        """The time after so many fine steps of this pass.

        It is start + span (k / n), and not a sum of steps, so a point that two levels share rounds alike.
        """
        substeps = self.form.substeps
        return self.start + self.span * (
            (self._iteration * substeps + substep) / (self._iterations * substeps)
        )

    def within(self, function: Function, time: Node, side: int) -> Node:
        """The time at which to call a function: just after or before `time`, if it may switch there."""
        switches = 0 in function.inputs_used and function.has_jumps
        return time + side * self._instant if switches else time

    def weighted(self, weights: Sequence[Operand], values: Sequence[Node]) -> Node:
        terms = [term for weight, value in zip(weights, values) if (term := value * weight).constant != 0]
        return self.advanced(0.0, self.graph.total(terms)) if len(terms) > 2 else self.graph.total(terms)
