"""Exact transitions for each square-root component of an SDE, and Heun's rule for the others."""

from collections.abc import Sequence
from typing import Any

from ...analysis.caching import by_model
from ...analysis.logarithms import moved_by_jumps, stepped_form
from ...analysis.probes import rows_of
from ...approximations.chi_square import LARGEST_DF, SMALLEST_DF
from ...graph.nodes import Graph, Node
from ...graph.straight_line import Function
from ...kernels.programs import MOST_CHI_SQUARES
from ...problems.traced import TracedProblem
from ..paths.graph import Changes, PathGraph
from ..paths.state import PathState
from ..sde.additive import AdditiveStepper
from ..sde.euler import Euler
from .cir import transition
from .heston_form import CONSTANT, ROOT, VARIANCE, expanded, fits


def _own_noises(problem: TracedProblem) -> dict[int, int]:
    """The components whose only noise is their own, and correlated with no other; and that noise."""
    sde = problem.sde
    is_shared = sde.correlated or sde.mixing or (sde.shape and not sde.diagonal)
    rows, columns = zip(*sde.entries) if sde.entries and not is_shared else ((), ())
    alone = {i: j for i, j in zip(rows, columns) if rows.count(i) == columns.count(j) == 1}
    return {i: j for i, j in alone.items() if not sde.correlation or sum(map(bool, sde.correlation[j])) == 1}


def square_root_law(problem: TracedProblem, i: int, row: list[Node]) -> Function | None:
    """(kappa, a, sigma), if this drift and noise of component i are a - kappa v and sigma sqrt(v).

    If they are those of log v, this is the 3/2 process: 1 / v is then the square-root process.
    """
    graph, values, form = row[0].graph, problem.symbol_values, stepped_form(problem)
    if problem.sde.x0[i] < 0 or form.origins[i] or Function.of(row).inputs_used != {1 + i}:
        return None
    drift, noise = expanded(row, {graph.inputs(2 + i)[-1]: VARIANCE}, values)
    if not (drift and noise and CONSTANT in drift and fits([drift, noise], [{CONSTANT, VARIANCE}, {ROOT}])):
        return None
    law = Function.of([-drift.get(VARIANCE, graph.lift(0.0)), drift[CONSTANT], noise[ROOT]])
    kappa, inflow, sigma = law.at([], values)
    if form.logarithmic[i]:  # with a smaller kappa, v has no variance
        inflow = kappa + 0.5 * sigma * sigma if 2 * kappa > sigma * sigma and problem.sde.x0[i] > 0 else 0
    has_table = SMALLEST_DF * sigma * sigma < 4 * inflow < LARGEST_DF * sigma * sigma
    return law if has_table and not (law.has_arrays or problem.reads_random(law)) else None


@by_model
def square_roots(problem: TracedProblem) -> dict[int, Function]:
    """The components with dv = (a - kappa v) dt + sigma sqrt(v) dW, each with (kappa, a, sigma).

    It is empty unless the noise of all other components is additive in the stepped variables.
    """
    sde, graph = problem.sde, Graph()
    if problem.has_boundaries or all(step[0] != "sqrt" for step in sde.coefficients.steps):
        return {}
    inputs, found = graph.inputs(1 + problem.dimension), {}
    rows = rows_of(problem, stepped_form(problem).coefficients(graph, inputs))
    own = _own_noises(problem).keys() - moved_by_jumps(problem)
    for i, row in enumerate(rows):
        if Function.of(row[1:]).inputs_used <= {0}:
            continue
        if (
            i not in own
            or stepped_form(problem).logarithmic[i]
            or (law := square_root_law(problem, i, row)) is None
        ):
            return {}
        found[i] = law
    return found if len(found) <= MOST_CHI_SQUARES else {}


class QuantileStepper(AdditiveStepper):
    """A component may move to a quantile of the chi-square, which has no tangent and no Brownian bridge."""

    interpolates = False

    @classmethod
    def for_dependence(cls) -> str:
        return cls.name

    @classmethod
    def for_sizing(cls) -> str:
        """Each new value of the parameters would need new tables of the chi-square."""
        return Euler.name


