# FIRE: the direct method with a dependency graph (Gibson and Bruck, J. Phys. Chem. A 104, 2000).
#
# A firing recomputes only the rates that it affects. The rates are the leaves of a tree of partial sums, so
# a reaction is chosen in O(log n). SIDE_BY_SIDE paths advance together: their waits and their choices are
# vector arithmetic, and only the firings themselves are scalar. A path that ends leaves its lane to the next.
#
# All of it is float64, on generators seeded from the lead stream, so both sides of a correction fire alike.
# compiler/code/firings.py writes the tables.

from libc.stdlib cimport calloc, free

cdef enum:
    SIDE_BY_SIDE = 16
    SIDE_VECTORS = 2 * SIDE_BY_SIDE // LANES
    BRANCHES = 8  # of a node below the root
    MOST_ROOT_BRANCHES = 48
    MOST_DEPTH = 3
    # Sums are updated by differences, so they carry rounding errors in proportion to the largest total since
    # they were last added up afresh. That is done after so many firings, or when the total falls so far.
    FIRINGS_PER_SUM = 1 << 16
    FALL_PER_SUM = 1 << 20
    # The first of a path's values. The fourth absorbs the changes that pad a reaction's to whole triples.
    ONE = 0
    CLOCK = 1
    INTERRUPTED = 2

cdef struct Term:
    int32_t k, a, b, reaction  # its rate is scalars[k] values[a] values[b]

cdef struct Script:
    # What a firing does. The counts are followed by so many triples of (value, register of its change), terms
    # to recompute, indices of the steps that come before them, and places of further scripts.
    int32_t triples, terms, steps, scripts

cdef struct Chain:
    # The last seven fields are places in the table that starts with this struct.
    int32_t reactions, values, input_count, output_count, step_count
    int32_t closing  # the steps from this one on complete the integrals
    int32_t spare  # the first of four scalar registers for operands
    int32_t inputs  # slots: the clock, its limit, and then the values from the fifth on
    int32_t outputs  # triples: a value, its slot, and the slot that it starts from, or -1 for 0
    int32_t steps  # instructions, whose slots are the path's values
    int32_t terms
    int32_t scripts  # the place of each reaction's
    int32_t tests  # for each reaction, 0 or the place of (the value of its true rate, count, steps...)

cdef struct Walkers:
    Tile* tile
    const Chain* chain
    const int32_t* table
    int depth, branches  # of the tree below its root, and of the root
    # A lane has `size` numbers: the rates, each level of their sums from its `starts`, and then the values.
    double* memory
    Py_ssize_t size
    Py_ssize_t[MOST_DEPTH + 1] starts
    f64v[MOST_ROOT_BRANCHES][SIDE_VECTORS] root
    u64v[4][SIDE_VECTORS] words  # xoshiro256+ (Blackman and Vigna)
    f64v[SIDE_VECTORS] clock, arrival, total, peak, chosen, point
    double[SIDE_BY_SIDE] last, earlier, pace
    long long[SIDE_BY_SIDE] fired
    int[SIDE_BY_SIDE] path  # -1 if the lane is idle
    int next_path, busy
    long long longest


cdef double uncommon_step(Walkers* w, const Instruction* step, const double* values) noexcept nogil:
    cdef Instruction moved = step[0]
    cdef double* scalars = w.tile.scalars
    cdef int spare = w.chain.spare
    if step.op == POSITIVE:
        w.tile.negative_mean |= not w.tile.single and values[step.a] < -scalars[step.k[0]]
        return values[step.a] > 0
    scalars[spare], scalars[spare + 1] = values[step.a], values[step.b]
    scalars[spare + 2], scalars[spare + 3] = values[step.c], values[step.d]
    moved.a, moved.b, moved.c, moved.d = spare, spare + 1, spare + 2, spare + 3
    return scalar_result(w.tile, &moved)


cdef inline void take_step(Walkers* w, int index, double* values) noexcept nogil:
    cdef const Instruction* step = <const Instruction*>(w.table + w.chain.steps) + index
    cdef double a = values[step.a], b = values[step.b], result
    cdef const double* scalars = w.tile.scalars
    if step.op == LINEAR:
        result = scalars[step.k[0]] * a + scalars[step.k[1]]
    elif step.op == PRODUCT:
        result = scalars[step.k[0]] * a * b
    elif step.op == SCALED_ADD:
        result = scalars[step.k[0]] * a + b
    elif step.op == PRODUCT_ADD:
        result = scalars[step.k[0]] * a * b + values[step.c]
    elif step.op == DIVIDE:
        result = a / b
    elif step.op == LESS:
        result = a < b
    elif step.op == WHERE:
        result = values[step.b if a != 0 else step.c]
    else:
        result = uncommon_step(w, step, values)
    values[step.out] = result


