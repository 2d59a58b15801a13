# The rates of the paths that FIRE has in its lanes: how they are kept up to date, and how one is chosen.
#
# A path has *values*: its counts, and the *steps* that its rates are made of. A rate is a *term*, a constant
# times two values. The rates are the leaves of a tree of partial sums, so a reaction is chosen in O(log n).
# There are two layouts.
#
# - Interleaved. A value is a row with a number for each lane. Once every lane has fired, each block of rates
#   that any firing affected is computed again for all the lanes, as cumulative sums.
# - Apart. Each lane has memory of its own, and a firing computes again just the rates that it affects, and
#   adds their changes to the sums.
#
# A species that many rates have as a factor is a *hub*. The rates under one branch of the root leave out
# their common hub, and the root multiplies by it, so that a change of the hub affects none of them. These are
# the partial propensities of Ramaswamy, Gonzalez-Segredo and Sbalzarini (J. Chem. Phys. 130, 2009).
#
# compiler/code/firings.py writes the tables.

cpdef enum:
    BRANCHES = 8  # of a node below the root
    MOST_ROOT_BRANCHES = 48
    MOST_HUBS = 8
    TERMS_AT_ONCE = 4  # a script repeats its last term to make a multiple of this
    FIRST_INPUT = 9  # of a path's values. The hubs come first among the inputs.
    CHAIN_FIELDS = 14
    MASK_BITS = 32  # the most runs of steps in the interleaved layout

cdef enum:
    ROW = 32 // LANES  # registers that hold a number for each lane: 32 lanes in float32, and 16 in float64
    MOST_LANES = 32
    MOST_DEPTH = 3
    # The first of a path's values. The rest below FIRST_INPUT absorb the changes that pad a script.
    ONE = 0
    CLOCK = 1
    INTERRUPTED = 2

ctypedef fused number:  # one lane of a `real`
    float
    double

cdef struct Term:
    int32_t k, a, b, leaf  # its rate is scalars[k] values[a] values[b]

cdef struct Script:
    # What a firing does. The counts are followed by so many triples of (value, register of its change), terms
    # to recompute, indices of the steps that come before them, and places of further scripts. In the
    # interleaved layout only the triples follow: `steps` has a bit for each run, and the last two have one
    # for each block.
    uint32_t triples, steps, terms, scripts

cdef struct Chain:
    # The fields from `inputs` on are places in the table that starts with this struct.
    int32_t leaves, values, input_count, output_count, step_count
    int32_t closing  # the steps from this one on complete the integrals
    int32_t inputs  # slots: the clock, its limit, and then the values from FIRST_INPUT on
    int32_t outputs  # triples: a value, its slot, and the slot that it starts from, or -1 for 0
    int32_t steps  # instructions, whose slots are the path's values
    int32_t terms
    int32_t scripts  # the place of each reaction's
    int32_t hubs  # for each branch of the root, 0 or 1 + the number of its hub
    int32_t tests  # for each reaction, 0 or the place of (the value of its true rate, count, steps...)
    int32_t runs  # 0 if the lanes are apart; otherwise the first step of each run of steps, and the end

cdef struct Trees:
    Tile* tile
    const Chain* chain
    const int32_t* table
    const void* scalars  # in the tile's precision
    int depth, branches  # of the tree below its root, and of the root
    # A lane has the rates, each level of their sums from its `starts`, and then the values. Its number i is
    # memory[lane * spacing + i * stride].
    void* memory
    Py_ssize_t spacing, stride
    Py_ssize_t[MOST_DEPTH + 1] starts
    f64v[MOST_ROOT_BRANCHES][ROW] root, edges  # rows of either precision, as are all such arrays here
    f64v[ROW] numbering  # of the lanes
    uint64_t stale_blocks


cdef inline int lane_count(real kind) noexcept nogil:
    return ROW * width(&kind)


cdef inline int place_of(const Trees* trees, int lane, int value) noexcept nogil:
    return lane * trees.spacing + (trees.starts[trees.depth] + value) * trees.stride


cdef inline double value_of(const Trees* trees, int lane, int value, real _kind) noexcept nogil:
    return lane_value(<const real*>trees.memory, place_of(trees, lane, value))


