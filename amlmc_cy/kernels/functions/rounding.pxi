# Rounding to an emulated format.
#
# A number is divided by the format's spacing in its binade, rounded to a whole number, and multiplied back.
# Both scalings are exact. The binade is held within [least, most], which gives a floating-point format its
# subnormals. Fixed point is the case least = most.
#
# An operation in float64 has already rounded once. That is harmless before rounding to nearest with under
# half the digits (Figueroa, 1995), but not otherwise: 1 + 1e-30 must round up past 1. So `rounded` also takes
# the residual, the true result less the float64 one, from an error-free transformation.

cpdef enum Rounding:
    NEAREST  # ties to even
    STOCHASTIC
    ZERO
    UP
    DOWN

cdef struct Format:
    int rounding
    bint plain  # `round_plainly` suffices
    bint fixed  # it saturates, and has no infinities
    bint subnormals
    double units  # spacings in a binade, 2^mantissa
    double least, most  # binades, each by its lower end


cdef inline double highest(const Format* format) noexcept nogil:
    return format.most * ((1 if format.fixed else 2) - 1 / format.units)


cdef inline real binade_of(real x, const Format* format) noexcept nogil:
    return clamp(from_bits(x, AS_U64(x) & AS_U64(like(x, INFINITY))), format.least, format.most)


cdef inline real twice_reciprocal(real binade) noexcept nogil:
    """Of a power of two, by complementing its exponent. Unlike 1 / binade, it is never subnormal."""
    return from_bits(binade, AS_U64(binade) ^ AS_U64(like(binade, INFINITY)))