cdef void add_up(Walkers* w, int lane) noexcept nogil:
    """The whole tree of one lane, from its rates."""
    cdef double* tree = w.memory + lane * w.size
    cdef const double* below
    cdef double total
    cdef Py_ssize_t i, level
    for level in range(w.depth):
        for i in range((w.starts[level + 1] - w.starts[level]) // BRANCHES):
            below = tree + w.starts[level] + BRANCHES * i
            total = (below[0] + below[1]) + (below[2] + below[3])
            total += (below[4] + below[5]) + (below[6] + below[7])
            if level + 1 < w.depth:
                tree[w.starts[level + 1] + i] = total
            else:
                set_lane(&w.root[i][0], lane, total)
    set_lane(&w.peak[0], lane, 0)


cdef void take_next_path(Walkers* w, int lane, real kind) noexcept nogil:
    """Fill a lane with the next path that has time left, if there is one."""
    cdef Tile* tile = w.tile
    cdef const int32_t* inputs = w.table + w.chain.inputs
    cdef const Term* terms = <const Term*>(w.table + w.chain.terms)
    cdef double* rates = w.memory + lane * w.size
    cdef double* values = rates + w.starts[w.depth]
    cdef const real* clocks = slot(tile, inputs[0], kind)
    cdef const real* limits = slot(tile, inputs[1], kind)
    cdef uint64_t seed = 0
    cdef int i, path = w.next_path
    while path < tile.paths and not lane_value(clocks, path) < lane_value(limits, path):
        path += 1
    w.next_path, w.path[lane] = path + 1, path if path < tile.paths else -1
    if path >= tile.paths:
        return
    w.busy += 1
    w.last[lane], w.fired[lane], w.pace[lane] = lane_value(limits, path), 0, -1
    memset(values, 0, w.chain.values * sizeof(double))
    values[ONE], values[CLOCK] = 1, lane_value(clocks, path)
    w.earlier[lane] = values[CLOCK]
    set_lane(&w.clock[0], lane, values[CLOCK])
    for i in range(2, w.chain.input_count):
        values[2 + i] = lane_value(slot(tile, inputs[i], kind), path)
    for i in range(w.chain.step_count):
        take_step(w, i, values)
    values[INTERRUPTED] = 0
    for i in range(w.chain.reactions):
        rates[i] = tile.scalars[terms[i].k] * values[terms[i].a] * values[terms[i].b]
    add_up(w, lane)
    for i in range(2 * STATE_WORDS):  # every word of the new state depends on all four of the old
        seed = mixed(seed + GOLDEN_RATIO + (<uint32_t*>tile.generators.words[i % STATE_WORDS])[path])
        (<uint64_t*>w.words[i % STATE_WORDS])[lane] = seed


cdef void end_path(Walkers* w, int lane, double clock, real kind) noexcept nogil:
    cdef double* values = w.memory + lane * w.size + w.starts[w.depth]
    cdef const int32_t* outputs = w.table + w.chain.outputs
    cdef int i
    values[CLOCK] = clock
    for i in range(w.chain.closing, w.chain.step_count):
        take_step(w, i, values)
    for i in range(w.chain.output_count):
        set_lane(slot(w.tile, outputs[3 * i + 1], kind), w.path[lane], values[outputs[3 * i]])
    w.tile.path_turns += w.fired[lane]
    w.longest = max(w.longest, w.fired[lane])
    w.busy -= 1
    take_next_path(w, lane, kind)


cdef inline f64v walker_uniforms(Walkers* w, int v) noexcept nogil:
    cdef u64v a = w.words[0][v], b = w.words[1][v], c = w.words[2][v] ^ a, d = w.words[3][v] ^ b
    cdef u64v bits = a + w.words[3][v]
    w.words[0][v], w.words[1][v] = a ^ d, b ^ c
    w.words[2][v], w.words[3][v] = c ^ (b << 17), rotate_left(d, 45)
    return AS_F64((bits >> 12) | splat_u64(0x3FF0000000000000ULL)) - splat_pd(1 - 1.0 / (1ULL << 53))


cdef inline void pass_edges(const f64v* edges, int count, f64v* point, f64v* branch) noexcept nogil:
    """Add to `branch` the number of edges at or below the point, and measure the point from the last."""
    cdef f64v passed = splat_pd(0), number = branch[0], one = splat_pd(1), at = point[0]
    cdef int i
    for i in range(count):
        passed = if_at_most(edges[i], at, edges[i], passed)
        number = if_at_most(edges[i], at, number + one, number)
    point[0], branch[0] = at - passed, number


cdef void choose_reactions(Walkers* w) noexcept nogil:
    """Each lane's total rate, its next candidate's time and reaction, and the point within that rate."""
    cdef f64v[MOST_ROOT_BRANCHES] edges
    cdef f64v total, zero = splat_pd(0)
    cdef u32v branch
    cdef uint32_t[LANES] places
    cdef int v, i, level, lanes = LANES // 2
    for v in range(SIDE_VECTORS):
        total = zero
        for i in range(w.branches):
            total = total + w.root[i][v]
            edges[i] = total
        w.total[v], w.peak[v] = total, greater(total, w.peak[v])
        w.arrival[v] = w.clock[v] - finite_log(walker_uniforms(w, v)) / magnitude(total)
        w.point[v], w.chosen[v] = walker_uniforms(w, v) * total, zero
        pass_edges(&edges[0], w.branches - 1, &w.point[v], &w.chosen[v])
    for level in range(w.depth - 1, -1, -1):
        for v in range(SIDE_VECTORS):
            w.chosen[v] = w.chosen[v] * splat_pd(BRANCHES)
            branch = truncate_to_u32(narrow(w.chosen[v], zero))
            for i in range(lanes):
                places[i] = (<uint32_t*>&branch)[i] + <uint32_t>((v * lanes + i) * w.size)
            load_quads(w.memory + w.starts[level], places, &edges[0])
            load_quads(w.memory + w.starts[level] + 4, places, &edges[4])
            for i in range(1, BRANCHES - 1):
                edges[i] = edges[i - 1] + edges[i]
            pass_edges(&edges[0], BRANCHES - 1, &w.point[v], &w.chosen[v])


cdef inline void take_steps(Walkers* w, const Script* script, double* values) noexcept nogil:
    cdef const int32_t* steps = <const int32_t*>(script + 1) + 6 * script.triples + 4 * script.terms
    cdef int i
    for i in range(script.steps):
        take_step(w, steps[i], values)


cdef inline void renew_rates(
    const Walkers* w, const Script* script, int depth, double* rates, const double* values, double* root
) noexcept nogil:
    cdef const Term* term = <const Term*>(<const int32_t*>(script + 1) + 6 * script.triples)
    cdef const Term* end = term + script.terms
    cdef const double* scalars = w.tile.scalars
    cdef double* low = rates + w.starts[1]
    cdef double* high = rates + w.starts[2]
    cdef double rate, change
    cdef size_t r
    while term < end:
        r, rate = term.reaction, scalars[term.k] * values[term.a] * values[term.b]
        change = rate - rates[r]
        rates[r] = rate
        if depth > 1:
            low[r >> 3] += change
        if depth > 2:
            high[r >> 6] += change
        root[(r >> 3 * depth) * SIDE_BY_SIDE] += change
        term += 1


cdef inline bint is_accepted(Walkers* w, int lane, Py_ssize_t reaction, double* values) noexcept nogil:
    """Under thinning the tree holds a bound, and the point must lie within the true rate."""
    cdef int i, place = w.table[w.chain.tests + reaction]
    if not place:
        return True
    for i in range(w.table[place + 1]):
        take_step(w, w.table[place + 2 + i], values)
    return lane_value(&w.point[0], lane) < values[w.table[place]]


cdef bint is_too_slow(Walkers* w, int lane, double clock) noexcept nogil:
    """As `check_paces` judges it."""
    cdef double pace = clock - w.earlier[lane]
    cdef bint slow = pace <= w.pace[lane] and clock + pace * MOST_PACES < 0
    w.earlier[lane], w.pace[lane] = clock, pace
    return slow


cdef inline void fire_in_lanes(Walkers* w, int depth, real kind) noexcept nogil:
    cdef const double* scalars = w.tile.scalars
    cdef const int32_t* table = w.table
    cdef const int32_t* item
    cdef const Script* script
    cdef double* rates
    cdef double* values
    cdef double* root
    cdef double arrival, total
    cdef Py_ssize_t lane, reaction, i
    for lane in range(SIDE_BY_SIDE):
        if w.path[lane] < 0:
            continue
        arrival, total = lane_value(&w.arrival[0], lane), lane_value(&w.total[0], lane)
        reaction, rates = <Py_ssize_t>lane_value(&w.chosen[0], lane), w.memory + lane * w.size
        if RARELY(not total < INFINITY):  # the caller may shorten its window; if it has not, the path fails
            end_path(w, lane, lane_value(&w.clock[0], lane) if w.fired[lane] else NAN, kind)
            continue
        if RARELY(total * FALL_PER_SUM < lane_value(&w.peak[0], lane)):
            add_up(w, lane)
            continue
        if RARELY(not arrival < w.last[lane]):
            end_path(w, lane, w.last[lane], kind)
            continue
        values, root = rates + w.starts[depth], <double*>w.root + lane
        values[CLOCK] = arrival
        set_lane(&w.clock[0], lane, arrival)
        if rates[reaction] > 0 and (not w.chain.tests or is_accepted(w, lane, reaction, values)):
            script = <const Script*>(table + table[w.chain.scripts + reaction])
            item = <const int32_t*>(script + 1)
            for i in range(script.triples):
                values[item[0]] += scalars[item[1]]
                values[item[2]] += scalars[item[3]]
                values[item[4]] += scalars[item[5]]
                item += 6
            if RARELY(script.scripts):
                for i in range(script.scripts):
                    take_steps(w, <const Script*>(table + item[i]), values)
                for i in range(script.scripts):
                    renew_rates(w, <const Script*>(table + item[i]), depth, rates, values, root)
            take_steps(w, script, values)
            renew_rates(w, script, depth, rates, values, root)
        w.fired[lane] += 1
        if RARELY(w.fired[lane] > w.tile.spare_turns):
            end_path(w, lane, NAN, kind)
        elif values[INTERRUPTED] != 0:
            end_path(w, lane, arrival, kind)
        elif RARELY(w.fired[lane] & (FIRINGS_PER_SUM - 1) == 0):
            add_up(w, lane)
            if w.fired[lane] % PACE_TURNS == 0 and is_too_slow(w, lane, arrival):
                end_path(w, lane, NAN, kind)


cdef void fire_reactions(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    """Take each path from its clock to the limit of that, or to a firing that interrupts it."""
    cdef Walkers w
    cdef int i, lane
    memset(&w, 0, sizeof(Walkers))
    w.tile, w.table = tile, tile.program.moves + code.b
    w.chain = <const Chain*>w.table
    cdef const int32_t* outputs = w.table + w.chain.outputs
    for i in range(w.chain.output_count):
        if outputs[3 * i + 2] < 0:
            memset(slot(tile, outputs[3 * i + 1], kind), 0, tile.paths // width(&kind) * sizeof(real))
        else:
            memcpy(slot(tile, outputs[3 * i + 1], kind), slot(tile, outputs[3 * i + 2], kind),
                   tile.paths // width(&kind) * sizeof(real))
    w.branches = w.chain.reactions
    while w.depth == 0 or w.branches > MOST_ROOT_BRANCHES:
        w.depth, w.branches = w.depth + 1, (w.branches + BRANCHES - 1) // BRANCHES
    for i in range(w.depth):
        w.starts[i + 1] = w.starts[i] + (w.branches << 3 * (w.depth - i))
    w.size = (w.starts[w.depth] + w.chain.values + 7) // 8 * 8 | 8  # an odd number of cache lines
    cdef char* block = <char*>calloc(SIDE_BY_SIDE * w.size + 8, sizeof(double))
    if block == NULL:
        give_up(slot(tile, outputs[1], kind), tile.paths)
        return
    w.memory = <double*>(block + (-<uintptr_t>block & 63))
    for lane in range(SIDE_BY_SIDE):
        take_next_path(&w, lane, kind)
    while w.busy and not must_stop(tile.stop):
        choose_reactions(&w)
        if w.depth == 1:  # a constant lets the compiler drop the other levels
            fire_in_lanes(&w, 1, kind)
        else:
            fire_in_lanes(&w, w.depth, kind)
    free(block)
    tile.spare_turns -= w.longest
    for i in range(tile.paths // LANES):
        next_path_words(tile.generators, 0, i)
