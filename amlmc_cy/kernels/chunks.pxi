# From a plan to the moments of one chunk of samples, or to the samples themselves.
#
# A chunk's generators are seeded from the index of its first sample, so any thread or worker can run it.

cdef enum:
    MOST_CHI_SQUARES = 64

cdef struct Side:
    # How to make one pair of paths: the cheap pair or the exact pair.
    Program program
    bint single
    Supply supply
    NormalTable normal
    ChiSquareTable[MOST_CHI_SQUARES] chi_squares

cdef struct Plan:
    Side first  # the cheap pair of paths, or the only one
    Side exact
    bint correction, fused, starts_narrow
    Hinge hinge  # if `fused`
    int outputs, tile, lanes  # a narrow tile has fewer paths than lanes
    Py_ssize_t slot_bytes, bridge_bytes
    long long chunk
    const uint64_t* key
    const Axis* axes  # if the term is on Sobol points


cdef Side read_side(side) except *:
    cdef Side out
    memset(&out, 0, sizeof(Side))
    out.program = read_program(side.program)
    out.single, out.supply = side.single, read_supply(side.supply)
    out.normal = normal_table(side.normal, out.single)
    for i, table in enumerate(side.chi_squares):
        out.chi_squares[i] = chi_square_table(table)
    return out


cdef Py_ssize_t side_bytes(const Side* side, int paths) noexcept:
    cdef Py_ssize_t checkpoint = checkpoint_bytes(&side.program, &side.supply.layout, paths)
    return program_bytes(&side.program, paths) + side.program.checkpoints * checkpoint


cdef Plan read_plan(plan) except *:
    cdef Plan out
    memset(&out, 0, sizeof(Plan))
    out.first = read_side(plan.first)
    out.lanes = max(plan.tile, BLOCK)
    out.slot_bytes = side_bytes(&out.first, out.lanes)
    out.correction, out.fused = plan.exact is not None, plan.hinge is not None
    if out.correction:
        out.exact = read_side(plan.exact)
        out.slot_bytes = max(out.slot_bytes, side_bytes(&out.exact, out.lanes))
    if out.fused:
        out.hinge = plan.hinge._asdict()
    out.outputs, out.tile, out.chunk = len(plan.first.program.outputs), plan.tile, plan.chunk
    out.starts_narrow = plan.starts_narrow
    out.bridge_bytes = bridge_bytes(&out.first.supply.layout, out.lanes)
    return out


cdef Py_ssize_t workspace_bytes(const Plan* plan) noexcept nogil:
    """The slots, the bridge, and rows of float64 for the first side's outputs: all, in a correction."""
    cdef Py_ssize_t rows = plan.outputs if plan.correction else 1
    return plan.slot_bytes + plan.bridge_bytes + rows * plan.lanes * 8


cdef inline Py_ssize_t moment_rows(const Plan* plan) noexcept nogil:
    """One for each output and, in a correction, a second set for the exact level difference."""
    return plan.outputs * (1 + plan.correction)


cdef class Memory:
    """Blocks that start on a cache line, and are freed with this object."""
    cdef list blocks

    def __cinit__(self):
        self.blocks = []

    cdef char* take(self, Py_ssize_t size) except NULL:
        try:
            # Neither is initialised. NumPy asks for huge pages, which a wide model's slots need.
            block = PyBytes_FromStringAndSize(NULL, size + 64) if size < 2**22 else np.empty(size + 64, "u1")
        except MemoryError:
            raise MemoryError(f"the kernels need {size} bytes; use fewer threads or a smaller model")
        self.blocks.append(block)
        cdef char* start = PyBytes_AS_STRING(block) if size < 2**22 else <char*>address(block)
        return start + (-<uintptr_t>start & 63)


cdef Tile start_tile(
    const Plan* plan, const Side* side, Draws* draws, uint64_t first, char* workspace, Stop* stop
) noexcept nogil:
    start_draws(draws, &side.supply, plan.axes, workspace + plan.slot_bytes, plan.key, first)
    if side.program.emulated or side.supply.ranked:
        seed_second(&draws.bits.second, plan.key, first)
    cdef int paths = REPLICATES if plan.starts_narrow and first < BLOCK else plan.tile
    return new_tile(&side.program, side.single, &side.normal, side.chi_squares, draws, workspace, paths, stop)


