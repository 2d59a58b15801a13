# Registers as Cython types. Cython checks them as scalars; the C compiler sees whole vectors.
# A bare literal is a C double, which a float32 vector refuses: write like(x, 0.5).

cdef extern from "simd/lanes.h" nogil:
    ctypedef float f32v
    ctypedef double f64v
    ctypedef uint32_t u32v
    ctypedef uint64_t u64v
    ctypedef int i16v
    enum:
        LANES  # float32 values in a register
        ALL_LANES  # a mask with a bit for each of them
        LONG_STRIP  # half of the vector registers that x86 has at this width
        HAS_FMA  # whether `fmadd` rounds once
        SLICES  # registers in 512 bits
    void prepare_lanes()
    u32v AS_U32(...)
    u64v AS_U64(...)
    f32v AS_F32(...)
    f64v AS_F64(...)
    f32v splat_ps(double)
    f64v splat_pd(double)
    u64v splat_u64(uint64_t)
    u32v splat_u32(uint32_t)
    int trailing_zeros(uint64_t)
    int bit_length(uint64_t)
    f32v look_up(const float*, u32v)
    f32v look_up_8(const float*, u32v)
    f32v root_fmadd_ps(f32v, f32v, f32v, f32v)
    u32v signed_shift(u32v, int)
    f32v signed_to_f32(u32v)
    u32v truncate_to_u32(f32v)
    f64v widen(f32v, int)
    f32v narrow(f64v, f64v)
    u32v spread_fields(u64v, int)
    u64v xor3(u64v, u64v, u64v)
    u64v xor_masked(u64v, u64v, u64v)
    u64v rotate_left(u64v, int)
    i16v AS_I16(...)
    i16v splat_i16(int)
    i16v add_i16(i16v, i16v)
    i16v subtract_i16(i16v, i16v)
    i16v lesser_i16(i16v, i16v)
    i16v greater_i16(i16v, i16v)
    i16v times_i16(i16v, i16v)
    u32v pair_products(i16v, i16v)
    i16v add_bytes(i16v, i16v)
    i16v weigh_bytes(i16v, i16v)
    i16v look_up_bytes(const i16v*, u64v)
    i16v look_up_64(const i16v*, u64v)
    int count_lanes(int)
    bint is_raised(const int*)
    bint RARELY(bint)
    void OPAQUE(char*)

    # Cython cannot declare a C macro over a fused type, so each of these has a typed wrapper below.
    double V_LIKE(...)
    double V_LOAD(...)
    void V_STORE(...)
    double V_LANE(...)
    double V_IF_LESS(...)
    double V_IF_AT_MOST(...)
    double V_IF_EQUAL(...)
    int V_LANES_LESS(...)
    double V_LESSER(...)
    double V_GREATER(...)
    double V_NEAREST(...)
    double V_FLOOR(...)
    double V_ROOT(...)
    double V_SCALE(...)
    double V_FREXP(...)
    void V_LOAD_QUADS(...)
    double V_FMADD(...)
    double V_GATHER(...)
    double V_BY_EXPONENT(...)
    void V_PACK(...)
    double V_UNPACK(...)

# A function of `real` is compiled once for each precision. Where no other argument gives the precision, it
# takes a `kind`, of which only the type matters.
ctypedef fused real:
    f32v
    f64v

cdef enum:
    BLOCK = 64  # paths come in multiples of this, on every instruction set
    WIDE = 4  # registers in flight, to hide latency; a block is a whole number of such groups
    MOST_VALUES = 1024  # the longest buffer that a kernel is handed at once
    MOST_VECTORS = 2 * MOST_VALUES // LANES  # the registers that it fills in float64
    MOST_SINGLE_VECTORS = MOST_VALUES // LANES  # and in float32


cdef inline int width(const real* _kind) noexcept nogil:
    """Values in a register."""
    return LANES if real is f32v else LANES // 2


cdef inline real like(real kind, double value) noexcept nogil:
    """`value` in every lane of a register of this kind."""
    return <real>V_LIKE(kind, value)


cdef inline real load(const real* address) noexcept nogil:
    """Read a register from memory that may be unaligned."""
    return <real>V_LOAD(address)


cdef inline real if_less(real a, real b, real then, real otherwise) noexcept nogil:
    return <real>V_IF_LESS(a, b, then, otherwise)


cdef inline real if_at_most(real a, real b, real then, real otherwise) noexcept nogil:
    return <real>V_IF_AT_MOST(a, b, then, otherwise)


cdef inline real if_equal(real a, real b, real then, real otherwise) noexcept nogil:
    return <real>V_IF_EQUAL(a, b, then, otherwise)


cdef inline int lanes_not_less(real a, real b) noexcept nogil:
    """A bit for each lane in which a >= b or either is NaN."""
    return V_LANES_LESS(a, b) ^ ((1 << width(&a)) - 1)


