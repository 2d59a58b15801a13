"""Which derivatives the pathwise method gets right, which need finite differences, and which are refused.

A tangent is the derivative of one path. Its mean is the derivative of the expectation if the payoff is
Lipschitz in the parameter (Glasserman, section 7.2). A jump in the payoff or in a coefficient breaks that,
and for a second derivative so does a kink. So the statements are searched for such an operation between the
parameter and the output.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from ... import deadlines
from ...analysis.dated_sums import with_dated_sums
from ...analysis.linearisation import Coefficients
from ...cache import cached
from ...floats import ROUNDING
from ...graph.calculus import gradients
from ...graph.nodes import Graph, Node, in_order
from ...graph.operations import JUMP, OPERATIONS, SMOOTH, continuity
from ...graph.probing import PROBES, scattered
from ...graph.rewriting import rewritten, substituted, unmarked
from ...graph.straight_line import Function
from ...graph.structure import by_structure
from ...graph.switches import is_nan_test
from ...problems.models.dynamics import Diffusion, Network
from ...problems.payoffs.readings import Survival
from ...problems.traced import TracedProblem
from ...schemes.paths.graph import ENDING, Form
from ...schemes.simulation import Role, Simulation
from .dependence import Dependence
from .horizon import stretch
from .smoothed import longest_step

# The least Feller ratio, 2 kappa theta / sigma², at which a square-root process takes pathwise derivatives.
# From 1 on the process never reaches 0, but Euler's steps do, and the slope of the root is infinite there.
# With the default step 1 / (2 kappa), 0 is sqrt(ratio) standard deviations of a step below theta.
_SAFE_FELLER_RATIO = 8
# With many parameters it takes them from this ratio on, about the least at which the level variances fall.
_LEAST_FELLER_RATIO = 0.7
MOST_DIFFERENCES = 8  # parameters; with more, any pathwise derivative is quicker, however noisy
TANGENTS_IN_A_SWEEP = 3  # a backward sweep takes about as long as so many tangents


class Wanted(NamedTuple):
    """One payoff of a problem: a distinct payoff itself, or a derivative of it."""

    source: int
    by: tuple[int, ...]
    blend: int


@cached
def condensed(problem: TracedProblem) -> tuple[TracedProblem, tuple[Wanted, ...]]:
    """The problem with only the payoffs that a path must pay, and what is wanted of those."""
    wanted = tuple(Wanted(i, payoff.by, payoff.blend) for i, payoff in zip(problem.sources, problem.payoffs))
    payoffs = problem.distinct_payoffs
    if not problem.has_arrays:
        payoffs = tuple(with_dated_sums(payoff, problem.dimension) for payoff in payoffs)
    return replace(problem, payoffs=payoffs), wanted


def refuse(problem: TracedProblem, parameter: int, reason: str, remedy: str) -> NoReturn:
    raise ValueError(f"the Derivative by {problem.symbols[parameter].name} is refused: {reason}; {remedy}")


def order_in(problem: TracedProblem, payoffs: Sequence[int], parameter: int) -> int:
    """The most times that one of these payoffs is differentiated by the parameter."""
    return max(problem.payoffs[k].by.count(parameter) for k in payoffs)


def _jumps(node: Node) -> bool:
    if node.op == "copysign":  # it is continuous if its size is 0 where its sign changes
        return substituted(node.args[:1], {node.args[1]: node.graph.lift(0.0)})[0].constant != 0
    if node.op == "divide":  # with no noise, a bridge's chance of survival is 0 or 1
        return node.args[1].constant == 0
    return node.op == "chi_square" or (continuity(node.op) == JUMP and not is_nan_test(node))


def _is_nonsmooth(node: Node) -> bool:
    """Whether it jumps or has a kink. A table's kinks are those of its `cell`."""
    return continuity(node.op) != SMOOTH and node.op != "locate" and not is_nan_test(node)


def _guards(node: Node) -> list[Node]:
    """If it is a root, the floors under it, as in sqrt(max(v, 0)). Paths then reach its infinite slope."""
    factors, found = list(node.args[:1]) if node.op in ("sqrt", "power") else [], []
    while factors:
        factor = factors.pop()
        found += [factor] * (factor.op in ("maximum", "absolute", "where"))
        factors += factor.args if factor.op == "multiply" else ()
    return found


