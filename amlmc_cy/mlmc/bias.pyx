"""The bias that is left beyond the last level. Arrays are (level, output), from level 1 up.

If the level means go on falling by a factor f = refine**alpha, the levels to come add up to |m_L| / (f - 1)
(Giles, 2015, section 3.1). The care lies in choosing f, and in a last mean that is small by accident.

It is compiled because a short run asks many times, and NumPy would take longer than the samples do.
"""
from libc.math cimport INFINITY, exp, fabs, hypot, log, pow, sqrt

import numpy as np

cdef enum:
    MOST_LEVELS = 128
    FITTED = 3  # the last significant means, to which alpha is fitted

cdef double SIGNIFICANT = 2.5  # standard errors, beyond which a mean is not taken for noise
cdef double DEFAULT_ORDER = 0.5  # that of a barrier watched on the grid, the slowest of the usual rates
cdef double LEAST_ORDER = 0.25  # a slower rate than this is taken for levels that are not yet asymptotic
# How far the alpha of the last two means may be from the scheme's order. The pair before may be twice as far.
cdef double ORDER_TOLERANCE = 0.3
cdef double BETA_TOLERANCE = 0.15  # allows for the noise in a beta that is measured from two variances
cdef double TINY = 1e-300

cdef struct Levels:  # of one output
    int count
    int refine
    double[MOST_LEVELS] means
    double[MOST_LEVELS] errors  # the standard errors of the means
    double variance_ratio  # the variance of the last level but one, over that of the last


cdef void read_levels(
    Levels* levels, const double[:, :] means, const double[:, :] errors, const double[:, :] variances,
    Py_ssize_t output, int refine,
) noexcept:
    cdef int i, count = min(means.shape[0], MOST_LEVELS)
    levels.count, levels.refine, levels.variance_ratio = count, refine, INFINITY if count > 1 else 1
    for i in range(count):
        levels.means[i], levels.errors[i] = means[i, output], errors[i, output]
    if count > 1 and variances[count - 1, output] > 0:
        levels.variance_ratio = variances[count - 2, output] / variances[count - 1, output]


cdef inline bint is_significant(const Levels* levels, int i) noexcept:
    return fabs(levels.means[i]) > SIGNIFICANT * levels.errors[i]


cdef double fitted_factor(const Levels* levels) noexcept:
    """refine**alpha, by least squares on the logarithms of the last significant means.

    A lone significant mean is paired with the next, enlarged by its error. Order 1/2 is assumed where the
    means change sign, since their sizes then say nothing of a rate. Once the means are lost in the noise,
    they fall at least as the standard deviations do, which bound them: at an order from 1/2 to 1.
    """
    cdef int[FITTED] points  # the finest first
    cdef int i, found = 0
    cdef double size, middle = 0, covariance = 0, spread = 0, default = pow(levels.refine, DEFAULT_ORDER)
    cdef double least = pow(levels.refine, LEAST_ORDER)
    if not levels.count:
        return default
    for i in range(levels.count - 1, -1, -1):
        if found < FITTED and is_significant(levels, i):
            points[found] = i
            found += 1
    if found > 1 and (levels.means[points[0]] > 0) != (levels.means[points[1]] > 0):
        return default
    if found == 1 and points[0] + 1 < levels.count:
        points[1], found = points[0] + 1, 2
    if not is_significant(levels, levels.count - 1):
        least = max(default, min(sqrt(levels.variance_ratio), levels.refine))
    if found < 2:
        return max(default, least)
    for i in range(found):
        middle += <double>points[i] / found
    for i in range(found):
        size = fabs(levels.means[points[i]])
        if not is_significant(levels, points[i]):
            size += levels.errors[points[i]] + TINY
        covariance += (points[i] - middle) * log(size)
        spread += (points[i] - middle) * (points[i] - middle)
    return max(exp(-covariance / spread), least)


cdef bint falls_at_order(const Levels* levels, double order) noexcept:
    """Whether the last three means have one sign and fall as h**order, neither slower nor faster."""
    if levels.count < 3 or not is_significant(levels, levels.count - 1):
        return False
    cdef double sign = 1 if levels.means[levels.count - 1] > 0 else -1, tolerance, before, after
    cdef int i
    for i in range(levels.count - 2, levels.count):
        tolerance = ORDER_TOLERANCE * (levels.count - i)
        before = sign * levels.means[i - 1] - levels.errors[i - 1]
        after = sign * levels.means[i] + levels.errors[i]
        if not after * pow(levels.refine, order - tolerance) <= before:
            return False
        if before > after * pow(levels.refine, order + tolerance):
            return False
    return True


