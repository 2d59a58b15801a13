# Elementary functions on whole registers, to a few ulps, with IEEE's zeros, infinities and NaNs.
# Each reduces its argument exactly and sums a Taylor series, cut where the precision ends.

cdef extern from "functions/coefficients.h" nogil:
    const double* EXP_SERIES
    const double* ATANH_SERIES
    const double* SIN_SERIES
    const double* COS_SERIES
    const double* ATAN_SERIES
    const double* TAIL_SINGLE
    const double* TAIL_DOUBLE
    const double[2][2] LN2_PARTS
    const double[2][4] HALF_PI_PARTS


cdef inline real whole_floats_from(real kind) noexcept nogil:
    """2^23 or 2^52: the power of two from which every float is a whole number."""
    return like(kind, 8388608.0 if real is f32v else 4503599627370496.0)


cdef inline real nearest_small(real x) noexcept nogil:
    """The nearest whole number, for |x| below 2^22 or 2^51. Adding the shift rounds the fraction away."""
    cdef real shift = whole_floats_from(x) * like(x, 1.5)
    return (x + shift) - shift


cdef inline real leading_half(real x) noexcept nogil:
    """x with half of its mantissa cleared: a product of two such numbers is exact."""
    if real is f32v:
        return AS_F32(AS_U32(x) & 0xFFFFF000U)
    else:
        return AS_F64(AS_U64(x) & 0xFFFFFFFFF8000000ULL)


cdef inline real power_of_two(real n) noexcept nogil:
    """For a whole n within the range of normal exponents."""
    if real is f32v:
        return AS_F32(AS_U32(n + (whole_floats_from(n) + like(n, 127))) << 23)
    else:
        return AS_F64(AS_U64(n + (whole_floats_from(n) + like(n, 1023))) << 52)


cdef inline real reduced_expm1(real high, real low, real* n) noexcept nogil:
    """p and n such that exp(high + low) = 2^n (1 + p)."""
    cdef const double* ln2 = LN2_PARTS[real is f64v]
    n[0] = nearest_small((high + low) * like(high, 1 / M_LN2))
    cdef real r = fmadd(n[0], like(high, -ln2[1]), fmadd(n[0], like(high, -ln2[0]), high) + low)
    return fmadd(r * r, horner(r, EXP_SERIES, 6 if real is f32v else 12), r)


cdef inline real exp_of_sum(real high, real low) noexcept nogil:
    """exp(high + low), where low holds digits that high has no room for."""
    cdef real n
    cdef double limit = 110 if real is f32v else 750  # beyond it the result is 0 or infinite
    cdef real p = reduced_expm1(clamp(high, -limit, limit), low, &n)
    return <real>V_SCALE(p + like(p, 1), n)


cdef inline real exp(real x) noexcept nogil:
    return exp_of_sum(x, like(x, -0.0))


cdef inline real expm1(real x) noexcept nogil:
    cdef real n
    cdef real p = reduced_expm1(clamp(x, -50, 89 if real is f32v else 710), like(x, -0.0), &n)
    cdef real half = power_of_two(n - like(n, 1))  # 2^n itself can overflow where the result does not
    return if_equal(n, like(n, 0), p, fmadd(half, p, half - like(x, 0.5)) * like(x, 2))


cdef inline real split_log(real x, real* exponent, real* rest) noexcept nogil:
    """f such that log x = exponent log 2 + f + rest, for positive finite x. f is exact."""
    cdef real f = <real>V_FREXP(x, exponent) - like(x, 1)
    cdef real s = f / (f + like(x, 2))  # log(1 + f) = 2 atanh s, and 2 s = f - s f
    rest[0] = s * fmadd(s * s, horner(s * s, ATANH_SERIES, 4 if real is f32v else 10), -f)
    return f


cdef inline real finite_log(real x) noexcept nogil:
    cdef real exponent, rest
    cdef real f = split_log(x, &exponent, &rest)
    return fmadd(exponent, like(x, M_LN2), f + rest)


cdef inline real with_log_limits(real x, real value) noexcept nogil:
    """`value` where x is positive and finite, and elsewhere log x: an infinity or NaN."""
    cdef real zero = like(x, 0), infinity = like(x, INFINITY)
    return if_less(zero, x, if_less(x, infinity, value, x), if_equal(x, zero, -infinity, like(x, NAN)))


cdef inline real log(real x) noexcept nogil:
    return with_log_limits(x, finite_log(x))


cdef inline real log1p(real x) noexcept nogil:
    """The logarithm of the rounded sum, plus the first-order term in its rounding error."""
    cdef real one = like(x, 1)
    cdef real rounded = one + x
    return with_log_limits(rounded, finite_log(rounded) + (x - (rounded - one)) / rounded)


