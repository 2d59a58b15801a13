# The register engine in 16-bit fixed point: twice the paths in a register, and a Normal in a few look-ups.
#
# The state is origin + unit X, for a whole X that saturates. A factor is a multiple of 2^-15 in [-1, 1).
# compiler/fixed16.py finds the scales and the coefficients. Paths take their random bits in the same order as
# in `paths_from_bits`, which is the order in which the exact side of a correction replays them.

cpdef enum FixedForm:
    SINGLE_STEP  # X is the scaled Normal itself
    GROWTH_FACTOR  # X += X w, where w is the scaled Normal plus the drift
    AFFINE_STEP  # X += 2^doublings (drift + drift_slope X + (noise + noise_slope X) w)
    MILSTEIN_STEP  # the same, with w (linear + quadratic w) in the place of w

cdef enum:
    # Where the moments are summed in integers, |Y| < 2^13, so 32 bits hold the squares of so many blocks.
    BLOCKS_PER_INTEGER_SUM = 8

cdef struct Fixed16:
    int form
    double origin, unit
    int start
    double scale  # w = scale * table sum + shift
    int shift
    int drift, drift_slope, noise, noise_slope, linear, quadratic, doublings
    # Under a `Hinge`, let Y be X kept within [low, high], less the coarse path's if there is one. Then a
    # sample is offset + factor (Y - about).
    int low, high, about
    double offset, factor
    bint integer_moments

cdef struct FixedSteps:
    # The coefficients in registers. Those with an index are for the fine path, and then for the coarse one.
    TableSums sums
    i16v[2] drift, drift_slope
    i16v start, noise, noise_slope, linear, quadratic, doubled, most_increment
    int doublings


cdef inline void splat_steps(const Fixed16* fixed, int substeps, FixedSteps* c) noexcept nogil:
    cdef TableSums sums  # so that no call sees the address of `c`, which then stays in registers
    cdef int i
    scale_tables(&sums, fixed.scale, fixed.shift)
    c.sums, c.start, c.doublings = sums, splat_i16(fixed.start), fixed.doublings
    c.noise, c.noise_slope = splat_i16(fixed.noise), splat_i16(fixed.noise_slope)
    c.linear, c.quadratic = splat_i16(fixed.linear), splat_i16(fixed.quadratic)
    c.doubled, c.most_increment = splat_i16(1 << fixed.doublings), splat_i16(32767 >> fixed.doublings)
    for i in range(2):
        c.drift[i] = splat_i16(fixed.drift * (substeps if i else 1))
        c.drift_slope[i] = splat_i16(fixed.drift_slope * (substeps if i else 1))


cdef inline i16v fixed_step(const FixedSteps* c, int form, bint coarse, i16v x, i16v w) noexcept nogil:
    if form == SINGLE_STEP:
        return w
    if form == GROWTH_FACTOR:
        return add_i16(x, times_i16(x, w))
    if form == MILSTEIN_STEP:
        w = times_i16(w, c.linear + times_i16(w, c.quadratic))
    cdef i16v increment = (
        c.drift[coarse] + times_i16(x, c.drift_slope[coarse])
        + times_i16(c.noise + times_i16(x, c.noise_slope), w))
    if c.doublings:
        increment = lesser_i16(c.most_increment, greater_i16(-c.most_increment, increment)) * c.doubled
    return add_i16(x, increment)


cdef inline void fixed_fine_step(
    Xoshiro* s, const u64v** given, const FixedSteps* c, int form, bint first, i16v* fine, i16v* total
) noexcept nogil:
    """The random fields come from the two generators at s, unless they are `given`."""
    cdef i16v w
    cdef int i
    for i in range(2):
        w = table_sum(&c.sums, given[0][i] if given else fixed16_words(s, s + 1, i))
        fine[i], total[i] = fixed_step(c, form, False, fine[i], w), w if first else add_i16(total[i], w)
    if given:
        given[0] += 2


cdef inline void fixed_pass(
    Xoshiro* s, const u64v* given, const FixedSteps* c, int form, int substeps, i16v* fine, i16v* coarse
) noexcept nogil:
    """One coarse step of one slice of a block."""
    cdef i16v[2] total
    cdef const u64v** cursor = &given if given else NULL
    cdef int i
    fixed_fine_step(s, cursor, c, form, True, fine, total)
    if substeps > 1:
        fixed_fine_step(s, cursor, c, form, False, fine, total)
        if substeps == 4:
            fixed_fine_step(s, cursor, c, form, False, fine, total)
            fixed_fine_step(s, cursor, c, form, False, fine, total)
        for i in range(2):
            coarse[i] = fixed_step(c, form, True, coarse[i], total[i])


