"""The bias that is left beyond the last level. Arrays are (level, output), from level 1 up.

It is compiled because a short run asks many times, and NumPy would take longer over it than the samples do.
"""
from libc.math cimport INFINITY, exp, fabs, hypot, log, pow

import numpy as np

cdef enum:
    MOST_LEVELS = 128

cdef double SIGNIFICANT = 2.5  # standard errors
cdef double ORDER_SLACK = 0.3  # how far the last fall may be from the scheme's order; the one before, twice
cdef double TINY = 1e-300

cdef struct Column:
    int count
    double[MOST_LEVELS] means
    double[MOST_LEVELS] errors


cdef void read_column(Column* c, const double[:, :] means, const double[:, :] errors, Py_ssize_t k) noexcept:
    cdef int i
    c.count = min(means.shape[0], MOST_LEVELS)
    for i in range(c.count):
        c.means[i], c.errors[i] = means[i, k], errors[i, k]


cdef inline bint is_clear(const Column* c, int i) noexcept:
    return fabs(c.means[i]) > SIGNIFICANT * c.errors[i]


cdef double decay(const Column* c, int refine, double fastest) noexcept:
    """The factor by which the sizes of the means fall from one level to the next.

    It is fitted, since barriers and square roots converge more slowly than Euler's usual order 1, and only
    to the last three means that stand clear of their noise. Order 1/2 is assumed where they say nothing,
    and less than that is believed only while the last level is itself clear.
    """
    cdef int[3] points
    cdef int i, found = 0
    cdef double size, middle = 0, rise = 0, run = 0
    for i in range(c.count - 1, -1, -1):
        if found < 3 and is_clear(c, i):
            points[found] = i
            found += 1
    if found == 1 and points[0] + 1 < c.count:  # after a lone clear mean, the next level bounds the fall
        points[1], found = points[0] + 1, 2
    for i in range(found):
        middle += <double>points[i] / found
    for i in range(found):
        size = fabs(c.means[points[i]]) + (0 if is_clear(c, points[i]) else c.errors[points[i]] + TINY)
        rise += (points[i] - middle) * log(size)
        run += (points[i] - middle) * (points[i] - middle)
    cdef double slowest = pow(refine, 0.25 if found > 1 and is_clear(c, c.count - 1) else 0.5)
    return max(exp(min(-rise / (run + TINY), log(fastest))), slowest)


cpdef int remembered(int refine) noexcept:
    """How many of the last levels speak for the bias."""
    return 2 if refine > 2 else 3


cdef double tail(const Column* c, int refine, double fastest, double doubt) noexcept:
    if not c.count:
        return INFINITY
    cdef double factor = decay(c, refine, fastest), last = 0
    cdef int i
    for i in range(max(0, c.count - remembered(refine)), c.count):
        last = max(last / factor, fabs(c.means[i]) - doubt * c.errors[i])
    return last / (factor - 1)


def remaining_bias(
    const double[:, :] means, const double[:, :] errors, int refine, double fastest, double doubt=0
):
    """The sum of the levels to come, if they go on falling geometrically.

    Earlier levels are carried forward too, in case the last mean is small by chance or changes sign. With
    `doubt`, it is what would be left if each mean owed so many standard errors to chance.
    """
    cdef Column c
    cdef Py_ssize_t k
    found = np.empty(means.shape[1])
    cdef double[::1] out = found
    for k in range(means.shape[1]):
        read_column(&c, means, errors, k)
        out[k] = tail(&c, refine, fastest, doubt)
    return found


cpdef double richardson_weight(int refine, int order) noexcept:
    """The weight of the last level that adds all the levels to come, if their means fall as h**order."""
    return pow(refine, order) / (pow(refine, order) - 1)


cdef bint falls_at_order(const Column* c, int refine, int order) noexcept:
    """Whether the last three means have one sign, and fall clearly as h**order, and not clearly faster."""
    if c.count < 3 or not is_clear(c, c.count - 1):
        return False
    cdef double sign = 1 if c.means[c.count - 1] > 0 else -1, slack, before, after
    cdef int i
    for i in range(c.count - 2, c.count):
        slack, before, after = ORDER_SLACK * (c.count - i), sign * c.means[i - 1], sign * c.means[i]
        if before - c.errors[i - 1] < (after + c.errors[i]) * pow(refine, order - slack):
            return False
        if before - c.errors[i - 1] > (after + c.errors[i]) * pow(refine, order + slack):
            return False
    return True


def extrapolated_bias(
    const double[:, :] means, const double[:, :] errors, const double[:] plain, int refine, int order,
    double doubt=0,
):
    """The bias that is left with Richardson's weight on the last level, where it was `plain` without.

    The extrapolated values make a sequence of their own, whose steps are judged as level means are. An
    output whose means do not show the order gains nothing by the weight, and may lose all of it.
    """
    cdef Column c
    cdef Py_ssize_t k
    cdef int i
    cdef double weight = richardson_weight(refine, order)
    found = np.empty(means.shape[1])
    cdef double[::1] out = found
    for k in range(means.shape[1]):
        read_column(&c, means, errors, k)
        if not falls_at_order(&c, refine, order):
            out[k] = plain[k] + (weight - 1) * fabs(c.means[c.count - 1])
            continue
        c.count -= 1
        for i in range(c.count):
            c.means[i] = weight * c.means[i + 1] - (weight - 1) * c.means[i]
            c.errors[i] = hypot(weight * c.errors[i + 1], (weight - 1) * c.errors[i])
        out[k] = tail(&c, refine, pow(refine, order + 1), doubt)
    return found
