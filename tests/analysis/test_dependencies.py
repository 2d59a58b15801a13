"""A problem without the parts that its payoffs cannot depend on."""

import pytest

import amlmc_cy as am
from amlmc_cy.analysis.dependencies import sliced
from amlmc_cy.problems import limits

from ..accuracy.combinations import Combination


def trio(payoff, **options):
    """Component 1 moves component 0, and component 2 is apart."""
    correlation = [[1, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 1]]
    model = am.SDE(
        lambda t, x: [x[1], -x[1], -(x[2] ** 3)], lambda t, x: [1, 1, 1], [0, 0, 1], correlation, **options
    )
    return sliced(am.Problem(model, payoff).traced)


BUSY = {
    "reflect": ([None, None, 0], None),
    "jumps": am.Jumps(1, lambda t, x, z: [0, 0, z]),
    "events": {0.5: lambda x: [x[0], x[1], 1], lambda t, x: x[2] > 2: lambda x: [x[0], x[1], 1]},
}


@pytest.mark.parametrize("payoff", [am.Terminal(of=0), am.Barrier(am.Terminal(of=1), upper=1, of=0)])
def test_what_no_payoff_depends_on_is_dropped(payoff):
    problem = trio(payoff, **BUSY)
    assert not (problem.has_boundaries or problem.jumps or problem.events)
    assert problem.sde.correlation == ((1, 0.5), (0.5, 1)) and problem.sde.entries == ((0, 0), (1, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"events": {lambda t, x: x[2] > 2: lambda x: [0, x[1], 1]}},
        {"events": {0.5: lambda x: [x[0], x[2], x[2]]}},
        {"jumps": am.Jumps(lambda t, x: x[2] ** 2, lambda t, x, z: [0, 1, 0])},
    ],
)
def test_a_component_that_acts_through_a_jump_or_an_event_stays(options):
    assert trio(am.Terminal(of=0), **options).sde.noises == 3


@pytest.mark.parametrize(
    ("drift", "noise", "reflect", "walls"),
    [
        (lambda t, x: 0.1 * x, lambda t, x: 0.2 * x, (0, None), 0),
        (lambda t, x: 0.1 * x, lambda t, x: 0.2 * x, (0.5, None), 1),
        (lambda t, x: -x, lambda t, x: 0.2, (-50, 50), 0),
        (lambda t, x: -x, lambda t, x: 0.2, (0, 50), 2),
        (lambda t, x: 9 * x, lambda t, x: 0.2, (None, 50), 1),
    ],
)
def test_a_wall_out_of_reach_is_dropped(drift, noise, reflect, walls):
    problem = am.Problem(am.SDE(drift, noise, 1.0, reflect=reflect), am.Terminal())
    assert len(sliced(problem.traced).sde.walls) == walls


@pytest.mark.parametrize(("species", "reactions"), [(0, 2), (1, 3), (2, 1)])
def test_reactions_that_no_payoff_depends_on_are_dropped(species, reactions):
    changes = [[1, 0, 0], [-1, 1, 0], [0, -1, 0], [0, 0, 1]]
    model = am.ReactionNetwork([0, 0, 0], changes, lambda t, x: [5, 1, x[1], 1e6])
    problem = sliced(am.Problem(model, am.Terminal(of=species)).traced)
    assert len(problem.network.net_changes) == reactions


@pytest.mark.parametrize("seed", range(40))
def test_any_problem_stays_valid(seed):
    """As a file would be checked."""
    limits.check(sliced(Combination(seed).problem().traced))