cdef inline real power(real x, real y) noexcept nogil:
    """exp(y log x), with the logarithm and the product carried in two parts."""
    cdef const double* ln2 = LN2_PARTS[real is f64v]
    cdef real size = magnitude(x), one = like(x, 1), zero = like(x, 0), exponent, rest
    cdef real f = split_log(size, &exponent, &rest)
    cdef real whole = exponent * like(x, ln2[0])
    cdef real high = leading_half(whole + (f + rest))
    cdef real low = ((whole - high) + f) + fmadd(exponent, like(x, ln2[1]), rest)
    cdef real y_high = leading_half(y), rough = y * high, limit = like(x, 800)  # exp is 0 or infinite there
    cdef real exact_part = y_high * high, remainder = fmadd(y, low, (y - y_high) * high)
    if not (lanes_not_less(zero, x) | lanes_not_less(fmadd(x, zero, magnitude(rough)), limit)):
        return exp_of_sum(exact_part, remainder)
    # The same, with the special cases of IEEE 754's pow.
    rough = y * with_log_limits(size, high)
    cdef real result = exp_of_sum(
        if_less(magnitude(rough), limit, exact_part, rough),
        if_less(magnitude(rough), limit, remainder, zero))
    cdef real half = y * like(x, 0.5)
    result = if_equal(size, one, if_equal(y, y, one, y), result)
    result = if_equal(
        nearest(y), y,
        if_equal(nearest(half), half, result, flip_sign(result, x)),
        if_less(x, zero, if_equal(size, like(x, INFINITY), result, like(x, NAN)), result))
    return if_equal(y, zero, one, if_equal(x, one, one, result))


cdef inline real bit_as_sign(real x, int bit) noexcept nogil:
    """A number whose sign is this bit of x."""
    if real is f32v:
        return AS_F32(AS_U32(x) << (31 - bit))
    else:
        return AS_F64(AS_U64(x) << (63 - bit))


cdef void large_sin_cos(real x, int lanes, real* sine, real* cosine) noexcept nogil:
    cdef int i
    for i in range(width(&x)):
        if lanes >> i & 1:
            set_lane(sine, i, libm.sin(V_LANE(x, i)))
            set_lane(cosine, i, libm.cos(V_LANE(x, i)))


cdef inline void sin_cos(real x, real* sine, real* cosine) noexcept nogil:
    """From x = n pi / 2 + r. The rare lanes that are too large to reduce here go to libm."""
    cdef const double* parts = HALF_PI_PARTS[real is f64v]
    cdef real one = like(x, 1), shift = whole_floats_from(x) * like(x, 1.5), r = x
    cdef real quadrant = fmadd(x, like(x, 2 / M_PI), shift)  # its last two bits are those of n
    cdef int i
    for i in range(4):
        r = fmadd(quadrant - shift, like(x, -parts[i]), r)
    cdef real odd = fmadd(r * r * r, horner(r * r, SIN_SERIES, 4 if real is f32v else 8), r)
    cdef real even = horner(r * r, COS_SERIES, 6 if real is f32v else 9)
    cdef real parity = flip_sign(one, bit_as_sign(quadrant, 0))  # (-1)^n
    sine[0] = flip_sign(if_less(parity, one, even, odd), bit_as_sign(quadrant, 1))
    cosine[0] = flip_sign(if_less(parity, one, odd, even), bit_as_sign(quadrant + one, 1))
    # Beyond this, the products of n with the parts of pi / 2 are not exact.
    cdef int large = lanes_not_less(magnitude(x), like(x, 1500 if real is f32v else 1.5e6))
    if RARELY(large):
        large_sin_cos(x, large, sine, cosine)


cdef inline real arctan(real x) noexcept nogil:
    """0, pi / 4 or pi / 2, plus the arctangent of a t with |t| <= tan(pi / 8)."""
    cdef real size = magnitude(x), one = like(x, 1), zero = like(x, 0)
    cdef real low = like(x, 0.41421356237309503), high = like(x, 2.414213562373095)  # tan of pi/8, 3 pi/8
    cdef real top = if_less(high, size, -one, if_less(low, size, size - one, size))
    cdef real t = top / if_less(high, size, size, if_less(low, size, size + one, one))
    cdef real turn = if_less(high, size, like(x, M_PI / 2), if_less(low, size, like(x, M_PI / 4), zero))
    return flip_sign(turn + fmadd(t * t * t, horner(t * t, ATAN_SERIES, 8 if real is f32v else 19), t), x)


cdef inline real normal_cdf(real x) noexcept nogil:
    """To a few ulps far into the lower tail, since the square in the exponent is carried in two parts."""
    cdef real size = clamp(magnitude(x), 0, 40), four = like(x, 4)
    cdef real high = leading_half(size), inverse = like(x, 1) / (size + four), half = like(x, -0.5)
    cdef real t = (size - four) * inverse
    cdef real tail = horner(t, TAIL_SINGLE, 10) if real is f32v else horner(t, TAIL_DOUBLE, 22)
    # Beyond this the tail is taken as 0. It would be subnormal, which slows the whole register down.
    cdef real reach = like(x, 12.9 if real is f32v else 37.5)
    cdef real exponent = if_less(reach, size, like(x, 0), half * high * high)
    tail = tail * inverse * exp_of_sum(exponent, half * (size - high) * (size + high))
    tail = if_less(reach, size, like(x, 0), tail)
    return if_less(like(x, 0), x, like(x, 1) - tail, tail)


cdef inline real fmod(real x, real y) noexcept nogil:
    """C's exact remainder. The rare lanes whose quotient is too long to multiply exactly go to libm."""
    cdef real top = magnitude(x), bottom = magnitude(y)
    cdef real quotient = floor(top / bottom), high = leading_half(bottom)
    cdef real r = (top - quotient * high) - quotient * (bottom - high)
    r = flip_sign(if_less(top, bottom, top, if_less(r, like(x, 0), r + bottom, r)), x)
    cdef int i, large = lanes_not_less(quotient, like(x, 2048 if real is f32v else 3e7))
    if large:
        for i in range(width(&x)):
            if large >> i & 1:
                set_lane(&r, i, libm.fmod(V_LANE(x, i), V_LANE(y, i)))
    return r
