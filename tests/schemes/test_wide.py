"""A wide SDE on one array takes the same paths as the same SDE in scalars, and has every feature."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from scipy.stats import norm

import amlmc_cy as am
from amlmc_cy.candidates import STANDARD
from amlmc_cy.compiler import planning
from amlmc_cy.kernels.dispatch import portable
from amlmc_cy.problems import width
from amlmc_cy.problems.models.sde import written_out
from amlmc_cy.schemes.simulation import columns

N = 36
RNG = np.random.default_rng(0)
X0, VOLS, LOADINGS = RNG.uniform(0.8, 1.2, N), RNG.uniform(0.1, 0.3, N), RNG.normal(size=(N, 3)) / 8
CORRELATION = 0.4 + 0.6 * np.eye(N)


@pytest.fixture(autouse=True)
def always_on_arrays(monkeypatch):
    monkeypatch.setattr(width, "_FEW", 0)
    monkeypatch.setattr(width, "_AFFORDABLE", 0)


def ring(t, x):
    return np.roll(x, 1) - 2 * x + np.sin(x.mean() + t) - 0.1 * x**3


def stencil(t, x):
    u = np.pad(x, 1)
    return 9 * (u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * x) + np.cos(x)


def sde(diffusion=lambda t, x: 0.3, drift=ring, x0=X0, **options):
    return am.SDE(drift, diffusion, x0, **options)


def mean_square(x):
    return (x * x).mean()


def bounded(t, x):
    return VOLS * np.cos(x)


def coupled(t, x):
    return VOLS * np.sin(np.pad(x, 1)[2:] + x) + 0.1 * (x * x).mean() * np.concatenate([x[:9], x[:-9]])


def chain(**options):
    def drift(t, x):
        stretch = np.roll(x[0], 1) - x[0]
        pull = stretch + stretch**3
        return np.stack([x[1], pull - np.roll(pull, -1) - VOLS[:18] * x[1]])

    return sde(lambda t, x: np.array([[0], [0.4]]) + 0 * x, drift, X0.reshape(2, -1), **options)


def of_path(path):
    return [path.at([0.3, 1.0])[:, 2:4].sum(), path.integral().mean(), path.maximum.mean(), path.minimum[3]]


P, Z = am.Parameter(0.3, "p"), am.Random()
RHO = am.Parameter(0.4)
JUMPS = am.Jumps(lambda t, x: 2 + np.tanh(x.mean()), lambda t, x, z: 0.1 * z * x[::-1])
RESET = {lambda t, x: x.mean() < 0.9: lambda x: x + VOLS}
CASES = {
    "euler": (sde(lambda t, x: 0.1 * np.roll(x, 1)), lambda x: x, "euler"),
    "milstein": (sde(bounded), mean_square, "milstein"),
    "logarithms": (sde(lambda t, x: VOLS * x, lambda t, x: x * (1 - x.mean())), mean_square, "log-milstein"),
    "ralston": (sde(lambda t, x: VOLS * (1 + t)), mean_square, "ralston"),
    "implicit": (sde(drift=stencil, x0=X0.reshape(6, 6)), lambda x: x, "trapezoidal"),
    "common noises": (
        sde(lambda t, x: np.stack([bounded(t, x), 0.1 * x], 1)),
        mean_square,
        "antithetic-milstein",
    ),
    "factors": (sde(lambda t, x: 0.9 * np.sin(x)[:, None] * LOADINGS), mean_square, "euler"),
    "diag": (sde(lambda t, x: np.diag(VOLS * x) @ np.triu(CORRELATION)), mean_square, "euler"),
    "stratonovich": (sde(bounded, interpretation="stratonovich"), mean_square, "euler"),
    "events": (sde(events={0.5: lambda x: x[::-1] - x.mean()}), lambda x: x[:3], "euler"),
    "condition": (sde(bounded, events=RESET), lambda x: x, "euler"),
    "condition, factors": (
        sde(lambda t, x: LOADINGS, events=RESET),
        am.ExitTime(lower=0.85, of=np.mean),
        "euler",
    ),
    "unlike walls": (sde(reflect=(X0 - 0.1, [None, 1.3, 1.25] * 12)), lambda x: x, "euler"),
    "walls, factors": (sde(lambda t, x: LOADINGS, reflect=(0.7, None)), lambda x: x, "euler"),
    "coupled noise": (sde(coupled), lambda x: x, "antithetic-milstein"),
    "coupled columns": (
        sde(lambda t, x: np.stack([coupled(t, x), 0.1 * x[::-1]], 1)),
        lambda x: x,
        "antithetic-milstein",
    ),
    "coupled stratonovich": (sde(coupled, interpretation="stratonovich"), lambda x: x, "euler"),
    "splitting": (chain(), lambda x: x, "splitting"),
    "absorbed": (sde(lambda t, x: 4 * VOLS * np.sqrt(x), lambda t, x: -x), lambda x: x, "tamed"),
    "repelled": (sde(lambda t, x: 1.0, lambda t, x: VOLS / x), lambda x: x, "tamed"),
    "walls": (sde(reflect=(0.7, 1.3)), lambda x: x, "euler"),
    "readings": (sde(), am.PathPayoff(lambda path: of_path(path)[:2]), "euler"),
    "barrier": (sde(bounded), am.Barrier(am.Call(0.2, of=3), lower=0.7, of=np.mean), "euler"),
    "factor barrier": (sde(lambda t, x: LOADINGS), am.Barrier(am.Call(0.2), lower=0.7, of=np.mean), "euler"),
    "exit": (sde(), am.ExitTime(lower=0.9, of=np.mean), "euler"),
    "named": (sde(), [am.Asian(0.5, of=2), am.Call(np.linspace(0, 1, 50), of=-1)], "euler"),
    "tangent": (sde(lambda t, x: P * x, x0=X0 * P), am.Derivative(lambda x: x * x.sum(), P), "euler"),
    "table": (sde(lambda t, x: am.Table([0, 1, 2], [0.1, 0.3, 0.2])(x)), mean_square, "euler"),
    "random": (sde(lambda t, x: 0.2 + 0.01 * Z * VOLS, x0=X0 + 0.1 * Z), mean_square, "euler"),
}


def both_forms(monkeypatch, model, payoff, **options):
    wide = am.Problem(model, payoff, **options)
    monkeypatch.setattr(width, "_FEW", math.inf)
    monkeypatch.setattr(width, "_AFFORDABLE", math.inf)
    scalars = am.Problem(model, payoff, **options)
    assert (wide.traced.dimension, scalars.traced.dimension) == (1, N)
    return wide, scalars


@pytest.mark.parametrize(("model", "payoff", "scheme"), CASES.values(), ids=CASES)
def test_the_same_uniforms_give_the_same_payoffs(monkeypatch, model, payoff, scheme):
    wide, scalars = both_forms(monkeypatch, model, payoff, scheme=scheme, base_steps=4, refine=2)
    if wide.traced.sde.triggers:
        assert model.definition.fastest_rate == pytest.approx(written_out(model.definition, "").fastest_rate)
    u = RNG.uniform(size=(3, wide.traced.steps(1), columns(wide.traced)))
    if wide.traced.sde.walls:  # the scalar form has one uniform for all its walls
        first = wide.traced.sde.noises
        u[..., first:] = u[..., first : first + 1]
    expected = am.payoffs(scalars, 1, u[..., : columns(scalars.traced)])
    sides = 1 if wide.traced.sde.walls else 2  # so only the fine paths agree
    np.testing.assert_allclose(am.payoffs(wide, 1, u)[:sides], expected[:sides], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("model", "payoff"),
    [
        (sde(jumps=JUMPS), mean_square),
        (sde(bounded, correlation=CORRELATION), lambda x: x.mean() ** 2),
        (sde(), am.PathPayoff(of_path)),
        (sde(reflect=(0.2, X0 + 0.1)), am.PathPayoff(lambda path: path.maximum.mean())),
        (sde(reflect=(0.3, None), events={lambda t, x: x.mean() < 0.7: lambda x: x + VOLS}), np.mean),
        (sde(lambda t, x: P, correlation=RHO + (1 - RHO) * np.eye(N)), am.Derivative(np.var, RHO)),
        (sde(), am.Lookback(of=np.mean)),
        (sde(), [am.Variance(lambda x: x[:2]), am.Quantile(mean_square, 0.9)]),
        (sde(lambda t, x: P), am.Derivative(am.Digital(0.3, of=np.mean), P)),
    ],
    ids=[
        "jumps",
        "correlation",
        "extremes",
        "walls, extreme",
        "walls, event",
        "by rho",
        "lookback",
        "statistics",
        "differences",
    ],
)
def test_both_forms_converge_to_one_value(monkeypatch, model, payoff):
    eps = 8e-2 if isinstance(getattr(payoff, "payoff", None), am.Digital) else 3e-3
    wide, scalars = (am.estimate(each, eps, seed=1) for each in both_forms(monkeypatch, model, payoff))
    assert wide.converged
    np.testing.assert_allclose(wide.value, scalars.value, atol=5 * eps)


@pytest.mark.parametrize("precision", ["float32", "float32-fast", "float16", am.Fixed(16)], ids=str)
@pytest.mark.parametrize("uniforms", ["independent", "pairwise", "sobol"])
def test_a_correction_replays_the_cheap_paths(precision, uniforms):
    problem = am.Problem(sde(x0=np.ones(300)), lambda x: x[[0, 299]], scheme="ralston", base_steps=8)
    options = {"precision": precision, "uniforms": uniforms, "approximation": am.Dyadic(degree=3), "seed": 1}
    cheap, correction = (am.sample(problem, 0, 128, term=term, **options) for term in ("cheap", "correction"))
    assert (correction.variance < 1e-3 * cheap.variance).all()


@pytest.mark.parametrize("uniforms", ["independent", "sobol"])
def test_narrow_tiles_take_each_sample_once(uniforms):
    """The first 64 samples go through four tiles of 16, and 301 entries leave the last slot short."""
    model = sde(lambda t, x: 1.0, lambda t, x: 0 * x, np.zeros(301))
    problem = am.Problem(model, [lambda x: x, mean_square], scheme="euler")
    term = am.sample(problem, 0, 64, uniforms=uniforms, seed=1)
    assert term.mean[-1] == pytest.approx(1, abs=0.04)
    assert np.mean(term.mean[:-1] ** 2) < 1.3 / 64 and np.mean(term.variance[:-1]) > 0.9


def test_stratonovich_with_correlated_noises_that_read_other_entries(monkeypatch):
    model = sde(
        coupled, correlation=0.5 ** abs(np.subtract.outer(*[range(N)] * 2)), interpretation="stratonovich"
    )
    wide, scalars = (each.traced.sde for each in both_forms(monkeypatch, model, np.mean))
    np.testing.assert_allclose(*(each.values(each.coefficients, 0.3, X0)[:N] for each in (wide, scalars)))


def test_derivatives_by_parameters_in_a_large_correlation():
    """X(1) has the correlation matrix as its covariance, so the payoff's mean is rho³ + rho + sigma."""
    rho, sigma, gaps = am.Parameter(0.5), am.Parameter(0.0), abs(np.subtract.outer(*[range(N)] * 2))
    model = sde(
        lambda t, x: 1.0,
        lambda t, x: 0 * x,
        0 * X0,
        correlation=(gaps < 9) * rho**gaps + sigma * (gaps == 20),
    )

    def payoff(x):
        return (x[3:] * x[:-3]).mean() + (x[1:] * x[:-1]).mean() + (x[20:] * x[:-20]).mean()

    problem = am.Problem(model, [am.Derivative(payoff, *by) for by in ([rho], [sigma], [rho, rho])])
    assert problem.traced.state_shape
    assert am.estimate(problem, 0.02, seed=1).value == pytest.approx([1.75, 1, 3], abs=0.07)


