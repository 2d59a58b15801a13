"""What a traced problem must satisfy. One from a file meets the same checks as one that was typed."""

import functools
import math
from typing import Any

from .. import checks
from ..graph import validity
from .grid import merged
from .models.dynamics import LAWS, Diffusion, Network
from .models.model import MOST_COMPONENTS, MOST_TRIGGERS, checked_dates, checked_times, initial_state
from .models.networks import MOST_REACTIONS, check_propensities, check_reactions
from .models.sde import MOST_JUMPS, checked_correlation
from .models.walls import check_walls
from .payoffs.functionals import Functional
from .payoffs.readings.base import FunctionCheck
from .scheme import scheme_names
from .statistics.record import count_results
from .tilt import Channels
from .traced import TracedProblem

MOST_STEPS = 2**40
MOST_CHOSEN_STEPS = 2**24  # of a grid that the user did not ask for
MOST_OUTPUTS = 100_000
MOST_JUMPS_ON_A_PATH = 1e6
_MOST_DISCOUNTING = 150  # |discount_rate T|: the fourth power of the discount factor must fit in float64


def too_stiff(steps: float) -> ValueError:
    return ValueError(
        f"this model is so stiff that it needs {steps:.3g} steps to be stable; "
        "shorten T, or choose base_steps yourself"
    )


def check_horizon(T: Any, discount_rate: float) -> float:
    T = checks.real("T", T, above=0)
    if not abs(discount_rate * T) <= _MOST_DISCOUNTING:
        raise ValueError(
            f"discount_rate * T is {discount_rate * T:g}, beyond ±{_MOST_DISCOUNTING}; "
            "give the rate as a fraction"
        )
    return T


def check_choices(scheme: Any, refine: Any, base_steps: Any) -> tuple[str, int, int]:
    return (
        str.__str__(checks.one_of("scheme", scheme, scheme_names())),
        int(checks.one_of("refine", refine, (2, 4))),
        checks.integer("base_steps", base_steps, 1, MOST_STEPS),
    )


def check_simulable(problem: TracedProblem) -> None:
    if reason := problem.why_not(problem.scheme):
        raise ValueError(f"scheme={problem.scheme!r} {reason}")
    for jump in problem.jumps:
        count = jump.rate.at([0, *problem.dynamics.x0], problem.symbol_values)[0] * problem.T
        if count > MOST_JUMPS_ON_A_PATH:
            raise ValueError(
                f"rate gives about {count:.3g} jumps on a path, above the limit of {MOST_JUMPS_ON_A_PATH:g}; "
                "shorten T, or replace so many small jumps by a diffusion"
            )


def _check_diffusion(sde: Diffusion, function: FunctionCheck) -> None:
    d, noises = len(sde.x0), checks.integer("noises", sde.noises, 1, MOST_COMPONENTS)
    checks.integer("the length of floored", len(sde.floored), d, d)
    checks.integer("the number of jumps", len(sde.jumps), 0, MOST_JUMPS)
    checked_correlation(sde.correlation, noises)
    if sde.shape:
        checks.integer(
            "the number of components",
            math.prod(sde.shape) * (d == 1 and min(sde.shape) > 0),
            1,
            MOST_COMPONENTS,
        )
    if sde.mixing is not None:
        function("the mixing of the noises", sde.mixing, 1, 1)
    if len(set(sde.entries)) < len(sde.entries) or not all(
        0 <= i < d and 0 <= j < noises for i, j in sde.entries
    ):
        raise ValueError("the entries of the diffusion do not fit its components and noises")
    function("the coefficients", sde.coefficients, 1 + d, d + len(sde.entries))
    for jump in sde.jumps:
        function("rate", jump.rate, 1 + d, 1)
        function("size", jump.size, 2 + d, d)
    if sde.correlated is not None:
        function("correlation", sde.correlated, 0, noises**2)
    for wall in sde.walls:
        checks.integer("a wall's component", wall.component, 0, d - 1)
        checks.one_of("a wall's side", wall.side, (-1, 1))
        function("a wall", wall.level, 0, 1)
    if len({(wall.component, wall.side) for wall in sde.walls}) < len(sde.walls):
        raise ValueError("a component has two walls on one side")
    if sde.law is not None:
        name = checks.one_of("the model's name", sde.law.name, LAWS)
        function(name, sde.law.parameters, 0, len(LAWS[name]))
        if (
            {d, noises} != {2 if name == "Heston" else 1}
            or (sde.jumps and name != "Heston")
            or sde.walls
            or sde.triggers
        ):
            raise ValueError(f"the model is no {name}")


