# The inverse Poisson CDF: the least k with P(X <= k) >= u.
#
# Small means add up probabilities. The rest take the floor of an expansion about the Normal quantile
# (Giles, "Algorithm 955", ACM TOMS 42, 2016). The exact inverse also bounds the expansion's error,
# and settles the few lanes that lie within that bound of an integer by summing the CDF.


cdef double log_poisson_term(double k, double mean) noexcept nogil:
    """log(mean^k exp(-mean) / Gamma(k + 1)) for real k >= 0, with no cancellation when both are large."""
    if k == 0:
        return -mean
    if k < 16:
        return k * libm.log(mean) - mean - libm.log(libm.tgamma(k + 1))
    cdef double s = 1 / (k * k), gap = mean - k
    cdef double stirling = (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s * (1.0 / 1680 - s / 1188)))) / k
    cdef double log_ratio = libm.log1p(gap / k) if gap > -0.5 * k else libm.log(mean) - libm.log(k)
    return k * log_ratio - gap - 0.5 * libm.log(2 * M_PI * k) - stirling


cdef double rising_series(double k, double mean) noexcept nogil:
    """The sum of the Poisson terms from k upward, as a multiple of the first."""
    cdef double term = 1, total = 1
    while term > 1e-17 * total:
        k += 1
        term *= mean / k
        total += term
    return total


cdef bint cdf_reaches(double k, double mean, double u) noexcept nogil:
    """Whether P(X <= k) >= u, judged in the smaller tail."""
    cdef double term = 1, total = 1, j = k
    if k < 0:
        return False
    if u > 0.5:
        return log_poisson_term(k + 1, mean) + libm.log(rising_series(k + 1, mean)) <= libm.log1p(-u)
    while term > 1e-17 * total:
        term *= j / mean
        total += term
        j -= 1
    return log_poisson_term(k, mean) + libm.log(total) >= libm.log(u)


cdef double settle_poisson(double u, double mean, double guess) noexcept nogil:
    """Bracket the quantile by doubling strides from a guess, then bisect."""
    if mean == 0 or u == 0:
        return 0
    if u == 1:
        return INFINITY
    cdef double high = guess if 0 <= guess < 2 * mean + 100 else libm.floor(mean)
    cdef double low = high - 1, stride = 1, middle
    while not cdf_reaches(high, mean, u):
        low, high, stride = high, high + stride, 2 * stride
    while cdf_reaches(low, mean, u):
        low, high, stride = low - stride, low, 2 * stride
    while high - low > 1:
        middle = libm.floor((low + high) / 2)
        if cdf_reaches(middle, mean, u):
            high = middle
        else:
            low = middle
    return high


cdef inline real poisson_search(real u, real mean, int most) noexcept nogil:
    """Subtract probabilities from u until it is spent. Lanes with u <= 0 take no time."""
    cdef real zero = like(u, 0), one = like(u, 1)
    cdef real term = exp(-mean), count = zero
    cdef real left = u - term
    cdef int k
    for k in range(1, most):
        if not V_LANES_LESS(zero, left):
            break
        count = if_less(zero, left, count + one, count)
        term = if_less(zero, left, term * (mean * like(u, 1.0 / k)), zero)  # spent lanes must not go subnormal
        left = if_less(zero, term, left - term, zero)
    return count


cdef inline real poisson_offset(real z, real mean, bint refined) noexcept nogil:
    """The continuous quantile less the mean."""
    cdef real spread = root(mean), square = z * z
    cdef real offset = fmadd(square, like(z, 1.0 / 6), like(z, 1.0 / 3))
    offset += z * fmadd(square, like(z, -1.0 / 72), like(z, -1.0 / 36)) / spread
    if refined:
        offset += fmadd(square, fmadd(square, like(z, 1.0 / 270), like(z, 7.0 / 810)), like(z, -8.0 / 405)) / mean
    return fmadd(spread, z, offset)


cdef inline real where_valid(real u, real parameter, real value) noexcept nogil:
    """NaN unless u is in [0, 1] and the parameter is finite and not negative."""
    cdef real zero = like(u, 0), nan = like(u, NAN)
    value = if_at_most(zero, lesser(like(u, 1) - u, u), value, nan)
    return if_at_most(zero, fmadd(parameter, zero, parameter), value, nan)


cdef inline real approximate_poisson(real u, real z, real mean) noexcept nogil:
    cdef real zero = like(u, 0), small = like(u, 3), count = zero
    if lanes_not_less(mean, small):
        count = greater(floor(mean + poisson_offset(clamp(z, -9, 9), greater(mean, small), False)), zero)
    if V_LANES_LESS(mean, small):
        count = if_less(mean, small, poisson_search(
            if_less(mean, small, u, zero), lesser(greater(mean, zero), small), 18), count)
    return count


cdef inline f64v exact_poisson(f64v u, f64v z, f64v mean) noexcept nogil:
    cdef f64v zero = splat_pd(0), one = splat_pd(1), small = splat_pd(12)
    cdef f64v count = zero, doubt = zero, whole, offset, square, error
    cdef int i
    if lanes_not_less(mean, small):
        whole, square = floor(mean), z * z
        offset = (mean - whole) + poisson_offset(z, greater(mean, small), True)
        # The last term's size bounds the error, while the series in z / sqrt(mean) falls fast.
        error = fmadd(square, fmadd(square, splat_pd(1.0 / 160), splat_pd(1.0 / 80)), splat_pd(1.0 / 40)) / mean
        count = whole + floor(offset)
        doubt = if_less(error, magnitude(offset - nearest(offset)), zero, one)
        doubt = if_less(square + square, mean, doubt, one)
        # Past 1e12 the bound is below the rounding of z, and the sum would take millions of terms.
        doubt = if_less(mean, splat_pd(1e12), doubt, if_less(square, splat_pd(INFINITY), zero, one))
    if V_LANES_LESS(mean, small):
        count = if_less(mean, small, poisson_search(
            if_less(mean, small, u, zero), lesser(greater(mean, zero), small), 60), count)
        doubt = if_less(mean, small, if_less(u, splat_pd(1 - 1e-6), zero, one), doubt)
    cdef int doubtful = V_LANES_LESS(zero, where_valid(u, mean, doubt))
    if doubtful:
        for i in range(LANES // 2):
            if doubtful >> i & 1:
                set_lane(&count, i, settle_poisson(V_LANE(u, i), V_LANE(mean, i), V_LANE(count, i)))
    return count


cdef bint poissons(const NormalTable* table, const real* u, const real* mean, real* out, int vectors) noexcept nogil:
    """Fill out, and return whether any mean was negative."""
    cdef real[MOST_VECTORS] z
    cdef real x, m
    cdef int i, negative = 0, large = 0
    cdef bint exact = real is f64v and table.shape == EXACT
    for i in range(vectors):
        m = load(mean + i)
        negative |= V_LANES_LESS(m, like(m, 0))
        large |= lanes_not_less(m, like(m, 12 if exact else 3))
    if large:
        normals(table, u, &z[0], vectors)
    for i in range(vectors):
        x, m = load(u + i), load(mean + i)
        if real is f64v:
            if exact:
                V_STORE(out + i, where_valid(x, m, exact_poisson(x, z[i] if large else x, m)))
                continue
        V_STORE(out + i, where_valid(x, m, approximate_poisson(x, z[i] if large else x, m)))
    return negative != 0