@pytest.mark.parametrize(
    "condition", [lambda t, v: np.any(v > 1), lambda t, v: v.max() > 1], ids=["any", "max"]
)
@pytest.mark.parametrize(
    ("size", "extra"), [(2, lambda v: 0), (N, lambda v: 0), (N, lambda v: 1e-9 * (v > 1).sum())], ids=range(3)
)
def test_an_event_on_any_entry_resets_those_that_crossed(size, extra, condition):
    """As with an event for each neuron. With `extra` it is not elementwise, and waits for a step's end."""
    spikes = {condition: lambda v: np.where(v > 1, 0, v + extra(v))}
    neurons, one = (
        am.Problem(am.SDE(lambda t, v: 1.5 - v, lambda t, v: 0.3, x0, events=events), np.sum, T=1.5)
        for x0, events in ((np.zeros(size), spikes), (0.0, {lambda t, v: v > 1: lambda v: 0}))
    )
    found = am.estimate(neurons, 0.01 * size, seed=1).value / size
    assert found == pytest.approx(am.estimate(one, 2e-3, seed=1).value, abs=0.035)


@pytest.mark.parametrize("scheme", ["euler", "ralston"])
@pytest.mark.parametrize(
    ("payoff", "value"),
    [
        (lambda x: (x < -0.5).mean(), norm.cdf(-0.5)),
        (lambda x: np.where(x > 1, x, 0) @ np.full(N, 1 / N), norm.pdf(1)),
        (lambda x: x > 0.5, np.full(N, norm.sf(0.5))),
        (am.Digital(0.1, of=np.mean), norm.sf(0.6)),
    ],
    ids=["count", "choice", "each", "sum"],
)
def test_jumps_in_a_payoff_are_smoothed(payoff, value, scheme):
    """One step is integrated out, so each path pays the exact mean."""
    traced = am.Problem(sde(lambda t, x: 1.0, lambda t, x: 0 * x, 0 * X0), payoff, scheme=scheme).traced
    assert traced.can_smooth
    plan = planning.plan(replace(traced, smoothed=True), 0, STANDARD, "cheap")
    paid = np.empty((traced.outputs, 256))
    portable.sample_values(plan, np.ones(8, np.uint64), 0, lambda: None, paid)
    assert paid.mean(axis=1) == pytest.approx(value, abs=1e-9 if paid.std() < 1e-9 else 0.01)
    assert paid.std(axis=1).max() < 0.05