def _passes_roots(problem: TracedProblem) -> bool:
    """Whether tangents may pass a guarded root. They have the right mean, but heavy tails if paths reach 0.

    That is judged by the Feller ratio of each component that bounces off 0: there, 2 x drift / noise². Paths
    may cross the zero of any other root at full speed, as they do that of sqrt(max(x - strike, 0)).
    """
    if len({payoff.by for payoff in problem.payoffs if len(payoff.by) == 1}) <= MOST_DIFFERENCES:
        if problem.law is None or problem.law.name not in ("CIR", "Heston"):
            return False
        kappa, theta, sigma = problem.law.parameters.at([], problem.symbol_values)[:3]
        return 2 * kappa * theta >= _SAFE_FELLER_RATIO * sigma * sigma
    if not isinstance(problem.dynamics, Diffusion):
        return False
    graph, model = Graph(), Coefficients(problem)
    t, *x = graph.inputs(1 + problem.dimension)
    nodes = in_order(problem.sde.coefficients(graph, [t, *x]))
    roots = in_order(node for node in nodes if node.op in ("sqrt", "power"))
    floors = {guard for node in nodes for guard in _guards(node)}
    others = [y for function in problem.timed_functions for y in function(graph, [t, *x])]
    for payoff in problem.distinct_payoffs:
        others += payoff.value(graph, [*x, *graph.inputs(1 + len(x) + len(payoff.readings))[1 + len(x) :]])
    if not floors.issuperset(guard for node in in_order(others) for guard in _guards(node)):
        return False
    if any(
        y.constant != 0 and y.op not in ("input", "reshape", "gather") for floor in floors for y in floor.args
    ):
        return False
    for i in (node.value - 1 for node in roots if node.op == "input" and node is not t):
        state, own = model.x0.astype(float), slice(None) if problem.state_shape else i
        state[own] = ROUNDING
        drifts, noises = model.at(model.points(np.linspace(0, problem.T, PROBES), state))
        rise, spread = 2 * ROUNDING * drifts[own], noises[own] ** 2
        if ((rise > math.sqrt(ROUNDING) * spread) & (rise < _LEAST_FELLER_RATIO * spread)).any():
            return False
    return True


def _is_at_a_switch(node: Node, values: tuple[float, ...]) -> bool:
    """Of a function of the parameters alone: whether the least change in one alters its branch."""
    args = Function.of(unmarked(node.args)).at([], values)
    if node.op in ("sqrt", "absolute", "power", "copysign"):
        return abs(args[-(node.op == "copysign")]) < ROUNDING  # as 1 - rho² is if the correlation is singular
    if node.op in ("floor", "rint", "fmod"):
        return (args[0] / args[1] if node.op == "fmod" else args[0] + 0.5 * (node.op == "rint")).is_integer()
    return node.op != "cell" and args[0] == args[1]


def _bends_at_a_count(node: Node, values: tuple[float, ...]) -> bool:
    """Whether a kink lies a whole number from the state 0, as that of max(x - strike, 0) may."""
    zero = node.graph.lift(0.0)

    def at_zero(part: Node, args: tuple[Node, ...]) -> Node | None:
        if part.op == "stop_gradient":
            return args[0]
        return None if part.op in OPERATIONS or part.op in ("symbol", "constant", "array") else zero

    first, *others = Function.of(rewritten(node.args, at_zero)).at([], values)
    return float(first - sum(others)).is_integer()


