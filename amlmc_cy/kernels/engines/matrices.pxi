# Products of a constant matrix with an array whose entries are `length` registers each.
#
# The paths are the columns of an ordinary matrix product, so its kernel is the usual one (Goto and van de
# Geijn, 2008): a panel of the result stays in registers while each number of the matrix is broadcast once.

cdef enum:
    PANEL_ROWS = 6  # each of 4 registers under AVX-512, and otherwise 2; the rest hold operands
    PANEL_DEPTH = 128  # entries of the operand in one pass; they then stay in the L1 cache


cdef inline void add_multiple(real* sums, real k, const real* x) noexcept nogil:
    """One row of a panel."""
    sums[0], sums[1] = fmadd(k, x[0], sums[0]), fmadd(k, x[1], sums[1])
    if LANES == 16:
        sums[2], sums[3] = fmadd(k, x[2], sums[2]), fmadd(k, x[3], sums[3])


cdef inline void add_row(real* out, const real* sums, bint first) noexcept nogil:
    cdef int i
    for i in range(4 if LANES == 16 else 2):
        out[i] = sums[i] if first else out[i] + sums[i]


cdef inline void dense_panel(
    int rows, const Program* program, Py_ssize_t start, Py_ssize_t columns, int depth, const real* x,
    real* out, Py_ssize_t length, bint first,
) noexcept nogil:
    cdef real[4 * PANEL_ROWS] sums
    cdef real zero = like(x[0], 0)
    cdef Py_ssize_t i, j
    for i in range(PANEL_ROWS):
        sums[4 * i] = sums[4 * i + 1] = sums[4 * i + 2] = sums[4 * i + 3] = zero
    for j in range(start, start + depth):
        for i in range(rows):
            add_multiple(&sums[4 * i], table_number(program, j + i * columns, zero), x)
        x += length
    for i in range(rows):
        add_row(out + i * length, &sums[4 * i], first)


cdef void dense_product(
    Tile* tile, Py_ssize_t start, int rows, int columns, const real* x, real* out, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t lane = 0, row, column, place
    cdef int depth
    while lane < length:
        for column in range(0, columns, 128):  # PANEL_DEPTH at a time
            depth, row = min(PANEL_DEPTH, columns - column), 0
            while row < rows:
                place = start + row * columns + column
                if row + PANEL_ROWS <= rows:
                    dense_panel(PANEL_ROWS, tile.program, place, columns, depth, x + column * length + lane,
                                out + row * length + lane, length, column == 0)
                    row += PANEL_ROWS
                else:
                    dense_panel(1, tile.program, place, columns, depth, x + column * length + lane,
                                out + row * length + lane, length, column == 0)
                    row += 1
        lane += 4 if LANES == 16 else 2


cdef void sparse_product(
    const Program* program, Py_ssize_t start, const int32_t* pointers, int rows, const int32_t* targets,
    const real* x, real* out, Py_ssize_t length,
) noexcept nogil:
    """Compressed sparse rows: the columns follow the pointers. Row i goes to entry `targets[i]`, or to i."""
    cdef const int32_t* columns = pointers + rows + 1
    cdef const real* entry
    cdef real* target
    cdef real a, b, c, d, k
    cdef Py_ssize_t row, lane, j
    for row in range(rows):
        target = out + (targets[row] if targets else row) * length
        for lane in range(0, length, 4):
            a = b = c = d = like(x[0], 0)
            for j in range(pointers[row], pointers[row + 1]):
                k, entry = table_number(program, start + j, a), x + columns[j] * length + lane
                a, b = fmadd(k, entry[0], a), fmadd(k, entry[1], b)
                c, d = fmadd(k, entry[2], c), fmadd(k, entry[3], d)
            target[lane], target[lane + 1], target[lane + 2], target[lane + 3] = a, b, c, d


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
    memcpy(out, a, code.k[1] * tile.stride)
    cdef const int32_t* targets = program.moves + best[1]
    sparse_product(program, best[0] + 1, targets + rows, rows, targets, out, out, tile.stride // sizeof(real))
