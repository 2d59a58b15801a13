# The tile engine's arithmetic, a strip of paths at a time.
#
# One pass through memory for each instruction would be bound by its loads and its store. So a run of
# arithmetic instructions is applied to a strip of paths whose latest result stays in the vector registers,
# as in an accumulator machine. The compiler marks the operand that is that result, and the results that
# nothing else reads, which are never stored.

cdef enum:
    FAST_SQRT = -1  # SQRT in "float32-fast"

cdef struct Strip:
    char* slots  # of its first path
    Py_ssize_t stride
    const void* scalars  # in the tile's precision
    const Polynomials* polynomials


cdef inline real operand(
    const Strip* strip, int index, Py_ssize_t i, bint forwarded, real latest
) noexcept nogil:
    return latest if forwarded else (<const real*>(strip.slots + index * strip.stride))[i]


cdef inline void on_register(
    int op, int forwarded, const Strip* strip, const Instruction* code, const real* k, real* latest, int i
) noexcept nogil:
    cdef real a = operand(strip, code.a, i, forwarded == 1, latest[i])
    if real is f32v:
        if op == FAST_SQRT:
            latest[i] = fast_root(strip.polynomials, a)
            return
    latest[i] = operate(
        op, a, operand(strip, code.b, i, forwarded == 2, latest[i]),
        operand(strip, code.c, i, forwarded == 3, latest[i]),
        operand(strip, code.d, i, forwarded == 4, latest[i]), k)


cdef inline void on_four_registers(
    int op, int forwarded, const Strip* strip, const Instruction* code, const real* k, real* latest, int i
) noexcept nogil:
    """Written out, here and below: `latest` stays in registers only if each index is a constant."""
    on_register(op, forwarded, strip, code, k, latest, i)
    on_register(op, forwarded, strip, code, k, latest, i + 1)
    on_register(op, forwarded, strip, code, k, latest, i + 2)
    on_register(op, forwarded, strip, code, k, latest, i + 3)


cdef inline real scalar_in_lanes(const Strip* strip, int index, real kind) noexcept nogil:
    return like(kind, lane_value(<const real*>strip.scalars, index))


cdef inline void on_strip(
    int op, int forwarded, int length, const Strip* shared, const Instruction* code, real* latest
) noexcept nogil:
    cdef Strip own = shared[0]
    cdef const Strip* strip = &own
    cdef real[NUMBERS] k
    OPAQUE(own.slots)  # or gcc hoists the loads that the versions of an instruction share, and spills them
    k[0], k[1] = scalar_in_lanes(strip, code.k[0], latest[0]), scalar_in_lanes(strip, code.k[1], latest[0])
    k[2], k[3] = scalar_in_lanes(strip, code.k[2], latest[0]), scalar_in_lanes(strip, code.k[3], latest[0])
    k[4] = scalar_in_lanes(strip, code.k[4], latest[0])
    on_four_registers(op, forwarded, strip, code, &k[0], latest, 0)
    if length > 4:
        on_four_registers(op, forwarded, strip, code, &k[0], latest, 4)
    if length > 8:
        on_four_registers(op, forwarded, strip, code, &k[0], latest, 8)
        on_four_registers(op, forwarded, strip, code, &k[0], latest, 12)


cdef inline void apply(
    int op, int operands, int length, const Strip* strip, const Instruction* code, real* latest
) noexcept nogil:
    """Each constant passed to `on_strip` makes a version of the instruction with code of its own."""
    if operands > 0 and code.forwarded == 1:
        on_strip(op, 1, length, strip, code, latest)
    elif operands > 1 and code.forwarded == 2:
        on_strip(op, 2, length, strip, code, latest)
    elif operands > 2 and code.forwarded == 3:
        on_strip(op, 3, length, strip, code, latest)
    elif operands > 3 and code.forwarded == 4:
        on_strip(op, 4, length, strip, code, latest)
    else:
        on_strip(op, 0, length, strip, code, latest)


cdef inline void store_four(real* out, const real* latest, int i) noexcept nogil:
    out[i], out[i + 1], out[i + 2], out[i + 3] = latest[i], latest[i + 1], latest[i + 2], latest[i + 3]


