"""Values that owe nothing to the library: closed forms, a Fourier integral and master equations."""

import itertools

import numpy as np
from scipy import integrate, linalg
from scipy.special import ndtr


def digital(spot=100, strike=100, rate=0.05, vol=0.2, T=1):
    return np.exp(-rate * T) * ndtr((np.log(spot / strike) + (rate - vol**2 / 2) * T) / (vol * T**0.5))


def call(spot=100, strike=100, rate=0.05, vol=0.2, T=1):
    d = (np.log(spot / strike) + (rate + vol**2 / 2) * T) / (vol * T**0.5)
    return spot * ndtr(d) - strike * digital(spot, strike, rate, vol, T)


def down_and_out(spot=100, vol=0.2, barrier=85, rate=0.05):
    """A call struck above the barrier, by reflection."""
    image = call(barrier**2 / spot, rate=rate, vol=vol)
    return call(spot, rate=rate, vol=vol) - (barrier / spot) ** (2 * rate / vol**2 - 1) * image


def down_and_out_on_dates(spot=100, vol=0.2, barrier=95, rate=0.1, T=0.5, dates=25):
    """By quadrature in the log-price, from one date back to the one before."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    low, high = np.log(barrier), np.log(400)
    y, weights, h = low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2, T / dates

    def back(x, value):
        z = (y - np.reshape(x, (-1, 1)) - (rate - vol**2 / 2) * h) / (vol * h**0.5)
        return np.exp(-rate * h - z * z / 2) @ (weights * value) / (vol * (2 * np.pi * h) ** 0.5)

    value = call(np.exp(y), rate=rate, vol=vol, T=h)
    for _ in range(dates - 2):
        value = back(y, value)
    return back(np.log(spot), value)[0]


def heston(x0, v0, mu, kappa, theta, xi, rho, T=1):
    """A call struck at 100 and discounted at mu, by Lewis's integral."""

    def integrand(u):
        z = u - 0.5j
        b = kappa - 1j * rho * xi * z
        d = np.sqrt(b * b + xi**2 * (z * z + 1j * z))
        g, decay = (b - d) / (b + d), np.exp(-d * T)
        power = kappa * theta * ((b - d) * T - 2 * np.log((1 - g * decay) / (1 - g)))
        power += v0 * (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(1j * u * (np.log(x0 / 100) + mu * T) + power / xi**2).real / (u * u + 0.25)

    area = integrate.quad(integrand, 0, 2000, limit=2000, epsabs=1e-12, epsrel=1e-12)[0]
    return x0 - np.sqrt(100 * x0) * np.exp(-mu * T / 2) * area / np.pi


def slope(f, name, **values):
    step = 1e-4 * abs(values[name])
    up, down = (f(**values | {name: values[name] + sign * step}) for sign in (1, -1))
    return (up - down) / (2 * step)


def mean_exit_time(T):
    """Of Brownian motion from the middle of (-1, 1), cut off at T."""
    k = np.arange(1, 2001, 2)
    rates = (k * np.pi) ** 2 / 8
    return np.sum(4 / (np.pi * k) * np.sin(k * np.pi / 2) * -np.expm1(-rates * T) / rates)


def time_course(x0, changes, rates, times, events, most=80):
    """The mean of one species, from the master equation."""
    counts, generator = np.arange(most + 1), np.zeros((most + 1, most + 1))
    for x, (r, change) in itertools.product(counts, enumerate(changes)):
        if 0 <= x + change <= most:
            generator[[x + change, x], x] += np.array([1, -1]) * rates(x)[r]
    law, now, means = np.eye(most + 1)[x0], 0, {}
    for time in sorted({*times, *events}):
        law, now = linalg.expm(generator * (time - now)) @ law, time
        if time in events:
            law = np.bincount([events[time](x) for x in counts], law, most + 1)
        means[time] = counts @ law
    return np.array([means[time] for time in times])
