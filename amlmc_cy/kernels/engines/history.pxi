# What a backward sweep needs of the engine: a history of the forward values, checkpoints, and a scatter.
#
# The history is the program's last slots, used as a ring, so it holds the latest values that were pushed.
# compiler/code/reversal.py sizes it, and runs a long path again from checkpoints. Those follow the slots.


cdef Py_ssize_t checkpoint_bytes(const Program* program, const Layout* layout, int paths) noexcept nogil:
    """The generators, the Brownian bridge and the variables, in either precision."""
    cdef Py_ssize_t slots = (program.slots - program.history) * <Py_ssize_t>(paths * 8 + 64)
    return (sizeof(Draws) + 63) // 64 * 64 + bridge_bytes(layout, paths) + slots


cdef inline void exchange(void* saved, void* current, Py_ssize_t size, bint saving) noexcept nogil:
    memcpy(saved if saving else current, current if saving else saved, size)


cdef void checkpoint(Tile* tile, int first, bint saving) noexcept nogil:
    """Save or restore the draws and the slots from `first` on. The iteration says which checkpoint."""
    cdef const Program* program = tile.program
    cdef Py_ssize_t bridge = bridge_bytes(tile.draws.layout, tile.paths)
    cdef Py_ssize_t variables = (program.slots - program.history - first) * tile.stride
    cdef char* saved = tile.slots + program.slots * tile.stride
    saved += <Py_ssize_t>tile.scalars[ITERATION] * (variables + bridge + sizeof(Draws))
    exchange(saved, tile.slots + first * tile.stride, variables, saving)
    exchange(saved + variables, tile.draws.pending, bridge, saving)
    exchange(saved + variables + bridge, tile.draws, sizeof(Draws), saving)


cdef inline void copy_paths(real* out, const real* a, int paths) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(0, paths // width(out), 4):
        out[i], out[i + 1], out[i + 2], out[i + 3] = a[i], a[i + 1], a[i + 2], a[i + 3]


cdef inline void add_by_lanes(
    real* out, Py_ssize_t stride, real row, real term, real next_term
) noexcept nogil:
    """Each lane adds to its own path, in the slot that it names and in the next. `stride` is in lanes."""
    cdef u32v rows
    cdef Py_ssize_t lane, place
    if real is f32v:
        rows = truncate_to_u32(row)
    else:
        rows = truncate_to_u32(narrow(row, row))
    for lane in range(width(out)):
        place = (<uint32_t*>&rows)[lane] * stride + lane
        if real is f32v:
            (<float*>out)[place] += (<float*>&term)[lane]
            (<float*>out)[place + stride] += (<float*>&next_term)[lane]
        else:
            (<double*>out)[place] += (<double*>&term)[lane]
            (<double*>out)[place + stride] += (<double*>&next_term)[lane]


cdef void scatter(const Tile* tile, const Instruction* code, int entry, real kind) noexcept nogil:
    """Where the paths name few slots, each of those takes a masked addition."""
    cdef const real* index = slot(tile, code.b + entry, kind)
    cdef const real* a = slot(tile, code.a + entry, kind)
    cdef const real* d = slot(tile, code.d + entry, kind)
    cdef real* out = slot(tile, code.c, kind)
    cdef real factor = like(kind, tile.scalars[code.k[1]]), next_factor = like(kind, tile.scalars[code.k[4]])
    cdef real offset = like(kind, tile.scalars[code.k[2]]), zero = like(kind, 0), one = like(kind, 1)
    cdef real[MOST_VECTORS] rows
    cdef real[4] terms, next_terms, carried
    cdef Py_ssize_t i, j, k, first, last
    cdef Py_ssize_t stride = tile.stride // sizeof(real), vectors = tile.paths // width(out)
    if code.b == code.a:  # all paths name one slot
        out += stride * <int>V_LANE(table_index(offset, code.k[3] - 1), 0)
        for i in range(vectors):
            out[i], out[i + stride] = fmadd(factor, a[i], out[i]), fmadd(next_factor, d[i], out[i + stride])
        return
    for i in range(vectors):
        rows[i] = floor(table_index(index[i] + offset, code.k[3] - 1))
    first, last = extent(&rows[0], vectors, code.k[3] - 1)
    if last - first >= 2 * width(out):
        for i in range(vectors):
            add_by_lanes(out + i, stride * width(out), rows[i], factor * a[i], next_factor * d[i])
        return
    for i in range(0, vectors, 4):
        out, offset = slot(tile, code.c + first, kind) + i, like(kind, first)
        for j in range(4):
            terms[j], next_terms[j], carried[j] = factor * a[i + j], next_factor * d[i + j], zero
        for k in range(first, last + 1):
            for j in range(4):
                out[j] += if_equal(rows[i + j], offset, terms[j], carried[j])
                carried[j] = if_equal(rows[i + j], offset, next_terms[j], zero)
            out, offset = out + stride, offset + one
        for j in range(4):
            out[j] += carried[j]


cdef void on_history(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    cdef int i, count = code.k[0], rows = tile.program.history, first = tile.program.slots - rows
    if code.op == PUSH:
        for i in range(count):
            copy_paths(slot(tile, first + tile.top, kind), slot(tile, code.a + i, kind), tile.paths)
            tile.top = tile.top + 1 if tile.top + 1 < rows else 0
    elif code.op == POP:
        for i in range(count - 1, -1, -1):
            tile.top = (tile.top or rows) - 1
            copy_paths(slot(tile, code.a + i, kind), slot(tile, first + tile.top, kind), tile.paths)
    elif code.op == SCATTER:
        for i in range(count):
            scatter(tile, code, i, kind)
    else:
        checkpoint(tile, code.a + count, code.op == SAVE)