cdef inline void fixed_block(
    Xoshiro* s, const FixedSteps* c, int form, int substeps, long long iterations, const int* stop,
    i16v* fine, i16v* coarse,
) noexcept nogil:
    cdef int i
    for i in range(2):
        fine[i] = coarse[i] = c.start
    for _ in range(1 if form == SINGLE_STEP else iterations):
        fixed_pass(s, NULL, c, form, substeps, fine, coarse)
        if form != SINGLE_STEP and is_raised(stop):
            break
    if form > GROWTH_FACTOR:  # keep fine - coarse from overflowing; a growth factor makes neither negative
        for i in range(2):
            coarse[i] = subtract_i16(fine[i], subtract_i16(fine[i], coarse[i]))


cdef inline void integer_sums(
    Xoshiro* s, const FixedSteps* c, i16v low, i16v high, int blocks, f32v* sums
) noexcept nogil:
    """Single steps, with `about` at 0. The square of Y is rounded to 16 bits for the two higher powers."""
    cdef u32v[4] totals
    cdef i16v y, square
    cdef int i
    for i in range(4):
        totals[i] = splat_u32(0)
    for _ in range(blocks):
        for i in range(2):
            y = lesser_i16(high, greater_i16(low, table_sum(&c.sums, fixed16_words(s, s + 1, i))))
            square = times_i16(y, y)
            totals[0] += pair_products(y, splat_i16(1))
            totals[1] += pair_products(y, y)
            totals[2] += pair_products(square, y)
            totals[3] += pair_products(square, square)
    for i in range(4):
        sums[i] = fmadd(signed_to_f32(totals[i]), splat_ps(1 << 15 * max(0, i - 1)), sums[i])


