"""A three-year autocallable note, on a local-volatility surface, with a cash dividend every half year."""

import numpy as np

import amlmc_cy as am

RATE, COUPON, DATES = 0.03, 8.0, np.array([1.0, 2.0, 3.0])

volatility = am.Table(
    ([0, 1, 3], [50, 80, 100, 120, 160]),
    [[0.40, 0.28, 0.22, 0.19, 0.20], [0.36, 0.27, 0.22, 0.20, 0.20], [0.32, 0.26, 0.23, 0.21, 0.21]],
)
dividends = {time: lambda price: np.maximum(price - 1, 0) for time in np.arange(0.25, 3, 0.5)}
stock = am.SDE(lambda t, x: RATE * x, lambda t, x: volatility(t, x) * x, x0=100, events=dividends)


def note(path):
    """It is redeemed with its coupons on the first date above 100. Below 60 at the end, it loses capital."""
    above = path.at(DATES) >= 100
    redeemed = above & (np.cumsum(above) == 1)
    held = ~above.any() * np.where(path.final < 60, path.final, 100)
    price = (redeemed * (100 + COUPON * DATES)) @ np.exp(-RATE * DATES) + held * np.exp(-RATE * DATES[-1])
    return [price, *redeemed]


result = am.estimate(am.Problem(stock, am.PathPayoff(note), T=3), eps=[0.02, 1e-3, 1e-3, 1e-3], seed=1)
print(f"price: {result.value[0]:.2f}")
for date, chance in zip(DATES, result.value[1:]):
    print(f"chance of redemption in year {date:g}: {chance:.3f}")
