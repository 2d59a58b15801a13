"""Problems with many parameters."""

from typing import Any, NamedTuple

import numpy as np

import amlmc_cy as am


class Risk(NamedTuple):
    model: Any
    payoff: Any
    parameter: Any
    options: dict[str, Any]

    def price(self) -> am.Problem:
        return am.Problem(self.model, self.payoff, **self.options)

    def with_gradient(self) -> am.Problem:
        return am.Problem(
            self.model, [self.payoff, am.Derivative(self.payoff, self.parameter)], **self.options
        )


def local_volatility(count: int) -> Risk:
    """A call's vega by each point of the surface, on daily steps for a year."""
    rows = {10: 2, 100: 10, 1000: 25}[count]
    times, spots = np.linspace(0, 1, rows), np.geomspace(50, 200, count // rows)
    points = am.Parameter(0.2 - 0.1 * np.tanh((spots - 100) / 40) * np.exp(-0.5 * times[:, None]), "vol")
    vol = am.Table((times, spots), points)
    model = am.SDE(lambda t, x: 0.03 * x, lambda t, x: vol(t, x) * x, 100)
    return Risk(model, am.Call(100), points, {"base_steps": 256, "scheme": "euler"})


def market_model(count: int) -> Risk:
    """A swaption on 40 quarterly forward rates, with one factor, by each rate's volatility at some times."""
    rates, tenor, expiry = 40, 0.25, 5.0
    columns = min(count, rates) if count != 100 else 20
    points = am.Parameter(np.full((count // columns, columns), 0.2) + np.linspace(0, 0.02, columns), "vol")
    surface = am.Table((np.linspace(0, expiry, len(points)), np.linspace(0, rates - 1, columns)), points)
    index = np.arange(rates)

    def drift(t, forward):
        vol = surface(t, index)
        return forward * vol * np.cumsum(tenor * vol * forward / (1 + tenor * forward))

    def swaption(forward):
        bonds = np.exp(-np.cumsum(np.log1p(tenor * forward)))
        return np.maximum(1 - bonds[-1] - 0.05 * tenor * bonds.sum(), 0)

    model = am.SDE(drift, lambda t, forward: (surface(t, index) * forward)[:, None], np.full(rates, 0.05))
    return Risk(model, swaption, points, {"T": expiry, "base_steps": 80, "scheme": "euler"})


def basket(count: int) -> Risk:
    """A call on a basket, by each one's spot and volatility."""
    stocks = count // 2
    both = am.Parameter([np.linspace(0.9, 1.1, stocks), np.linspace(0.15, 0.35, stocks)], "spot and vol")
    spots, vols = both
    model = am.SDE(lambda t, x: 0.03 * x, lambda t, x: vols * x, spots)
    return Risk(model, lambda x: np.maximum(x.mean() - 1, 0), both, {"base_steps": 32, "scheme": "euler"})


def book_terms() -> tuple[Any, ...]:
    """300 calls and puts on a surface of 6 by 8 points."""
    times, spots = np.array([0, 0.25, 0.5, 1, 2, 3]), np.array([50, 70, 80, 90, 100, 110, 120, 150.0])
    surface = 0.2 - 0.1 * np.tanh((spots - 100) / 40) * np.exp(-0.5 * times[:, None])
    rng, n = np.random.default_rng(0), 300
    expiry, strike = rng.integers(20, 1096, n) / 365, rng.uniform(70, 130, n).round()
    size, sign = rng.choice([-1, 1], n) * rng.uniform(0.2, 1, n) / 10, rng.choice([-1, 1], n)
    return times, spots, surface, expiry, strike, size * np.exp(-0.03 * expiry), sign


def book() -> Risk:
    times, spots, surface, expiry, strike, size, sign = book_terms()
    vol = am.Table((times, spots), points := am.Parameter(surface, "vol"))
    total = am.PathPayoff(lambda path: size @ np.maximum(sign * (path.at(expiry) - strike), 0))
    return Risk(am.SDE(lambda t, x: 0.03 * x, lambda t, x: vol(t, x) * x, 100), total, points, {"T": 3})
