# Random bits, and the uniforms made from them.
#
# A stream is eight xoshiro256++ generators (Blackman and Vigna) on every instruction set. One output of
# each makes a row of 512 bits, which is SLICES registers. A path's uniform takes its leading 16, 23 or 52
# bits from the lead stream. The exact path of a correction replays that stream, and takes the rest of its
# 52 bits from the trail stream. Every uniform is the midpoint of the cell that its bits name.

cdef uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15ULL  # 2^64 / phi, the odd increment of SplitMix64

cdef struct Xoshiro:
    u64v a, b, c, d

cdef struct Stream:
    Xoshiro[SLICES] slices

cpdef enum Uniforms:
    INDEPENDENT
    PAIRWISE
    SOBOL  # independent where a draw has no Sobol dimension

cdef struct Bits:
    Stream lead, trail
    Stream second  # for stochastic rounding, or as in `fixed16_words`
    int uniforms, lead_bits
    bint trailing
    bint ranked  # 16 leading bits stand for their rank, as in table_sums.pxi


cdef inline u64v next_words(Xoshiro* s) noexcept nogil:
    cdef u64v a = s.a, b = s.b, c = s.c, d = s.d
    s.a = a ^ (b ^ d)
    s.b = xor3(a, b, c)
    s.c = xor3(a, b << 17, c)
    s.d = rotate_left(b ^ d, 45)
    return rotate_left(a + d, 23) + a