cdef inline const Instruction* run_on_strip(
    int length, Strip strip, const Instruction* code, const Instruction* end, real kind
) noexcept nogil:
    """Up to the first instruction that is not arithmetic, which it returns."""
    cdef real[16] latest
    cdef real* out
    cdef int op
    for op in range(length):
        latest[op] = kind
    while code < end and not code.scalar:
        op = code.op
        if op == FILL:
            apply(FILL, 0, length, &strip, code, &latest[0])
        elif op == LINEAR:
            apply(LINEAR, 1, length, &strip, code, &latest[0])
        elif op == SCALED_ADD:
            apply(SCALED_ADD, 2, length, &strip, code, &latest[0])
        elif op == SCALED_SUM:
            apply(SCALED_SUM, 2, length, &strip, code, &latest[0])
        elif op == PRODUCT:
            apply(PRODUCT, 2, length, &strip, code, &latest[0])
        elif op == PRODUCT_ADD:
            apply(PRODUCT_ADD, 3, length, &strip, code, &latest[0])
        elif op == SUM_OF_FOUR:
            apply(SUM_OF_FOUR, 4, length, &strip, code, &latest[0])
        elif op == ADD_PRODUCT:
            apply(ADD_PRODUCT, 3, length, &strip, code, &latest[0])
        elif op == STEP:
            apply(STEP, 4, length, &strip, code, &latest[0])
        elif op == ROOT_STEP:
            apply(ROOT_STEP, 2, length, &strip, code, &latest[0])
        elif op == GROWTH:
            apply(GROWTH, 2, length, &strip, code, &latest[0])
        elif op == MIX:
            apply(MIX, 4, length, &strip, code, &latest[0])
        elif op == DIVIDE:
            apply(DIVIDE, 2, length, &strip, code, &latest[0])
        elif op == MAXIMUM:
            apply(MAXIMUM, 2, length, &strip, code, &latest[0])
        elif op == MINIMUM:
            apply(MINIMUM, 2, length, &strip, code, &latest[0])
        elif op == CLAMP:
            apply(CLAMP, 1, length, &strip, code, &latest[0])
        elif op == LESS:
            apply(LESS, 2, length, &strip, code, &latest[0])
        elif op == LESS_EQUAL:
            apply(LESS_EQUAL, 2, length, &strip, code, &latest[0])
        elif op == EQUAL:
            apply(EQUAL, 2, length, &strip, code, &latest[0])
        elif op == WHERE:
            apply(WHERE, 3, length, &strip, code, &latest[0])
        elif op == ABSOLUTE:
            apply(ABSOLUTE, 1, length, &strip, code, &latest[0])
        elif op == COPYSIGN:
            apply(COPYSIGN, 2, length, &strip, code, &latest[0])
        elif op == FLOOR:
            apply(FLOOR, 1, length, &strip, code, &latest[0])
        elif op == RINT:
            apply(RINT, 1, length, &strip, code, &latest[0])
        elif op == STAIRS:
            apply(STAIRS, 4, length, &strip, code, &latest[0])
        elif op == SQRT:
            if real is f32v and strip.polynomials:
                apply(FAST_SQRT, 1, length, &strip, code, &latest[0])
            else:
                apply(SQRT, 1, length, &strip, code, &latest[0])
        else:
            break
        if code.out >= 0:
            out = <real*>(strip.slots + code.out * strip.stride)
            store_four(out, &latest[0], 0)
            if length > 4:
                store_four(out, &latest[0], 4)
            if length > 8:
                store_four(out, &latest[0], 8)
                store_four(out, &latest[0], 12)
        code += 1
    return code


cdef const Instruction* run_arithmetic(
    const Strip* first, int vectors, const Instruction* code, const Instruction* end, real kind
) noexcept nogil:
    """On every strip of a tile. Only under AVX-512 can a tile end in blocks that fill no long strip."""
    cdef Strip strip = first[0]
    while vectors >= LONG_STRIP:
        end = run_on_strip(LONG_STRIP, strip, code, end, kind)
        strip.slots, vectors = strip.slots + LONG_STRIP * sizeof(real), vectors - LONG_STRIP
    while LANES == 16 and vectors:
        end = run_on_strip(WIDE, strip, code, end, kind)
        strip.slots, vectors = strip.slots + WIDE * sizeof(real), vectors - WIDE
    return end