class ChiSquare(QuantileStepper):
    """A square-root component is exact on the fine grid, and a coarse path reads every `refine`-th value.

    So an integral over time has weak order 2 and variance order 2, with or without Feller's condition. Each
    transition is the quantile at a Brownian increment, which Sobol points can take by a bridge.
    """

    name = "chi-square"

    @classmethod
    def why_not(cls, problem: TracedProblem) -> str:
        if square_roots(problem):
            return ""
        return (
            "needs components with dv = (a - kappa v) dt + sigma sqrt(v) dW, with constants a > 0, kappa and "
            "sigma and an independent noise for each, and additive noise in any others; use scheme='euler'"
        )

    @classmethod
    def is_advisable(cls, problem: TracedProblem) -> bool:
        """Its coarse steps cannot be interpolated. Each derivative may need tables at 8 more points."""
        tables = len(square_roots(problem)) + 8 * sum(bool(payoff.by) for payoff in problem.payoffs)
        return not problem.has_bridges and tables <= MOST_CHI_SQUARES

    @classmethod
    def _all_exact(cls, problem: TracedProblem) -> bool:
        return len(square_roots(problem)) == problem.dimension

    @classmethod
    def is_unbiased(cls, problem: TracedProblem) -> bool:
        return not problem.continuous and not problem.steps_shrink and cls._all_exact(problem)

    @classmethod
    def stable_rate(cls, problem: TracedProblem, sizes: Any, dampings: Any) -> Any:
        return 0 * sizes if cls.is_unbiased(problem) else super().stable_rate(problem, sizes, dampings)

    @classmethod
    def noise_limits_step(cls, problem: TracedProblem) -> bool:
        return False

    @classmethod
    def can_smooth(cls, problem: TracedProblem) -> bool:
        return False

    def __init__(self, problem: TracedProblem, paths: PathGraph, states: Sequence[PathState]) -> None:
        super().__init__(problem, paths, states)
        self._latest: dict[tuple[Any, ...], Node] = {}  # a variable for each law, which its paths share
        self._chains: dict[tuple[Any, ...], list[Node]] = {}  # its values at the fine times of this pass

    def advance(self, last: bool) -> None:
        self._chains = {}
        super().advance(last)

    def _chain(self, path: PathState, i: int) -> list[Node]:
        paths, law = self.paths, path.call(square_roots(self.problem)[i])
        if (key := (i, self.graph.lift(path.x0[i]), *law)) not in self._chains:
            if key not in self._latest:
                self._latest[key] = paths.initialised(path.x0[i], i)
            noise, chain = _own_noises(self.problem)[i], [self._latest[key]]
            for substep in range(paths.form.substeps):
                z = self.noises[path].normals(substep)[noise]
                chain.append(paths.let(transition(paths, chain[-1], z, *law)))
            paths.assign({chain[0]: chain[-1]})
            self._chains[key] = chain
        return self._chains[key]

    def step(self, path: PathState, substep: int, last: bool) -> None:
        end, w = substep + path.length, self.summed(self.fine_normals(path, substep))
        exact = {i: self._chain(path, i)[end] for i in square_roots(self.problem)}
        drifts = self.stepped_coefficients(path, substep, 1).drifts
        shocks = [self.shock(row, w) for row in self.noise_rows(path, substep)]
        stage = [exact.get(i) or y + drifts[i] * path.dt + shocks[i] for i, y in enumerate(path.variables)]
        later = self.stepped_coefficients(path, end, -1, path.state_at(stage)).drifts
        changes: Changes = {}
        for i, y in enumerate(path.variables):
            heun = (drifts[i] + later[i]) * (0.5 * path.dt) + shocks[i]
            changes |= {y: exact[i]} if i in exact else path.added(y, heun)
        self.take(path, self._bridged(path, substep, [changes[y] for y in path.variables]), changes)
