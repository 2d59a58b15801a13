# The tile engine's instructions, and the arithmetic of each.
#
# The operands a, b, c and d are slots. An arithmetic instruction also reads the scalar registers that its
# fields k0 to k4 name. In the others, those fields are whole numbers themselves.

cpdef enum Op:
    # Arithmetic, up to SQRT.
    FILL  # k0
    LINEAR  # k0 a + k1
    SCALED_ADD  # k0 a + b
    SCALED_SUM  # (k0 a + k1 b) + k2
    PRODUCT  # (k0 a) b
    PRODUCT_ADD  # (k0 a) b + c
    SUM_OF_FOUR  # ((a + b) + c) + d
    # Only the next five contract into FMAs. None of them computes an expression that a user wrote.
    ADD_PRODUCT  # a + k0 b c
    STEP  # a + (k0 b + k1 + k2 c d)
    ROOT_STEP  # a + (k0 max(a, k3) + k1 + k2 sqrt(max(a, k4 a)) b)
    GROWTH  # a + a (k0 + k1 b + k2 b b)
    MIX  # k0 a + k1 b + k2 c + k3 d
    STAIRS  # a, plus k0 where b < c, plus k1 where b < d
    DIVIDE
    MAXIMUM
    MINIMUM
    CLAMP  # a within [k0, k1]
    LESS  # comparisons give 1 or 0
    LESS_EQUAL
    EQUAL
    WHERE
    ABSOLUTE
    COPYSIGN
    FLOOR
    RINT
    SQRT
    # Functions, up to NDTR.
    FMOD
    EXP
    EXPM1
    LOG
    LOG1P
    POWER
    SIN
    COS
    SIN_COS  # the sine, and the cosine into slot d
    ARCTAN
    NDTR
    NDTRI
    LOCATE  # a among the k1 edges that start at k0 in the program's tables
    CUBIC  # in b, on cell a of the k1 cells that start at k0
    BILINEAR  # in b and c, likewise
    ROUND  # the arithmetic instruction k0, with k1 and k2, in an emulated format; if FILL, just a
    UNIFORM
    NORMAL
    INCREMENT  # of noise k0
    KEYED  # uniform number a of the path's sequence k0; the first k1 of them wait in the slots from k2
    QUANTILE  # the Normal at a, by the inverse CDF that the draws take
    POISSON  # the quantile at a for the mean b
    CHI_SQUARE  # the quantile at the Normal a for the non-centrality b, from table k0
    RATE  # a, which must not be negative
    TABULATE  # the next d instructions give c functions of slot a alone, to the tolerance in register k0
    POSITIVE  # 1 where the rate a is above 0, and otherwise 0; it must not be below -k0
    WAIT  # the clock b after an exponential time of rate a, but at most 0
    CHOICE  # a uniform point below a where the clock b is negative, and otherwise infinity
    FIRE  # reactions one by one, inside a LOOP, from the tables at b; see firings.pxi
    # On runs of slots, up to SOLVE; see runs.pxi.
    MAP  # the next d instructions, on each block of the operands that are listed at b
    COPY_RUN  # k0 entries from a, to those from k1 on
    SPREAD  # makes a scalar of each of k0 entries, in place
    DRAWS  # k2 slots of the draw k0; increments are of the noises from k1 on
    SCAN  # cumulative sums of a, which has the shape (k3, k2, k4), along its second axis
    MATRIX  # k1 rows of the table at k0, times a along that axis; if b > 0, a sparse matrix's index is there
    SOLVE  # (I - h A / 2) out = a, where h is in register k0, by the factors that are listed at b
    LOOP  # the next d instructions, on every path, until no slot a is negative; c slots at b are moved
    REPEAT  # the next d instructions, on the paths whose slot a is negative, until none is
    # For a backward sweep, each on k0 slots from a; see history.pxi.
    PUSH  # onto the history
    POP  # from it
    # Path by path, adds k1 a to slot b + k2 of the k3 slots from c, and k4 d to the next. If b is a, it
    # counts as 0.
    SCATTER
    SAVE  # the draws, and all the slots after those, to the checkpoint that the iteration names
    RESTORE

