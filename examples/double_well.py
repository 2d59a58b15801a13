"""A particle starts in the left well of V(x) = (x**2 - 1)**2 / 4. How does it spend the next five seconds?"""

import numpy as np

import amlmc_cy as am

T = 5
model = am.SDE(drift=lambda t, x: x - x**3, diffusion=lambda t, x: 0.7, x0=-1)
questions = {
    "chance that it reaches the right well": am.PathPayoff(lambda path: path.maximum > 1),
    "share of the time on the right": am.PathPayoff(lambda path: path.integral(lambda t, x: x > 0) / T),
    "mean final potential": lambda x: (x**2 - 1) ** 2 / 4,
}
problem = am.Problem(model, list(questions.values()), T=T)
result = am.estimate(problem, eps=1e-3, seed=1)

for question, value, error in zip(questions, result.value, np.hypot(result.std_error, result.bias)):
    print(f"{question}: {value:.4f} +/- {error:.4f}")