def test_a_quantile_of_a_sum_is_smoothed():
    model = sde(lambda t, x: 1.0, lambda t, x: -x, 0 * X0)
    result = am.estimate(am.Problem(model, am.Quantile(np.mean, 0.9)), 2e-3, seed=1)
    assert result.value == pytest.approx(norm.ppf(0.9) * math.sqrt(-math.expm1(-2) / 2 / N), abs=6e-3)
    assert "integrated out" in result.tuning


def test_a_strip_of_digitals_is_smoothed():
    strikes = np.linspace(0.8, 1.2, 300)
    result = am.estimate(
        am.Problem(am.GBM(1, 0.02, 0.2), am.Digital(strikes), scheme="milstein"), 1e-3, seed=1
    )
    assert result.problem.traced.smoothed
    assert result.value == pytest.approx(norm.sf(np.log(strikes) / 0.2), abs=4e-3)


@pytest.mark.parametrize("options", [{}, {"correlation": CORRELATION}])
@pytest.mark.parametrize("level", [0.04, VOLS / 4])
def test_exact_square_roots_need_one_law_and_independent_noises(options, level):
    model = sde(lambda t, v: 0.3 * np.sqrt(v), lambda t, v: level - v, X0 / 9, **options)
    problem = am.Problem(model, np.mean)
    assert ("chi-square" in problem.traced.schemes) == (not options and not np.ndim(level))
    value = np.mean(level + (X0 / 9 - level) / math.e)
    assert am.estimate(problem, 5e-4, seed=1).value == pytest.approx(value, abs=2e-3)


