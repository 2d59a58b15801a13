"""Special cases of the loop, and what a result shows."""

import dataclasses
import json

import numpy as np
import pytest

import amlmc_cy as am

from ..common import CALL, CUSTOM, GBM, STANDARD, call_value


def test_the_report(isa):
    result = am.estimate(CALL, 1e-4, precision="float32", seed=1)
    assert result.converged and np.hypot(result.std_error, result.bias) <= 1e-4 and result.speedup > 2
    terms = [term for level in result.levels for term in (level.cheap, level.correction)]
    assert result.value == pytest.approx(sum(term.mean for term in terms), abs=1e-15)
    assert 1 < result.std_error / np.sqrt(sum(term.variance / term.samples for term in terms)) < 1.1
    assert 0 < sum(term.seconds for term in terms) < result.seconds
    assert str(result).startswith(f"{result.value:.6f} ±") and "Dyadic(16) in float32" in str(result)
    assert result._repr_html_().count("<tr>") == 2 + len(result.levels)
    data = result.to_dict()
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert data["levels"][1]["correction"]["samples"] == result.levels[1].correction.samples
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_standard_mlmc_is_a_special_case(isa):
    result = am.estimate(CALL, 2e-4, seed=1, **STANDARD)
    assert result.speedup == 1 and not any(level.correction for level in result.levels)
    assert result.value == pytest.approx(call_value(1), abs=6e-4)


def test_the_two_level_estimator_is_a_special_case():
    result = am.estimate(
        am.Problem(GBM, am.Call(1), base_steps=64), 3e-4, max_level=0, precision="float32", seed=1
    )
    (level,) = result.levels
    assert level.steps == 64 and level.cheap.samples > 50 * level.correction.samples and result.converged
    with pytest.warns(am.ConvergenceWarning, match="base_steps"):
        crude = am.estimate(CALL, 3e-4, max_level=0, seed=1)
    assert crude.bias == pytest.approx(call_value(1) - crude.value, rel=1.5) and crude.std_error < 3e-4


def test_a_last_level_that_is_too_coarse_warns_at_the_callers_line():
    with pytest.warns(am.ConvergenceWarning, match="Raise max_level") as caught:
        result = am.estimate(CALL, 1e-8, max_level=2, seed=1)
    assert not result.converged and len(result.levels) == 3 and caught[0].filename == __file__
    assert abs(result.value - call_value(1)) < 3 * np.hypot(result.std_error, result.bias)
    with pytest.warns(am.ConvergenceWarning) as caught:
        result.tighten(1e-9)
    assert caught[0].filename == __file__


def test_candidates_may_be_lists():
    crude, fine = am.Quantised(1), am.Dyadic()
    result = am.estimate(CALL, 1e-3, approximation=[crude, fine], precision=["bfloat16", np.float32], seed=1)
    assert {(level.approximation, level.precision) for level in result.levels} == {(fine, "float32")}


def test_nesting_is_dropped_where_the_coefficients_are_the_cost():
    def drift(t, x):
        return 1e-3 * sum(np.sin(x + k) for k in range(40))

    dear = am.Problem(am.SDE(drift, lambda t, x: 0.2 * x, 1.0), am.Call(1))
    choices = {"approximation": [am.Exact(), am.Polynomial(2)], "precision": "float64", "seed": 1}
    assert am.estimate(dear, 5e-3, **choices).levels[0].correction is None
    assert am.estimate(CALL, 5e-3, **choices).levels[0].correction is not None


@pytest.mark.parametrize(
    ("problem", "eps", "value"),
    [
        (am.Problem(am.GBM(1, 0.05, 0), am.Terminal()), 1e-8, np.exp(0.05)),
        (am.Problem(GBM, lambda x: 0 * x), 1e-12, 0),
        (am.Problem(GBM, lambda x: 2.5), 1e-12, 2.5),
        (am.Problem(GBM, am.Put(-5)), 1e-9, 0),
        (am.Problem(am.GBM(0, 0.05, 0.2), am.Call(1)), 1e-6, 0),
        (am.Problem(GBM, am.Barrier(am.Call(1), lower=2)), 1e-6, 0),
        (am.Custom(lambda level, z: (0 * z[:, 0], 0 * z[:, 0]), 1), 1e-5, 0),
    ],
    ids=["no noise", "zero", "constant", "never pays", "absorbed", "knocked out", "custom zero"],
)
def test_nothing_random_takes_little_work(isa, problem, eps, value):
    result = am.estimate(problem, eps, seed=1)
    assert result.converged and result.value == pytest.approx(value, abs=eps, rel=0)
    assert (
        sum(t.samples * t.cost for level in result.levels for t in (level.cheap, level.correction) if t) < 2e9
    )