class _Search:
    """The statements of one path, and the operations in them that may make a tangent wrong."""

    def __init__(self, problem: TracedProblem, passes_roots: bool) -> None:
        self._problem, payoffs = problem, tuple(k for k, payoff in enumerate(problem.payoffs) if payoff.by)
        scheme = problem.method.for_dependence()
        plain = tuple(replace(payoff, stopping=None) for payoff in problem.payoffs)
        simulation = Simulation(
            replace(problem, payoffs=plain, scheme=scheme, smoothed=False), Form(1), [Role(False, payoffs)]
        )
        # A symbol of its own stretches the last interval, since no function of t alone jumps within that.
        self._stretch = 1 << len(problem.symbols)
        stretch(simulation, [simulation.paths.graph.node("symbol", (), len(problem.symbols))])
        self.paid, self._dependence = simulation.paid[0], Dependence(simulation.paths)
        ending = simulation.paths.parts[ENDING].statements
        self._of_payoffs = set(in_order(value for changes, _ in ending for value in changes.values()))
        self._leaves: dict[Node, frozenset[str]] = {}
        for node in self._dependence.nodes:
            inherited = frozenset().union(*(self._leaves[arg] for arg in node.args))
            self._leaves[node] = inherited if node.args else frozenset([node.op])
        self._first, self._second = dict[Node, int](), dict[Node, int]()  # by order, each with its movers
        self._find_obstacles(passes_roots)
        self.state = simulation.states[0].variables
        movers = map(self._dependence.movers.get, self.state)
        self.movers_of_state = tuple(filter(None, movers))
        self._reached = functools.cache(self._dependence.reached)

    def _find_obstacles(self, passes_roots: bool) -> None:
        problem = self._problem
        counts = isinstance(problem.dynamics, Network)
        of_horizon = sum(1 << k for k in problem.horizon.symbols) if problem.horizon else 0
        for node in self._dependence.nodes:
            movers, leaves = self._dependence.movers.get(node, 0), self._leaves[node]
            if movers & self._stretch:
                movers = movers - self._stretch | of_horizon * (self._kind(node) == "path")
            if not movers or any(arg.op == "no_kink" for arg in node.args):
                continue
            if leaves.isdisjoint(("state", "register", "draw")):
                has_switch = (_is_nonsmooth(node) or node.op in ("sqrt", "power")) and not is_nan_test(node)
                if has_switch and _is_at_a_switch(node, problem.symbol_values):
                    self._first[node] = movers
            elif _jumps(node) or ("state" in leaves and not passes_roots and _guards(node)):
                self._first[node] = movers
            elif _is_nonsmooth(node) and counts and "state" in leaves:
                # Counts are whole, so a kink at a whole number is met with a positive chance.
                if node in self._of_payoffs and _bends_at_a_count(node, problem.symbol_values):
                    self._first[node] = movers
            elif _is_nonsmooth(node):
                self._second[node] = movers

    def invalid(self, by: tuple[int, ...], outputs: set[Node]) -> set[Node]:
        """The variables that need differences. It refuses where those would be wrong for `outputs` too."""
        obstacles = {node: k for k in reversed(by) for node, bits in self._first.items() if bits >> k & 1}
        for node, bits in self._second.items() if len(by) == 2 else ():
            obstacles |= {node: by[0]} if all(bits >> k & 1 for k in by) else {}
        for kind, reason, remedy in self._refusals() if obstacles else ():
            nodes = tuple(node for node in obstacles if kind is None or kind == self._kind(node))
            if not outputs.isdisjoint(self._reached(nodes)):
                refuse(self._problem, obstacles[nodes[0]], reason, remedy)
        return self._reached(tuple(obstacles))

    def _kind(self, node: Node) -> str:
        """What it depends on besides the parameters: the path, the time alone, or nothing."""
        leaves = self._leaves[node]
        return "path" if "state" in leaves else "time" if "register" in leaves else "number"

    def _refusals(self) -> Iterator[tuple[str | None, str, str]]:
        """The kinds of obstacle that no noise smooths (None for any), each with a reason and a remedy."""
        yield "number", "its value is just where a function of it jumps, bends or ends", "move it a little"
        yield "time", "it moves the time of a switch", "make the switch smooth, as with scipy.special.expit"
        if isinstance(self._problem.dynamics, Network):
            reason = "it moves a count, or a threshold on one, and counts are whole"
            yield None, reason, "differentiate by rate constants, and compare two runs for the rest"
        if reason := self._problem.method.why_no_derivatives:
            yield None, reason, "leave scheme out"


def _check_rates(problem: TracedProblem, parameters: list[int]) -> None:
    """A likelihood ratio cannot see events that never happen, so no parameter may raise a rate from 0.

    That is tried at x0 and at some states up to thousands above it, each at another time.
    """
    dynamics, graph = problem.dynamics, Graph()
    rates = (
        [dynamics.propensities] if isinstance(dynamics, Network) else [jump.rate for jump in problem.jumps]
    )
    times, *shares = np.abs(scattered(1 + problem.dimension, PROBES))
    points = [problem.T * times, *(x + np.rint(PROBES ** (2 * u) - 1) for x, u in zip(dynamics.x0, shares))]
    symbols = [graph.node("symbol", (), k) for k in parameters]
    for function in rates:
        values = function(graph, graph.inputs(len(points)))
        for rate, slopes in zip(values, gradients(graph, values, symbols)):
            for i, slope in slopes.items():
                height, rise = Function.of([rate, slope]).evaluate(points, problem.symbol_values)
                if np.any((height == 0) & (np.abs(rise) > 0)):
                    refuse(problem, parameters[i], "it raises a rate from exactly 0", "give it a small value")


def _check_square_root_domain(problem: TracedProblem, parameters: set[int]) -> None:
    """A central difference needs both sides, but a square-root process has no negative parameters."""
    sde = problem.dynamics
    if isinstance(sde, Diffusion) and sde.law is not None and sde.law.name in ("CIR", "Heston"):
        graph = Graph()
        bounded = [*sde.law.parameters(graph, [])[:3], *(sde.start(graph, [])[-1:] if sde.start else ())]
        for function in (Function.of([node]) for node in bounded):
            for k in parameters.intersection(function.symbols):
                if function.at([], problem.symbol_values)[0] == 0:
                    refuse(problem, k, "the model ends at its value", "give it a small positive value")


