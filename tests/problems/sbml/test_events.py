"""Events, as section 4.12 of the specification of Level 3 has them."""

import numpy as np
import pytest

import amlmc_cy as am

from ...common import STANDARD
from .files import File, math

SCHEMES = pytest.mark.parametrize("scheme", ["exact", "euler"])


def priority(formula):
    return f"<priority>{math(str(formula))}</priority>"


def holding(**amounts):
    file = File()
    for name, amount in amounts.items():
        file.species(name, amount)
    return file


def final(file, T=2, scheme="exact", paths=64, payoff=lambda x: x):
    problem = am.Problem(am.ReactionNetwork.from_sbml(file.text), payoff, T=T, scheme=scheme)
    return am.sample(problem, 0, paths, seed=1, threads=1, **STANDARD)


def assert_ends_at(file, truth, **options):
    term = final(file, **options)
    assert np.all(np.abs(term.mean - np.array(truth)) <= 4 * term.std_error + 1e-6), term.mean


@SCHEMES
def test_an_event_that_is_triggered_in_a_cascade_joins_the_queue_by_its_priority(scheme):
    file = holding(X=0, Y=0).event("a", "time >= 1", {"X": "1"}, priority(10))
    file.event("b", "time >= 1", {"Y": "1"}, priority(1)).event("c", "X > 0", {"Y": "2"}, priority(5))
    assert_ends_at(file, [1, 1], scheme=scheme)


@SCHEMES
@pytest.mark.parametrize("trigger", ["time >= 1", "time >= start", "time == start"])
def test_ties_are_broken_at_random(scheme, trigger):
    file = holding(X=0, Y=0, Z=0, start=1)
    for name in "XYZ":
        file.event(f"to_{name}", f"{trigger} && X + Y + Z < 1", {name: "1"}, priority(1), persistent="false")
    assert_ends_at(file, [1 / 3, 1 / 3, 1 / 3, 1], scheme=scheme, paths=4096, T=1)


def test_priorities_are_evaluated_anew_after_each_event():
    file = holding(P=1, L=0).event("a", "time >= 1", {"P": "9"}, priority(10))
    file.event("b", "time >= 1", {"L": "1"}, priority(5)).event("c", "time >= 1", {"L": "2"}, priority("P"))
    assert_ends_at(file, [9, 1])


@SCHEMES
def test_an_event_waits_once_for_each_time_that_it_was_triggered(scheme):
    file = holding(M=0, X=0, Y=0, Z=0)
    for k in range(9):
        file.event(f"flip{k}", "time >= 1", {"M": str((k + 2) * (1 - k % 2))}, priority(20 - k))
    file.event("x", "M > 1", {"X": "X + 1"}, priority(1), useValuesFromTriggerTime="false")
    file.event("y", "M > 1", {"Y": "Y + 1"}, priority(1))
    file.event("z", "M > 1", {"Z": "Z + 3"}, priority(1), persistent="false")
    assert_ends_at(file, [10, 5, 1, 3], scheme=scheme)


@SCHEMES
def test_a_long_cascade_runs_to_its_end(scheme):
    file = holding(X=0, Y=0).event("start", "time >= 2", {"X": "1"})
    file.event("ping", "X > Y && X < 500", {"Y": "X + 1"}).event("pong", "Y > X", {"X": "Y + 1"})
    assert_ends_at(file, [501, 500], scheme=scheme)


@SCHEMES
def test_an_endless_cascade_is_an_error_that_says_so(scheme):
    file = holding(X=0).event("start", "time >= 1", {"X": "1"})
    file.event("ping", "X == 1", {"X": "2"}).event("pong", "X == 2", {"X": "1"})
    with pytest.raises(ValueError, match="without end at t=1"):
        final(file, scheme=scheme)
    with pytest.raises(ValueError, match="without end at t=1"):
        am.estimate(am.Problem(am.ReactionNetwork.from_sbml(file.text), am.Terminal(), T=2), 0.1, seed=1)


def test_assigning_a_value_to_itself_restores_it():
    file = holding(X=3).event("a", "time >= 1", {"X": "7"}, priority(2))
    assert_ends_at(file.event("b", "time >= 1", {"X": "X"}, priority(1)), [3])


@pytest.mark.parametrize(("together", "amount"), [(True, 5), (False, 20)])
def test_a_concentration_takes_the_size_of_its_compartment_as_it_is_assigned(together, amount):
    file = File().add("compartment", id="bag", size=1, constant="false")
    flags = dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), "false")
    file.add("species", "", flags, id="X", compartment="bag", initialAmount=1)
    file.event("grow", "time >= 1", {"bag": "4"} | ({"X": "5"} if together else {}), priority(2))
    file.event("dose", "time >= 1", {} if together else {"X": "5"}, priority(1))
    assert_ends_at(file, [amount, 4])


@pytest.mark.parametrize(
    ("trigger", "count"),
    [("time == 0.3", 1), ("rem(time, 0.3) == 0", 6), ("time == 0.7 || time == 2", 2), ("time > 2", 0),
     ("time == next", 6), ("time - next >= 0", 6), ("sin(10 * time) > 0.5", 4), ("time == 0.3 && N > 0", 0)],
)  # fmt: skip
def test_conditions_on_the_time(trigger, count):
    file = holding(N=0, next=0.3).event("e", trigger, {"N": "N + 1", "next": "next + 0.3"})
    assert_ends_at(file, [count, 0.3 + 0.3 * count])


def test_a_model_may_have_only_parameters():
    assert_ends_at(File().parameter("p", 1, "false").event("e", "time > 1", {"p": "-2.5"}), [-2.5])
