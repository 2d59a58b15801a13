"""Fit the tables from which "fixed16" makes its Normals.

    python scripts/table_sums.py > amlmc_cy/kernels/distributions/table_sums.h

A Normal is a sum of entries of small tables, each chosen by a few random bits (Haas and Giles, arXiv
2502.07123). The sum of rank k stands for the k-th of as many equally likely intervals. So the fit alternates
between sorting the sums, and moving the entries toward the Normal's means on those intervals.
"""

import textwrap

import numpy as np
from scipy.stats import norm

UNIT = 7200  # a Normal of 1, as an integer
WEIGHTS = 127, 131  # of a field's two bytes: coprime, so that the sums lie on a fine lattice


def interval_means(count):
    return -np.diff(norm.pdf(norm.ppf(np.linspace(0, 1, count + 1)))) * count


def fitted(columns, share):
    """Two tables of whole numbers, and the mean squared error of the sums, which are columns @ entries.

    The first table starts with this share of the variance, and both with the Normal's kurtosis, roughly.
    """
    means, z = UNIT * interval_means(len(columns)), interval_means(columns.shape[1] // 2)
    entries = np.outer(np.sqrt([share, 1 - share]), z + z**3 / len(z)).ravel()
    inverse = np.linalg.pinv(columns, 1e-8)
    for _ in range(150):
        entries = inverse @ means[(columns @ entries).argsort().argsort()]

    def error(entries):
        return (np.mean((np.sort(columns @ entries.ravel()) - means) ** 2) - np.mean(means**2)) / UNIT**2 + 1

    # Each table is made odd, since an error in the mean would add up along a path. Then its entries are
    # rounded, and moved by 1 while that helps.
    tables = entries.reshape(2, -1)
    tables, units = np.rint((tables - tables[:, ::-1]) / 2), np.eye(entries.size).reshape(-1, *tables.shape)
    while error(best := min(tables + units - units[:, :, ::-1], key=error)) < error(tables) - 1e-8:
        tables = best
    return tables.astype(int), error(tables)


def show(name, kind, what, tables, error):
    print(f"\n/* {what} The mean squared error is {error:.2g}. */")
    print(f"static const {kind} {name}[2][{tables.shape[1]}] = {{")
    for row in tables.tolist():
        print(textwrap.fill(f"{{{str(row)[1:-1]}}},", 110, initial_indent="    ", subsequent_indent="     "))
    print("};")


six, bits = np.eye(64), np.arange(2**12)
four, fields = np.eye(16), np.arange(2**16)
by_nibble = [WEIGHTS[0] * four[fields >> k & 15] + WEIGHTS[1] * four[fields >> 8 + k & 15] for k in (0, 4)]
print("/* Written by scripts/table_sums.py. */")
print(f"#define TABLE_SUM_UNIT {UNIT}\n#define BYTE_WEIGHTS ({WEIGHTS[0]} | {WEIGHTS[1]} << 8)")
show(
    "SIX_BIT_TABLES",
    "int16_t",
    "For bits 0 to 5 and 6 to 11.",
    *fitted(np.hstack([six[bits & 63], six[bits >> 6]]), 0.48),
)
show("FOUR_BIT_TABLES", "int8_t", "For the two halves of each byte.", *fitted(np.hstack(by_nibble), 0.5))
