"""The three approximations of the inverse Normal CDF, and their errors."""

import timeit

import numpy as np

import amlmc_cy as am

from .figures import panels, picture_path, print_table, save

DRAWN = [am.Quantised(10), am.Dyadic(16), am.Polynomial(4)]
LISTED = [*DRAWN, am.Dyadic(16, degree=3), am.FewPoint(3), am.FewPoint(4), am.Exact()]


def nanoseconds(q, dtype) -> float:
    u = np.random.default_rng(1).random(2**15).astype(dtype)
    out = np.empty_like(u)
    return 1e9 * min(timeit.repeat(lambda: q(u, out), number=10, repeat=100)) / (10 * len(u))


def main() -> None:
    path = picture_path("approximations", __doc__)
    print_table(
        ["approximation", "mean squared error", "fourth moment", "ns in float32", "ns in float64"],
        [
            [q, q.mse, q.error_moment(4), nanoseconds(q, np.float32), nanoseconds(q, np.float64)]
            for q in LISTED
        ],
    )
    u = (np.arange(20_000) + 0.5) / 20_000
    z = am.Exact()(u)
    figure, axes = panels(2, 3, 6, sharex=True, sharey="row")
    for i, (q, (values, errors)) in enumerate(zip(DRAWN, axes.T)):
        values.plot(u, z, "k:", label="exact")
        values.plot(u, q(u), color=f"C{i}", label="approximate")
        values.set(title=f"{type(q).__name__}(): MSE {q.mse:.1e}")
        values.legend(loc="upper left")
        errors.plot(u, q(u) - z, color=f"C{i}", linewidth=0.6)
        errors.set(xlabel="u", ylim=(-0.1, 0.1))
    axes[0, 0].set(ylabel="z")
    axes[1, 0].set(ylabel="error")
    save(figure, path)


if __name__ == "__main__":
    main()
