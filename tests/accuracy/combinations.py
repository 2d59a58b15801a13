"""Problems that combine the library's features at random. Their values are not known."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

import amlmc_cy as am

from .random_problems.settings import one_of


class Combination:
    """States are about 1, and times about 1, so that one eps suits all."""

    def __init__(self, seed):
        self.rng, self.parameters, self.features = np.random.default_rng(seed), [], []
        self.T = one_of(self.rng, 0.5, 1.0, 2.0)
        self.model = self._pick(sde=self._sde, system=self._sde, named=self._named, network=self._network)
        self.rate = self._pick(plain=lambda: 0.0, still=lambda: 0.0, discounted=lambda: self._curve(0.05))
        self.payoff = self._wrapped(self._payoff())
        self.precision = one_of(
            self.rng, "auto", "auto", "auto", "float64", "float32", "float32-fast", "float16"
        )

    def problem(self, **options):
        return am.Problem(self.model, self.payoff, T=self.T, discount_rate=self.rate, **options)

    def _pick(self, **makers):
        self.features.append(name := one_of(self.rng, *makers))
        return makers[name]()

    def _sometimes(self, chance, **makers):
        return self._pick(**makers) if self.rng.random() < chance else None

    def _parameter(self, value):
        self.parameters.append(am.Parameter(value))
        return self.parameters[-1]

    def _number(self, size):
        value = size * self.rng.uniform(0.8, 1.2)
        spread = one_of(self.rng, np.tanh, ndtr, np.sin)
        special = self._sometimes(
            0.35,
            parameter=lambda: self._parameter(value),
            bump=lambda: value + self._parameter(0.0),
            random=lambda: am.Random(lambda z: value * (1 + 0.1 * spread(z))),
        )
        return value if special is None else special

    def _curve(self, size):
        """A number, or a function of t."""
        a, b, T = self._number(size), self._number(size), self.T
        curve = self._sometimes(
            0.4,
            table=lambda: am.Table([0, 0.4 * T, T], [a, b, size]),
            switch=lambda: lambda t: np.where(t < 0.3 * T, a, b),
            cycle=lambda: lambda t: a + 0.3 * b * np.sin(5 * t),
        )
        return a if curve is None else curve

    def _of_time(self, size):
        curve = self._curve(size)
        return curve if type(curve).__name__ in ("function", "Table") else lambda t: curve

    def _named(self):
        n, c = self._number, self._curve
        return self._pick(
            gbm=lambda: am.GBM(n(1), c(0.05), c(0.3)),
            ou=lambda: am.OrnsteinUhlenbeck(n(1), c(2), c(1), c(0.4)),
            cir=lambda: am.CIR(n(1), c(1.5), c(1), c(0.5)),
            heston=lambda: am.Heston(n(1), n(0.09), c(0.05), c(2), c(0.09), c(0.3), n(-0.5)),
        )

    def _sde(self):
        d, n = 1 if self.features[-1] == "sde" else 2, self._number
        a, b, size, level = self._of_time(1), self._of_time(0.3), n(0.2), n(1.6)
        smile = am.Table(CubicSpline([0, 1, 2, 3], [1.2, 1, 1.1, 1.3]))
        drift = self._pick(
            reverting=lambda: lambda t, x: a(t) * (1 - x),
            growing=lambda: lambda t, x: 0.1 * a(t) * x,
            cubic=lambda: lambda t, x: a(t) * x - x**3,
            coupled=lambda: lambda t, x: a(t) * np.sin(x[::-1]) - x,
        )
        noise = self._pick(
            additive=lambda: lambda t, x: b(t) + 0 * x,
            proportional=lambda: lambda t, x: b(t) * x,
            root=lambda: lambda t, x: b(t) * np.sqrt(np.abs(x)),
            smile=lambda: lambda t, x: b(t) * smile(np.clip(x, 0, 3)),
        )
        jumps = self._sometimes(
            0.25,
            jumps=lambda: am.Jumps(n(1), lambda t, x, z: size * x * np.tanh(z)),
            hawkes=lambda: am.Jumps(lambda t, x: np.minimum(abs(x[0]), 3), lambda t, x, z: size + 0 * x),
        )
        events = self._sometimes(
            0.35,
            dated=lambda: {0.4 * self.T: lambda x: x * (1 - size)},
            periodic=lambda: {lambda t, x: t % 0.3 == 0: lambda x: x + size / 4},
            threshold=lambda: {lambda t, x: x[0] >= level: lambda x: 1 + 0 * x},
            crossing=lambda: {lambda t, x: x[0] == level: lambda x: 1 + 0 * x},
        )
        reflect = self._sometimes(0.2, wall=lambda: (n(0.5), None), walls=lambda: (0.0, n(2)))
        rho = n(0.5)
        correlation = [[1, rho], [rho, 1]] if d == 2 and self.rng.random() < 0.5 else None
        x0 = [n(1) for _ in range(d)]
        return am.SDE(drift, noise, x0, correlation, jumps=jumps, events=events, reflect=reflect)

    def _network(self):
        birth, death = self._of_time(2), self._number(1)
        events = self._sometimes(
            0.4,
            dated=lambda: {0.4 * self.T: lambda x: x + 1},
            periodic=lambda: {lambda t, x: t % 0.3 == 0: lambda x: x + 1},
            threshold=lambda: {lambda t, x: x[0] >= 3: lambda x: [0, x[1]]},
        )
        return am.ReactionNetwork(
            [1, 0],
            [[1, 0], [-1, 0], [-2, 1]],
            lambda t, x: [birth(t), death * x[0], 0.2 * x[0] * (x[0] - 1)],
            events=events,
        )

    def _payoff(self):
        n, dates = self._number, self.T * np.array([0.25, 0.5, 1])
        return self._pick(
            terminal=am.Terminal,
            call=lambda: am.Call(n(1)),
            digital=lambda: am.Digital(n(1)),
            asian=lambda: am.Asian(n(0.9), one_of(self.rng, None, dates)),
            lookback=lambda: am.Lookback(one_of(self.rng, None, dates)),
            barrier=lambda: am.Barrier(am.Put(n(1.2)), upper=n(1.7), rebate=one_of(self.rng, 0.0, 0.1)),
            exit=lambda: am.ExitTime(n(0.5), n(1.7)),
            path=lambda: am.PathPayoff(lambda path: np.ravel(path.integral() * np.tanh(path.maximum))[0]),
        )

    def _is_used(self, parameter, payoff):
        """Some numbers are drawn for a feature that is then left out."""
        try:
            am.Problem(self.model, am.Derivative(payoff, parameter), T=self.T, discount_rate=self.rate)
        except ValueError as error:
            return "never uses" not in str(error)
        return True

    def _wrapped(self, payoff):
        used = [parameter for parameter in self.parameters if self._is_used(parameter, payoff)]
        by = [one_of(self.rng, *used)] if used else []
        return self._pick(
            mean=lambda: payoff,
            listed=lambda: [payoff, am.Put(1)],
            derivative=lambda: am.Derivative(payoff, *by) if by else payoff,
            greeks=lambda: [payoff, am.Derivative(payoff, *by)] if by else payoff,
            statistic=lambda: self._pick(
                variance=lambda: am.Variance(payoff),
                quantile=lambda: am.Quantile(payoff, 0.83),
                shortfall=lambda: am.Shortfall(payoff, 0.83),
                ratio=lambda: am.FunctionOfMeans(lambda m: m[0] / (1 + m[1]), [payoff, am.Put(1)]),
            ),
        )