cdef inline real lesser(real a, real b) noexcept nogil:
    """The minimum; b if either is NaN."""
    return <real>V_LESSER(a, b)


cdef inline real greater(real a, real b) noexcept nogil:
    """The maximum; b if either is NaN."""
    return <real>V_GREATER(a, b)


cdef inline real clamp(real x, double low, double high) noexcept nogil:
    """x within [low, high]. NaN stays NaN."""
    return lesser(like(x, high), greater(like(x, low), x))


cdef inline real table_index(real x, int last) noexcept nogil:
    """x within [0, last]. NaN becomes 0, so that no input reads outside a table."""
    return lesser(greater(x, like(x, 0)), like(x, last))


cdef inline real nearest(real a) noexcept nogil:
    return <real>V_NEAREST(a)


cdef inline real floor(real a) noexcept nogil:
    return <real>V_FLOOR(a)


cdef inline real root(real a) noexcept nogil:
    return <real>V_ROOT(a)


cdef inline real fmadd(real a, real b, real c) noexcept nogil:
    """a * b + c, with one rounding where the instruction set has FMA."""
    return <real>V_FMADD(a, b, c)


cdef inline real root_fmadd(real k, real b, real a, real c) noexcept nogil:
    """k b sqrt(a) + c, for a positive normal a."""
    if real is f32v:
        return root_fmadd_ps(k, b, a, c)
    else:
        return fmadd(k * b, root(a), c)


cdef inline void load_quads(const void* table, const uint32_t* starts, real* out) noexcept nogil:
    """Lane i of out[k] is table[starts[i] + k], for k < 4."""
    V_LOAD_QUADS(table, starts, out)


cdef inline real gather(const void* table, int offset, real index) noexcept nogil:
    return <real>V_GATHER(<const char*>table + offset * (4 if real is f32v else 8), index)


cdef inline real by_exponent(const void* table, int row, real x) noexcept nogil:
    """The entry for the binary exponent of x, in a table with rows of 16."""
    return <real>V_BY_EXPONENT(<const char*>table + row * (64 if real is f32v else 128), x)


cdef inline real from_bits(real _kind, u64v bits) noexcept nogil:
    if real is f32v:
        return AS_F32(bits)
    else:
        return AS_F64(bits)


cdef inline real magnitude(real x) noexcept nogil:
    return from_bits(x, AS_U64(x) & ~AS_U64(like(x, -0.0)))


cdef inline real flip_sign(real x, real by) noexcept nogil:
    """x, negated where `by` has its sign bit set."""
    return from_bits(x, xor_masked(AS_U64(x), AS_U64(by), AS_U64(like(x, -0.0))))


cdef inline real horner(real x, const double* coefficients, int count) noexcept nogil:
    """A polynomial with constant coefficients, lowest power first.

    A long one is split into its odd and even powers, which halves the chain of dependent FMAs.
    """
    cdef real total = like(x, coefficients[count - 1]), other, square
    cdef int i
    if count < 8:
        for i in range(count - 2, -1, -1):
            total = fmadd(total, x, like(x, coefficients[i]))
        return total
    other, square = like(x, coefficients[count - 2]), x * x
    for i in range(count - 3, -1, -2):
        total = fmadd(total, square, like(x, coefficients[i]))
    for i in range(count - 4, -1, -2):
        other = fmadd(other, square, like(x, coefficients[i]))
    return fmadd(other, x, total) if count % 2 else fmadd(total, x, other)


cdef inline double lane_sum(real v) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(width(&v)):
        total += V_LANE(v, i)
    return total


cdef inline double lane_value(const real* values, int lane) noexcept nogil:
    return (<const float*>values)[lane] if real is f32v else (<const double*>values)[lane]


cdef inline void set_lane(real* v, int i, double value) noexcept nogil:
    if real is f32v:
        (<float*>v)[i] = <float>value
    else:
        (<double*>v)[i] = value


cdef inline void widen_all(const f32v* singles, f64v* doubles, int count) noexcept nogil:
    cdef int i
    for i in range(count // LANES):
        doubles[2 * i] = widen(singles[i], 0)
        doubles[2 * i + 1] = widen(singles[i], 1)


cdef inline const f32v* in_float32(const real* values, f32v* spare, int vectors) noexcept nogil:
    """The values themselves, or a rounded copy in `spare`."""
    cdef Py_ssize_t i
    if real is f32v:
        return values
    else:
        spare[0] = splat_ps(0)  # or gcc warns that an empty buffer is uninitialised
        for i in range(vectors // 2):
            spare[i] = narrow(load(values + 2 * i), load(values + 2 * i + 1))
        return spare


cdef inline real from_float32(const f32v* singles, Py_ssize_t pair, int j, real _kind) noexcept nogil:
    """Register 2 pair + j of a float32 buffer, as it would be in this precision."""
    if real is f32v:
        return singles[2 * pair + j]
    else:
        return widen(singles[pair], j)
