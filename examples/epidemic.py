"""An epidemic whose contact rate is uncertain, and is halved from day 25. It draws epidemic.png."""

import numpy as np
from matplotlib.figure import Figure

import amlmc_cy as am

PEOPLE, DAYS = 1000, np.arange(0, 101, 4)
contacts = am.Random(lambda z: 0.3 * np.exp(0.15 * z))


def propensities(t, x):
    susceptible, infected = x
    return [contacts * np.where(t < 25, 1, 0.5) * susceptible * infected / PEOPLE, 0.1 * infected]


def moments(path):
    infected = path.at(DAYS)[:, 1]
    return [infected, infected**2]


sir = am.ReactionNetwork(x0=[PEOPLE - 5, 5], changes=[[-1, 1], [0, -1]], propensities=propensities)
result = am.estimate(am.Problem(sir, am.PathPayoff(moments), T=100), eps=[[0.5], [50]], rtol=0.01, seed=1)

mean, square = result.value
spread = np.sqrt(np.maximum(square - mean**2, 0))
axes = Figure().subplots()
axes.plot(DAYS, mean, label="mean")
axes.fill_between(
    DAYS, np.maximum(mean - spread, 0), mean + spread, alpha=0.3, label="one standard deviation"
)
axes.set(xlabel="day", ylabel="infected")
axes.legend()
axes.figure.savefig("epidemic.png")
print(f"the mean peaks at {mean.max():.0f} infected, near day {DAYS[mean.argmax()]}")
