"""The times at which a problem's functions jump, have a kink, or vary fast."""

from typing import NamedTuple

import numpy as np

from ...alerts import Doubt
from ...cache import cached
from ...floats import Floats
from ...graph.straight_line import Function
from ...problems.grid import INSTANT, SLACK
from ...problems.switch_times import MOST_SWITCHES, TooMuchStructure, apart_from, find_switches
from ...problems.traced import TracedProblem
from .dates import edges_of, off_grid
from .dependence import functions_of_time, time_dependent_functions
from .smoothness import NARROWEST, Cuts, find_cuts


class Features(NamedTuple):
    jumps: Floats = np.zeros(0)
    kinks: Floats = np.zeros(0)
    cuts: Cuts = Cuts()
    doubts: tuple[Doubt, ...] = ()  # if there are more features than could be found


def _too_many(what: str, remedy: str) -> tuple[Doubt, ...]:
    return (Doubt(f"A function of t {what}, so the grid may miss part of it. {remedy}.", True),)


@cached
def _features(
    functions: tuple[Function, ...], x0: tuple[float, ...], symbols: tuple[tuple[float, bool], ...], T: float
) -> Features:
    parts = functions_of_time(
        functions, x0, [value for value, _ in symbols], [random for _, random in symbols]
    )
    try:
        jumps, kinks = find_switches(parts.pure, T)
    except TooMuchStructure:
        remedy = "Shorten T, or write what switches so fast as its average"
        return Features(doubts=_too_many(f"switches more than {MOST_SWITCHES} times", remedy))
    try:
        # A switch that reads the state too has one time only if that state stays at x0, as it may.
        at_x0, near_x0 = find_switches(parts.at_x0, T), find_switches(parts.near_x0, T)
        jumps = edges_of(T, jumps, at_x0.jumps)[1:-1]
        edges = edges_of(T, jumps, kinks, at_x0.kinks, *near_x0)
        cuts = find_cuts([*parts.pure, *parts.at_x0, *parts.near_x0], edges)
    except TooMuchStructure:
        what = f"has a feature narrower than {NARROWEST * T:.1g}, or needs over {MOST_SWITCHES} steps"
        remedy = "Write so narrow a pulse as an event, and so fast a cycle as its average"
        return Features(jumps, kinks, doubts=_too_many(what, remedy))
    return Features(jumps, apart_from(kinks, jumps, INSTANT * T), cuts)


def features_of(problem: TracedProblem) -> Features:
    if not (functions := time_dependent_functions(problem)):
        return Features()
    symbols = tuple(zip(problem.symbol_values, (symbol.random for symbol in problem.symbols)))
    return _features(functions, problem.dynamics.x0, symbols, problem.T)


def unresolved(problem: TracedProblem, features: Features, knots: Floats) -> tuple[Doubt, ...]:
    """A warning if a grid that must stay as stated misses a feature on level 1, where a bias first shows."""
    step = problem.T / problem.base_steps / problem.refine
    remedy = "Leave max_level out, and the run will choose a grid that does"
    if len(jumps := off_grid(problem, 1, features.jumps)):
        more = f" and {len(jumps) - 1} other times" if len(jumps) > 1 else ""
        message = f"The grid does not hold the switch at t={jumps[0]:.6g}{more}, so the bias may be far more "
        return (Doubt(f"{message}than it seems. {remedy}, or pass such times as dates.", True),)
    # One kink in a step does no harm, but two may hold a spike between them.
    edges = edges_of(problem.T, knots)[1:-1]
    close = edges[:-1][np.diff(edges) < step * (1 - SLACK)]
    if len(times := off_grid(problem, 1, np.concatenate([close, features.cuts.needed(step)]))):
        message = f"The grid does not resolve a function of t near t={np.median(times):.3g}, so the bias may "
        return (Doubt(f"{message}be far more than it seems. {remedy}, or raise base_steps.", True),)
    return ()