cdef inline u64v scramble(u64v x) noexcept nogil:
    """The finaliser of SplitMix64 (Steele, Lea and Flood): a bijection."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef void seed_stream(Stream* stream, const uint64_t* key, uint64_t first, int first_lane) noexcept nogil:
    """A generator's state is a bijection of (first sample, lane), so no two under one key start alike."""
    cdef uint64_t[8] counters
    cdef u64v counter
    cdef int i, word
    for i in range(8):
        counters[i] = (16 * first + first_lane + i) * GOLDEN_RATIO
    for i in range(SLICES):
        memcpy(&counter, &counters[i * (8 // SLICES)], sizeof(u64v))
        for word in range(4):
            (<u64v*>&stream.slices[i])[word] = scramble(scramble(counter + key[word]) ^ key[4 + word])


cdef void independent_rows(Stream* stream, u64v* words, int rows) noexcept nogil:
    """`rows` is even."""
    cdef Xoshiro s
    cdef Py_ssize_t i, row
    for i in range(SLICES):
        s = stream.slices[i]
        for row in range(0, rows, 2):
            words[row * SLICES + i] = next_words(&s)
            words[(row + 1) * SLICES + i] = next_words(&s)
        stream.slices[i] = s


cdef void random_rows(Stream* stream, int uniforms, u64v* words, int rows) noexcept nogil:
    """Bakhvalov's pairwise independence: word i of row j is A[i] ^ B[j], from independent A and B.

    One call serves one draw of many paths, so the draws along a path stay fully independent.
    """
    if uniforms != PAIRWISE or rows < 8:
        independent_rows(stream, words, rows)
        return
    cdef u64v[MOST_SINGLE_VECTORS] seeds
    cdef int i, row
    independent_rows(stream, seeds, (rows + 23) // 16 * 2)
    for row in range(rows):
        for i in range(SLICES):
            words[row * SLICES + i] = seeds[i] ^ splat_u64((<uint64_t*>seeds)[8 + row])


cdef void seed_second(Stream* stream, const uint64_t* key, uint64_t first) noexcept nogil:
    cdef uint64_t[8] complement
    cdef int i
    for i in range(8):
        complement[i] = ~key[i]
    seed_stream(stream, complement, first, 0)


cdef inline u64v fixed16_words(Xoshiro* lead, Xoshiro* second, bint odd_row) noexcept nogil:
    """Under AVX-512 a 16-bit step is quicker than the generator's own latency, so two take turns."""
    return next_words(second if LANES == 16 and odd_row else lead)


cdef void ranked_rows(Bits* bits, u64v* words, int rows) noexcept nogil:
    """The fields that "fixed16" draws, each replaced by its rank. `rows` is even."""
    cdef Xoshiro lead, second
    cdef uint16_t* fields = <uint16_t*>words
    cdef Py_ssize_t i, row
    for i in range(SLICES):
        lead, second = bits.lead.slices[i], bits.second.slices[i]
        for row in range(0, rows, 2):
            words[row * SLICES + i] = fixed16_words(&lead, &second, False)
            words[(row + 1) * SLICES + i] = fixed16_words(&lead, &second, True)
        bits.lead.slices[i], bits.second.slices[i] = lead, second
    for i in range(32 * rows):
        fields[i] = rank_of_field[fields[i]]


cdef inline f32v field_uniform(u32v field) noexcept nogil:
    """The number in [0, 1) whose binary digits are the leading 23 bits."""
    return AS_F32((field >> 9) | 0x3F800000U) - splat_ps(1)


cdef inline f64v above_one(u64v mantissa) noexcept nogil:
    return AS_F64(mantissa | 0x3FF0000000000000ULL)


cdef void short_uniforms(Bits* bits, f32v* u, int count) noexcept nogil:
    """Uniforms of 16 or 23 bits, which float32 holds exactly."""
    cdef u64v[MOST_SINGLE_VECTORS] words
    cdef int i, row
    if bits.lead_bits == 16:
        if bits.ranked:
            ranked_rows(bits, words, count // 32)
        else:
            random_rows(&bits.lead, bits.uniforms, words, count // 32)
        for row in range(count // 32):
            for i in range(SLICES):
                u[2 * row * SLICES + i] = field_uniform(spread_fields(words[row * SLICES + i], 0))
                u[(2 * row + 1) * SLICES + i] = field_uniform(spread_fields(words[row * SLICES + i], 1))
    else:
        random_rows(&bits.lead, bits.uniforms, words, count // 16)
        for i in range(count // LANES):
            u[i] = field_uniform(AS_U32(words[i])) + splat_ps(1.0 / (1 << 24))


cdef inline f64v word_uniform(u64v words) noexcept nogil:
    return above_one(words >> 12) - splat_pd(1 - 1.0 / (1ULL << 53))


cdef void whole_uniforms(Bits* bits, f64v* u, int rows) noexcept nogil:
    """Uniforms of 52 bits, all from the lead stream."""
    cdef Xoshiro s
    cdef Py_ssize_t i, row
    if bits.uniforms == PAIRWISE:
        random_rows(&bits.lead, bits.uniforms, <u64v*>u, rows)
        for i in range(rows * SLICES):
            u[i] = word_uniform(AS_U64(u[i]))
        return
    for i in range(SLICES):
        s = bits.lead.slices[i]
        for row in range(0, rows, 2):
            u[row * SLICES + i] = word_uniform(next_words(&s))
            u[(row + 1) * SLICES + i] = word_uniform(next_words(&s))
        bits.lead.slices[i] = s


cdef void long_uniforms(Bits* bits, f64v* u, int count) noexcept nogil:
    """Uniforms in float64. For the exact side of a correction, the trail stream fills them to 52 bits."""
    cdef f32v[MOST_SINGLE_VECTORS] lead
    cdef u64v* words = <u64v*>u
    cdef f64v half_cell = splat_pd(1.0 / (1ULL << 53)), middle, rest
    cdef int i, half, shift = 12 + bits.lead_bits
    if bits.lead_bits == 52:
        whole_uniforms(bits, u, count // 8)
        return
    short_uniforms(bits, lead, count)
    if not bits.trailing:
        widen_all(lead, u, count)
        return
    random_rows(&bits.trail, bits.uniforms, words, count // 8)
    middle = splat_pd(1 + 0.5 / (1 << bits.lead_bits))
    for i in range(count // LANES):
        for half in range(2):  # every sum is exact
            rest = above_one(words[2 * i + half] >> shift) - middle + half_cell
            u[2 * i + half] = widen(lead[i], half) + rest
