"""QuantLib's Monte Carlo engines. Spot and strike are 100, and on its 30/360 calendar a month is 1/12."""

import itertools
from collections.abc import Callable
from functools import partial

import QuantLib as ql

from ..timing import seconds

TODAY, DAYS = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)
SPOT, CALL = ql.QuoteHandle(ql.SimpleQuote(100)), ql.PlainVanillaPayoff(ql.Option.Call, 100)
ql.Settings.instance().evaluationDate = TODAY


def _curve(rate: float):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def andersen(standard_error: float, antithetic: bool, seed: int) -> float:
    """Andersen's case I, on 40 quadratic-exponential steps."""
    process = ql.HestonProcess(_curve(0), _curve(0), SPOT, 0.04, 0.5, 0.04, 1.0, -0.9)
    option = ql.VanillaOption(CALL, ql.EuropeanExercise(TODAY + ql.Period(10, ql.Years)))
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            process,
            "pseudorandom",
            40,
            antitheticVariate=antithetic,
            requiredTolerance=standard_error,
            seed=1 + seed,
        )
    )
    return option.NPV()


def monthly_asian(paths: int, control: bool, antithetic: bool) -> float:
    """On Sobol points and a Brownian bridge, with or without the geometric average as a control variate."""
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAYS))
    process = ql.BlackScholesMertonProcess(SPOT, _curve(0), _curve(0.05), volatility)
    dates = [TODAY + ql.Period(month, ql.Months) for month in range(1, 13)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0, 0, dates, CALL, ql.EuropeanExercise(dates[-1])
    )
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(
            process, "lowdiscrepancy", True, antithetic, control, requiredSamples=paths, seed=1
        )
    )
    return option.NPV()


def best_monthly_asian(truth: float, eps: float) -> Callable[[], float]:
    """The fastest settings whose real error is within eps.

    These points are not randomised, and give no error bar. So the search is told the truth, and takes the
    first power of two of paths from which three in a row have a root-mean-square error within eps.
    """
    found = []
    for settings in itertools.product((True, False), repeat=2):
        errors = []
        for power in range(7, 17):
            errors.append(monthly_asian(2**power - 1, *settings) - truth)
            if len(errors) >= 3 and sum(error**2 for error in errors[-3:]) <= 3 * eps**2:
                found.append(partial(monthly_asian, 2 ** (power - 2) - 1, *settings))
                break
    return min(found, key=lambda price: min(seconds(price) for _ in range(3)))
