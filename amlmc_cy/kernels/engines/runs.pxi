# The tile engine's instructions on arrays. An array's entries follow each other with no gaps.
#
# So a block of consecutive entries looks like one slot of a wider tile, and a MAP runs the ordinary
# instructions on such blocks. Only its operands and results pass through memory: all between them stays in
# the L1 cache. compiler/code/arrays.py writes the tables.
#
# An array has a slot for each entry. A narrow tile has a quarter of a block of paths, so that its arrays fit
# in the cache: it keeps four entries in each of their first slots. A scalar still fills its slot, and only
# the first quarter of that counts.

cpdef enum:
    BLOCK_SLOTS = 17  # the room for a block of a MAP: at most MOST_VALUES // BLOCK slots, and one of padding

cpdef enum Access:
    READ
    READ_TABLE
    WRITE
    ADD_UP  # the sum along each row


cdef struct Operand:
    # Entry (r, c) of the loop is at start + row part + column part, in the array at `slot`. Each part is a
    # stride times r or c, or is listed in `moves`. A list of columns moves on by `column_stride` a row.
    int32_t access, local, slot, start, rows, row_stride, columns, column_stride


cdef struct Nest:
    # `local` numbers the slots that its instructions name. The operands follow this record.
    int32_t rows, columns, operands, locals, scratch


cdef inline Py_ssize_t entry_vectors(const Tile* tile, real _kind) noexcept nogil:
    return tile.stride // tile.entries_in_slot // sizeof(real)


cdef inline real table_number(const Program* program, Py_ssize_t place, real kind) noexcept nogil:
    return like(kind, program.singles[place] if real is f32v else program.doubles[place])


cdef inline void copy_entries(
    Py_ssize_t vectors, const Program* program, const real* source, int first, const int32_t* listed,
    int stride, int count, real* out,
) noexcept nogil:
    """From `source`, or from the program's tables if that is NULL."""
    cdef Py_ssize_t i, j, place
    cdef real number
    for i in range(count):
        place = first + (listed[i] if listed else i * stride)
        if source:
            for j in range(vectors):
                out[i * vectors + j] = source[place * vectors + j]
        else:
            number = table_number(program, place, out[0])
            for j in range(vectors):
                out[i * vectors + j] = number


