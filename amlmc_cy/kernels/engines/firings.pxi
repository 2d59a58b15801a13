# FIRE: the direct method with a dependency graph (Gibson and Bruck, J. Phys. Chem. A 104, 2000).
#
# A firing recomputes only the rates that it affects. The rates are the leaves of a tree of partial sums, so
# a reaction is chosen in O(log n). SIDE_BY_SIDE paths advance together: their waits and their choices are
# vector arithmetic, and only the firings themselves are scalar. A path that ends leaves its lane to the next.
#
# A species that many rates have as a factor is a hub. The rates under one branch of the root leave out their
# common hub, and the root multiplies by it, so that a change of the hub recomputes none of them. These are
# the partial propensities of Ramaswamy, Gonzalez-Segredo and Sbalzarini (J. Chem. Phys. 130, 2009).
#
# All of it is float64, on generators seeded from the lead stream, so both sides of a correction fire alike.
# compiler/code/firings.py writes the tables.

from libc.stdlib cimport calloc, free

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void*)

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
    TERMS_AT_ONCE = 4  # a script repeats its last term to make a multiple of this
    # The first of a path's values. The fourth absorbs the changes that pad a reaction's to whole triples.
    ONE = 0
    CLOCK = 1
    INTERRUPTED = 2
    FIRST_HUB = 4
    MOST_HUBS = 8

cdef struct Term:
    int32_t k, a, b, reaction  # its rate is scalars[k] values[a] values[b]

cdef struct Script:
    # What a firing does. The counts are followed by so many triples of (value, register of its change), terms
    # to recompute, indices of the steps that come before them, and places of further scripts.
    int32_t triples, terms, steps, scripts

cdef struct Chain:
    # The fields from `inputs` on are places in the table that starts with this struct.
    int32_t reactions, values, input_count, output_count, step_count
    int32_t closing  # the steps from this one on complete the integrals
    int32_t spare  # the first of four scalar registers for operands
    int32_t inputs  # slots: the clock, its limit, and then the values from the fifth on
    int32_t outputs  # triples: a value, its slot, and the slot that it starts from, or -1 for 0
    int32_t steps  # instructions, whose slots are the path's values
    int32_t terms
    int32_t scripts  # the place of each reaction's
    int32_t hubs  # for each branch of the root, 0 or 1 + the number of its hub
    int32_t tests  # for each reaction, 0 or the place of (the value of its true rate, count, steps...)

cdef struct Tree:  # of one lane
    int depth
    double* rates
    double* low
    double* high
    double* root
    double* values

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
    f64v[SIDE_VECTORS] clock, last, arrival, total, peak, chosen, point
    unsigned possible  # a bit for each lane whose chosen branch has any of its hub
    double[SIDE_BY_SIDE] earlier, pace
    long long[SIDE_BY_SIDE] began  # the iteration after which the lane took its path
    int[SIDE_BY_SIDE] path
    int next_path
    unsigned busy  # a bit for each lane that has a path
    long long iteration, next_review, longest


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
    w.next_path, w.path[lane] = path + 1, path
    if path >= tile.paths:
        return
    w.busy |= 1U << lane
    w.began[lane], w.pace[lane] = w.iteration, -1
    w.next_review = min(w.next_review, w.iteration + min(FIRINGS_PER_SUM, tile.spare_iterations + 1))
    set_lane(&w.last[0], lane, lane_value(limits, path))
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
    w.tile.path_iterations += w.iteration - w.began[lane]
    w.longest = max(w.longest, w.iteration - w.began[lane])
    w.busy &= ~(1U << lane)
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
    cdef f64v[1 + MOST_HUBS] hubs
    cdef f64v total, hub, zero = splat_pd(0)
    cdef u32v branch
    cdef uint32_t[LANES] places
    cdef const int32_t* hub_of = w.table + w.chain.hubs
    cdef int v, i, level, lanes = LANES // 2
    hubs[0], w.possible = splat_pd(1), 0
    for v in range(SIDE_VECTORS):
        if hub_of[0]:  # the branches with hubs come first
            for i in range(lanes):
                places[i] = (v * lanes + i) * w.size + w.starts[w.depth] + FIRST_HUB
            load_quads(w.memory, places, &hubs[1])
            load_quads(w.memory + 4, places, &hubs[5])
        total = zero
        for i in range(w.branches):
            total = total + w.root[i][v] * hubs[hub_of[i]]
            edges[i] = total
        w.total[v], w.peak[v] = total, greater(total, w.peak[v])
        w.arrival[v] = w.clock[v] - finite_log(walker_uniforms(w, v)) / magnitude(total)
        w.point[v], w.chosen[v] = walker_uniforms(w, v) * total, zero
        pass_edges(&edges[0], w.branches - 1, &w.point[v], &w.chosen[v])
        hub, i = hubs[0], 0
        while i < w.branches and hub_of[i]:
            hub, i = if_equal(w.chosen[v], splat_pd(i), hubs[hub_of[i]], hub), i + 1
        if i:
            w.point[v] = w.point[v] / hub
        w.possible |= V_LANES_LESS(zero, hub) << (v * lanes)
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