cdef enum:
    NUMBERS = 5

cdef struct Instruction:
    int32_t op
    int32_t out  # -1 if the result is only passed on to the next instruction
    int32_t a, b, c, d
    int32_t scalar  # whether it works once for all paths, in float64, with scalar registers for slots
    int32_t forwarded  # 1 to 4 if that operand is the result of the instruction before; otherwise 0
    int32_t[NUMBERS] k


cdef void transcendental(
    int op, real* out, real* cosines, const real* a, const real* b, int n
) noexcept nogil:
    """The accurate functions, on n registers. Only SIN_COS writes `cosines`."""
    cdef real[2] pair
    cdef int i
    if op == EXP:
        for i in range(n):
            out[i] = exp(a[i])
    elif op == EXPM1:
        for i in range(n):
            out[i] = expm1(a[i])
    elif op == LOG:
        for i in range(n):
            out[i] = log(a[i])
    elif op == LOG1P:
        for i in range(n):
            out[i] = log1p(a[i])
    elif op == POWER:
        for i in range(n):
            out[i] = power(a[i], b[i])
    elif op == SIN_COS:
        for i in range(n):
            sin_cos(a[i], out + i, cosines + i)
    elif op == SIN or op == COS:
        for i in range(n):
            sin_cos(a[i], &pair[0], &pair[1])
            out[i] = pair[op == COS]
    elif op == NDTR:
        for i in range(n):
            out[i] = normal_cdf(a[i])
    elif op == ARCTAN:
        for i in range(n):
            out[i] = arctan(a[i])
    else:
        for i in range(n):
            out[i] = fmod(a[i], b[i])


cdef inline real operate(int op, real a, real b, real c, real d, const real* k) noexcept nogil:
    """An arithmetic instruction on one register."""
    cdef real k0 = k[0], k1 = k[1], radicand, rest
    cdef real zero = like(k0, 0), one = like(k0, 1)
    if op == FILL:
        return k0
    elif op == LINEAR:
        return k0 * a + k1
    elif op == SCALED_ADD:
        return k0 * a + b
    elif op == SCALED_SUM:
        return k0 * a + k1 * b + k[2]
    elif op == PRODUCT:
        return k0 * a * b
    elif op == PRODUCT_ADD:
        return k0 * a * b + c
    elif op == SUM_OF_FOUR:
        return a + b + c + d
    elif op == ADD_PRODUCT:
        return fmadd(k0 * b, c, a)
    elif op == STEP:
        return a + fmadd(k[2] * c, d, fmadd(k0, b, k1))
    elif op == ROOT_STEP:
        # The tiny term keeps float32's reciprocal root finite at zero.
        radicand = greater(fmadd(k[4], a, like(k0, 2e-38 if real is f32v else 0)), a)
        rest = fmadd(k0, greater(k[3], a), k1)
        return a + root_fmadd(k[2], b, radicand, rest)
    elif op == GROWTH:
        return fmadd(a, fmadd(fmadd(k[2], b, k1), b, k0), a)
    elif op == MIX:
        return fmadd(k0, a, k1 * b) + fmadd(k[2], c, k[3] * d)
    elif op == STAIRS:
        rest = if_less(b, c, a + k0, a)
        return if_less(b, d, rest + k1, rest)
    elif op == DIVIDE:
        return a / b
    elif op == MAXIMUM:
        return if_equal(a, a, greater(a, b), a)
    elif op == MINIMUM:
        return if_equal(a, a, lesser(a, b), a)
    elif op == CLAMP:
        return lesser(k1, greater(k0, a))
    elif op == LESS:
        return if_less(a, b, one, zero)
    elif op == LESS_EQUAL:
        return if_at_most(a, b, one, zero)
    elif op == EQUAL:
        return if_equal(a, b, one, zero)
    elif op == WHERE:
        return if_equal(a, zero, c, b)
    elif op == ABSOLUTE:
        return magnitude(a)
    elif op == COPYSIGN:
        return flip_sign(magnitude(a), b)
    elif op == FLOOR:
        return floor(a)
    elif op == RINT:
        return nearest(a)
    return root(a)
