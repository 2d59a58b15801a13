"""Each error names the argument."""

import numpy as np
import pytest

import amlmc_cy as am

from .common import CALL, CIR, GBM, HESTON, python

NAN, U = float("nan"), np.full(4, 0.5)


def sde(x0=(1, 1), drift=lambda t, x: x, diffusion=lambda t, x: x, correlation=None):
    return am.SDE(drift, diffusion, x0, correlation)


def network(changes=((1,), (-1,)), rates=lambda t, x: [1, x[0]], x0=(5,)):
    return am.ReactionNetwork(x0, changes, rates)


BAD = [
    *[
        ("eps", lambda eps=eps: am.estimate(CALL, eps))
        for eps in (0, -1, NAN, np.inf, "1e-3", None, True, [1e-3])
    ],
    *[(r"eps=.*2\*\*60", lambda eps=eps: am.estimate(CALL, eps)) for eps in (1e-12, 1e-200, 5e-324)],
    *[
        (name, lambda name=name, value=value: am.estimate(CALL, 1e-3, **{name: value}))
        for name, values in {
            "precision": ["float8", [], np.int32, None, "float64-kahan"],
            "approximation": ["dyadic", am.Dyadic, []],
            "threads": [0, -1, 1.5],
            "seed": [-1, 0.5, "1"],
            "max_level": [-1, 2.5],
            "max_seconds": [0, NAN, "1"],
            "uniforms": ["halton", None],
            "progress": ["yes"],
            "client": ["tcp://127.0.0.1:1"],
            "checkpoint": [3, "", ".", "no/such/folder/run.json"],
        }.items()
        for value in values
    ],
    ("problem", lambda: am.estimate(GBM, 1e-3)),
    ("model", lambda: am.Problem(am.GBM, am.Call(1))),
    ("payoff", lambda: am.Problem(GBM, am.Terminal)),
    ("payoff", lambda: am.Problem(GBM, [])),
    ("payoff", lambda: am.Problem(HESTON, lambda x: x[:0])),
    ("strike", lambda: am.Call(NAN)),
    *[
        (name, lambda name=name, value=value: am.Problem(GBM, am.Call(1), **{name: value}))
        for name, values in {
            "T": [0, -1, NAN],
            "discount_rate": [NAN, 500],
            "refine": [3, 4.5],
            "base_steps": [0, 1.5, 2**70],
            "scheme": ["exact-variance", "rk4"],
        }.items()
        for value in values
    ],
    ("mu", lambda: am.GBM(1, NAN, 0.2)),
    ("sigma", lambda: am.GBM(1, 0, -0.2)),
    ("x0", lambda: am.GBM("1", 0, 0.2)),
    ("theta", lambda: am.OrnsteinUhlenbeck(0, 1, np.inf, 1)),
    ("x0", lambda: am.CIR(-1, 1, 1, 1)),
    ("rho", lambda: am.Heston(1, 0.04, 0, 1, 0.04, 0.3, 1.5)),
    ("lower", lambda: am.Barrier(am.Call(1))),
    ("lower", lambda: am.Barrier(am.Call(1), 2, 1)),
    ("f must", lambda: am.PathPayoff(3)),
    ("Lévy", lambda: am.Problem(HESTON, am.Call(1), scheme="milstein")),
    ("scheme", lambda: am.Problem(network(), am.Terminal(), scheme="milstein")),
    ("df", lambda: am.Problem(am.CIR(1, 1, 0, 1), am.Call(1), scheme="exact")),
    ("drift", lambda: sde(drift=lambda t, x: [1, 2, 3])),
    ("diffusion", lambda: sde(diffusion=lambda t, x: [[1]] * 3)),
    ("drift", lambda: sde(drift=lambda t, x: NAN * x)),
    ("drift", lambda: sde(drift=0.05)),
    ("x0", lambda: sde(x0=[])),
    ("x0", lambda: sde(x0=[1, NAN])),
    ("limit of 65536", lambda: sde(x0=np.ones(10**6))),
    *[
        ("correlation", lambda c=c: sde(correlation=c))
        for c in (0.5, [[1, 2], [2, 1]], [[1, 0], [0.5, 1]], 2 * np.eye(2), [[1], [0, 1]])
    ],
    ("changes", lambda: network(changes=[[1, 0], [0, 1]])),
    ("changes", lambda: network(changes=[[0.5], [1]])),
    ("propensities", lambda: network(rates=lambda t, x: [1])),
    ("propensities", lambda: network(rates=lambda t, x: [1, -x[0]])),
    ("x0", lambda: network(x0=[1.5])),
    (
        "propensity turned negative",
        lambda: am.estimate(am.Problem(network(rates=lambda t, x: [9, 6 - x[0]]), am.Terminal()), 0.1),
    ),
    ("draws", lambda: am.Custom(print, 0)),
    ("payoffs", lambda: am.Custom(None, 1)),
    ("cost", lambda: am.Custom(print, 1, lambda level: 0)),
    ("payoffs returned", lambda: am.estimate(am.Custom(lambda level, z: z, 1), 0.1)),
    ("payoffs returned", lambda: am.estimate(am.Custom(lambda level, z: (1.0, 0.0), 1), 0.1)),
    ("levels", lambda: am.survey(CALL, [], 10)),
    ("levels", lambda: am.survey(CALL, [-1], 10)),
    ("levels", lambda: am.survey(CALL, 3, 10)),
    ("n must", lambda: am.survey(CALL, [0], 1)),
    ("n must", lambda: am.sample(CALL, 0, 0)),
    ("n=", lambda: am.sample(CALL, 3, 2**62)),
    ("level", lambda: am.sample(CALL, 10**9, 1)),
    ("term", lambda: am.sample(CALL, 0, 1, term="both")),
    ("precision", lambda: am.sample(CALL, 0, 1, precision="auto")),
    ("only level 0", lambda: am.sample(am.Problem(CIR, am.Call(1), scheme="exact"), 1, 1)),
    (r"\(paths, 4\)", lambda: am.payoffs(CALL, 1, U)),
    ("u has", lambda: am.payoffs(CALL, 0, [[1.5]])),
    ("out", lambda: am.Dyadic()(U, out=np.empty(3))),
    ("out", lambda: am.Dyadic()(U, out=np.empty(4, np.float32))),
    ("out", lambda: am.Dyadic()(U, out=[0] * 4)),
    ("out", lambda: am.Dyadic()(U, out=np.broadcast_to(0.0, 4))),
    ("u must", lambda: am.Dyadic()("0.5")),
    ("u must", lambda: am.Dyadic()(U + 0j)),
    ("bits", lambda: am.Quantised(0)),
    ("bits", lambda: am.Quantised(64)),
    ("value", lambda: am.Quantised(4, "median")),
    ("intervals", lambda: am.Dyadic(0)),
    ("ratio", lambda: am.Dyadic(ratio=1)),
    ("degree", lambda: am.Dyadic(degree=4)),
    ("terms", lambda: am.Polynomial(0)),
    ("points", lambda: am.FewPoint(5)),
    ("p must", lambda: am.Dyadic().error_moment(0)),
    ("size", lambda: am.Dyadic().sample(-1)),
    ("dtype", lambda: am.Dyadic().sample(1, int)),
    ("df", lambda: am.NoncentralChi2(0)),
    ("df", lambda: am.NoncentralChi2(NAN)),
    ("broadcast", lambda: am.Poisson()(U, [1, 2])),
    ("approximation", lambda: am.Poisson("exact")),
]


@pytest.mark.parametrize(("words", "call"), BAD, ids=[words for words, _ in BAD])
def test_bad_arguments(words, call):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_the_instruction_set_can_be_named():
    script = "import amlmc_cy as am; print(am.build_info()['isa'])"
    assert python("-c", script, AMLMC_ISA="baseline").stdout == "baseline\n"
    for name in {"sse9", "avx2", "avx512"} - set(am.build_info()["available"]):
        assert (
            f"ValueError: AMLMC_ISA is '{name}', but this CPU runs only"
            in python("-c", script, AMLMC_ISA=name).stderr
        )
