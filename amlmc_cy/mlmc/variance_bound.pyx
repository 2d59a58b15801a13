"""The upper confidence bound on a variance: how large a deviation the samples may have missed.

N samples are likely to miss what has a chance below 1 / N. So, as in the empirical Bernstein bound (Maurer
and Pontil, 2009), a variance V is taken as V + c B**2 / N, where B bounds the deviations from the mean. No
true bound is known, and this module estimates B for each level.

Samples of kurtosis k and variance V look like deviations of size s = sqrt(k V) that come with a chance of
1 / k. Each level takes its own s. It also takes each prior: a size S that comes with a chance p, weighted by
exp(-N p), the chance that N samples have missed it:

    B**2 = max(s**2, S**2 exp(-N p) for each prior)

It is compiled because a short run asks many times, and NumPy would take longer than the samples do.
"""
from libc.math cimport INFINITY, exp

import numpy as np

cdef enum:
    MOST_TERMS = 256

# A variance that rests on a few samples may come from a heavy tail. Its prior has the size TAIL_GROWTH * s,
# and is TAIL_RARER times as rare, since a heavy tail shows 10 effective samples by chance in one run of ten.
cdef double TAIL_GROWTH = 100, TAIL_RARER = 4
# A fine and a coarse path straddle a discontinuity with a chance like sqrt(h): half that of the level before.
cdef double STRADDLE_RARER = 2

cdef struct Sample:
    double count
    double square  # s**2; 0 if the samples are all alike
    double chance  # 1 / kurtosis; 0 if they are all alike


cdef inline Sample sample_of(const double[:, :, :] rows, Py_ssize_t term, Py_ssize_t output) noexcept:
    cdef double count = rows[term, output, 0], second = rows[term, output, 2], fourth = rows[term, output, 4]
    if second <= 0:
        return Sample(count, 0, 0)
    cdef double square = max(fourth / second, second / count)  # the fourth powers may have underflowed
    return Sample(count, square, second / count / square)


cdef inline double missed(double square, double expected, double resolved) noexcept:
    """S**2 exp(-N p), where N p is `expected`; or 0 once that reaches `resolved`."""
    return square * exp(-expected) if expected < resolved else 0


cdef double heavy_tail(
    const Sample* samples, Py_ssize_t terms, Py_ssize_t term, double span, double resolved, double ordinary
) noexcept:
    """The term's heavy-tail prior, whose size is at most the output's range."""
    cdef Sample own = samples[term]
    cdef Py_ssize_t k
    cdef double growth = TAIL_GROWTH * TAIL_GROWTH  # squared, as all sizes here are
    for k in range(terms):
        if k != term and samples[k].count * samples[k].chance >= resolved:
            growth = min(growth, own.square / (ordinary * ordinary * samples[k].square))
    cdef double further = min(growth * own.square, span * span)
    return missed(further, own.count * own.chance / TAIL_RARER, resolved)


def deviation_bounds(
    const double[:, :, :] rows, first_terms, const double[:] ranges, const double[:] prior, double resolved,
    double ordinary,
):
    """B**2 for each level (row) and output (column).

    `rows` are the kernels' moments of each term and output, and `first_terms` the number of each level's
    cheap term. `prior` is the least B**2 of level 0, from the graph. A prior is dropped once `resolved` of
    its deviations are expected. A heavy tail reaches no further beyond a term's s than that s is beyond
    `ordinary` times the s of another, resolved term.
    """
    cdef Py_ssize_t terms = rows.shape[0], levels = len(first_terms), output, level, other, k
    if terms > MOST_TERMS or not 0 < levels <= terms:
        raise ValueError("the terms do not fit the levels")
    cdef Py_ssize_t[MOST_TERMS + 1] first
    for level in range(levels):
        first[level] = first_terms[level]
    first[levels] = terms

    cdef Sample[MOST_TERMS] samples
    cdef Sample own, finer
    cdef double bound, tail, chance, coarser_chance
    found = np.empty((levels, rows.shape[1]))
    cdef double[:, ::1] bounds = found
    for output in range(rows.shape[1]):
        for k in range(terms):
            samples[k] = sample_of(rows, k, output)
        bound, coarser_chance = prior[output], INFINITY
        for level in range(levels):
            own = samples[first[level]]
            if level:  # what the level before has shown or inherited is a prior for this one
                chance = min(own.chance, coarser_chance / STRADDLE_RARER)
                bound = missed(bound, own.count * chance, resolved)
            tail = 0
            for k in range(first[level], first[level + 1]):
                bound = max(bound, samples[k].square)
                tail = max(tail, heavy_tail(samples, terms, k, ranges[output], resolved, ordinary))
            for other in range(level + 1, levels):  # and so is whatever a finer level has shown
                finer = samples[first[other]]
                if finer.square > bound:
                    chance = min(own.chance, finer.chance)
                    bound = max(bound, missed(finer.square, own.count * chance, resolved))
            bounds[level, output] = max(bound, tail)
            coarser_chance = own.chance if own.chance else INFINITY
    return found