cdef inline int block_of(
    const Tile* block, const Operand* x, int row, int column, int count, int spare, real kind
) noexcept nogil:
    """The first entry of a block: in the array itself if it is consecutive there and fills its slots, or else
    `spare`. In `block`, each entry is a slot."""
    cdef const Program* program = block.program
    cdef const int32_t* listed = NULL
    cdef Py_ssize_t i, vectors = block.stride // sizeof(real), padding = -count & (block.entries_in_slot - 1)
    cdef int gaps = 0, first = x.slot * block.entries_in_slot + x.start
    first += program.moves[x.rows + row] if x.rows else row * x.row_stride
    if x.columns:
        listed = program.moves + x.columns + <Py_ssize_t>row * x.column_stride + column
        for i in range(count):
            gaps |= listed[i] - listed[0] - i
    elif column and not x.column_stride:  # the copy for the row's first block still holds
        return spare
    else:
        first += column * x.column_stride
        gaps = x.column_stride != 1 and (count > 1 or not x.column_stride)
    if not (gaps or padding) and (x.access == READ or x.access == WRITE):
        return first + (listed[0] if listed else 0)
    if x.access >= WRITE:
        return spare
    cdef const real* source = slot(block, 0, kind) if x.access == READ else NULL
    cdef real* out = slot(block, spare, kind)
    if vectors == 1:  # each constant gives a loop of its own
        copy_entries(1, program, source, first, listed, x.column_stride, count, out)
    elif vectors == 2:
        copy_entries(2, program, source, first, listed, x.column_stride, count, out)
    elif vectors == 4:
        copy_entries(4, program, source, first, listed, x.column_stride, count, out)
    else:
        copy_entries(vectors // 8 * 8, program, source, first, listed, x.column_stride, count, out)
    for i in range(padding * vectors):
        out[count * vectors + i] = out[i % vectors]
    return spare


cdef inline void add_block(
    real* out, const real* x, Py_ssize_t vectors, int count, bint first
) noexcept nogil:
    """A block is summed before it joins the total, which keeps the rounding of a long sum small."""
    cdef Py_ssize_t i, j
    cdef real a, b, c, d
    for j in range(vectors):
        a = b = c = d = like(x[0], 0)
        for i in range(0, count - 3, 4):
            a, b = a + x[i * vectors + j], b + x[(i + 1) * vectors + j]
            c, d = c + x[(i + 2) * vectors + j], d + x[(i + 3) * vectors + j]
        for i in range(count // 4 * 4, count):
            a += x[i * vectors + j]
        out[j] = (a + b) + (c + d) if first else out[j] + ((a + b) + (c + d))


cdef void run_map(Tile* tile, int position, real kind) noexcept nogil:
    """The scratch slots hold a block for each local slot, then each one's place, then a copy of the body
    that names those places."""
    cdef const Instruction* body = tile.program.code + position + 1
    cdef const Nest* loop = <const Nest*>(tile.program.moves + body[-1].b)
    cdef const Operand* operands = <const Operand*>(loop + 1)
    cdef const Operand* x
    cdef int i, row, column, count, padded, length = body[-1].d, in_slot = tile.entries_in_slot
    cdef Py_ssize_t vectors = entry_vectors(tile, kind)
    cdef int most = max(1, 4096 // (vectors * sizeof(real)))
    cdef int32_t* places = <int32_t*>slot(tile, loop.scratch + loop.locals * BLOCK_SLOTS, kind) + 1
    cdef Instruction* placed = <Instruction*>(places + loop.locals)
    cdef real* out
    cdef Program program = tile.program[0]
    cdef Tile block = tile[0]
    program.code, block.program, block.stride = placed - (position + 1), &program, vectors * sizeof(real)
    memcpy(placed, body, length * sizeof(Instruction))
    places[-1] = -1  # a result that is not stored
    for i in range(loop.locals):
        places[i] = (loop.scratch + i * BLOCK_SLOTS) * in_slot
    for row in range(loop.rows):
        column = 0
        while column < loop.columns:
            count = min(most, loop.columns - column)
            padded = count + (-count & (in_slot - 1))
            for i in range(loop.operands):
                x = operands + i
                places[x.local] = block_of(
                    &block, x, row, column, count, (loop.scratch + x.local * BLOCK_SLOTS) * in_slot, kind)
            for i in range(length):
                placed[i].out = places[body[i].out]
                placed[i].a, placed[i].b = places[body[i].a], places[body[i].b]
                placed[i].c, placed[i].d = places[body[i].c], places[body[i].d]
            block.paths = padded * vectors * width(&kind)
            interpret(&block, position + 1, position + 1 + length, kind)
            for i in range(loop.operands):
                x = operands + i
                out = slot(tile, x.slot, kind)
                if x.access == ADD_UP:
                    out += row * vectors
                    add_block(out, slot(&block, places[x.local], kind), vectors, count, not column)
                elif x.access == WRITE and padded > count:
                    out += (row * loop.columns + column) * vectors
                    memcpy(out, slot(&block, places[x.local], kind), count * block.stride)
            column += count
        if loop.columns > MOST_VALUES and must_stop(tile.stop):
            return


cdef void draw_run(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    """Several entries are drawn in one call, unless each has a Sobol dimension or bits of its own.

    A narrow tile draws whole slots too. What is too much is overwritten, or lies beyond its last entry.
    """
    cdef Draws* draws = tile.draws
    cdef int count, values, done = 0, op = code.k[0], in_slot = tile.entries_in_slot
    cdef bint alone, is_full = tile.paths // width(&kind) * sizeof(real) == tile.stride
    cdef real* out
    while done < code.k[2]:
        alone = (
            code.k[1] + done < draws.layout.noises if op == INCREMENT
            else draws.others_drawn < draws.layout.other_count
        ) or draws.bits.uniforms == PAIRWISE or not is_full
        count = 1 if alone else min(code.k[2] - done, MOST_VALUES // tile.paths * in_slot)
        values = (count + in_slot - 1) // in_slot * tile.paths
        out = slot(tile, code.out, kind) + done * entry_vectors(tile, kind)
        if op == INCREMENT:
            draw_increments(draws, tile.normal, out, values, code.k[1] + done)
        elif op == NORMAL:
            draw_normals(draws, tile.normal, out, values)
        else:
            draw_uniforms(draws, out, values)
        done += count


cdef void on_runs(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    cdef real* out = slot(tile, code.out, kind)
    cdef const real* a = slot(tile, code.a, kind)
    cdef Py_ssize_t i, j, vectors = entry_vectors(tile, kind), in_slot = tile.entries_in_slot
    cdef Py_ssize_t length = code.k[4] * vectors  # for one index along the axis of a scan or a product
    if code.op == COPY_RUN:
        memcpy(out + code.k[1] * vectors, a, code.k[0] * vectors * sizeof(real))
    elif code.op == SPREAD:
        for i in range(code.k[0] * in_slot - 1 if in_slot > 1 else 0, 0, -1):
            for j in range(vectors):
                out[i * vectors + j] = out[i // in_slot * vectors + j]
    elif code.op == DRAWS:
        draw_run(tile, code, kind)
    elif code.op == SOLVE:
        solve(tile, code, out, a)
    else:
        for _ in range(code.k[3]):
            if code.op == SCAN:
                memcpy(out, a, length * sizeof(real))
                for i in range(length, code.k[2] * length):
                    out[i] = out[i - length] + a[i]
            elif code.b:
                sparse_product(
                    tile.program, code.k[0], tile.program.moves + code.b, code.k[1], NULL, a, out, length)
            else:
                dense_product(tile.program, code.k[0], code.k[1], code.k[2], a, out, length)
            out, a = out + code.k[1] * length, a + code.k[2] * length