cdef inline void fixed_slice(
    Bits* bits, int slice, const Fixed16* fixed, int form, int substeps, long long iterations, int blocks,
    const int* stop, f64v* wide_sums, double* shift, i16v* finals,
) noexcept nogil:
    """Sum the powers of Y - shift; or if `finals`, write the final X of the fine and the coarse paths.

    The first Y becomes the shift, so that the powers do not cancel.
    """
    cdef Xoshiro[2] s
    cdef FixedSteps c
    cdef i16v[2] fine, coarse
    cdef i16v y, low = splat_i16(fixed.low), high = splat_i16(fixed.high)
    cdef f32v even, odd, about = splat_ps(shift[0])
    cdef f32v[4] sums
    cdef bint in_integers = form == SINGLE_STEP and fixed.integer_moments and not finals
    cdef int i, block = 0, last, count
    s[0], s[1] = bits.lead.slices[slice], bits.second.slices[slice]
    splat_steps(fixed, substeps, &c)
    while block < blocks:
        last = min(blocks, block + BLOCKS_PER_SUM)
        clear_sums(sums)
        while in_integers and block < last:
            count = min(last - block, BLOCKS_PER_INTEGER_SUM)
            integer_sums(s, &c, low, high, count, sums)
            block += count
        while block < last:
            fixed_block(s, &c, form, substeps, iterations, stop, fine, coarse)
            for i in range(2):
                if RARELY(finals != NULL):
                    finals[(2 * block + i) * SLICES] = fine[i]
                    finals[(2 * block + i) * SLICES + MOST_SINGLE_VECTORS // 2] = coarse[i]
                    continue
                y = lesser_i16(high, greater_i16(low, fine[i]))
                if substeps > 1:
                    y -= lesser_i16(high, greater_i16(low, coarse[i]))
                even = signed_to_f32(pair_products(y, AS_I16(splat_u32(1))))
                odd = signed_to_f32(signed_shift(AS_U32(y), 16))
                if i == 0 and RARELY(block == 0 and slice == 0):
                    shift[0] = V_LANE(even, 0)
                    about = splat_ps(shift[0])
                add_powers(even - about, sums)
                add_powers(odd - about, sums)
            block += 1
        for i in range(4):
            wide_sums[i] += widen(sums[i], 0) + widen(sums[i], 1)
    bits.lead.slices[slice], bits.second.slices[slice] = s[0], s[1]


cdef void fixed_blocks(
    Bits* bits, const Fixed16* fixed, const Affine* model, int blocks, const int* stop, f64v* sums,
    double* shift, i16v* finals,
) noexcept nogil:
    """Constant arguments give each common case a loop of its own."""
    cdef long long n = model.iterations
    cdef i16v* own
    cdef int i, one_or_two = 1 + (model.substeps == 2)
    clear_sums(sums)
    for i in range(SLICES):
        own = finals + i if finals else NULL
        if fixed.form == SINGLE_STEP:
            fixed_slice(bits, i, fixed, SINGLE_STEP, 1, n, blocks, stop, sums, shift, own)
        elif fixed.form == GROWTH_FACTOR and model.substeps == 4:
            fixed_slice(bits, i, fixed, GROWTH_FACTOR, 4, n, blocks, stop, sums, shift, own)
        elif fixed.form == GROWTH_FACTOR:
            fixed_slice(bits, i, fixed, GROWTH_FACTOR, one_or_two, n, blocks, stop, sums, shift, own)
        elif fixed.form == AFFINE_STEP and model.substeps == 4:
            fixed_slice(bits, i, fixed, AFFINE_STEP, 4, n, blocks, stop, sums, shift, own)
        elif fixed.form == AFFINE_STEP:
            fixed_slice(bits, i, fixed, AFFINE_STEP, one_or_two, n, blocks, stop, sums, shift, own)
        else:
            fixed_slice(bits, i, fixed, MILSTEIN_STEP, model.substeps, n, blocks, stop, sums, shift, own)


cdef void fixed_moments(
    Bits* bits, const Fixed16* fixed, const Affine* model, long long count, const int* stop, Moments* moments
) noexcept nogil:
    cdef f64v[4] sums
    cdef double power = 1, shift = 0
    cdef int k
    fixed_blocks(bits, fixed, model, count // BLOCK, stop, sums, &shift, NULL)
    for k in range(4):
        power *= fixed.factor
        sums[k] *= splat_pd(power)
    empty_sums(moments, sums)
    moments.count, moments.mean = count, fixed.offset + fixed.factor * (shift - fixed.about)


cdef inline int field_of_path(int path) noexcept nogil:
    """Its place among a draw's fields of 16 bits: the inverse of `spread_fields`."""
    return path // 32 * 32 + path % 16 // 4 * 8 + path % 32 // 16 * 4 + path % 4


cdef void given_block(Draws* draws, const Fixed16* fixed, const Affine* model, i16v* finals) noexcept nogil:
    """One block, on the caller's uniforms in float32."""
    cdef FixedSteps c
    cdef u64v[SLICES][8] words  # of each slice, for one coarse step
    cdef i16v[SLICES][2] fine, coarse
    cdef const float* u = <const float*>draws.given
    cdef int i, k, place
    splat_steps(fixed, model.substeps, &c)
    for i in range(2 * SLICES):
        fine[i // 2][i % 2] = coarse[i // 2][i % 2] = c.start
    for _ in range(model.iterations):
        for i in range(model.substeps * BLOCK):
            k, place = i // BLOCK, field_of_path(i % BLOCK)
            (<uint16_t*>&words[place % 32 // (2 * LANES)][2 * k + place // 32])[place % (2 * LANES)] = (
                field_of_rank[min(<int>(u[i] * FIELDS), FIELDS - 1)])
        u += model.substeps * BLOCK
        for i in range(SLICES):
            fixed_pass(NULL, words[i], &c, fixed.form, model.substeps, fine[i], coarse[i])
    for i in range(2 * SLICES):
        finals[i] = fine[i % SLICES][i // SLICES]
        finals[i + MOST_SINGLE_VECTORS // 2] = coarse[i % SLICES][i // SLICES]


cdef inline void as_states(const Fixed16* fixed, const i16v* finals, real* x, int paths) noexcept nogil:
    cdef real origin = like(x[0], fixed.origin), unit = like(x[0], fixed.unit)
    cdef f32v whole
    cdef Py_ssize_t row, half, i, j
    for row in range(paths // 32):
        for half in range(2):
            for i in range(SLICES):
                whole = signed_to_f32(signed_shift(spread_fields(AS_U64(finals[row * SLICES + i]), half), 16))
                j = (2 * row + half) * SLICES + i
                if real is f32v:
                    x[j] = fmadd(whole, unit, origin)
                else:
                    x[2 * j] = fmadd(widen(whole, 0), unit, origin)
                    x[2 * j + 1] = fmadd(widen(whole, 1), unit, origin)


cdef void fixed_paths(
    Draws* draws, const Fixed16* fixed, const Affine* model, int paths, const int* stop,
    real* fine, real* coarse,
) noexcept nogil:
    """The final states of a tile of paths, for a program to take their payoffs."""
    cdef i16v[MOST_SINGLE_VECTORS] finals
    cdef f64v[4] no_sums
    cdef double no_shift = 0
    if draws.given:
        given_block(draws, fixed, model, finals)
    else:
        fixed_blocks(&draws.bits, fixed, model, paths // BLOCK, stop, no_sums, &no_shift, finals)
    as_states(fixed, finals, fine, paths)
    if model.substeps > 1:
        as_states(fixed, finals + MOST_SINGLE_VECTORS // 2, coarse, paths)