cdef inline void renew_rates(const Script* script, const double* scalars, Tree tree) noexcept nogil:
    """Several terms are read before any is written, since a load may have to wait for an earlier store."""
    cdef const Term* term = <const Term*>(<const int32_t*>(script + 1) + 6 * script.triples)
    cdef const Term* end = term + script.terms
    cdef double[TERMS_AT_ONCE] rate
    cdef size_t[TERMS_AT_ONCE] r
    cdef double change
    cdef int i
    while term < end:
        for i in range(TERMS_AT_ONCE):
            r[i] = term[i].reaction
            rate[i] = scalars[term[i].k] * tree.values[term[i].a] * tree.values[term[i].b]
        for i in range(TERMS_AT_ONCE):
            change = rate[i] - tree.rates[r[i]]
            tree.rates[r[i]] = rate[i]
            if tree.depth > 1:
                tree.low[r[i] >> 3] += change
            if tree.depth > 2:
                tree.high[r[i] >> 6] += change
            tree.root[(r[i] >> 3 * tree.depth) * SIDE_BY_SIDE] += change
        term += TERMS_AT_ONCE


cdef inline bint is_accepted(Walkers* w, int lane, Py_ssize_t reaction) noexcept nogil:
    """Under thinning the tree holds a bound, and the point must lie within the true rate."""
    cdef int i, place = w.table[w.chain.tests + reaction]
    cdef double* values = w.memory + lane * w.size + w.starts[w.depth]
    if not place:
        return True
    values[CLOCK] = lane_value(&w.clock[0], lane)
    for i in range(w.table[place + 1]):
        take_step(w, w.table[place + 2 + i], values)
    return lane_value(&w.point[0], lane) < values[w.table[place]]


cdef bint is_too_slow(Walkers* w, int lane) noexcept nogil:
    """As `check_paces` judges it."""
    cdef double clock = lane_value(&w.clock[0], lane), pace = clock - w.earlier[lane]
    cdef bint slow = pace <= w.pace[lane] and clock + pace * MOST_PACES < 0
    w.earlier[lane], w.pace[lane] = clock, pace
    return slow


cdef inline void fire(Walkers* w, const Script* script, const double* scalars, Tree tree) noexcept nogil:
    cdef const int32_t* item = <const int32_t*>(script + 1)
    cdef size_t a, b, c
    cdef int i, scripts = script.scripts, steps = script.steps
    for i in range(script.triples):
        a, b, c = item[0], item[2], item[4]
        tree.values[a] += scalars[item[1]]
        tree.values[b] += scalars[item[3]]
        tree.values[c] += scalars[item[5]]
        item += 6
    if RARELY(scripts):
        for i in range(scripts):
            take_steps(w, <const Script*>(w.table + item[i]), tree.values)
        for i in range(scripts):
            renew_rates(<const Script*>(w.table + item[i]), scalars, tree)
    if steps:
        take_steps(w, script, tree.values)
    renew_rates(script, scalars, tree)


