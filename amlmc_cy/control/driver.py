"""The one loop of a run: it samples, asks the advisers, and switches."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..mlmc.counts import GROWTH
from ..mlmc.loop import Loop, OutOfReach
from ..mlmc.state import State
from ..sampling.batches import Runner
from ..sampling.jobs import Failure
from .adviser import Adviser, Situation
from .pilots import OverBudget, Pilots
from .run import Move, Run

Keep = Callable[[Run, Loop, State], None]


def drive(run: Run, runner: Runner, advisers: Sequence[Adviser], keep: Keep = lambda *_: None) -> Situation:
    """Go on until the goal is met or out of reach.

    `keep` is given each state on the way, so that the caller has the latest if the run is stopped. Each move
    depends only on the `Run`, so one that is resumed from any of them ends on the same bits.
    """
    loop, design = None, None
    while True:
        if loop is None or run.design is not design:
            loop, design = run.loop(runner), run.design
        pilots = Pilots(run.seed, run.build, run.prices, runner)
        try:
            state = loop.sampled(run.state, functools.partial(keep, run, loop))
            if loop.lacks_level(state):
                state = loop.with_new_levels(state, pilots.sampler(run.source))
            else:
                now = loop.assessed(state)
                situation = Situation(replace(run, state=now.state), loop, now)
                if advised := _advised(situation, advisers, pilots):
                    run = advised
                    continue
                if now.is_last:
                    return situation
                pilots.budget = situation.budget_left
                state = loop.advanced(now, pilots.sampler(run.source))
            run = replace(run, state=state, spent=run.spent + pilots.spent)
        except (Failure, OutOfReach) as error:
            run = rescued(run, error, advisers, pilots)


def opened(run: Run, runner: Runner, advisers: Sequence[Adviser]) -> Run:
    """With the design on which it starts."""
    pilots = Pilots(run.seed, run.build, run.prices, runner)
    for adviser in advisers:
        if design := adviser.opening(run, pilots):
            run = replace(run, design=design)
    return run


def _advised(situation: Situation, advisers: Sequence[Adviser], pilots: Pilots) -> Run | None:
    """The run after the first proposal or search, if any adviser makes one."""
    run = situation.run
    for adviser in advisers:
        name, again_at, design = type(adviser).__name__, 0.0, adviser.review(situation, pilots)
        if design is None and (funds := adviser.funds(situation)) > _funds_awaited(run, name):
            before, pilots.limit = pilots.spent, pilots.spent + funds
            try:
                design, again_at = adviser.search(situation, pilots) or run.design, GROWTH * funds
            except OverBudget as short:  # the wait at least doubles, so the attempts add up to about the last
                design, again_at = run.design, short.args[0] + pilots.spent - 2 * before
        if design:
            return replace(run, spent=run.spent + pilots.spent).switched(
                design, Move(name, False, float(again_at))
            )
    return None


def _funds_awaited(run: Run, adviser: str) -> float:
    """From its last search, unless another adviser has changed the design since."""
    last = (move for move in reversed(run.history) if move.adviser == adviser or move.restarted)
    return move.again_at if (move := next(last, None)) and move.adviser == adviser else 0.0


def rescued(run: Run, error: Exception, advisers: Sequence[Adviser], pilots: Pilots) -> Run:
    for adviser in advisers:
        if design := adviser.rescue(run, error, Pilots(run.seed, run.build, run.prices, pilots.runner)):
            return run.switched(design, Move(type(adviser).__name__, True))
    raise error
