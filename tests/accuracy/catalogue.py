"""Problems whose values are known, each with a loose eps and a tight one."""

from typing import Any, NamedTuple

import numpy as np

import amlmc_cy as am

from ..common import GBM, call_value, digital_value
from ..control import problems as tuned
from ..schemes import test_square_roots as roots
from ..schemes import test_stopping as notes
from . import formulas


class Case(NamedTuple):
    problem: am.Problem
    value: Any
    loose: Any
    tight: Any

    def errors(self, eps, seeds):
        """In units of eps, with a row for each seed."""
        results = [am.estimate(self.problem, eps, seed=seed, threads=1) for seed in range(seeds)]
        assert all(result.converged for result in results)
        return np.array([np.ravel((result.value - self.value) / eps) for result in results])


def market(payoff, spot=100, vol=0.2, rate=0.05, **options):
    return am.Problem(am.GBM(spot, rate, vol), payoff, discount_rate=rate, **options)


def basket():
    """A call on the geometric mean of five correlated assets, which is lognormal."""
    vols, correlation = np.linspace(0.2, 0.4, 5), 0.25 + 0.75 * np.eye(5)
    model = am.SDE(lambda t, x: 0.05 * x, lambda t, x: vols * x, np.full(5, 100.0), correlation)
    vol = np.sqrt(vols @ correlation @ vols) / 5
    value = formulas.call(100 * np.exp((vol**2 - np.mean(vols**2)) / 2), vol=vol)
    return am.Problem(
        model, lambda x: np.maximum(np.abs(np.prod(x)) ** 0.2 - 100, 0), discount_rate=0.05
    ), value


def heston(T=1, **values):
    return am.Problem(am.Heston(**values), am.Call(100), T=T, discount_rate=values["mu"]), formulas.heston(
        **values, T=T
    )


def changing_sign():
    """The weight on x is such that Milstein's level means pass through zero near level 2."""
    return am.Problem(am.GBM(1, 0.5, 0.3), lambda x: x * x - 4.7 * x), np.exp(1.09) - 4.7 * np.exp(0.5)


MEAN_JUMP = np.exp(-0.1 + 0.15**2 / 2) - 1


def merton(rate=1.0, payoff=am.Call(100)):
    jumps = am.Jumps(rate, lambda t, x, z: x * np.expm1(-0.1 + 0.15 * z))
    model = am.SDE(lambda t, x: (0.05 - rate * MEAN_JUMP) * x, lambda t, x: 0.2 * x, 100.0, jumps=jumps)
    return am.Problem(model, payoff, discount_rate=0.05)


def bates():
    model = am.SDE(
        lambda t, x: [(0.03 - 0.5 * MEAN_JUMP) * x[0], 1.5 * (0.04 - np.maximum(x[1], 0))],
        lambda t, x: np.sqrt(np.maximum(x[1], 0)) * np.array([x[0], 0.5]),
        [100.0, 0.04],
        [[1, -0.7], [-0.7, 1]],
        jumps=am.Jumps(0.5, lambda t, x, z: [x[0] * np.expm1(-0.1 + 0.15 * z), 0]),
    )
    return am.Problem(model, am.Call(100), discount_rate=0.03)


def random_start():
    model = am.OrnsteinUhlenbeck(am.Random(lambda z: 1 + 0.5 * z), 1, 0, 0.4)
    return am.Problem(model, lambda x: x * x), 1.25 * np.exp(-2) + 0.08 * -np.expm1(-2)


def reset_network():
    def rates(x):
        return [10.0, 0.05 * x * (x - 1)]

    times, events = [0.5, 1, 1.5, 2, 3], {1.5: lambda x: 0 * x + 2}
    network = am.ReactionNetwork(0, [1, -2], lambda t, x: rates(x), events=events)
    course = am.Problem(network, am.PathPayoff(lambda path: path.at(times)), T=3)
    return course, formulas.time_course(0, [1, -2], rates, times, events)


MONTHLY = am.Asian(100, dates=np.arange(1, 13) / 12)
ON_DATES = am.Barrier(am.Call(100), 95, dates=np.arange(1, 26) / 50)
FELLER = {"x0": 100, "v0": 0.04, "mu": 0.05, "kappa": 2, "theta": 0.04, "xi": 0.3, "rho": -0.7}
UNFELLER = {"x0": 100, "v0": 0.0175, "mu": 0, "kappa": 1.5768, "theta": 0.0398, "xi": 0.5751, "rho": -0.5711}
ANDERSEN = {"x0": 100, "v0": 0.04, "mu": 0, "kappa": 0.5, "theta": 0.04, "xi": 1, "rho": -0.9, "T": 10}
SPOT, VOL, RATE = am.Parameter(100, "spot"), am.Parameter(0.2, "vol"), am.Parameter(0.05, "rate")


def greeks(payoff, values, *wanted, loose=2e-2, tight=3e-3, rate=0.05, **options):
    """Each eps is a share of its value."""
    problem = market([am.Derivative(payoff, *by) for by in wanted], SPOT, VOL, rate, **options)
    return Case(problem, np.array(values), loose * np.abs(values), tight * np.abs(values))