cdef inline void set_value(Trees* trees, int lane, int value, double to, real _kind) noexcept nogil:
    set_lane(<real*>trees.memory, place_of(trees, lane, value), to)


cdef inline double rate_of(const Trees* trees, int lane, int leaf, real kind) noexcept nogil:
    cdef const Term* term = <const Term*>(trees.table + trees.chain.terms) + leaf
    cdef double constant = lane_value(<const real*>trees.scalars, term.k)
    return constant * value_of(trees, lane, term.a, kind) * value_of(trees, lane, term.b, kind)


cdef real function_result(Tile* tile, const Instruction* step, real a, real b, real c) noexcept nogil:
    cdef real[WIDE] results
    cdef int j
    for j in range(WIDE):
        results[j] = a
    if step.op == POSITIVE:
        tile.negative_mean |= mark_positive(&results[0], &results[0], tile.scalars[step.k[0]], 1)
    else:
        apply_function(tile, step, &results[0], &results[0], &b, &c, WIDE if step.op == NDTRI else 1)
    return results[0]


cdef inline real step_result(
    int op, const Trees* trees, const Instruction* step, real a, real b, real c, real d
) noexcept nogil:
    cdef real[NUMBERS] k
    cdef int j
    if op > SQRT:
        return function_result(trees.tile, step, a, b, c)
    for j in range(NUMBERS):
        k[j] = like(a, lane_value(<const real*>trees.scalars, step.k[j]))
    return operate(op, a, b, c, d, &k[0])


cdef inline void apply_step(
    int op, const Trees* trees, const Instruction* step, real* values, bint on_rows, real kind
) noexcept nogil:
    """On rows of values, or else on the one lane at which `values` starts."""
    cdef Py_ssize_t v, stride = trees.stride, out = step.out, a = step.a, b = step.b, c = step.c, d = step.d
    if on_rows:
        for v in range(ROW):
            values[out * ROW + v] = step_result(
                op, trees, step, values[a * ROW + v], values[b * ROW + v], values[c * ROW + v],
                values[d * ROW + v])
        return
    kind = step_result(
        op, trees, step,
        like(kind, lane_value(values, a * stride)), like(kind, lane_value(values, b * stride)),
        like(kind, lane_value(values, c * stride)), like(kind, lane_value(values, d * stride)))
    set_lane(values, out * stride, V_LANE(kind, 0))


cdef inline void dispatch_step(
    const Trees* trees, int index, real* values, bint on_rows, real kind
) noexcept nogil:
    """The commonest operations have code of their own, which reads only the operands that they have."""
    cdef const Instruction* step = <const Instruction*>(trees.table + trees.chain.steps) + index
    if step.op == LINEAR:
        apply_step(LINEAR, trees, step, values, on_rows, kind)
    elif step.op == PRODUCT:
        apply_step(PRODUCT, trees, step, values, on_rows, kind)
    elif step.op == DIVIDE:
        apply_step(DIVIDE, trees, step, values, on_rows, kind)
    else:
        apply_step(step.op, trees, step, values, on_rows, kind)


