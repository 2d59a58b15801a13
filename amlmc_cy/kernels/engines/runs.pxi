# The tile engine's instructions on arrays. An array is a run of slots, one for each entry, with no gaps.
#
# So a block of consecutive entries looks like one slot of a wider tile, and a MAP runs the ordinary
# instructions on such blocks. Only its operands and results pass through memory: all between them stays in
# the L1 cache. compiler/code/arrays.py writes the tables.

cpdef enum:
    BLOCK_SLOTS = 17  # the room for a block of a MAP: at most MOST_VALUES // BLOCK slots, and one of padding

cpdef enum Access:
    READ
    READ_TABLE
    WRITE
    ADD_UP  # the sum along each row


cdef struct Operand:
    # Entry (r, c) of the loop is at start + row part + column part. Each part is a stride times r or c, or is
    # listed in `moves`. A list of columns moves on by `column_stride` for each row.
    int32_t access, local, start, rows, row_stride, columns, column_stride


cdef struct Nest:
    # `local` numbers the slots that its instructions name. The operands follow this record.
    int32_t rows, columns, operands, locals, scratch


cdef inline void fill_slot(const Tile* tile, int index, real value) noexcept nogil:
    cdef real* out = slot(tile, index, value)
    cdef Py_ssize_t i
    for i in range(0, tile.stride // sizeof(real), 4):
        out[i] = out[i + 1] = out[i + 2] = out[i + 3] = value


cdef inline void copy_slot(const Tile* tile, int index, int source, real kind) noexcept nogil:
    cdef real* out = slot(tile, index, kind)
    cdef const real* a = slot(tile, source, kind)
    cdef Py_ssize_t i
    for i in range(0, tile.stride // sizeof(real), 4):
        out[i], out[i + 1], out[i + 2], out[i + 3] = a[i], a[i + 1], a[i + 2], a[i + 3]


cdef inline real table_number(const Program* program, Py_ssize_t place, real kind) noexcept nogil:
    return like(kind, program.singles[place] if real is f32v else program.doubles[place])


cdef inline int block_of(
    const Tile* tile, const Operand* x, int row, int column, int count, int spare, real kind
) noexcept nogil:
    """The first slot of a block: in the array itself if its entries are consecutive, or else `spare`."""
    cdef const int32_t* moves = tile.program.moves
    cdef const int32_t* listed = moves + x.columns + <Py_ssize_t>row * x.column_stride + column
    cdef int i, place, gaps = 0, first = x.start + (moves[x.rows + row] if x.rows else row * x.row_stride)
    if x.access == ADD_UP:
        return spare
    if x.columns and x.access == READ:
        for i in range(count):
            gaps |= listed[i] - listed[0] - i
        if not gaps:
            return first + listed[0]
    elif not x.columns:
        if x.access != READ_TABLE and (x.column_stride == 1 or count == 1 and x.column_stride):
            return first + column * x.column_stride
        if column and not x.column_stride:  # the copy for the row's first block still holds
            return spare
    for i in range(count):
        place = first + (listed[i] if x.columns else (column + i) * x.column_stride)
        if x.access == READ:
            copy_slot(tile, spare + i, place, kind)
        else:
            fill_slot(tile, spare + i, table_number(tile.program, place, kind))
    return spare


cdef inline void add_block(const Tile* tile, int index, int first, int count, real kind) noexcept nogil:
    """A block is summed before it joins the total, which keeps the rounding of a long sum small."""
    cdef Py_ssize_t i, vectors = tile.stride // sizeof(real)
    cdef real* out = slot(tile, index, kind)
    cdef const real* x
    cdef real a, b, c, d
    for i in range(0, vectors, 4):
        x = slot(tile, first, kind) + i
        a, b, c, d = x[0], x[1], x[2], x[3]
        for _ in range(1, count):
            x += vectors
            a, b, c, d = a + x[0], b + x[1], c + x[2], d + x[3]
        out[i], out[i + 1] = out[i] + a, out[i + 1] + b
        out[i + 2], out[i + 3] = out[i + 2] + c, out[i + 3] + d


cdef void run_map(Tile* tile, int position, real kind) noexcept nogil:
    """The scratch slots hold a block for each local slot, then each one's place, then a copy of the body
    that names those places."""
    cdef const Instruction* body = tile.program.code + position + 1
    cdef const Nest* loop = <const Nest*>(tile.program.moves + body[-1].b)
    cdef const Operand* operands = <const Operand*>(loop + 1)
    cdef const Operand* x
    cdef int i, row, column, count, length = body[-1].d
    cdef int paths = tile.stride // sizeof(real) * width(&kind)
    cdef int most = max(1, 4096 // tile.stride)
    cdef int32_t* places = <int32_t*>slot(tile, loop.scratch + loop.locals * BLOCK_SLOTS, kind) + 1
    cdef Instruction* placed = <Instruction*>(places + loop.locals)
    cdef Program program = tile.program[0]
    cdef Tile block = tile[0]
    program.code, block.program = placed - (position + 1), &program
    memcpy(placed, body, length * sizeof(Instruction))
    places[-1] = -1  # a result that is not stored
    for i in range(loop.locals):
        places[i] = loop.scratch + i * BLOCK_SLOTS
    for row in range(loop.rows):
        column = 0
        while column < loop.columns:
            count = min(most, loop.columns - column)
            for i in range(loop.operands):
                x = operands + i
                places[x.local] = block_of(
                    tile, x, row, column, count, loop.scratch + x.local * BLOCK_SLOTS, kind)
            for i in range(length):
                placed[i].out = places[body[i].out]
                placed[i].a, placed[i].b = places[body[i].a], places[body[i].b]
                placed[i].c, placed[i].d = places[body[i].c], places[body[i].d]
            block.paths = count * paths
            interpret(&block, position + 1, position + 1 + length, kind)
            for i in range(loop.operands):
                x = operands + i
                if x.access == ADD_UP:
                    if not column:
                        fill_slot(tile, x.start + row, like(kind, 0))
                    add_block(tile, x.start + row, places[x.local], count, kind)
            column += count
        if loop.columns > MOST_VALUES and must_stop(tile.stop):
            return


cdef void draw_run(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    """Several entries are drawn in one call, unless each has a Sobol dimension or bits of its own."""
    cdef Draws* draws = tile.draws
    cdef int count, done = 0, op = code.k[0]
    cdef bint alone, is_full = tile.paths // width(&kind) * sizeof(real) == tile.stride
    cdef real* out
    while done < code.k[2]:
        alone = (
            code.k[1] + done < draws.layout.noises if op == INCREMENT
            else draws.others_drawn < draws.layout.other_count
        ) or draws.bits.uniforms == PAIRWISE or not is_full
        count = 1 if alone else min(code.k[2] - done, MOST_VALUES // tile.paths)
        out = slot(tile, code.out + done, kind)
        if op == INCREMENT:
            draw_increments(draws, tile.normal, out, count * tile.paths, code.k[1] + done)
        elif op == NORMAL:
            draw_normals(draws, tile.normal, out, count * tile.paths)
        else:
            draw_uniforms(draws, out, count * tile.paths)
        done += count


cdef void on_runs(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    cdef real* out = slot(tile, code.out, kind)
    cdef const real* a = slot(tile, code.a, kind)
    cdef Py_ssize_t i, length = code.k[4] * (tile.stride // sizeof(real))  # in registers, for one index
    if code.op == COPY_RUN:
        memcpy(out, a, code.k[0] * tile.stride)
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
                dense_product(tile, code.k[0], code.k[1], code.k[2], a, out, length)
            out, a = out + code.k[1] * length, a + code.k[2] * length
