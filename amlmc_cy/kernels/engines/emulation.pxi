# ROUND: one operation in an emulated format. functions/rounding.pxi has the arithmetic.


cdef inline Format format_at(const Program* program, const Instruction* code) noexcept nogil:
    """Fixed point may have a scale for each instruction."""
    cdef Format format = program.emulation.format
    if program.emulation.ranges:
        format.least = format.most = program.emulation.ranges[code - program.code]
    return format


cdef inline void note_range(const Program* program, const Instruction* code, double value) noexcept nogil:
    cdef double* largest = program.emulation.ranges + (code - program.code)
    if largest[0] < libm.fabs(value) < INFINITY:
        largest[0] = libm.fabs(value)


cdef inline f64v residual_of(int op, f64v a, f64v b, const f64v* k, f64v result) noexcept nogil:
    """The true result less the float64 one. The compiler fuses nothing here, so in k0 a + k1 one of the two
    operations is exact, and the other instructions' k0 is 1 or -1."""
    if op == LINEAR:
        return product_residual(k[0], a) + sum_residual(k[0] * a, k[1])
    if op == SCALED_ADD:
        return sum_residual(k[0] * a, b)
    if op == PRODUCT:
        return product_residual(k[0] * a, b)
    if op == DIVIDE:
        return ((a - result * b) - product_residual(result, b)) / b
    return ((a - result * result) - product_residual(result, result)) / (result + result)


cdef inline void operate_on_tile(
    int op, const real* a, const real* b, const real* k, real* out, real* residuals, int n
) noexcept nogil:
    cdef real result
    cdef Py_ssize_t i
    for i in range(n):
        result = operate(op, a[i], b[i], a[i], a[i], k)
        if real is f64v:
            if residuals:
                residuals[i] = residual_of(op, a[i], b[i], k, result)
        out[i] = result


cdef void emulate(Tile* tile, const Instruction* code, int n, real kind) noexcept nogil:
    cdef Format format = format_at(tile.program, code)
    cdef real[MOST_VECTORS] room
    cdef real[NUMBERS] k
    cdef real* out = slot(tile, code.out, kind)
    cdef real* residuals = NULL if format.plain else &room[0]
    cdef const real* a = slot(tile, code.a, kind)
    cdef const real* b = slot(tile, code.b, kind)
    cdef int i, op = code.k[0]
    k[0], k[1] = like(kind, tile.scalars[code.k[1]]), like(kind, tile.scalars[code.k[2]])
    if op == LINEAR:  # a constant `op` gives each operation a loop of its own
        operate_on_tile(LINEAR, a, b, &k[0], out, residuals, n)
    elif op == SCALED_ADD:
        operate_on_tile(SCALED_ADD, a, b, &k[0], out, residuals, n)
    elif op == PRODUCT:
        operate_on_tile(PRODUCT, a, b, &k[0], out, residuals, n)
    elif op == DIVIDE:
        operate_on_tile(DIVIDE, a, b, &k[0], out, residuals, n)
    elif op == SQRT:
        operate_on_tile(SQRT, a, b, &k[0], out, residuals, n)
    else:
        residuals = NULL
    if tile.program.fitting:
        for i in range(tile.paths):
            note_range(tile.program, code, lane_value(out, i))
    else:
        round_all(&format, &tile.draws.bits.second, <const real*>residuals, out, n)


cdef double emulate_scalar(const Tile* tile, const Instruction* code) noexcept nogil:
    """A number that all paths share. Stochastic rounding takes it to the nearest, as a compiler would."""
    cdef Format format = format_at(tile.program, code)
    cdef double value = tile.scalars[code.a]
    if tile.program.fitting:
        note_range(tile.program, code, value)
        return value
    cdef int rounding = NEAREST if format.rounding == STOCHASTIC else format.rounding
    return V_LANE(rounded(&format, rounding, splat_pd(value), splat_pd(0), splat_pd(0)), 0)


cdef void forgive_overflow(Tile* tile, real kind) noexcept nogil:
    """An output that is not finite becomes 0. Both terms of a level do this alike, so the correction makes
    up for it; and its exact side reports whatever is wrong with the model itself."""
    cdef real* values
    cdef Py_ssize_t i, k
    for k in range(tile.program.emulation.forgiven):
        values = slot(tile, tile.program.outputs[k], kind)
        for i in range(tile.paths // width(values)):
            values[i] = if_less(magnitude(values[i]), like(kind, INFINITY), values[i], like(kind, 0))
    tile.negative_mean = False