cdef bint fused_chunk(
    const Plan* plan, Stream stream, long long count, const int* stop, Moments* moments
) noexcept nogil:
    """Try a chunk with its sums in float32; False if they may have left float32's range."""
    cdef const Side* side = &plan.first
    fused_blocks(
        &stream, side.normal.lines, &side.program.affine, &plan.hinge, count // BLOCK, stop, moments, NULL)
    if moments.m1 == 0 and moments.m2 == 0:
        return True
    return libm.isfinite(moments.m1) and 1e-30 < moments.m4 / moments.count < INFINITY


cdef void accumulate_output(
    const Tile* tile, int k, Moments* moments, Replicates* replicates, int paths
) noexcept nogil:
    if tile.single:
        accumulate_replicates(moments, replicates, slot(tile, tile.program.outputs[k], splat_ps(0)), paths)
    else:
        accumulate_replicates(moments, replicates, slot(tile, tile.program.outputs[k], splat_pd(0)), paths)


cdef bint run_chunk(
    const Plan* plan, uint64_t first, long long count, char* workspace, Stop* stop, Moments* moments,
    Replicates* replicates,
) noexcept nogil:
    """Fill the `moment_rows`, and return whether a Poisson mean was negative."""
    cdef Draws draws, exact_draws
    cdef Tile tile = start_tile(plan, &plan.first, &draws, first, workspace, stop), exact = tile
    cdef Py_ssize_t i, k, rows = moment_rows(plan), row_length = 2 * plan.lanes // LANES
    cdef int paths
    cdef f64v* kept = <f64v*>(workspace + plan.slot_bytes + plan.bridge_bytes)
    cdef f64v* values
    memset(moments, 0, rows * sizeof(Moments))
    if plan.axes:
        memset(replicates, 0, rows * sizeof(Replicates))
    if plan.fused and count % BLOCK == 0:
        if plan.first.program.in_16_bits:
            fixed_moments(&draws.bits, &tile.program.fixed16, &tile.program.affine, count, stop.flag, moments)
        if plan.first.program.in_16_bits or fused_chunk(plan, draws.bits.lead, count, stop.flag, moments):
            centre(moments)
            return False
        memset(moments, 0, sizeof(Moments))
    if plan.correction:
        exact = start_tile(plan, &plan.exact, &exact_draws, first, workspace, stop)
    while count > 0 and not must_stop(stop):
        paths = min(count, tile.capacity)
        tile.paths = exact.paths = (paths + BLOCK - 1) // BLOCK * BLOCK
        count -= paths
        run_tile(&tile)
        for k in range(plan.outputs):
            if plan.axes:
                accumulate_output(&tile, k, moments + k, replicates + k, paths)
                continue
            values = output(&tile, k, kept + k * row_length * plan.correction)
            if not plan.correction:
                accumulate(moments + k, values, paths)
            elif not plan.first.single:
                memcpy(kept + k * row_length, values, 8 * tile.paths)
        if plan.correction:
            run_tile(&exact)
            for k in range(plan.outputs):
                values = output(&exact, k, NULL)
                for i in range(2 * tile.paths // LANES):
                    kept[k * row_length + i] = values[i] - kept[k * row_length + i]
                accumulate(moments + k, kept + k * row_length, paths)
                accumulate(moments + plan.outputs + k, values, paths)
    for k in range(rows):
        if plan.axes:
            centre_replicates(replicates + k, moments + k)
        centre(moments + k)
    return tile.negative_mean or exact.negative_mean


def sample_values(
    plan, const uint64_t[::1] key, uint64_t first, stop, double[:, ::1] out, long long most_iterations=0
):
    """The first side's outputs, as `sample_ranges` would see them, into out[output, sample].

    With `most_iterations`, the paths of a chunk whose LOOPs take more than that are given up as NaN.
    Returns the iterations that all the paths took, and whether a rate was negative.
    """
    cdef Plan p = read_plan(plan)
    cdef Stopping stopping = Stopping(stop)
    cdef Memory memory = Memory()
    cdef Py_ssize_t done = 0, size = workspace_bytes(&p)
    cdef Draws draws
    cdef Tile tile
    cdef f64v[MOST_VECTORS] spare
    cdef int k, paths
    cdef long long iterations = 0
    cdef bint negative = False
    cdef char* workspace = memory.take(size + axes_bytes(&p.first.supply))
    with nogil:
        p.key = &key[0]
        p.axes = prepare_axes(&p.first.supply, workspace + size, p.key, first + out.shape[1])
        while done < out.shape[1] and not must_stop(&stopping.stop):
            if done % p.chunk == 0:
                tile = start_tile(&p, &p.first, &draws, first + done, workspace, &stopping.stop)
                tile.spare_iterations = most_iterations or UNLIMITED_ITERATIONS
            paths = min(out.shape[1] - done, tile.capacity)
            tile.paths = (paths + BLOCK - 1) // BLOCK * BLOCK
            run_tile(&tile)
            for k in range(p.outputs):
                memcpy(&out[k, done], output(&tile, k, spare), 8 * paths)
            done += paths
            iterations, tile.path_iterations = iterations + tile.path_iterations, 0
            negative |= tile.negative_mean
    stopping.raise_error()
    return iterations, negative


def trace_paths(plan, uniforms, double[:, :, ::1] out, stop=lambda: None):
    """Run one block of paths for each row of `uniforms`, into out[block, output, path]."""
    cdef Plan p = read_plan(plan)
    cdef const char* given = <const char*>address(uniforms)
    cdef Py_ssize_t block, row_bytes = uniforms[0].nbytes
    cdef Draws draws
    cdef f64v[8 * SLICES] spare
    cdef int k
    cdef Stopping stopping = Stopping(stop)
    cdef Memory memory = Memory()
    cdef char* workspace = memory.take(workspace_bytes(&p))
    cdef uint64_t[8] no_key = [0, 0, 0, 0, 0, 0, 0, 0]
    p.key = no_key
    cdef Tile tile = start_tile(&p, &p.first, &draws, 0, workspace, &stopping.stop)
    tile.paths = BLOCK
    with nogil:
        for block in range(out.shape[0]):
            draws.given = given + block * row_bytes
            run_tile(&tile)
            for k in range(p.outputs):
                memcpy(&out[block, k, 0], output(&tile, k, spare), 8 * BLOCK)
    stopping.raise_error()
    return tile.negative_mean