def test_a_list_of_payoffs(isa):
    result = am.estimate(
        am.Problem(GBM, [am.Call(1), am.Put(1), am.Terminal(), lambda x: 10 * x]), 2e-3, seed=1
    )
    call, put, final, _ = result.value
    assert np.hypot(result.std_error, result.bias).max() <= 2e-3 and call == pytest.approx(
        call_value(1), abs=1e-3
    )
    assert call - put == pytest.approx(final - 1, abs=1e-7)  # from the same paths
    assert str(result).startswith("Call(1) ") and len(result.to_dict()["bias"]) == 4


def test_custom_batches_are_bounded_and_in_the_precision_tried():
    seen = set()

    def payoffs(level, z):
        seen.add((z.dtype.name, z.size <= 2**17))
        return np.column_stack([z[:, 0] ** 2, z[:, 1]]), np.column_stack([z[:, 0] ** 2, z[:, 1]])

    result = am.estimate(am.Custom(payoffs, lambda level: 50), 5e-3, precision="float32", seed=1)
    assert result.value == pytest.approx([1, 0], abs=0.015) and seen == {("float32", True), ("float64", True)}


def test_custom_cannot_judge_its_bias_from_one_level():
    with pytest.warns(am.ConvergenceWarning, match="own bias"):
        assert am.estimate(CUSTOM, 1e-2, max_level=0, seed=1).to_dict()["bias"] is None


def test_an_exact_custom_problem_has_one_level():
    exact = am.Custom(lambda level, z: (np.exp(z[:, 0]), None), 1, exact=True)
    for options in {}, {"max_level": 0}, {"uniforms": "sobol"}:
        result = am.estimate(exact, 5e-3, seed=1, **options)
        assert len(result.levels) == 1 and result.bias == 0 and abs(result.value - np.exp(0.5)) < 0.02


def test_a_free_run_says_what_it_chose():
    model = am.SDE(lambda t, x: 0.05 * x, lambda t, x: 0.2 * np.sqrt(1 + x * x), 1)
    digital = am.Problem(model, am.Digital(1))
    result = am.estimate(digital, 1e-3, seed=1)
    assert (digital.scheme, digital.refine, digital.base_steps) == ("euler", 4, 1)
    assert result.problem.scheme == "milstein" and "scheme='milstein', the last step integrated out" in str(
        result
    )
    exact = am.survey(result.problem, [2, 3, 4], 2**14, approximation=am.Exact(), precision="float64", seed=1)
    assert result.levels[1].uniforms == "sobol" and exact.beta > 1.2


@pytest.mark.parametrize("options", [{"precision": "float32"}, {"max_level": 9}], ids=str)
def test_any_other_run_keeps_the_scheme_and_gives_no_weights(options):
    result = am.estimate(CALL, 5e-5, seed=1, **options)
    assert result.problem.scheme == "euler" and {level.weight for level in result.levels} == {1}
    assert ("sobol" in {level.uniforms for level in result.levels}) == ("max_level" in options)


def test_what_the_user_said_is_kept():
    ran = am.estimate(
        am.Problem(GBM, am.Call(1), scheme="euler", refine=2, base_steps=3), 1e-4, seed=1
    ).problem
    assert (ran.scheme, ran.refine, ran.base_steps) == ("euler", 2, 3)


def test_the_value_is_the_weighted_sum_of_the_terms():
    result = am.estimate(am.Problem(GBM, am.Call(1), scheme="milstein"), 3e-7, seed=1)
    terms = [(level.weight, t) for level in result.levels for t in (level.cheap, level.correction) if t]
    assert result.levels[-1].weight == 4 / 3 and any(level.correction for level in result.levels)
    assert result.value == pytest.approx(sum(weight * term.mean for weight, term in terms), abs=1e-15)
    assert result.std_error >= np.sqrt(sum((weight * term.std_error) ** 2 for weight, term in terms))


def test_a_log_contract_needs_no_option():
    result = am.estimate(am.Problem(am.GBM(1, 0, 0.3), lambda x: -2 * np.log(x)), 1e-5, seed=1)
    assert result.value == pytest.approx(0.09, abs=4e-5)


def test_custom_on_sobol_points():
    sobol, plain = (am.estimate(CUSTOM, 3e-4, uniforms=u, seed=1) for u in ("sobol", "independent"))
    assert (
        abs(sobol.value - call_value(1)) < 1e-3
        and 10 * sobol.levels[0].cheap.samples < plain.levels[0].cheap.samples
    )
