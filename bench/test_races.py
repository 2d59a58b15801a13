"""The same problem to the same eps, by what a user would write instead."""

import pytest

import amlmc_cy as am

from . import problems, rivals


@pytest.mark.parametrize(
    ("name", "problem", "eps", "rival", "target"),
    [
        ("the call", problems.PAPER_CALL, 2e-5, rivals.numba_call, 10),
        ("the call", problems.PAPER_CALL, 2e-5, rivals.numpy_call, 20),
        ("a square-root diffusion", problems.SQUARE_ROOT, 5e-5, rivals.numba_square_root, 5),
        ("Heston", problems.HESTON, 5e-5, rivals.numba_heston, 5),
        ("an exact CIR call", problems.EXACT_CIR, 5e-5, rivals.numpy_exact_cir, 5),
        ("gene expression", problems.GENE, 3, rivals.numba_gene, 3),
    ],
    ids=["numba", "numpy", "square root", "heston", "cir", "gene"],
)
def test_race(race, show, name, problem, eps, rival, target):
    values = []
    rivals.solve(rival, problem, 100 * eps)  # compile it
    ours, theirs = race(
        lambda: values.append(am.estimate(problem, eps, seed=1, threads=1).value),
        lambda: values.append(rivals.solve(rival, problem, eps)),
        rounds=3,
    )
    assert max(values) - min(values) < 4 * eps
    show(
        f"{name} at eps={eps:g}, against {'Numba' if hasattr(rival, 'py_func') else 'NumPy'}",
        theirs / ours,
        target,
    )