cdef inline void round_plainly(
    const Format* given, bint stochastic, const u64v* words, real* values, int n
) noexcept nogil:
    """To nearest; or stochastically, with 26 random bits, so that adding them to a whole number is exact."""
    cdef Format format = given[0]  # a local copy cannot alias the values, so it stays in registers
    cdef real kind = like(values[0], 0), binade, x
    cdef real half_units = like(kind, format.units / 2), spacing = like(kind, 1 / format.units)
    cdef f64v uniform, below_one = splat_pd(1 - 0.5 / (1 << 26))
    cdef double top = highest(&format)
    cdef Py_ssize_t i
    for i in range(n):
        binade = binade_of(values[i], &format)
        x = values[i] * twice_reciprocal(binade) * half_units
        if real is f64v:
            if stochastic:
                uniform = above_one(words[i // 2] << 32 * (i % 2) >> 38 << 26) - below_one
                x = flip_sign(floor(magnitude(x) + uniform), x)
        x = (x if stochastic else nearest(x)) * spacing * binade
        if format.fixed:
            values[i] = clamp(x, -format.most, top)
        else:
            values[i] = if_less(like(kind, top), magnitude(x), x * like(kind, INFINITY), x)


cdef inline f64v rounded(
    const Format* format, int rounding, f64v x, f64v residual, f64v uniform
) noexcept nogil:
    cdef f64v zero = splat_pd(0), one = splat_pd(1), infinity = splat_pd(INFINITY)
    cdef f64v half_units = splat_pd(format.units / 2), spacing = splat_pd(1 / format.units)
    cdef f64v size = magnitude(x), outward, limit = splat_pd(highest(format))
    residual = if_equal(residual, residual, flip_sign(residual, x), zero)
    # Just below a power of two, the true result lies in the binade before.
    cdef f64v inner = if_less(residual, zero, size * splat_pd(1 - 1.0 / (1ULL << 53)), size)
    cdef f64v binade = binade_of(inner, format), inverse = twice_reciprocal(binade)
    if not format.subnormals:  # one spacing from 0 to the least normal number
        half_units = if_less(inner, binade, splat_pd(0.5), half_units)
        spacing = if_less(inner, binade, one, spacing)
    cdef f64v scaled = size * inverse * half_units, whole = nearest(scaled), rest = scaled - whole
    residual = residual * inverse * half_units
    if rounding == NEAREST:  # the residual breaks a tie
        whole += if_equal(
            magnitude(rest), splat_pd(0.5), if_less(zero, flip_sign(residual, rest), rest + rest, zero), zero)
        outward = one
    elif rounding == STOCHASTIC:
        rest += residual
        whole += if_less(uniform, magnitude(rest), flip_sign(one, rest), zero)
        outward = one
    else:
        rest += residual
        outward = -one if rounding == ZERO else flip_sign(one if rounding == UP else -one, x)
        whole += if_less(zero, rest * outward, outward, zero)
    cdef f64v result = whole * spacing * binade
    if format.fixed:
        return clamp(flip_sign(result, x), -format.most, highest(format))
    # An overflow toward 0 stops at the largest number, but an infinity stays.
    limit = if_less(zero, outward, infinity, if_less(size, infinity, limit, infinity))
    return flip_sign(if_less(splat_pd(highest(format)), result, limit, result), x)


cdef inline void round_with_residuals(
    const Format* given, int rounding, const u64v* words, const f64v* residuals, f64v* values, int n
) noexcept nogil:
    cdef Format format = given[0]
    cdef f64v zero = splat_pd(0)
    cdef Py_ssize_t i
    for i in range(n):
        values[i] = rounded(
            &format, rounding, values[i], residuals[i] if residuals else zero,
            word_uniform(words[i]) if rounding == STOCHASTIC else zero)


cdef void round_all(
    const Format* format, Stream* stream, const real* residuals, real* values, int n
) noexcept nogil:
    """n registers, which fill whole blocks. NULL stands for residuals of 0. Constant arguments give each
    case a loop of its own."""
    cdef u64v[MOST_VECTORS] words
    if real is f32v or format.plain and format.rounding == NEAREST:
        round_plainly(format, False, NULL, values, n)
    elif real is f64v:
        if format.plain:
            independent_rows(stream, words, n // SLICES // 2)
            round_plainly(format, True, words, values, n)
        elif format.rounding == STOCHASTIC:
            independent_rows(stream, words, n // SLICES)
            round_with_residuals(format, STOCHASTIC, words, residuals, values, n)
        elif format.rounding == NEAREST:
            round_with_residuals(format, NEAREST, NULL, residuals, values, n)
        elif format.rounding == ZERO:
            round_with_residuals(format, ZERO, NULL, residuals, values, n)
        else:
            round_with_residuals(format, UP if format.rounding == UP else DOWN, NULL, residuals, values, n)


cdef inline f64v sum_residual(f64v a, f64v b) noexcept nogil:
    """a + b less its rounded value: Knuth's two-sum."""
    cdef f64v total = a + b, of_b = total - a
    return (a - (total - of_b)) + (b - of_b)


cdef inline f64v upper_digits(f64v x) noexcept nogil:
    """Veltkamp's splitting: x to 26 bits."""
    cdef f64v stretched = x * splat_pd((1 << 27) + 1)
    return stretched - (stretched - x)


cdef inline f64v product_residual(f64v a, f64v b) noexcept nogil:
    """a b less its rounded value: by one FMA, or else by Dekker's product."""
    if HAS_FMA:
        return fmadd(a, b, -(a * b))
    cdef f64v a_high = upper_digits(a), b_high = upper_digits(b), a_low = a - a_high, b_low = b - b_high
    return ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low


def round_array(format, const uint64_t[::1] key, uint64_t first, double[::1] values):
    """In place. `first` names the random bits of stochastic rounding."""
    cdef Format own = format._asdict()
    cdef Stream stream
    cdef f64v[MOST_VECTORS] piece
    cdef Py_ssize_t count, done = 0
    with nogil:
        seed_second(&stream, &key[0], first)
        memset(piece, 0, sizeof(piece))
        while done < values.shape[0]:
            count = min(values.shape[0] - done, MOST_VALUES)
            memcpy(piece, &values[done], 8 * count)
            round_all(&own, &stream, <f64v*>NULL, &piece[0], (count + BLOCK - 1) // BLOCK * 8 * SLICES)
            memcpy(&values[done], piece, 8 * count)
            done += count
