# What a program draws: uniforms, Normals, and Brownian increments.
#
# Under a bridge each Brownian motion has a stack of increments that are drawn but not yet used, the earliest
# on top. A step splits the top one until a single step is left, so a path is made depth first, in the order
# of time. compiler/bridge.py chooses the knots and gives each draw its Sobol dimension.
#
# Where the payoff reads an average, the first Normals of the first Brownian motion are drawn together. A
# Householder reflection, z - (v . z) v, then makes the first Sobol dimension drive that average.

cdef struct Knot:
    # A time at which the bridge splits an increment in two.
    long long steps  # in the first part
    double a, b  # as in Split
    int32_t dimension  # of the first Brownian motion; the others follow it
    int32_t first, second  # the knots that split each part, or -1
    int32_t padding

cdef struct Layout:
    # Which Sobol dimension each draw takes.
    const uint32_t* directions
    int dimensions
    bint scrambled
    const int32_t* others  # the dimension of each draw that is no increment, in order
    int other_count
    const Knot* knots
    int noises  # the Brownian motions under the bridge
    int depth  # the most increments on a stack
    int root  # the first knot, or -1
    long long steps
    const double* mirror  # that v, of length sqrt(2): a number for the end, and one for each first knot
    int mirrored  # the length of v, or 0

cdef struct Supply:
    # How the random numbers of a path are made.
    int uniforms, lead_bits
    bint trailing, ranked
    Layout layout  # all zero if there is none

cdef struct Pending:
    # An increment on a stack.
    long long steps  # that it spans
    long long knot  # that will split it, or -1

cdef struct Draws:
    # The state of one tile's random numbers.
    Bits bits
    uint64_t seed  # for draws that are found by their index; alike on both sides of a correction
    const char* given  # the caller's uniforms, in place of the streams; or NULL
    const Layout* layout
    const Axis* axes  # NULL unless the points are Sobol's
    uint64_t point, next_sample
    int others_drawn
    int paths  # in the whole tile
    const unsigned* live  # a bit for each lane whose path still runs, or NULL if all do; see settled.pxi
    char* stacks  # the increments, by depth and then by Brownian motion
    Pending* pending
    int* heights  # of each stack; -1 before its first draw


cdef Supply read_supply(supply) except *:
    cdef Supply out
    memset(&out, 0, sizeof(Supply))
    out.uniforms, out.lead_bits, out.trailing = supply.uniforms, supply.lead_bits, supply.trailing
    out.ranked, layout = supply.ranked, supply.layout
    if out.ranked:
        rank_fields()
    if layout is not None:
        out.layout = Layout(
            <const uint32_t*>address(layout.directions), len(layout.directions), layout.scrambled,
            <const int32_t*>address(layout.others), len(layout.others), <const Knot*>address(layout.knots),
            layout.noises, layout.depth, 0 if len(layout.knots) else -1, layout.steps,
            <const double*>address(layout.mirror), 0 if layout.mirror is None else len(layout.mirror))
    return out


cdef Py_ssize_t axes_bytes(const Supply* supply) noexcept nogil:
    return supply.layout.dimensions * sizeof(Axis) if supply.uniforms == SOBOL else 0


cdef const Axis* prepare_axes(
    const Supply* supply, char* memory, const uint64_t* key, uint64_t end
) noexcept nogil:
    if supply.uniforms != SOBOL:
        return NULL
    cdef const Layout* layout = &supply.layout
    randomise_axes(
        <Axis*>memory, layout.directions, layout.dimensions, layout.scrambled, supply.lead_bits, key, end)
    return <Axis*>memory


cdef Py_ssize_t bridge_bytes(const Layout* layout, int paths) noexcept nogil:
    """In either precision: a multiple of 64."""
    return (layout.noises * layout.depth + layout.mirrored) * <Py_ssize_t>(paths * 8 + 128)


cdef void start_draws(
    Draws* draws, const Supply* supply, const Axis* axes, char* workspace, const uint64_t* key, uint64_t first
) noexcept nogil:
    """On Sobol points, `first` is a multiple of REPLICATES."""
    cdef int places = supply.layout.noises * supply.layout.depth
    cdef Bits* bits = &draws.bits
    bits.uniforms, bits.lead_bits, bits.trailing = supply.uniforms, supply.lead_bits, supply.trailing
    bits.ranked = supply.ranked
    seed_stream(&bits.lead, key, first, 0)
    if bits.trailing:
        seed_stream(&bits.trail, key, first, 8)
    draws.given, draws.live, draws.seed = NULL, NULL, key[0] ^ (key[7] + first * GOLDEN_RATIO)
    draws.layout, draws.axes, draws.next_sample = &supply.layout, axes, first
    draws.pending, draws.heights = <Pending*>workspace, <int*>(workspace + places * sizeof(Pending))
    draws.stacks = workspace + 64 * places


