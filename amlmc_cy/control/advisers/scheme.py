"""The scheme, `refine` and level 0 that reach eps soonest.

A run opens on the most promising scheme, by the orders that the schemes declare, and with no pilots. Only if
it proves long does it compare the others, in the same order, as far as its funds go.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...cache import cached
from ...mlmc.sampler import CLEAR_WIN
from ...problems.grid import whole_steps
from ...problems.limits import MOST_CHOSEN_STEPS
from ...problems.models.dynamics import Network
from ...problems.scheme import DEFAULT_SCHEME, scheme_for, scheme_names
from ...problems.traced import TracedProblem
from ..adviser import Adviser, Situation
from ..design import Design
from ..forecast import Forecast, Forecaster
from ..pilots import ALLOWANCE, OverBudget, Pilots, budget_of, compile_time
from ..run import Run
from ..stability.search import coarsest_stable_grid, needs_pilots
from ..transforms import Smooth
from .dates import first_paths
from .differences import loses_adjoints, with_widest_steps
from .grid import resolving_time
from .unseen import is_waited_for


def is_long(situation: Situation) -> bool:
    """A run of under 50 ms keeps its first choice."""
    return budget_of(situation.estimate) > 1.5 * ALLOWANCE and situation.estimate.work_left > 3 * ALLOWANCE


def _applies(problem: TracedProblem) -> bool:
    """Whether its scheme can step it, and estimates the same expectation as any other."""
    scheme = problem.method
    if scheme.grid_is_payoff and problem.continuous:
        return False
    return not (problem.differentiated and scheme.why_no_derivatives) and not scheme.why_not(problem)


def _weak_order(problem: TracedProblem) -> float:
    return problem.weak_order or 0


def _promise(problem: TracedProblem) -> tuple[bool, float]:
    """At one weak order, exact transitions leave the least bias: only the payoff's reading has any."""
    return problem.method.always_stable, problem.method.variance_order(problem)


def _ranked(problem: TracedProblem) -> Iterator[str]:
    """The names of the advisable schemes, the best first.

    It is lazy, since on a large model the test of whether a scheme applies takes as long as compiling.
    """
    problems = list[TracedProblem]()
    for name in (name for name in scheme_names() if scheme_for(problem, name)):
        problems.append(each := replace(problem, scheme=name))
        if each.unbiased and _applies(each) and each.method.is_advisable(each):
            yield each.scheme
            return
    for _, equals in itertools.groupby(sorted(problems, key=_weak_order, reverse=True), _weak_order):
        for each in sorted(filter(_applies, equals), key=_promise, reverse=True):
            if each.method.is_advisable(each):
                yield each.scheme


def _prepared(problem: TracedProblem, name: str, stated: frozenset[str]) -> TracedProblem:
    """With the scheme's own defaults for what was not stated.

    `base_steps` holds what the model asks of the default scheme, and each other sets its own from that. At
    weak order 2, halving the step gains as much as quartering it does at order 1.
    """
    changed = replace(problem, scheme=name)
    if "base_steps" not in stated and name != problem.scheme:
        steps = changed.method.default_steps(changed, problem.base_steps / problem.T)
        changed = replace(changed, base_steps=whole_steps(min(steps, 2 * MOST_CHOSEN_STEPS)))
    if "refine" not in stated and (changed.weak_order or 0) >= 2:
        changed = replace(changed, refine=2)
    return changed


@cached
def _under_first_scheme(problem: TracedProblem, stated: frozenset[str]) -> TracedProblem:
    return _prepared(problem, next(_ranked(problem), DEFAULT_SCHEME), stated)


def _rivals(run: Run, pilots: Pilots) -> Iterator[Design]:
    """The design under each other scheme, on that scheme's coarsest stable grid."""
    design, paths, open_grid = run.design, run.design.paths, run.may_choose("base_steps")
    assert paths is not None and isinstance(run.problem, TracedProblem)
    first = first_paths(run.problem, open_grid)
    paths = replace(paths, scheme=first.scheme, refine=first.refine, base_steps=first.base_steps)
    for name in _ranked(paths):
        if name != design.problem.scheme:
            pilots.check((paths.refine + 2) * compile_time(paths))
            problem = resolving_time(_prepared(paths, name, run.stated), open_grid)
            stable = coarsest_stable_grid(problem, pilots)
            usable = open_grid or stable.equal_steps <= problem.base_steps
            if usable and not stable.explodes and stable.problem.steps(0) <= MOST_CHOSEN_STEPS:
                rival = design.on_grid_of(stable.problem if open_grid else problem)
                if not loses_adjoints(design, rival):
                    yield with_widest_steps(rival)


def quickest(forecast: Forecaster, design: Design, rivals: Iterable[Design]) -> Design:
    """Of the run's design and its rivals, each on its best grid.

    If the funds run out after a rival has been forecast, it is the best so far.
    """

    def with_coupled(found: Forecast) -> Iterator[Forecast]:
        yield found
        if found.coupled:
            yield forecast(found.coupled)

    own = forecast(design)
    best = Forecast(design, forecast.time_left(own))
    others, tried = (found for rival in rivals for found in with_coupled(forecast(rival))), False
    try:
        for found in itertools.chain(with_coupled(own), others):
            best = found if found.time < CLEAR_WIN * best.time else best
            tried = found.design.problem.scheme != design.problem.scheme
    except OverBudget:
        if not tried and best.design is design:
            raise
    return best.design


class Scheme(Adviser):
    def opening(self, run: Run, pilots: Pilots) -> Design | None:
        design, paths = run.design, run.design.paths
        assert paths is not None
        if not run.goal.free or isinstance(paths.dynamics, Network):
            return None
        if run.may_choose("scheme"):
            design = design.on_grid_of(_under_first_scheme(paths, run.stated))
        return design.transformed(Smooth())

    def funds(self, situation: Situation) -> float:
        """None while every variance rests on a few samples, since pilots would then show nothing."""
        run, estimate, paths = situation.run, situation.estimate, situation.design.paths
        assert paths is not None
        if paths.unbiased or paths.certain or isinstance(paths.dynamics, Network):
            return 0.0
        # On a stated scheme only level 0 is open, and a linear model gains nothing by a finer one.
        if not run.may_choose("scheme") and not (run.open_grid and needs_pilots(paths)):
            return 0.0
        if not is_long(situation) or estimate.unresolved.all() or is_waited_for(situation).any():
            return 0.0
        return situation.funds

    def search(self, situation: Situation, pilots: Pilots) -> Design:
        run = situation.run
        rivals = _rivals(run, pilots) if run.may_choose("scheme") else ()
        return quickest(Forecaster(situation, pilots), run.design, rivals)
