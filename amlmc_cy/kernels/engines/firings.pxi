# FIRE: the direct method with a dependency graph (Gibson and Bruck, J. Phys. Chem. A 104, 2000).
#
# A firing recomputes only the rates that it affects; see rate_trees.pxi. A row of paths advances together:
# their waits and their choices are vector arithmetic in the tile's precision, and a path that ends leaves its
# lane to the next. Each path brings the generators of reactions.pxi with it, so the two sides of a correction
# read the same bits. Each level of the tree takes a new uniform, which keeps float32 from losing the choice.

from libc.stdlib cimport free, malloc

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void*)

include "rate_trees.pxi"

cdef enum:
    # The sums of lanes that are apart carry rounding errors in proportion to the largest total since they
    # were last added up afresh. That is done after so many iterations, or when a total falls by this factor.
    SINGLE_DRIFT = 1 << 8
    DOUBLE_DRIFT = 1 << 20

cdef struct Lanes:
    Trees trees
    f64v[ROW] clock, last, total, peak, earlier, paces
    long long[MOST_LANES] began  # the iteration after which the lane took its path
    int[MOST_LANES] path
    int next_path
    uint32_t busy  # a bit for each lane that has a path
    long long iteration, longest
    PathGenerators generators


cdef inline uint32_t lanes_below(const real* row, const real* limits) noexcept nogil:
    cdef uint32_t found = 0
    cdef int v
    for v in range(ROW):
        found |= <uint32_t>V_LANES_LESS(row[v], limits[v]) << (v * width(row))
    return found


