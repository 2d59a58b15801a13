"""Moving T: the last interval of the grid is stretched, in the statements of any scheme."""

from collections.abc import Iterable, Sequence

from ...graph.functions import less_equal
from ...graph.nodes import Node
from ...graph.rewriting import substituted
from ...kernels.programs import Register
from ...schemes.paths.graph import PathGraph
from ...schemes.simulation import Simulation
from .dependence import flooded


def _upstream(paths: PathGraph, roots: Iterable[Node]) -> set[Node]:
    """All that the roots depend on, whether or not a derivative passes."""
    sources: dict[Node, list[Node]] = {}
    for part in paths.parts.values():
        for changes, clock in part.statements:
            for variable, value in changes.items():
                sources.setdefault(variable, []).extend([value, clock or value])
    return flooded(roots, lambda node: node.args or sources.get(node, ()))


def stretch(simulation: Simulation, horizons: Sequence[Node] = ()) -> None:
    """Each path ends at its own T. That is the problem's at the path's parameters, unless it is given.

    The draws are shared, and a tilt shifts them as on the plain grid, so their statements stay as they are.
    """
    problem, paths, graph = simulation.problem, simulation.paths, simulation.paths.graph
    if problem.horizon is None:
        return
    shared = [value for part in paths.parts.values() for value in part.draws.values()]
    if measure := simulation.states[0].measure:
        shared += [*measure.measure.sums.log_densities, *measure.measure.sums.recorded.values()]
    edges = [graph.node("register", (), int(register)) for register in (Register.START, Register.END)]
    roots: dict[Node, list[Node]] = {}  # of the paths that end at each T
    horizons = horizons or [path.call(problem.horizon)[0] for path in simulation.states]
    for path, paid, T in zip(simulation.states, simulation.paid, horizons):
        roots.setdefault(T, []).extend([*path.guarded, *(y for outputs in paid.values() for y in outputs)])
    kept, taken = _upstream(paths, shared), set[Node]()
    owned = {T: _upstream(paths, own) - kept for T, own in roots.items()}
    statements = [(changes, dict(changes)) for part in paths.parts.values() for changes, _ in part.statements]
    for T, own in owned.items():
        # A scheme may let paths with equal coefficients share a variable. Each further T needs a copy.
        new = {x: paths.variable(rank) for x, rank in list(paths.ranks.items()) if x in own and x in taken}
        new |= {edge: edge + less_equal(graph.lift(problem.T), edge) * (T - problem.T) for edge in edges}
        taken |= own
        for changes, original in statements:
            variables = [x for x in original if x in own]
            values = substituted([original[x] for x in variables], new)
            changes.update((new.get(x, x), value) for x, value in zip(variables, values))