def test_a_stiff_grid_takes_long_steps_and_is_right(tmp_path):
    n = 31
    line = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n)) * (n + 1) ** 2
    laplacian = scipy.sparse.kronsum(line, line, "csr")
    model = am.SDE(lambda t, u: (laplacian @ u.ravel()).reshape(n, n), lambda t, u: 10, np.zeros((n, n)))
    result = am.estimate(am.Problem(model, mean_square, T=0.1), 1e-3, seed=1)
    rates = -np.add.outer(*[scipy.linalg.eigvalsh(line.toarray())] * 2)
    assert result.value == pytest.approx(np.mean(-50 * np.expm1(-0.2 * rates) / rates), abs=3e-3)
    assert result.converged and result.problem.scheme == "trapezoidal" and result.problem.base_steps < 64
    result.save(tmp_path / "run.json")
    assert am.load(tmp_path / "run.json").tighten(7e-4).value == result.tighten(7e-4).value


def test_so_does_one_with_multiplicative_noise():
    """The second moments C solve C' = A C + C A + diag(C) / 4."""
    line = (np.eye(N, k=1) + np.eye(N, k=-1) - 2 * np.eye(N)) * 400
    model = sde(lambda t, u: 0.5 * u, lambda t, u: line @ u, x0 := np.sin(np.linspace(0.1, 3, N)))
    result = am.estimate(am.Problem(model, mean_square, T=0.4), 3e-4, seed=1)
    flow = scipy.sparse.kronsum(line, line) + scipy.sparse.diags(np.eye(N).ravel() / 4)
    moments = scipy.sparse.linalg.expm_multiply(0.4 * flow.tocsr(), np.outer(x0, x0).ravel())
    assert result.value == pytest.approx(np.trace(moments.reshape(N, N)) / N, abs=1e-3)
    assert result.converged and result.problem.scheme == "trapezoidal" and result.problem.base_steps < 64


