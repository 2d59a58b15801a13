# Products of a constant matrix with an array whose entries are `length` registers each.
#
# The paths are the columns of an ordinary matrix product, so its kernel is the usual one (Goto and van de
# Geijn, 2008): a panel of the result stays in registers while each number of the matrix is broadcast once.

cdef enum:
    PANEL_DEPTH = 128  # entries of the operand in one pass; they then stay in the L1 cache


cdef inline void dense_panel(
    int rows, int lanes, const Program* program, Py_ssize_t start, Py_ssize_t columns, int depth,
    const real* x, real* out, Py_ssize_t length, bint first,
) noexcept nogil:
    """So many rows of the result, each of `lanes` registers."""
    cdef real[24] sums
    cdef real k = like(x[0], 0)
    cdef Py_ssize_t i, j, lane
    for i in range(rows):
        for lane in range(lanes):
            sums[lanes * i + lane] = k
    for j in range(start, start + depth):
        for i in range(rows):
            k = table_number(program, j + i * columns, k)
            for lane in range(lanes):
                sums[lanes * i + lane] = fmadd(k, x[lane], sums[lanes * i + lane])
        x += length
    for i in range(rows):
        for lane in range(lanes):
            out[lane] = sums[lanes * i + lane] if first else out[lane] + sums[lanes * i + lane]
        out += length


cdef inline void dense_panels(
    int height, int lanes, const Program* program, Py_ssize_t start, int rows, int columns, const real* x,
    real* out, Py_ssize_t length,
) noexcept nogil:
    cdef Py_ssize_t row, column = 0, place
    cdef int depth
    cdef real* target
    while column < columns:
        depth, row = min(PANEL_DEPTH, columns - column), 0
        while row < rows:
            place, target = start + row * columns + column, out + row * length
            if row + height <= rows:
                dense_panel(height, lanes, program, place, columns, depth, x, target, length, not column)
                row += height
            else:
                dense_panel(1, lanes, program, place, columns, depth, x, target, length, not column)
                row += 1
        column, x = column + depth, x + depth * length


cdef void dense_product(
    const Program* program, Py_ssize_t start, int rows, int columns, const real* x, real* out,
    Py_ssize_t length,
) noexcept nogil:
    """A panel takes up to 24 of AVX-512's 32 registers, and otherwise 12 of 16."""
    cdef Py_ssize_t lane = 0
    while LANES == 16 and lane + 4 <= length:
        dense_panels(6, 4, program, start, rows, columns, x + lane, out + lane, length)
        lane += 4
    while lane + 2 <= length:
        dense_panels(8 if LANES == 16 else 6, 2, program, start, rows, columns, x + lane, out + lane, length)
        lane += 2
    if LANES == 16 and lane < length:
        dense_panels(10, 1, program, start, rows, columns, x + lane, out + lane, length)


cdef inline void sparse_row(
    int lanes, const Program* program, Py_ssize_t start, const int32_t* columns, int count, const real* x,
    real* out, Py_ssize_t length,
) noexcept nogil:
    cdef real[4] sums
    cdef real k = like(x[0], 0)
    cdef Py_ssize_t j, lane
    for lane in range(lanes):
        sums[lane] = k
    for j in range(count):
        k = table_number(program, start + j, k)
        for lane in range(lanes):
            sums[lane] = fmadd(k, x[columns[j] * length + lane], sums[lane])
    for lane in range(lanes):
        out[lane] = sums[lane]


cdef void sparse_product(
    const Program* program, Py_ssize_t start, const int32_t* pointers, int rows, const int32_t* targets,
    const real* x, real* out, Py_ssize_t length,
) noexcept nogil:
    """Compressed sparse rows: the columns follow the pointers. Row i goes to entry `targets[i]`, or to i."""
    cdef const int32_t* columns = pointers + rows + 1
    cdef real* target
    cdef Py_ssize_t row, lane, first, count
    for row in range(rows):
        target, lane = out + (targets[row] if targets else row) * length, 0
        first, count = pointers[row], pointers[row + 1] - pointers[row]
        while lane + 4 <= length:
            sparse_row(4, program, start + first, columns + first, count, x + lane, target + lane, length)
            lane += 4
        if length & 2:
            sparse_row(2, program, start + first, columns + first, count, x + lane, target + lane, length)
            lane += 2
        if length & 1:
            sparse_row(1, program, start + first, columns + first, count, x + lane, target + lane, length)


cdef void solve(const Tile* tile, const Instruction* code, real* out, const real* a) noexcept nogil:
    """Forward and back substitution are one sparse product in place, with two rows for each entry.

    The list of factors has a count, and then for each the start of its numbers, of which the first is its h,
    and of its targets, which its index follows. compiler/implicit.py writes it.
    """
    cdef const Program* program = tile.program
    cdef const int32_t* listed = program.moves + program.moves[code.b]
    cdef const int32_t* best = listed + 1
    cdef double h = tile.scalars[code.k[0]]
    cdef int i, rows = 2 * code.k[1]
    for i in range(listed[0]):
        if libm.fabs(program.doubles[listed[1 + 2 * i]] - h) < libm.fabs(program.doubles[best[0]] - h):
            best = listed + 1 + 2 * i
    cdef Py_ssize_t vectors = entry_vectors(tile, a[0])
    memcpy(out, a, code.k[1] * vectors * sizeof(real))
    cdef const int32_t* targets = program.moves + best[1]
    sparse_product(program, best[0] + 1, targets + rows, rows, targets, out, out, vectors)