cdef void begin_paths(Draws* draws, int count) noexcept nogil:
    """A tile of `count` new paths is about to draw."""
    cdef int i
    draws.point, draws.others_drawn = draws.next_sample // REPLICATES, 0
    draws.paths = count
    draws.next_sample += count
    for i in range(draws.layout.noises):
        draws.heights[i] = -1


cdef inline const Axis* axis_of(const Draws* draws, int dimension) noexcept nogil:
    return draws.axes + dimension if draws.axes else NULL


cdef inline const Axis* next_axis(Draws* draws) noexcept nogil:
    if draws.others_drawn == draws.layout.other_count:
        return NULL
    draws.others_drawn += 1
    return axis_of(draws, draws.layout.others[draws.others_drawn - 1])


cdef inline int drawn_for(const Draws* draws, int count) noexcept nogil:
    """The lanes that take random bits when `count` paths draw: those set aside take theirs too."""
    return draws.paths if draws.live else count


cdef void keep_live(const Draws* draws, real* values) noexcept nogil:
    """Of a value for each lane of the tile, pack those of the live paths at the front."""
    cdef Py_ssize_t i, lanes = width(values), registers = LANES // lanes
    cdef unsigned mask
    cdef char* packed = <char*>values
    for i in range(draws.paths // lanes if draws.live else 0):
        mask = draws.live[i // registers] >> (i % registers * lanes) & ((1 << lanes) - 1)
        V_PACK(packed, values[i], mask)
        packed += count_lanes(mask) * (sizeof(real) // lanes)


cdef void uniforms_on(Draws* draws, const Axis* axis, real* u, int count) noexcept nogil:
    """From the streams, if `axis` is NULL."""
    cdef f32v[MOST_SINGLE_VECTORS] singles
    count = drawn_for(draws, count)
    cdef size_t size = count // width(u) * sizeof(real)
    if draws.given:
        memcpy(u, draws.given, size)
        draws.given += size
    elif real is f32v:
        if axis:
            short_points(axis, draws.point, u, count)
        else:
            short_uniforms(&draws.bits, u, count)
    elif axis == NULL:
        long_uniforms(&draws.bits, u, count)
    elif draws.bits.lead_bits == 52:
        long_points(axis, draws.point, u, count)
    else:
        short_points(axis, draws.point, singles, count)
        widen_all(singles, u, count)
    keep_live(draws, u)


cdef inline bint draws_dyadic(const Draws* draws, const NormalTable* table) noexcept nogil:
    """Whether the Normals are the default ones, from 16 bits each."""
    return table.lines != NULL and draws.bits.lead_bits == 16 and not (draws.given or draws.bits.ranked)


cdef void split_all(const Split* split, const real* z, real* first, int count) noexcept nogil:
    cdef real a = like(z[0], split.a), b = like(z[0], split.b)
    cdef real* whole = <real*>split.whole
    cdef Py_ssize_t i, j
    for i in range(0, count // width(z), 4):  # WIDE at a time
        for j in range(WIDE):
            first[i + j] = first_part(whole + i + j, z[i + j], a, b)


cdef void draw_octave_normals(
    Draws* draws, const Axis* axis, const NormalTable* table, const Split* split, f32v* z, int count
) noexcept nogil:
    if axis == NULL:
        random_rows(&draws.bits.lead, draws.bits.uniforms, <u64v*>z, drawn_for(draws, count) // 16)
    elif draws.live:
        point_fields(axis, draws.point, <u32v*>z, draws.paths)
        axis = NULL
    keep_live(draws, z)
    octave_normals(axis, draws.point, table, split, z, count)


cdef void draw_dyadic_normals(Draws* draws, const NormalTable* table, f32v* z, int count) noexcept nogil:
    dyadic_normals(&draws.bits, table.lines, z, drawn_for(draws, count))
    keep_live(draws, z)


cdef void normals_on(
    Draws* draws, const Axis* axis, const NormalTable* table, const Split* split, real* z, int count
) noexcept nogil:
    """New Normals; or with a split, the first parts that they give."""
    cdef f32v[MOST_SINGLE_VECTORS] singles
    cdef bint octaves = table.scaled != NULL and draws.bits.lead_bits == 23 and draws.given == NULL
    if not octaves and not draws_dyadic(draws, table):
        uniforms_on(draws, axis, z, count)
        normals(table, z, z, count // width(z))
    elif real is f32v:
        if octaves:
            draw_octave_normals(draws, axis, table, split, z, count)
            return
        draw_dyadic_normals(draws, table, z, count)
    else:  # float32's rounding is far below these approximations' error, and twice as fast
        if octaves:
            draw_octave_normals(draws, axis, table, NULL, &singles[0], count)
        else:
            draw_dyadic_normals(draws, table, &singles[0], count)
        widen_all(singles, z, count)
    if split:
        split_all(split, z, z, count)


cdef void draw_uniforms(Draws* draws, real* u, int count) noexcept nogil:
    uniforms_on(draws, next_axis(draws), u, count)


cdef void draw_normals(Draws* draws, const NormalTable* table, real* z, int count) noexcept nogil:
    normals_on(draws, next_axis(draws), table, NULL, z, count)


cdef inline real* stacked(
    const Draws* draws, int noise, int height, const real* _z, int count
) noexcept nogil:
    cdef Py_ssize_t stride = drawn_for(draws, count) // width(_z) * sizeof(real) + 64
    return <real*>(draws.stacks + (height * draws.layout.noises + noise) * stride)


cdef inline real* reflected(const Draws* draws, int place, const real* z, int count) noexcept nogil:
    """A row of reflected Normals. These rows lie above the stacks."""
    return stacked(draws, place, draws.layout.depth, z, count)


cdef void draw_reflected(Draws* draws, const NormalTable* table, real* z, int count) noexcept nogil:
    """Draw the first Normals and reflect them. z is used for the products v . z."""
    cdef const Layout* layout = draws.layout
    cdef Py_ssize_t i, vectors = count // width(z)
    cdef real weight
    cdef real* row
    cdef const Axis* axis
    cdef int place
    memset(z, 0, vectors * sizeof(real))
    for place in range(layout.mirrored):
        row, weight = reflected(draws, place, z, count), like(z[0], layout.mirror[place])
        axis = axis_of(draws, layout.knots[place - 1].dimension if place else 0)
        normals_on(draws, axis, table, NULL, row, count)
        for i in range(vectors):
            z[i] = fmadd(weight, row[i], z[i])
    for place in range(layout.mirrored):
        row, weight = reflected(draws, place, z, count), like(z[0], -layout.mirror[place])
        for i in range(vectors):
            row[i] = fmadd(weight, z[i], row[i])


cdef void draw_increments(
    Draws* draws, const NormalTable* table, real* z, int count, int noise
) noexcept nogil:
    """The next increment of one Brownian motion, divided by the root of its step.

    Where the knots run out, the steps are split off one by one as if they were equal. That is right for
    unequal steps too, since any rotation of independent Normals gives independent Normals.
    """
    cdef const Layout* layout = draws.layout
    if noise >= layout.noises or draws.heights[noise] == 0:
        normals_on(draws, NULL, table, NULL, z, count)
        return
    cdef Pending* pending = draws.pending + noise * layout.depth
    cdef int top = draws.heights[noise] - 1, mirrored = 0 if noise else layout.mirrored
    cdef size_t size = count // width(z) * sizeof(real)
    cdef real* target
    cdef const Axis* axis
    cdef Knot knot
    cdef Split split
    if top < 0:
        top, pending[0] = 0, Pending(layout.steps, layout.root)
        target = z if layout.steps == 1 else stacked(draws, noise, 0, z, count)
        if mirrored:
            draw_reflected(draws, table, z, count)
            memcpy(target, reflected(draws, 0, z, count), size)
        else:
            normals_on(draws, axis_of(draws, noise), table, NULL, target, count)
    elif pending[top].steps == 1:
        memcpy(z, stacked(draws, noise, top, z, count), size)
    while pending[top].steps > 1:
        if pending[top].knot < 0:
            split.a = 1.0 / pending[top].steps
            knot, axis = Knot(1, libm.sqrt(split.a), libm.sqrt(1 - split.a), 0, -1, -1, 0), NULL
        else:
            knot = layout.knots[pending[top].knot]
            axis = axis_of(draws, knot.dimension + noise)
        split = Split(knot.a, knot.b, stacked(draws, noise, top, z, count))
        target = z if knot.steps == 1 else stacked(draws, noise, top + 1, z, count)
        if 0 <= pending[top].knot < mirrored - 1:
            split_all(&split, reflected(draws, pending[top].knot + 1, z, count), target, count)
        else:
            normals_on(draws, axis, table, &split, target, count)
        pending[top] = Pending(pending[top].steps - knot.steps, knot.second)
        top += 1
        pending[top] = Pending(knot.steps, knot.first)
    draws.heights[noise] = top