def test_an_explicit_grid_is_stable_for_the_fastest_mode():
    rates = np.append(np.ones(499), 100)
    model = am.SDE(lambda t, x: x.mean() - rates * x, lambda t, x: 1.0, np.zeros(500))
    assert 100 <= am.estimate(am.Problem(model, mean_square, scheme="euler"), 1e-2).problem.base_steps <= 128


@pytest.mark.parametrize("shape", [(2, 3), (20, 30)])
def test_a_state_of_any_shape(shape):
    x0 = np.arange(math.prod(shape)).reshape(shape) / 100
    model = am.SDE(lambda t, x: -x, lambda t, x: 0.01, x0)
    result = am.estimate(am.Problem(model, [am.Terminal(of=(1, -1)), lambda x: x[1, 2]]), 1e-3, seed=1)
    assert result.value == pytest.approx(x0[1, [-1, 2]] / math.e, abs=4e-3)
    paths = am.paths(model, [0, 1], 64, seed=1)
    assert paths.shape == (64, 2, *shape)
    np.testing.assert_allclose(paths.mean(0), [x0, x0 / math.e], atol=5e-3)


@pytest.mark.parametrize("size", [3, 300, 3000])
def test_a_large_array_in_a_parameter_is_one_node(size):
    """It is made outside any function, and gives the bits of its plain value in a model of any width."""

    def problem(p):
        grid = np.log10(p * np.linspace(1, 2, 3000))
        table = am.Table(np.arange(3000), grid)
        model = am.SDE(lambda t, x: grid[7] - x, lambda t, x: grid[:size], grid[-size:])
        return am.Problem(model, lambda x: table(x.mean()) + mean_square(x), scheme="euler", base_steps=2)

    marked = problem(am.Parameter(1.7))
    assert len(marked.traced.sde.coefficients.steps) < 32
    assert am.sample(marked, 0, 64, seed=1).mean == pytest.approx(
        am.sample(problem(1.7), 0, 64, seed=1).mean, rel=1e-14
    )


def test_the_variances_of_a_field_are_one_array():
    scales = np.linspace(0.5, 1, 600).reshape(20, 30)
    model = sde(lambda t, x: scales, lambda t, x: 0 * x, 100 * scales)
    problem = am.Problem(model, {"spread": am.Variance(lambda x: x), "mean": lambda x: x[0]})
    result = am.estimate(problem, 0.02, seed=1)
    assert len(problem.traced.payoffs[0].value.steps) < 16 and len(set(result.labels)) == 630
    assert result.value == pytest.approx(np.append(scales**2, 100 * scales[0]), abs=0.1)