def delta_and_vega(payoff, formula, **options):
    values = [formulas.slope(formula, name, spot=100, vol=0.2) for name in ("spot", "vol")]
    return greeks(payoff, values, [SPOT], [VOL], **options)


def heston_greeks(values, loose, tight):
    names = ["v0", "kappa", "theta", "xi", "rho"]
    parameters = {name: am.Parameter(values[name], name) for name in names}
    payoffs = [am.Derivative(am.Call(100), parameter) for parameter in parameters.values()]
    problem = am.Problem(am.Heston(**values | parameters), payoffs, discount_rate=values["mu"])
    slopes = np.array([formulas.slope(formulas.heston, name, **values) for name in names])
    return Case(problem, slopes, loose * np.abs(slopes), tight * np.abs(slopes))


def birth_death_slopes():
    def mean(birth, death):
        return birth / death + (10 - birth / death) * np.exp(-2 * death)

    birth, death = am.Parameter(8, "birth"), am.Parameter(0.5, "death")
    network = am.ReactionNetwork(10, [1, -1], lambda t, x: [birth, death * x])
    problem = am.Problem(network, [am.Derivative(am.Terminal(), by) for by in (birth, death)], T=2)
    slopes = np.array([formulas.slope(mean, name, birth=8, death=0.5) for name in ("birth", "death")])
    return Case(problem, slopes, 3e-2 * np.abs(slopes), 5e-3 * np.abs(slopes))


BROWNIAN = am.SDE(lambda t, x: 0, lambda t, x: 1, 0.0)

CASES = {
    "call": Case(am.Problem(GBM, am.Call(1)), call_value(1), 1e-3, 3e-6),
    "digital": Case(am.Problem(GBM, am.Digital(1)), digital_value(1), 5e-3, 3e-5),
    "far call": Case(am.Problem(GBM, am.Call(1.8)), call_value(1.8), 1e-4, 3e-6),
    "asian": Case(market(am.Asian(100)), 5.763088, 0.05, 5e-4),  # by Vecer's PDE
    "barrier": Case(market(am.Barrier(am.Call(100), 85)), 9.949270, 0.1, 2e-3),
    "lookback": Case(market(am.Lookback()), 17.216802, 0.1, 2e-3),
    "note": Case(am.Problem(notes.GBM, notes.NOTE, T=notes.T), notes.note_by_quadrature(), 3e-3, 3e-5),
    "bond": Case(am.Problem(am.CIR(*roots.RATE), roots.BOND, T=roots.T), roots.bond(*roots.RATE), 3e-3, 1e-4),
    "basket": Case(*basket(), 0.1, 2e-3),
    "heston": Case(*heston(**FELLER), 0.1, 5e-3),
    "heston without feller": Case(*heston(**UNFELLER), 0.1, 5e-3),
    "andersen": Case(*heston(**ANDERSEN), 0.5, 0.05),
    "changing sign": Case(*changing_sign(), 5e-3, 1e-4),
    "two volatilities": Case(*tuned.two_volatilities(87 / 365), 0.05, 1e-3),
    "seasonal network": Case(*tuned.seasonal_network(), 0.3, 0.05),
    "double well": Case(*tuned.double_well(), 2e-2, 3e-3),
    "monthly asian": Case(market(MONTHLY), 6.156041, 0.05, 5e-4),
    "barrier on dates": Case(market(ON_DATES, rate=0.1, T=0.5), 6.631558, 0.1, 1e-2),
    "merton": Case(merton(), 12.761289, 0.1, 5e-3),
    "bates": Case(bates(), 10.269963, 0.1, 2e-2),
    "exit time": Case(am.Problem(BROWNIAN, am.ExitTime(-1, 1), T=4), formulas.mean_exit_time(4), 2e-2, 1e-3),
    "random start": Case(*random_start(), 5e-3, 5e-5),
    "reset network": Case(*reset_network(), 0.1, 2e-2),
    "call's greeks": greeks(
        am.Call(100),
        [0.63683065, 0.01876202, 37.524035, 53.232482],
        [SPOT],
        [SPOT, SPOT],
        [VOL],
        [RATE],
        rate=RATE,
    ),
    "asian's greeks": greeks(MONTHLY, [0.593854, 0.030578, 23.03415], [SPOT], [SPOT, SPOT], [VOL]),
    "digital's greeks": delta_and_vega(am.Digital(100), formulas.digital),
    "barrier's greeks": delta_and_vega(am.Barrier(am.Call(100), 85), formulas.down_and_out),
    "greeks on dates": delta_and_vega(
        ON_DATES, formulas.down_and_out_on_dates, loose=5e-2, tight=2e-2, rate=0.1, T=0.5
    ),
    "heston's greeks": heston_greeks(UNFELLER, 0.2, 0.05),
    "rate constants": birth_death_slopes(),
}