class _Findings(NamedTuple):
    needing_differences: frozenset[int]
    only_for_payoffs: frozenset[int]  # of those, the first derivatives whose tangents only the payoff blocks
    movers: tuple[int, ...]  # of each component's variable that parameters move, as in `Dependence`


@by_structure
def _searched(problem: TracedProblem, wanted: tuple[Wanted, ...], passes_roots: bool) -> _Findings:
    """`problem` has the distinct payoffs alone."""
    search, groups = _Search(problem, passes_roots), dict[tuple[int, ...], list[int]]()
    for k, (_, by, _) in enumerate(wanted):
        if by:
            groups.setdefault(tuple(sorted(by)), []).append(k)
    # A bridge's survival probability has a valid pathwise derivative (Burgos and Giles, 2012), but its
    # level variances fall only as √h. So barriers take differences, unless level 0 alone is unbiased.
    is_stepped = not problem.on_grid and not replace(problem, shared_steps=True).unbiased
    watched = [is_stepped and any(isinstance(r, Survival) for r in p.bridges) for p in problem.payoffs]
    found, sound = set[int](), set[int]()
    for by, payoffs in deadlines.checking(groups.items()):
        paid = {k: search.paid[wanted[k].source] for k in payoffs}
        invalid = search.invalid(by, {output for outputs in paid.values() for output in outputs})
        found.update(k for k in payoffs if watched[wanted[k].source] or not invalid.isdisjoint(paid[k]))
        sound.update(payoffs if len(by) == 1 and invalid.isdisjoint(search.state) else ())
    _check_square_root_domain(problem, {parameter for k in found for parameter in wanted[k].by})
    return _Findings(frozenset(found), frozenset(found & sound), search.movers_of_state)


@cached
def _findings(problem: TracedProblem) -> _Findings:
    return _searched(*condensed(problem), _passes_roots(problem))


def steps_for_gradients(problem: TracedProblem) -> dict[tuple[int, ...], float]:
    """The derivatives of each payoff that jumps, if they are many, with `smoothed.longest_step`."""
    groups: dict[int, list[int]] = {}
    for k in sorted(_findings(problem).only_for_payoffs):
        groups.setdefault(problem.sources[k], []).append(k)
    many = (
        tuple(own) for own in groups.values() if len({problem.payoffs[k].by for k in own}) > MOST_DIFFERENCES
    )
    return {own: longest_step(problem, problem.payoffs[own[0]]) for own in many}


@cached
def by_differences(problem: TracedProblem) -> frozenset[int]:
    """The payoffs whose derivatives need coupled differences. The others take tangents."""
    if not problem.differentiated:
        return frozenset()
    found = _findings(problem).needing_differences
    edges, counts = problem.grid(0)
    for own, longest in steps_for_gradients(problem).items():
        found -= set(own if (np.diff(edges) / counts).max() <= longest else ())
    if problem.jumps or isinstance(problem.dynamics, Network):
        _check_rates(problem, sorted({k for payoff in problem.payoffs for k in payoff.by}))
    return found


def by_adjoints(problem: TracedProblem) -> frozenset[int]:
    """The first derivatives that take a backward sweep for each output, and not a tangent for each parameter.

    Tangents are sparse: a component has one only for each parameter that moves it. So they stay the quicker
    where each stock has a volatility of its own, and in a network, whose counts no parameter moves.
    """
    if isinstance(problem.dynamics, Network) or not problem.differentiated:
        return frozenset()
    differenced, parameters, needed_anyway = by_differences(problem), dict[int, set[int]](), set[int]()
    pathwise = {k: p.by for k, p in enumerate(problem.payoffs) if p.by and k not in differenced}
    for k, by in pathwise.items():
        (parameters.setdefault(problem.sources[k], set()) if len(by) == 1 else needed_anyway).update(by)
    cost = {i: TANGENTS_IN_A_SWEEP * problem.distinct_payoffs[i].value.size for i in parameters}
    swept = {i for i, own in parameters.items() if len(own) > cost[i]}
    needed_anyway.update(*(own for i, own in parameters.items() if i not in swept))
    saved = sum(1 << k for k in set().union(*parameters.values()) - needed_anyway)
    movers = _findings(problem).movers or (saved,)
    if sum((saved & bits).bit_count() for bits in movers) <= len(movers) * sum(cost[i] for i in swept):
        return frozenset()
    return frozenset(k for k, by in pathwise.items() if len(by) == 1 and problem.sources[k] in swept)