cdef void take_step(Trees* trees, int lane, int index, real kind) noexcept nogil:
    cdef char* values = <char*>trees.memory + place_of(trees, lane, 0) * (sizeof(real) // width(&kind))
    dispatch_step(trees, index, <real*>values, False, kind)


cdef inline real* value_rows(const Trees* trees, real _kind) noexcept nogil:
    return <real*>trees.memory + trees.starts[1] * ROW


cdef inline void renew_runs(Trees* trees, uint32_t stale, real kind) noexcept nogil:
    cdef real* values = value_rows(trees, kind)
    cdef const int32_t* runs = trees.table + trees.chain.runs
    cdef int i, run
    while stale:
        run, stale = trailing_zeros(stale), stale & (stale - 1)
        for i in range(runs[run], runs[run + 1]):
            dispatch_step(trees, i, values, True, kind)


cdef inline void renew_blocks(Trees* trees, real kind) noexcept nogil:
    cdef const real* values = value_rows(trees, kind)
    cdef const real* scalars = <const real*>trees.scalars
    cdef const char* table = <const char*>(trees.table + trees.chain.terms)
    cdef const Term* terms
    cdef const real* a
    cdef const real* b
    cdef real* memory = <real*>trees.memory
    cdef real* sums
    cdef real[ROW] total
    cdef real constant
    cdef uint64_t stale = trees.stale_blocks
    cdef Py_ssize_t v, i, block
    while stale:
        block, stale = trailing_zeros(stale), stale & (stale - 1)
        for v in range(ROW):
            total[v] = like(kind, 0)
        terms = <const Term*>(table + block * BRANCHES * sizeof(Term))
        sums = memory + block * BRANCHES * ROW
        for i in range(BRANCHES):
            constant = like(kind, lane_value(scalars, terms[i].k))
            a, b = values + terms[i].a * ROW, values + terms[i].b * ROW
            for v in range(ROW):
                total[v] = fmadd(constant * a[v], b[v], total[v])
                sums[i * ROW + v] = total[v]
        for v in range(ROW):
            (<real*>trees.root[block])[v] = total[v]
    trees.stale_blocks = 0


cdef void add_up(Trees* trees, int lane, number* memory) noexcept nogil:
    """All the sums of a lane that is apart, from its rates."""
    cdef number* tree = memory + lane * trees.spacing
    cdef const number* below
    cdef number total
    cdef Py_ssize_t i, level
    for level in range(trees.depth):
        for i in range((trees.starts[level + 1] - trees.starts[level]) // BRANCHES):
            below = tree + trees.starts[level] + BRANCHES * i
            total = (below[0] + below[1]) + (below[2] + below[3])
            total += (below[4] + below[5]) + (below[6] + below[7])
            if level + 1 < trees.depth:
                tree[trees.starts[level + 1] + i] = total
            else:
                (<number*>trees.root[i])[lane] = total


cdef inline const int32_t* change_counts(
    const Script* script, const number* scalars, number* values, size_t stride
) noexcept nogil:
    """Returns the rest of the script."""
    cdef const int32_t* item = <const int32_t*>(script + 1)
    cdef const int32_t* end = item + 6 * script.triples
    cdef size_t[3] at
    cdef number[3] changed
    cdef int i
    while item < end:
        for i in range(3):
            at[i] = item[2 * i] * stride
            changed[i] = values[at[i]] + scalars[item[2 * i + 1]]
        for i in range(3):
            values[at[i]] = changed[i]
        item += 6
    return end


cdef inline void take_steps(Trees* trees, int lane, const Script* script, real kind) noexcept nogil:
    cdef const int32_t* steps = <const int32_t*>(script + 1) + 6 * script.triples + 4 * script.terms
    cdef uint32_t i
    for i in range(script.steps):
        take_step(trees, lane, steps[i], kind)


cdef inline void renew_rates(
    const Script* script, const number* scalars, number* rates, const Py_ssize_t* starts, int depth,
    number* root,
) noexcept nogil:
    """Several terms are read before any is written, since a load may have to wait for an earlier store."""
    cdef const Term* term = <const Term*>(<const int32_t*>(script + 1) + 6 * script.triples)
    cdef const Term* end = term + script.terms
    cdef const number* values = rates + starts[depth]
    cdef number[TERMS_AT_ONCE] rate
    cdef size_t[TERMS_AT_ONCE] r
    cdef number change
    cdef int i
    while term < end:
        for i in range(TERMS_AT_ONCE):
            r[i] = term[i].leaf
            rate[i] = scalars[term[i].k] * values[term[i].a] * values[term[i].b]
        for i in range(TERMS_AT_ONCE):
            change = rate[i] - rates[r[i]]
            rates[r[i]] = rate[i]
            if depth > 1:
                rates[starts[1] + (r[i] >> 3)] += change
            if depth > 2:
                rates[starts[2] + (r[i] >> 6)] += change
            root[(r[i] >> 3 * depth) * (ROW * sizeof(f64v) // sizeof(number))] += change
        term += TERMS_AT_ONCE


cdef inline void sum_root(Trees* trees, real* total) noexcept nogil:
    """The cumulative sums of the root's branches. Rounding may have left one of them just below zero."""
    cdef real[MOST_HUBS][ROW] gathered
    cdef real[MOST_HUBS] column
    cdef real[ROW] edge
    cdef real branch, zero = like(total[0], 0)
    cdef const real* hubs = &gathered[0][0]
    cdef uint32_t[LANES] places
    cdef const int32_t* hub_of = trees.table + trees.chain.hubs
    cdef int v, i, hub, branches = trees.branches
    if trees.chain.runs:
        hubs = value_rows(trees, zero) + FIRST_INPUT * ROW
    for v in range(ROW):
        edge[v] = zero
        if hub_of[0] and not trees.chain.runs:  # the branches with hubs come first
            for i in range(width(total)):
                places[i] = place_of(trees, v * width(total) + i, FIRST_INPUT)
            load_quads(trees.memory, places, &column[0])
            load_quads(<char*>trees.memory + 4 * (sizeof(real) // width(total)), places, &column[4])
            for i in range(MOST_HUBS):
                gathered[i][v] = column[i]
    for i in range(branches):
        hub = hub_of[i]
        for v in range(ROW):
            branch = (<real*>trees.root[i])[v]
            edge[v] = edge[v] + greater(zero, branch * hubs[(hub - 1) * ROW + v] if hub else branch)
            (<real*>trees.edges[i])[v] = edge[v]
    for v in range(ROW):
        total[v] = edge[v]


cdef inline void count_edges(const real* edges, int count, const real* point, real* passed) noexcept nogil:
    """Add to `passed` the number of rows of `edges` that are at or below the point."""
    cdef real[ROW] found
    cdef int v, i
    for v in range(ROW):
        found[v] = passed[v]
    for i in range(count):
        for v in range(ROW):
            found[v] = if_at_most(edges[i * ROW + v], point[v], found[v] + like(point[v], 1), found[v])
    for v in range(ROW):
        passed[v] = found[v]


cdef inline void choose_in_block(Trees* trees, const real* u, real* chosen) noexcept nogil:
    """By bisection of the interleaved sums."""
    cdef real kind = u[0]
    cdef real[ROW] point, place
    cdef int v, halving, half, lanes = lane_count(kind)
    for v in range(ROW):
        place[v] = chosen[v] * like(kind, lanes) + (<real*>trees.numbering)[v]
        point[v] = u[v] * gather(trees.memory, (BRANCHES - 1) * lanes, place[v])
    for halving in range(1, 4):
        half = BRANCHES >> halving
        for v in range(ROW):
            place[v] = if_at_most(
                gather(trees.memory, (half - 1) * lanes, place[v]), point[v],
                place[v] + like(kind, half * lanes), place[v])
    for v in range(ROW):
        chosen[v] = (place[v] - (<real*>trees.numbering)[v]) * like(kind, 1.0 / lanes)


cdef inline void choose_in_node(Trees* trees, int level, const real* u, real* chosen) noexcept nogil:
    """Among the branches of a node of each lane that is apart."""
    cdef real[BRANCHES] branches
    cdef real[BRANCHES][ROW] edges
    cdef real[ROW] point
    cdef uint32_t[LANES] places
    cdef u32v first
    cdef int v, i, lanes = width(u)
    cdef const char* nodes = <char*>trees.memory + trees.starts[level] * (sizeof(real) // lanes)
    for v in range(ROW):
        first = whole_numbers(chosen[v])
        for i in range(lanes):
            places[i] = (<uint32_t*>&first)[i] + <uint32_t>((v * lanes + i) * trees.spacing)
        load_quads(nodes, places, &branches[0])
        load_quads(nodes + 4 * (sizeof(real) // lanes), places, &branches[4])
        edges[0][v] = branches[0]
        for i in range(1, BRANCHES):
            edges[i][v] = edges[i - 1][v] + branches[i]
        point[v] = u[v] * edges[BRANCHES - 1][v]
    count_edges(&edges[0][0], BRANCHES - 1, &point[0], chosen)


cdef inline u32v whole_numbers(real x) noexcept nogil:
    if real is f32v:
        return truncate_to_u32(x)
    else:
        return truncate_to_u32(narrow(x, x))