cdef double decay_factor(const Levels* levels, double order) noexcept:
    """f: the fitted factor, but no faster than the scheme's order, or than the variances fall.

    Means that fall faster than their variances may be about to pass through zero, as they do near a barrier.
    So alpha <= beta is assumed, unless three means show the order.
    """
    cdef double factor = min(fitted_factor(levels), pow(levels.refine, order))
    if falls_at_order(levels, order):
        return factor
    cdef double of_variances = levels.variance_ratio * pow(levels.refine, BETA_TOLERANCE)
    return min(factor, max(of_variances, pow(levels.refine, DEFAULT_ORDER)))


cpdef int levels_in_tail(int refine) noexcept:
    """How many of the last means enter the bias: those whose steps are within a factor of 4."""
    return 2 if refine > 2 else 3


cdef double geometric_tail(const Levels* levels, double factor, double discount) noexcept:
    """The sum of the means to come: max_k(|m_(L-k)| / f**k) / (f - 1), over the last `levels_in_tail`.

    The earlier means are there in case the last is small by chance. If none is significant, the largest is
    mostly noise. In its place goes the hypot of their inverse-variance weighted mean and that mean's error.
    """
    if not levels.count:
        return INFINITY
    cdef double largest = 0, total = 0, weights = 0, weight, error
    cdef bint is_noise = True
    cdef int i
    for i in range(max(0, levels.count - levels_in_tail(levels.refine)), levels.count):
        largest = max(largest / factor, fabs(levels.means[i]) - discount * levels.errors[i])
        is_noise &= levels.errors[i] > 0 and not is_significant(levels, i)
        weight = pow(levels.errors[levels.count - 1] / levels.errors[i], 2)
        total, weights = total * factor + weight * levels.means[i], weights * factor * factor + weight
    if is_noise:
        error = levels.errors[levels.count - 1] / sqrt(weights)
        largest = max(0, hypot(total / weights, error) - discount * error)
    return largest / (factor - 1)


def remaining_bias(
    const double[:, :] means, const double[:, :] errors, const double[:, :] variances, int refine,
    double order, double discount=0,
):
    """The bias without extrapolation, for a scheme of at most this weak order.

    Each |mean| is first reduced by `discount` standard errors, to give the bias that noise cannot explain.
    """
    cdef Levels levels
    cdef Py_ssize_t output
    found = np.empty(means.shape[1])
    cdef double[::1] bias = found
    for output in range(means.shape[1]):
        read_levels(&levels, means, errors, variances, output, refine)
        bias[output] = geometric_tail(&levels, decay_factor(&levels, order), discount)
    return found


cpdef double richardson_weight(int refine, double order) noexcept:
    """The weight of the last level that adds all the levels to come, if their means fall as h**order."""
    return pow(refine, order) / (pow(refine, order) - 1)


cdef void extrapolate(Levels* levels, double weight) noexcept:
    """Replace the means by the differences between the extrapolated values of successive levels."""
    cdef int i
    levels.count -= 1
    for i in range(levels.count):
        levels.means[i] = weight * levels.means[i + 1] - (weight - 1) * levels.means[i]
        levels.errors[i] = hypot(weight * levels.errors[i + 1], (weight - 1) * levels.errors[i])


def extrapolated_bias(
    const double[:, :] means, const double[:, :] errors, const double[:, :] variances, int refine,
    double order, double discount=0,
):
    """The bias with Richardson's weight on the last level.

    The extrapolated values form a sequence of their own, whose differences are judged as level means are. All
    outputs share the weight w. One whose means do not show the order gets its plain bias plus (w - 1) |m_L|.
    """
    cdef Levels levels
    cdef Py_ssize_t output
    cdef double weight = richardson_weight(refine, order), factor
    found = np.empty(means.shape[1])
    cdef double[::1] bias = found
    for output in range(means.shape[1]):
        read_levels(&levels, means, errors, variances, output, refine)
        if falls_at_order(&levels, order):
            extrapolate(&levels, weight)
            factor = min(fitted_factor(&levels), pow(refine, order + 1))
            bias[output] = geometric_tail(&levels, factor, discount)
        else:
            bias[output] = geometric_tail(&levels, decay_factor(&levels, order), discount)
            bias[output] += (weight - 1) * fabs(levels.means[levels.count - 1])
    return found
