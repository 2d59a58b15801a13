# LOOP: a body that each path repeats until its clock, which starts below zero, has reached zero.
#
# Every lane takes every iteration, and the body leaves a path that has ended as it is. Once enough have been
# wasted, the lanes of ended paths are refilled with live ones from further along the tile, and the loop goes
# on over fewer registers. When no path is live, each is moved back to its own lane. Nothing is kept of an
# iteration, so memory does not grow with their number.

cdef enum:
    # Refilling and moving back cost about so many iterations. Waiting until as much has been wasted is never
    # worse than twice the best choice.
    REFILL_ITERATIONS = 3
    # After the first iterations, the live paths are counted only on every so many.
    COUNTED_ITERATIONS = 4
    # A path's pace is how far its clock moves in PACE_ITERATIONS. It is given up if its pace does not rise,
    # and it would need MOST_PACES more of them: 7e10 reactions, or hours. Then its counts explode, or its
    # clock has stalled in float32. A burst of fast reactions that is dying down has a rising pace.
    PACE_ITERATIONS = 1 << 20
    MOST_PACES = 1 << 16

cdef struct Loop:
    int body, end  # places in the code
    const int32_t* slots  # of every variable that the body reads or writes
    int slot_count
    int clock  # its slot
    long long iterations  # taken so far


cdef inline unsigned live_lanes(const real* clock, Py_ssize_t i) noexcept nogil:
    """A bit for each live path among the LANES paths from i LANES on."""
    if real is f32v:
        return V_LANES_LESS(clock[i], splat_ps(0))
    else:
        return (V_LANES_LESS(clock[2 * i], splat_pd(0))
                | V_LANES_LESS(clock[2 * i + 1], splat_pd(0)) << (LANES // 2))


cdef inline int live_paths(const real* clock, int paths) noexcept nogil:
    cdef int live = 0
    cdef Py_ssize_t i
    for i in range(paths // LANES):
        live += count_lanes(live_lanes(clock, i))
    return live


cdef void rearrange(real* values, const unsigned* masks, int paths, int live, bint back) noexcept nogil:
    """Put the `live` paths that the masks mark before the others, both in order; or undo that."""
    cdef real[MOST_VECTORS + 2] spare
    cdef Py_ssize_t i, lanes = width(values), size = sizeof(real) // lanes, registers = LANES // lanes
    cdef unsigned mask, every = (1 << lanes) - 1
    cdef char* first = <char*>spare
    cdef char* others = first + live * size + sizeof(real)  # beyond all that packing the first may touch
    if back:
        memcpy(first, values, live * size)
        memcpy(others, <char*>values + live * size, (paths - live) * size)
    for i in range(paths // lanes):
        mask = masks[i // registers] >> (i % registers * lanes) & every
        if back:
            values[i] = <real>V_UNPACK(first, <real>V_UNPACK(others, values[i], mask ^ every), mask)
        else:
            V_PACK(first, values[i], mask)
            V_PACK(others, values[i], mask ^ every)
        first += count_lanes(mask) * size
        others += count_lanes(mask ^ every) * size
    if not back:
        memcpy(values, spare, live * size)
        memcpy(<char*>values + live * size, first + sizeof(real), (paths - live) * size)


cdef void refill_and_go_on(Tile* tile, Loop* loop, int live, real kind) noexcept nogil:
    """Each call drops at least a block, so they nest no deeper than MOST_VALUES / BLOCK."""
    cdef unsigned[MOST_SINGLE_VECTORS] masks
    cdef int i, paths = tile.paths
    for i in range(paths // LANES):
        masks[i] = live_lanes(slot(tile, loop.clock, kind), i)
    for i in range(loop.slot_count):
        rearrange(slot(tile, loop.slots[i], kind), masks, paths, live, False)
    for i in range(STATE_WORDS if real is f32v else 2 * STATE_WORDS):
        rearrange(<f32v*>tile.generators.words[i], masks, paths, live, False)
    tile.paths = (live + BLOCK - 1) // BLOCK * BLOCK
    take_iterations(tile, loop, kind)
    tile.paths = paths
    for i in range(loop.slot_count):
        rearrange(slot(tile, loop.slots[i], kind), masks, paths, live, True)


cdef void give_up(real* clock, int paths) noexcept nogil:
    """Make NaN of the clock of every live path."""
    cdef Py_ssize_t i
    for i in range(paths // width(clock)):
        clock[i] = if_less(clock[i], like(clock[i], 0), like(clock[i], NAN), clock[i])


cdef void check_paces(real* clock, real* earlier, real* paces, int paths) noexcept nogil:
    """Give up the paths that are too slow. `earlier` and `paces` are from the last check, and are renewed."""
    cdef real pace, if_slow, zero = like(clock[0], 0)
    cdef Py_ssize_t i
    for i in range(paths // width(clock)):
        pace = clock[i] - earlier[i]
        if_slow = if_less(paces[i], pace, clock[i], like(zero, NAN))
        clock[i] = if_less(fmadd(pace, like(zero, MOST_PACES), clock[i]), zero, if_slow, clock[i])
        earlier[i], paces[i] = clock[i], pace


cdef void take_iterations(Tile* tile, Loop* loop, real kind) noexcept nogil:
    cdef real* clock = slot(tile, loop.clock, kind)
    cdef real[MOST_VECTORS] earlier, paces
    cdef Py_ssize_t i
    cdef int _iteration, iterations, live, blocks = tile.paths // BLOCK
    cdef long long wasted = 0, started = loop.iterations  # the first is in iterations of one block
    while (live := live_paths(clock, tile.paths)) and not must_stop(tile.stop):
        if wasted >= REFILL_ITERATIONS * blocks:
            refill_and_go_on(tile, loop, live, kind)
            return
        if tile.spare_iterations <= 0:
            give_up(clock, tile.paths)
            return
        iterations = 1 if loop.iterations < 8 * COUNTED_ITERATIONS else COUNTED_ITERATIONS
        for _iteration in range(iterations):
            interpret(tile, loop.body, loop.end, kind)
        loop.iterations += iterations
        tile.spare_iterations -= iterations
        tile.path_iterations += iterations * live
        wasted += iterations * ((tile.paths - live) // BLOCK)
        if loop.iterations % PACE_ITERATIONS == 0:
            if loop.iterations - started <= PACE_ITERATIONS:  # the first check only notes the clocks
                for i in range(tile.paths // width(clock)):
                    earlier[i], paces[i] = clock[i], like(kind, -1)
            else:
                check_paces(clock, &earlier[0], &paces[0], tile.paths)


cdef void run_loop(Tile* tile, int position, real kind) noexcept nogil:
    cdef const Instruction* code = tile.program.code + position
    cdef Loop loop = Loop(position + 1, position + 1 + code.d, tile.program.moves + code.b, code.c, code.a, 0)
    cdef PathGenerators generators
    seed_generators(&generators, &tile.draws.bits, tile.paths, real is f64v)
    tile.generators = &generators
    take_iterations(tile, &loop, kind)
    tile.generators = NULL


include "firings.pxi"