def _check_network(network: Network, function: FunctionCheck) -> None:
    d = len(network.x0)
    changes = network.net_changes
    if not all(0 <= i < d and i not in network.changed for i in network.reals):
        raise ValueError("a reaction changes a component that is no count")
    check_reactions(changes, network.x0, network.reals)
    function("propensities", network.propensities, 1 + d, len(changes))
    if network.rules is not None:
        function("the assignment rules", network.rules, 1 + d, d)
    for trigger in network.triggers:
        if not all(0 <= i < d for i in trigger.assigned):
            raise ValueError("an event assigns to a component that the network lacks")
        if trigger.priority is not None:
            function("a priority", trigger.priority, 1 + d, 1)
        if trigger.sizes is not None:
            function("the sizes of compartments", trigger.sizes, 1 + d, len(trigger.assigned))
    if len(network.species) > d or len(network.reactions) not in (0, len(changes)):
        raise ValueError("the names do not fit the species and the reactions")


def _check_payoff(payoff: Functional, problem: TracedProblem, function: FunctionCheck) -> None:
    function("a payoff", payoff.value, problem.dimension + len(payoff.readings), None)
    checks.integer("a payoff's outputs", payoff.value.size, 1, MOST_OUTPUTS)
    for reading in payoff.readings:
        reading.check(problem.dimension, function)
        if reading.observed_on is not None:
            checked_dates("dates", reading.observed_on, problem.T)
    checks.finite_array("a payoff's baselines", payoff.baselines)
    if {len(payoff.baselines), len(payoff.tilted)} - {0, payoff.value.size}:
        raise ValueError("the baselines of a payoff do not fit its outputs")


def check(problem: TracedProblem) -> None:
    """Validate a whole problem that was read from a file, and so has met none of the constructors' checks."""
    dynamics, d, T = problem.dynamics, problem.dimension, check_horizon(problem.T, problem.discount_rate)
    function = functools.partial(validity.check, symbols=len(problem.symbols))
    check_choices(problem.scheme, problem.refine, problem.base_steps)
    is_network = isinstance(dynamics, Network)
    initial_state(dynamics.x0, MOST_REACTIONS if is_network else MOST_COMPONENTS)
    checks.finite_array("a Parameter", problem.symbol_values)
    steps, sides = problem.difference_steps, problem.difference_sides
    if len(steps) not in (0, len(problem.symbols)) or not all(1e-100 < step < 1e100 for step in steps):
        raise ValueError("the steps of the differences do not fit the parameters")
    if len(sides) not in (0, len(steps)) or not set(sides) <= {-1, 0, 1}:
        raise ValueError("the sides of the differences do not fit their steps")
    if dynamics.start is not None:
        function("x0", dynamics.start, 0, d)
    if isinstance(dynamics, Network):
        _check_network(dynamics, function)
        check_propensities(dynamics, problem.symbol_values)
    else:
        _check_diffusion(dynamics, function)
        check_walls(dynamics, problem.symbol_values)
    checks.real("firings", problem.firings, least=0)
    most_triggers = MOST_REACTIONS if is_network else MOST_TRIGGERS
    checks.integer("the number of conditions in events", len(dynamics.triggers), 0, most_triggers)
    for trigger in dynamics.triggers:
        function("a condition of events", trigger.condition, 1 + d, 1)
        function("an event", trigger.change, 1 + d, d)
    checked_times("events", [event.time for event in problem.events], T)
    for change in {event.change for event in problem.events}:
        function("an event", change, d, d)
    for payoff in problem.distinct_payoffs:
        _check_payoff(payoff, problem, function)
    parameters = set(range(len(problem.symbols))) - set(problem.randoms)
    if any(len(each.by) > 2 or each.blend or not set(each.by) <= parameters for each in problem.payoffs):
        raise ValueError("a Derivative must name one or two parameters")
    outputs = checks.integer("the number of outputs", problem.outputs, 1, MOST_OUTPUTS)
    outputs = count_results(problem.statistics, problem.payoffs) or outputs
    if math.prod(problem.shape) != outputs or min(problem.shape, default=1) < 1 or len(problem.shape) > 32:
        raise ValueError(f"the shape {checks.shown(problem.shape)} does not fit {outputs} outputs")
    if merged(problem.dates, T) != problem.dates:
        raise ValueError("dates must rise from 0 to T")
    if len(problem.with_dates(problem.needed_dates).dates) != len(problem.dates):
        raise ValueError("dates lacks a time that a payoff or an event names")
    check_simulable(problem)
    if problem.smoothed and not problem.can_smooth:
        raise ValueError("the payoffs cannot be smoothed")
    if problem.tilt is not None:
        problem.tilt.check(channels := Channels.of(problem))
        directions = problem.tilt.directions.values if problem.tilt.directions else ()
        if len(directions) != channels.noises * getattr(dynamics, "diagonal", 0) * getattr(
            dynamics, "noises", 0
        ):
            raise ValueError("the directions of the tilt do not fit the noises")