def test_a_strip_of_strikes_is_one_array():
    strikes = np.linspace(0.8, 1.2, 20_000)
    problem = am.Problem(am.GBM(1, 0.05, 0.2), am.Call(strikes))
    few = am.estimate(am.Problem(am.GBM(1, 0.05, 0.2), am.Call(strikes[::1000])), 1e-4, seed=1)
    assert len(problem.traced.payoffs[0].value.steps) < 16
    np.testing.assert_allclose(am.estimate(problem, 1e-3, seed=1).value[::1000], few.value, atol=4e-3)


def test_a_failure_names_its_cause():
    with pytest.raises(FloatingPointError, match=r"log met -.* in the drift"):
        am.estimate(
            am.Problem(sde(lambda t, x: 1.0, lambda t, x: np.log(x)), mean_square, scheme="euler"),
            1e-2,
            seed=1,
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sde(x0=np.ones(65_537)), "limit of 65536"),
        (lambda: am.Problem(am.GBM(1, 0.05, 0.2), am.Call(np.ones(10**6))), "100000"),
        (
            lambda: sde(lambda t, x: np.cumsum(x), x0=np.ones(2000), interpretation="stratonovich"),
            "1024 comp",
        ),
        (lambda: sde(reflect=(X0 + (np.arange(N) == 5), None)), "x0 of component 5"),
        (lambda: am.Problem(sde(), am.Terminal(of=(1, 2))), "index along each axis"),
        (lambda: sde(drift=lambda t, x: np.sin(x[:, None] - x).sum(1), x0=np.ones(9000)), "67108864 entries"),
        (
            lambda: am.sample(
                am.Problem(sde(x0=np.ones(3000)), lambda x: np.cumsum(x[:, None] * x, 1).sum()), 0, 64
            ),
            "8388608",
        ),
        (lambda: sde(lambda t, x: x[1:]), r"returned shape \(35,\)"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_rare_event_of_a_wide_model_is_found():
    model = am.SDE(lambda t, x: 0 * x, lambda t, x: 1.0, np.zeros(400))
    problem = am.Problem(model, lambda x: 1e9 * np.maximum(x.mean() - 0.25, 0))
    result = am.estimate(problem, 0.1, seed=1)
    assert result.converged
    assert result.value == pytest.approx(1e9 / 20 * (norm.pdf(5) - 5 * norm.sf(5)), abs=0.4)


def test_a_rare_digital_is_both_tilted_and_smoothed():
    level = 4.5 * math.sqrt(-math.expm1(-2) / 2 / N)
    model = sde(lambda t, x: 1.0, lambda t, x: -x, 0 * X0)
    result = am.estimate(am.Problem(model, lambda x: 1e6 * (x.mean() > level)), 0.1, seed=1)
    assert result.converged and result.value == pytest.approx(1e6 * norm.sf(4.5), abs=0.35)
    assert "importance" in result.tuning and "integrated out" in result.tuning


def test_so_is_one_in_a_book_of_trades():
    strikes = np.linspace(2.8, 3, 1000)
    result = am.estimate(
        am.Problem(am.GBM(1, 0, 0.2), lambda x: 1e6 * np.maximum(x - strikes, 0).sum()), 0.2, seed=1
    )
    d = -np.log(strikes) / 0.2
    assert result.value == pytest.approx(
        1e6 * (norm.cdf(d + 0.1) - strikes * norm.cdf(d - 0.1)).sum(), abs=0.8
    )


def test_a_wall_pushes_unless_every_entry_holds_by_itself():
    def pushes(drift, floor=0.0):
        model = sde(lambda t, x: np.sqrt(x) + floor, drift, reflect=(0, None))
        return model.definition.dynamics.walls[0].pushes

    last = np.arange(N) == N - 1
    assert not pushes(lambda t, x: VOLS - x)
    assert pushes(lambda t, x: VOLS - x, floor=last)
    assert pushes(lambda t, x: VOLS - last - x)
    assert pushes(lambda t, x: VOLS - np.roll(x, 1))


def test_a_friction_that_changes_late_rules_splitting_out():
    def drift(t, x):
        return np.stack([x[1], -x[0] - np.where(t < 1, 0.5, 2) * x[1]])

    model = am.SDE(drift, lambda t, x: np.array([[0.0], [1.0]]) + 0 * x, np.zeros((2, 100)))
    assert "splitting" not in am.Problem(model, mean_square, T=2).traced.schemes
