# Reading a user's table. compiler/code/lookups.py lays the numbers out.

cdef enum:
    GUIDES_PER_EDGE = 4
    EDGES_IN_A_LANE = 3  # comparing a register with so many edges takes as long as searching for one lane


cdef inline u32v lanes_at(real index) noexcept nogil:
    """What `permuted` takes for these indices, none of them negative. A float64 is two lanes of 32 bits."""
    cdef u64v twice
    if real is f32v:
        return truncate_to_u32(index)
    else:
        twice = AS_U64(floor(index) + like(index, 1LL << 52)) << 33
        return AS_U32(twice | twice >> 32 | splat_u64(1LL << 32))


cdef inline real permuted(const real* entries, u32v lanes) noexcept nogil:
    """From a table of one register. Only AVX2 and AVX-512 do this in one instruction."""
    cdef const float* table = <const float*>entries
    return from_bits(entries[0], AS_U64(look_up(table, lanes) if LANES == 16 else look_up_8(table, lanes)))


cdef inline void locate_in_registers(
    const double* table, int count, const real* x, real* out, int vectors
) noexcept nogil:
    """By bisection, for no more intervals than a register has lanes. No x is at or above the edge of NaN."""
    cdef real edges, inverses, numbers, higher, fraction, zero = like(x[0], 0)
    cdef real[4] found  # the bits of `lanes_at`
    cdef u32v lanes
    cdef int i, j, step
    for i in range(width(x)):
        set_lane(&edges, i, table[min(i, count - 1)])
        set_lane(&inverses, i, table[count + min(i, count - 1)])
        set_lane(&numbers, i, i)
    for i in range(0, vectors, 4):
        for j in range(4):
            found[j] = from_bits(zero, AS_U64(lanes_at(zero)))
        step = LANES // 2
        while step * width(x) >= LANES:
            for j in range(4):
                lanes = AS_U32(found[j]) + splat_u32(step)
                higher = from_bits(zero, AS_U64(lanes))
                found[j] = if_at_most(permuted(&edges, lanes), x[i + j], higher, found[j])
            step >>= 1
        for j in range(4):
            lanes = AS_U32(found[j])
            fraction = (x[i + j] - permuted(&edges, lanes)) * permuted(&inverses, lanes)
            out[i + j] = permuted(&numbers, lanes) + fraction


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
    if vectors > 1 and LANES > 4 and count - 1 <= width(x):
        locate_in_registers(table, count, x, out, vectors)
        return
    if vectors > 1 and count <= EDGES_IN_A_LANE * width(x):
        locate_among_few(table, count, x, out, vectors)
        return
    for lane in range(vectors * width(x) if vectors > 1 else 1):  # one register stands for a scalar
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


cdef inline (Py_ssize_t, Py_ssize_t) extent(const real* index, int vectors, int last) noexcept nogil:
    """The least and the greatest of these indices into a table, as `table_index` limits them."""
    cdef real[4] low, high
    cdef Py_ssize_t i, j, least = last, greatest = 0
    for j in range(4):
        low[j] = high[j] = table_index(index[j], last)
    for i in range(4, vectors, 4):
        for j in range(4):
            low[j] = lesser(low[j], greater(index[i + j], like(low[j], 0)))
            high[j] = greater(index[i + j], high[j])
    for j in range(1, 4):
        low[0], high[0] = lesser(low[0], low[j]), greater(high[0], high[j])
    for i in range(width(index)):
        least = min(least, <Py_ssize_t>V_LANE(low[0], i))
        greatest = max(greatest, <Py_ssize_t>V_LANE(table_index(high[0], last), i))
    return least, greatest


cdef inline void read_cell(const void* cells, int count, real cell, real* c) noexcept nogil:
    """The four coefficients of each lane's cell. float32 holds the number of a cell exactly."""
    cdef u32v starts
    cell = table_index(cell, count - 1)
    if real is f32v:
        starts = truncate_to_u32(cell) << 2
    else:
        starts = truncate_to_u32(narrow(floor(cell), cell)) << 2
    load_quads(cells, <const uint32_t*>&starts, c)


cdef inline real in_cell(bint bilinear, const real* c, real u, real v) noexcept nogil:
    if bilinear:
        return fmadd(fmadd(c[3], u, c[2]), v, fmadd(c[1], u, c[0]))
    return fmadd(fmadd(fmadd(c[3], u, c[2]), u, c[1]), u, c[0])


cdef inline bint interpolate_in_registers(
    bint bilinear, const void* cells, int count, const real* cell, const real* u, const real* v, real* out,
    int vectors,
) noexcept nogil:
    """If the paths lie in no more cells than a register has lanes, as they may in one row of a surface."""
    cdef real[4] near, c
    cdef real own
    cdef u32v lanes
    cdef Py_ssize_t i, k, first = 0, last = count - 1
    if count > width(out):
        first, last = extent(cell, vectors, count - 1)
    if last - first >= width(out):
        return False
    for i in range(width(out)):
        set_lane(&own, i, first + i)
    read_cell(cells, count, own, &near[0])
    for i in range(vectors):
        lanes = lanes_at(table_index(cell[i], count - 1) - like(own, first))
        for k in range(4):
            c[k] = permuted(&near[k], lanes)
        out[i] = in_cell(bilinear, &c[0], u[i], v[i])
    return True


cdef void interpolate(
    bint bilinear, const void* cells, int count, const real* cell, const real* u, const real* v, real* out,
    int vectors,
) noexcept nogil:
    cdef real[4] c
    cdef int i
    if vectors > 1 and LANES > 4:
        if interpolate_in_registers(bilinear, cells, count, cell, u, v, out, vectors):
            return
    for i in range(vectors):
        read_cell(cells, count, cell[i], &c[0])
        out[i] = in_cell(bilinear, &c[0], u[i], v[i])