cdef unsigned advance_clocks(Walkers* w, real kind) noexcept nogil:
    """Return a bit for each lane that has a candidate. The others end, or have their sums renewed."""
    cdef unsigned going = 0, others
    cdef int v, lane
    cdef double total
    for v in range(SIDE_VECTORS):
        going |= (
            V_LANES_LESS(w.arrival[v], w.last[v]) & V_LANES_LESS(w.total[v], splat_pd(INFINITY))
            & V_LANES_LESS(w.peak[v], w.total[v] * splat_pd(FALL_PER_SUM))
        ) << (v * LANES // 2)
    others, going = w.busy & ~going, w.busy & going
    while RARELY(others):
        lane = trailing_zeros(others)
        others, total = others & (others - 1), lane_value(&w.total[0], lane)
        if not total < INFINITY:  # the caller may shorten its window; if it has not, the path fails
            end_path(w, lane, lane_value(&w.clock[0], lane) if w.iteration > w.began[lane] + 1 else NAN, kind)
        elif total * FALL_PER_SUM <= lane_value(&w.peak[0], lane) and lane_value(&w.peak[0], lane) > 0:
            add_up(w, lane)
        else:
            end_path(w, lane, lane_value(&w.last[0], lane), kind)
        set_lane(&w.arrival[0], lane, lane_value(&w.clock[0], lane))
    for v in range(SIDE_VECTORS):
        w.clock[v] = w.arrival[v]
    return going & w.possible


cdef void review_lanes(Walkers* w, real kind) noexcept nogil:
    """Do what is due after so many of a path's own iterations, and note when anything is next."""
    cdef long long taken
    cdef int lane
    w.next_review = w.iteration + FIRINGS_PER_SUM
    for lane in range(SIDE_BY_SIDE):
        taken = w.iteration - w.began[lane]
        if not w.busy >> lane & 1:
            continue
        if taken > w.tile.spare_iterations or (
            taken and taken % PACE_ITERATIONS == 0 and is_too_slow(w, lane)
        ):
            end_path(w, lane, NAN, kind)
            continue
        if taken and taken % FIRINGS_PER_SUM == 0:
            add_up(w, lane)
        taken = min(FIRINGS_PER_SUM - taken % FIRINGS_PER_SUM, w.tile.spare_iterations + 1 - taken)
        w.next_review = min(w.next_review, w.iteration + taken)


cdef inline void fire_in_lanes(Walkers* w, unsigned going, int depth, real kind) noexcept nogil:
    cdef const double* scalars = w.tile.scalars
    cdef const int32_t* table = w.table
    cdef const int32_t* places = table + w.chain.scripts
    cdef int32_t[SIDE_BY_SIDE] scripts
    cdef double* memory = w.memory
    cdef Tree tree
    cdef unsigned interrupted = 0
    cdef Py_ssize_t lane, line, reaction
    cdef Py_ssize_t size = w.size, low = w.starts[1], high = w.starts[2], own = w.starts[depth]
    for lane in range(SIDE_BY_SIDE):
        reaction = <Py_ssize_t>lane_value(&w.chosen[0], lane)
        # Rounding errors in the sums may have chosen a rate of 0, or a leaf past the last reaction.
        if RARELY(not memory[lane * size + reaction] > 0):
            going &= ~(1U << lane)
        elif RARELY(w.chain.tests) and going >> lane & 1 and not is_accepted(w, lane, reaction):
            going &= ~(1U << lane)
        else:
            scripts[lane] = places[reaction]
            if depth > 1:  # the scripts of so many reactions do not stay in cache
                for line in range(3):
                    prefetch(table + scripts[lane] + 16 * line)
                prefetch(memory + lane * size + own + table[w.chain.terms + 4 * reaction + 1])
    while going:
        lane = trailing_zeros(going)
        going &= going - 1
        tree.depth, tree.rates, tree.root = depth, memory + lane * size, <double*>w.root + lane
        tree.low, tree.high, tree.values = tree.rates + low, tree.rates + high, tree.rates + own
        tree.values[CLOCK] = lane_value(&w.clock[0], lane)
        fire(w, <const Script*>(table + scripts[lane]), scalars, tree)
        interrupted |= <unsigned>(tree.values[INTERRUPTED] != 0) << lane
    while RARELY(interrupted):
        lane = trailing_zeros(interrupted)
        interrupted &= interrupted - 1
        end_path(w, lane, lane_value(&w.clock[0], lane), kind)


cdef void fire_reactions(Tile* tile, const Instruction* code, real kind) noexcept nogil:
    """Take each path from its clock to the limit of that, or to a firing that interrupts it."""
    cdef Walkers w
    cdef int i, lane
    cdef unsigned going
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
    w.size = (w.starts[w.depth] + w.chain.values + MOST_HUBS + 7) // 8 * 8 | 8  # an odd number of cache lines
    cdef char* block = <char*>calloc(SIDE_BY_SIDE * w.size + 8, sizeof(double))
    if block == NULL:
        give_up(slot(tile, outputs[1], kind), tile.paths)
        return
    w.memory = <double*>(block + (-<uintptr_t>block & 63))
    for lane in range(SIDE_BY_SIDE):
        take_next_path(&w, lane, kind)
    while w.busy and not must_stop(tile.stop):
        w.iteration += 1
        choose_reactions(&w)
        going = advance_clocks(&w, kind)
        if w.depth == 1:  # a constant lets the compiler drop the other levels
            fire_in_lanes(&w, going, 1, kind)
        else:
            fire_in_lanes(&w, going, w.depth, kind)
        if RARELY(w.iteration >= w.next_review):
            review_lanes(&w, kind)
    free(block)
    tile.spare_iterations -= w.longest
    for i in range(tile.paths // LANES):
        next_path_words(tile.generators, 0, i)