cdef inline void lane_uniforms(Lanes* w, real* u) noexcept nogil:
    cdef int i, registers = LANES // width(u)
    for i in range(ROW // registers):
        path_uniforms(&w.generators, i, u + registers * i)


cdef void renew_sums(Lanes* w, uint32_t lanes, real _kind) noexcept nogil:
    cdef int lane
    while lanes:
        lane, lanes = trailing_zeros(lanes), lanes & (lanes - 1)
        if real is f32v:
            add_up(&w.trees, lane, <float*>w.trees.memory)
        else:
            add_up(&w.trees, lane, <double*>w.trees.memory)
        set_lane(<real*>w.peak, lane, 0)


cdef void take_next_path(Lanes* w, int lane, real kind) noexcept nogil:
    """Fill a lane with the next path that has time left, if there is one."""
    cdef Trees* trees = &w.trees
    cdef Tile* tile = trees.tile
    cdef const Chain* chain = trees.chain
    cdef const int32_t* inputs = trees.table + chain.inputs
    cdef const real* clocks = slot(tile, inputs[0], kind)
    cdef const real* limits = slot(tile, inputs[1], kind)
    cdef int i, path = w.next_path
    while path < tile.paths and not lane_value(clocks, path) < lane_value(limits, path):
        path += 1
    w.next_path, w.path[lane] = path + 1, path
    if path >= tile.paths:
        return
    w.busy |= 1U << lane
    w.began[lane] = w.iteration
    set_lane(<real*>w.clock, lane, lane_value(clocks, path))
    set_lane(<real*>w.last, lane, lane_value(limits, path))
    set_lane(<real*>w.earlier, lane, lane_value(clocks, path))
    set_lane(<real*>w.paces, lane, -1)
    for i in range(2 * STATE_WORDS):
        (<uint32_t*>w.generators.words[i])[lane] = (<uint32_t*>tile.generators.words[i])[path]
    for i in range(2, chain.input_count):
        set_value(trees, lane, FIRST_INPUT + i - 2, lane_value(slot(tile, inputs[i], kind), path), kind)
    for i in range(FIRST_INPUT + chain.input_count - 2, chain.values):
        set_value(trees, lane, i, 0, kind)
    set_value(trees, lane, ONE, 1, kind)
    set_value(trees, lane, CLOCK, lane_value(clocks, path), kind)
    set_value(trees, lane, INTERRUPTED, 0, kind)
    for i in range(chain.step_count):
        take_step(trees, lane, i, kind)
    if chain.runs:
        trees.stale_blocks = (1ULL << trees.branches) - 1
        return
    for i in range(trees.starts[trees.depth]):
        set_lane(
            <real*>trees.memory, lane * trees.spacing + i,
            rate_of(trees, lane, i, kind) if i < chain.leaves else 0)
    renew_sums(w, 1U << lane, kind)


cdef void end_path(Lanes* w, int lane, double clock, real kind) noexcept nogil:
    cdef Trees* trees = &w.trees
    cdef Tile* tile = trees.tile
    cdef const int32_t* outputs = trees.table + trees.chain.outputs
    cdef int i, path = w.path[lane]
    set_value(trees, lane, CLOCK, clock, kind)
    for i in range(trees.chain.closing, trees.chain.step_count):
        take_step(trees, lane, i, kind)
    for i in range(trees.chain.output_count):
        set_lane(slot(tile, outputs[3 * i + 1], kind), path, value_of(trees, lane, outputs[3 * i], kind))
    for i in range(2 * STATE_WORDS):
        (<uint32_t*>tile.generators.words[i])[path] = (<uint32_t*>w.generators.words[i])[lane]
    tile.path_iterations += w.iteration - w.began[lane]
    w.longest = max(w.longest, w.iteration - w.began[lane])
    w.busy &= ~(1U << lane)
    set_lane(<real*>w.clock, lane, NAN)
    take_next_path(w, lane, kind)


cdef inline void find_totals(Lanes* w, real* total) noexcept nogil:
    cdef real* peak = <real*>w.peak
    cdef real[ROW] least
    cdef uint32_t fallen
    cdef int v
    if w.trees.chain.runs:
        renew_blocks(&w.trees, total[0])
    while True:
        sum_root(&w.trees, total)
        if w.trees.chain.runs:
            return
        for v in range(ROW):
            least[v] = peak[v] * like(total[0], 1.0 / (SINGLE_DRIFT if real is f32v else DOUBLE_DRIFT))
            peak[v] = greater(total[v], peak[v])
        fallen = w.busy & lanes_below(total, &least[0])
        if not RARELY(fallen):
            return
        renew_sums(w, fallen, total[0])


cdef inline void choose_reactions(Lanes* w, real* arrival, int32_t* leaves) noexcept nogil:
    """The time of each lane's next candidate, and its leaf."""
    cdef Trees* trees = &w.trees
    cdef real* total = <real*>w.total
    cdef real[ROW] u, chosen
    cdef u32v whole
    cdef int v, level
    find_totals(w, total)
    draw_waits(
        &w.generators, real is f32v and trees.tile.normal.shape != EXACT, total, <real*>w.clock, arrival,
        lane_count(total[0]))
    lane_uniforms(w, &u[0])
    for v in range(ROW):
        u[v], chosen[v] = u[v] * total[v], like(u[v], 0)
    count_edges(<real*>trees.edges, trees.branches - 1, &u[0], &chosen[0])
    for level in range(trees.depth - 1, -1, -1):
        lane_uniforms(w, &u[0])
        for v in range(ROW):
            chosen[v] = chosen[v] * like(u[v], BRANCHES)
        if trees.chain.runs:
            choose_in_block(trees, &u[0], &chosen[0])
        else:
            choose_in_node(trees, level, &u[0], &chosen[0])
    for v in range(ROW):
        whole = whole_numbers(chosen[v])
        memcpy(leaves + v * width(total), &whole, 4 * width(total))


cdef uint32_t thinned(Lanes* w, uint32_t going, const int32_t* leaves, real kind) noexcept nogil:
    """The lanes whose candidates are accepted. Where a leaf holds a bound, the chance is rate / bound."""
    cdef Trees* trees = &w.trees
    cdef real[ROW] u
    cdef int lane, i, place
    lane_uniforms(w, &u[0])
    for lane in range(lane_count(kind)):
        if not going >> lane & 1 or leaves[lane] >= trees.chain.leaves:
            continue
        if place := trees.table[trees.chain.tests + leaves[lane]]:
            set_value(trees, lane, CLOCK, lane_value(<real*>w.clock, lane), kind)
            for i in range(trees.table[place + 1]):
                take_step(trees, lane, trees.table[place + 2 + i], kind)
            if not lane_value(&u[0], lane) * rate_of(trees, lane, leaves[lane], kind) < value_of(
                trees, lane, trees.table[place], kind
            ):
                going &= ~(1U << lane)
    return going


cdef inline uint32_t advance_clocks(Lanes* w, const real* arrival, uint32_t* ending) noexcept nogil:
    """Return a bit for each lane that has a candidate. The clocks of the others are as their paths end."""
    cdef real* clock = <real*>w.clock
    cdef real[ROW] infinite
    cdef uint32_t going, left
    cdef int v, lane
    for v in range(ROW):
        infinite[v] = like(clock[v], INFINITY)
    going = w.busy & lanes_below(arrival, <real*>w.last) & lanes_below(<real*>w.total, &infinite[0])
    ending[0] = left = w.busy & ~going
    for v in range(ROW):
        clock[v] = lesser((<real*>w.last)[v], arrival[v])
    while RARELY(left):
        lane, left = trailing_zeros(left), left & (left - 1)
        # At an infinite rate the caller may shorten its window. If it has not, the path fails.
        if not lane_value(<real*>w.total, lane) < INFINITY:
            set_lane(
                clock, lane,
                value_of(&w.trees, lane, CLOCK, clock[0]) if w.iteration > w.began[lane] + 1 else NAN)
    return going


cdef inline uint32_t fire_interleaved(
    Lanes* w, uint32_t going, const int32_t* leaves, number* memory, real kind
) noexcept nogil:
    """Returns the lanes that are interrupted."""
    cdef Trees* trees = &w.trees
    cdef const int32_t* table = trees.table
    cdef const int32_t* places = table + trees.chain.scripts
    cdef const number* scalars = <const number*>trees.scalars
    cdef real* rows = value_rows(trees, kind)
    cdef const Script* script
    cdef real[ROW] ones
    cdef uint64_t blocks = 0
    cdef uint32_t runs = 0, left = going
    cdef Py_ssize_t v, lane
    while left:
        lane, left = trailing_zeros(left), left & (left - 1)
        script = <const Script*>(table + places[leaves[lane]])
        blocks, runs = blocks | script.terms | <uint64_t>script.scripts << 32, runs | script.steps
        change_counts(script, scalars, <number*>rows + lane, lane_count(kind))
    trees.stale_blocks = blocks
    for v in range(ROW):
        rows[CLOCK * ROW + v], ones[v] = (<real*>w.clock)[v], like(kind, 1)
    renew_runs(trees, runs, kind)
    return going & ~lanes_below(rows + INTERRUPTED * ROW, &ones[0])


cdef inline uint32_t fire_apart(
    Lanes* w, uint32_t going, const int32_t* leaves, int depth, number* memory, real kind
) noexcept nogil:
    """Returns the lanes that are interrupted."""
    cdef Trees* trees = &w.trees
    cdef const int32_t* table = trees.table
    cdef const int32_t* places = table + trees.chain.scripts
    cdef const int32_t* shared
    cdef const number* scalars = <const number*>trees.scalars
    cdef const Script* script
    cdef number* rates
    cdef number* root = <number*>trees.root
    cdef int32_t[MOST_LANES] scripts
    cdef Py_ssize_t[MOST_DEPTH + 1] starts = trees.starts
    cdef Py_ssize_t lane, i, spacing = trees.spacing, own = starts[depth]
    cdef uint32_t interrupted = 0
    for lane in range(lane_count(kind)):
        rates = memory + lane * spacing
        # Rounding errors in the sums may have chosen a rate of 0, or a leaf past the last reaction.
        if RARELY(not rates[leaves[lane]] > 0):
            going &= ~(1U << lane)
            continue
        scripts[lane] = places[leaves[lane]]
        if depth > 1:  # the scripts of so many reactions do not stay in cache
            for i in range(3):
                prefetch(table + scripts[lane] + 16 * i)
            prefetch(rates + own + table[trees.chain.terms + 4 * leaves[lane] + 1])
    while going:
        lane, going = trailing_zeros(going), going & (going - 1)
        script, rates = <const Script*>(table + scripts[lane]), memory + lane * spacing
        rates[own + CLOCK] = (<number*>w.clock)[lane]
        shared = change_counts(script, scalars, rates + own, 1)
        if RARELY(script.scripts):
            for i in range(script.scripts):
                take_steps(trees, lane, <const Script*>(table + shared[i]), kind)
            for i in range(script.scripts):
                renew_rates(<const Script*>(table + shared[i]), scalars, rates, starts, depth, root + lane)
        take_steps(trees, lane, script, kind)
        renew_rates(script, scalars, rates, starts, depth, root + lane)
        interrupted |= <uint32_t>(rates[own + INTERRUPTED] != 0) << lane
    return interrupted


cdef inline uint32_t fire(
    Lanes* w, uint32_t going, const int32_t* leaves, number* memory, real kind
) noexcept nogil:
    if w.trees.chain.runs:
        return fire_interleaved(w, going, leaves, memory, kind)
    if w.trees.depth == 1:  # a constant lets the compiler drop the other levels
        return fire_apart(w, going, leaves, 1, memory, kind)
    return fire_apart(w, going, leaves, w.trees.depth, memory, kind)


cdef void review_lanes(Lanes* w, real kind) noexcept nogil:
    """Give up the paths that are too long or too slow, and clear the sums of their rounding errors."""
    cdef int lane
    if w.iteration % PACE_ITERATIONS == 0:
        check_paces(<real*>w.clock, <real*>w.earlier, <real*>w.paces, lane_count(kind))
    for lane in range(lane_count(kind)):
        if w.iteration - w.began[lane] > w.trees.tile.spare_iterations:
            set_lane(<real*>w.clock, lane, NAN)
    # A deeper tree takes longer to add up, and spreads the changes over more sums.
    cdef int period = SINGLE_DRIFT << 2 * (w.trees.depth - 1) if real is f32v else DOUBLE_DRIFT
    if not w.trees.chain.runs and w.iteration % period == 0:
        renew_sums(w, w.busy, kind)


cdef void lay_out(Trees* trees, real kind) noexcept nogil:
    """It leaves the size of a lane in `spacing`, as an odd number of cache lines."""
    cdef int i, line = 64 * width(&kind) // sizeof(real)
    trees.branches = trees.chain.leaves
    while trees.depth == 0 or trees.branches > MOST_ROOT_BRANCHES:
        trees.depth, trees.branches = trees.depth + 1, (trees.branches + BRANCHES - 1) // BRANCHES
    for i in range(trees.depth):
        trees.starts[i + 1] = trees.starts[i] + (trees.branches << 3 * (trees.depth - i))
    trees.spacing = (trees.starts[trees.depth] + trees.chain.values + MOST_HUBS + line) // line * line | line
    for i in range(lane_count(kind)):
        set_lane(<real*>trees.numbering, i, i)


cdef void fire_reactions(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    """Take each path from its clock to the limit of that, or to a firing that interrupts it."""
    cdef Lanes w
    cdef Trees* trees = &w.trees
    cdef real[ROW] arrival
    cdef int32_t[MOST_LANES] leaves
    cdef uint32_t going, ending
    cdef int i, lane
    memset(&w, 0, <char*>&w.generators - <char*>&w)
    for i in range(2 * STATE_WORDS):
        memset(w.generators.words[i], 0, 4 * MOST_LANES)
    trees.tile, trees.table = tile, tile.program.moves + code.b
    trees.chain = <const Chain*>trees.table
    trees.scalars = <void*>tile.single_scalars if real is f32v else <void*>tile.scalars
    cdef const int32_t* outputs = trees.table + trees.chain.outputs
    cdef Py_ssize_t size = tile.paths // width(&kind) * sizeof(real)
    for i in range(trees.chain.output_count):
        if outputs[3 * i + 2] < 0:
            memset(slot(tile, outputs[3 * i + 1], kind), 0, size)
        else:
            memcpy(slot(tile, outputs[3 * i + 1], kind), slot(tile, outputs[3 * i + 2], kind), size)
    lay_out(trees, kind)
    size = trees.spacing * ROW * sizeof(real)
    cdef char* block = <char*>malloc(size + 64)
    if block == NULL:
        give_up(slot(tile, outputs[1], kind), tile.paths)
        return
    trees.memory = block + (-<uintptr_t>block & 63)
    memset(trees.memory, 0xFF, size)  # NaN, so that a lane with no path reports no negative rate
    trees.stride = lane_count(kind) if trees.chain.runs else 1
    trees.spacing = 1 if trees.chain.runs else trees.spacing
    for lane in range(lane_count(kind)):
        take_next_path(&w, lane, kind)
    while w.busy and not must_stop(tile.stop):
        w.iteration += 1
        choose_reactions(&w, &arrival[0], leaves)
        going = advance_clocks(&w, &arrival[0], &ending)
        if RARELY(trees.chain.tests):
            going = thinned(&w, going, leaves, kind)
        if real is f32v:
            ending |= fire(&w, going, leaves, <float*>trees.memory, kind)
        else:
            ending |= fire(&w, going, leaves, <double*>trees.memory, kind)
        while RARELY(ending):
            lane, ending = trailing_zeros(ending), ending & (ending - 1)
            end_path(&w, lane, lane_value(<real*>w.clock, lane), kind)
        if RARELY(w.iteration % SINGLE_DRIFT == 0):
            review_lanes(&w, kind)
    free(block)
    tile.spare_iterations -= w.longest
