# The tile engine's scalar registers, which hold the values that are alike for all paths.


cdef inline void set_scalar(Tile* tile, int index, double value) noexcept nogil:
    tile.scalars[index], tile.single_scalars[index] = value, <float>value


cdef double scalar_by_vector_code(Tile* tile, const Instruction* code) noexcept nogil:
    """So that a value has the same bits whether or not it differs between paths."""
    cdef const double* r = tile.scalars
    cdef f64v[WIDE] a
    cdef f64v b = splat_pd(r[code.b]), c = splat_pd(r[code.c]), d = splat_pd(r[code.d])
    cdef f64v[NUMBERS] k
    cdef int j
    for j in range(WIDE):
        a[j] = splat_pd(r[code.a])
    if code.op == ROUND:
        return emulate_scalar(tile, code)
    if code.op <= SQRT:
        for j in range(NUMBERS):
            k[j] = splat_pd(r[code.k[j]])
        return V_LANE(operate(code.op, a[0], b, c, d, &k[0]), 0)
    apply_function(tile, code, &a[0], &a[0], &b, &c, WIDE if code.op == NDTRI else 1)
    return V_LANE(a[0], 0)


cdef inline double scalar_result(Tile* tile, const Instruction* code) noexcept nogil:
    """The commonest operations round alike on scalars and on vectors, and take a shorter way."""
    cdef const double* r = tile.scalars
    if code.op == LINEAR:
        return r[code.k[0]] * r[code.a] + r[code.k[1]]
    if code.op == SCALED_ADD:
        return r[code.k[0]] * r[code.a] + r[code.b]
    if code.op == PRODUCT:
        return r[code.k[0]] * r[code.a] * r[code.b]
    if code.op == DIVIDE:
        return r[code.a] / r[code.b]
    return scalar_by_vector_code(tile, code)
