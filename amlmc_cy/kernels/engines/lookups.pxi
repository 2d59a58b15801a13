# Reading a user's table. compiler/code/lookups.py lays the numbers out.

cdef enum:
    GUIDES_PER_EDGE = 4
    EDGES_IN_A_LANE = 3  # comparing a register with so many edges takes as long as searching for one lane


cdef inline void locate_among_few(
    const double* table, int count, const real* x, real* out, int vectors
) noexcept nogil:
    """Each edge at or below x replaces the interval that was found so far."""
    cdef real[EDGES_IN_A_LANE * 16] edges, inverses
    cdef real index, edge, inverse, one = like(x[0], 1)
    cdef int i, k
    for k in range(count - 1):
        edges[k], inverses[k] = like(one, table[k]), like(one, table[count + k])
    for i in range(vectors):
        index, edge, inverse = like(one, 0), edges[0], inverses[0]
        for k in range(1, count - 1):
            index = if_at_most(edges[k], x[i], index + one, index)
            edge = if_at_most(edges[k], x[i], edges[k], edge)
            inverse = if_at_most(edges[k], x[i], inverses[k], inverse)
        out[i] = index + (x[i] - edge) * inverse


cdef void locate(const double* table, int count, const real* x, real* out, int vectors) noexcept nogil:
    """The table holds the edges (the last as NaN), the inverse widths, and a guide over equal buckets.

    A bucket's guide is an interval at or below all of it, and nearly always at most one short.
    """
    cdef const double* inverses = table + count
    cdef const double* guides = table + 2 * count
    cdef double per_bucket = inverses[count - 1], last = GUIDES_PER_EDGE * count - 1, value, bucket
    cdef int lane, i, high, middle
    if vectors > 1 and count <= EDGES_IN_A_LANE * width(x):
        locate_among_few(table, count, x, out, vectors)
        return
    for lane in range(vectors * width(x)):
        value = lane_value(x, lane)
        bucket = (value - table[0]) * per_bucket
        bucket = bucket if bucket > 0 else 0
        i = <int>guides[<int>(bucket if bucket < last else last)]
        i += value >= table[i + 1]
        if RARELY(value >= table[i + 1]):
            high = count - 1
            while high - i > 1:
                middle = (i + high) // 2
                i, high = (middle, high) if value >= table[middle] else (i, middle)
        set_lane(out, lane, i + (value - table[i]) * inverses[i])


cdef inline void read_cell(const void* cells, int count, real cell, real* c) noexcept nogil:
    """The four coefficients of each lane's cell. float32 holds the number of a cell exactly."""
    cdef u32v starts
    cell = table_index(cell, count - 1)
    if real is f32v:
        starts = truncate_to_u32(cell) << 2
    else:
        starts = truncate_to_u32(narrow(floor(cell), cell)) << 2
    load_quads(cells, <const uint32_t*>&starts, c)


cdef void interpolate(
    bint bilinear, const void* cells, int count, const real* cell, const real* u, const real* v, real* out,
    int vectors,
) noexcept nogil:
    cdef real[4] c
    cdef int i
    for i in range(vectors):
        read_cell(cells, count, cell[i], &c[0])
        if bilinear:
            out[i] = fmadd(fmadd(c[3], u[i], c[2]), v[i], fmadd(c[1], u[i], c[0]))
        else:
            out[i] = fmadd(fmadd(fmadd(c[3], u[i], c[2]), u[i], c[1]), u[i], c[0])
