"""The paths that a sample takes, and the outputs that a program makes of their payoffs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from .. import deadlines
from ..graph.functions import absolute, less, where
from ..graph.nodes import Node, Operand
from ..graph.structure import by_structure
from ..problems.traced import TracedProblem
from ..schemes.paths.graph import Form
from ..schemes.simulation import Baselines, Role, Simulation
from .code.assembly import Code, assemble
from .derivatives import differences
from .derivatives.adjoints import can_reverse, differentiated
from .derivatives.horizon import stretch
from .derivatives.methods import Wanted, condensed
from .derivatives.tangents import Tangents


@dataclass(frozen=True)
class Methods:
    """How the derivatives of a problem are taken."""

    by_differences: frozenset[int] = frozenset()  # these payoffs; most others take tangents
    steps: Mapping[int, differences.Step] = field(default_factory=dict)  # of the differences, on level 0
    baselines: Baselines = field(default_factory=dict)  # by distinct payoff
    by_adjoints: frozenset[int] = frozenset()


Values = tuple[float, ...] | None  # of the symbols on one path; None leaves them as they are
Stencils = dict[int, list[tuple[float, Values]]]  # for each payoff, the weight and the values of its paths


def _stencils(problem: TracedProblem, asked: Sequence[Wanted], methods: Methods, level: int) -> Stencils:
    """A payoff that takes no differences has one path, of weight 1."""
    steps = differences.steps_on(0 if problem.difference_steps else level, problem.refine, methods.steps)
    found: Stencils = {k: [(1.0, None)] for k in range(len(asked))}
    for k in deadlines.checking(methods.by_differences):
        found[k] = [
            (weight, differences.moved(problem.symbol_values, point, steps) if point else None)
            for point, weight in differences.weights(asked[k].by, steps, asked[k].blend).items()
        ]
    return found


def _guarded(simulation: Simulation, roles: Sequence[int], output: Node) -> Node:
    """output + 0 * x for each guarded variable x: NaN if a path blew up, even if the payoff hides it."""
    for i in roles:
        for x in simulation.states[i].guarded:
            output = simulation.paths.node("combine", 0, x, output)
    return output


def _failure_record(simulation: Simulation) -> list[Node]:
    """[flag, t, *x]. The flag is not finite if a path or its payoff failed, and (t, x) says where.

    If none of the sample's paths failed, x is the final state that is furthest from 0.
    """
    found: list[Node] = []
    furthest: Operand = 0
    for i, path in reversed(list(enumerate(simulation.states))):
        flag = path.graph.total(
            simulation.paths.total(x) for paid in simulation.paid[i].values() for x in paid
        )
        flag = _guarded(simulation, [i], flag)
        final = [path.graph.lift(simulation.problem.T), *path.x]
        own = [flag, *(where(path.is_finite, a, b) for a, b in zip(final, path.last_finite))]
        size = path.graph.total(simulation.paths.total(absolute(x)) for x in own[2:])
        distance = where(less(absolute(flag), math.inf), size, math.inf)
        nearer = less(distance, furthest)
        found = [where(nearer, other, mine) for other, mine in zip(found, own)] if found else own
        furthest = where(nearer, furthest, distance)
    return found


def _survivals(simulation: Simulation) -> list[Node]:
    """The variables that are all 0 once every payoff of every path is settled; none if one never is."""
    found = [path.readings.survivals() for path in simulation.states]
    return list(dict.fromkeys(variable for own in found for variable in own)) if all(found) else []


def code_of(problem: TracedProblem, form: Form, wanted: str, methods: Methods, level: int) -> Code:
    """The code of one sample. `wanted` says what its outputs are:

    "difference"  each fine payoff less its coarse one
    "fine"        the fine payoffs
    "both"        all the fine payoffs, then all the coarse ones
    "last state"  where a path failed, as `_failure_record` gives it

    The level matters only to the step of a difference.
    """
    return _code_of(*condensed(problem), form, wanted, methods, level)


@by_structure
def _code_of(
    problem: TracedProblem, asked: tuple[Wanted, ...], form: Form, wanted: str, methods: Methods, level: int
) -> Code:
    sides = [_stencils(problem, asked, methods, level - coarse) for coarse in range(1 + (form.substeps > 1))]
    served: dict[tuple[bool, Values], dict[int, None]] = {}  # the payoffs that each distinct path pays
    for coarse, stencils in enumerate(sides):
        for k, points in stencils.items():
            for _, values in points:
                served.setdefault((bool(coarse), values), {})[asked[k].source] = None
    roles = [Role(coarse, tuple(payoffs), values) for (coarse, values), payoffs in served.items()]
    simulation = Simulation(problem, form, roles, methods.baselines)
    stretch(simulation)
    paths, paid = simulation.paths, dict(zip(served, simulation.paid))
    if wanted == "last state":
        return assemble(paths, _failure_record(simulation), problem.symbol_values)
    swept = methods.by_adjoints if methods.by_adjoints and can_reverse(simulation) else frozenset()
    pathwise = {k: p.by for k, p in enumerate(asked) if p.by and k not in methods.by_differences}
    forward = [by for k, by in pathwise.items() if k not in swept]
    tangents, zero = Tangents(paths, forward) if forward else None, paths.graph.lift(0.0)

    def paid_by(coarse: bool, k: int) -> Iterator[Node]:
        """Under adjoints, the payoff that is yet to be differentiated."""
        weights, points = zip(*sides[coarse][k])
        for first, *others in zip(*(paid[coarse, values][asked[k].source] for values in points)):
            if others:  # the weights add up to 0, and in this form equal payoffs give exactly 0
                yield paths.graph.total((x - first) * w for x, w in zip(others, weights[1:]))
            elif tangents and k in pathwise and k not in swept:
                yield tangents.of(first, pathwise[k])
            else:
                yield first

    def outputs_of(coarse: bool) -> Iterator[tuple[int, Node]]:
        for k, (source, _, _) in enumerate(asked):
            values = (
                list(paid_by(coarse, k))
                if coarse < len(sides)
                else [zero] * len(problem.payoffs[source].value.outputs)
            )
            yield from ((k, y) for y in simulation.in_shapes(source, values))

    owned = list(outputs_of(False))
    if wanted == "both":
        owned += outputs_of(True)
    elif wanted == "difference" and len(sides) > 1:
        owned = [
            (k, paths.node("combine", -1, y, fine)) for (k, fine), (_, y) in zip(owned, outputs_of(True))
        ]
    outputs = [y for _, y in owned]
    if swept:
        parameters = [asked[k].by[0] if k in swept else None for k, _ in owned]
        outputs = differentiated(paths, outputs, parameters, problem.symbol_values)
    outputs[0] = _guarded(simulation, range(len(roles)), outputs[0])
    # A likelihood ratio, of a tilt or in a tangent, goes on changing after the payoff is settled.
    survivals = [] if pathwise or problem.tilt else _survivals(simulation)
    return assemble(paths, outputs, problem.symbol_values, survivals)
