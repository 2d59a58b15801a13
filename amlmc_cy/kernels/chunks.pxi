# From a plan and a range of samples to moments.
#
# The range is cut into chunks of a fixed size, each seeded from the index of its first sample. Threads
# take chunks in any order, and the chunks' moments are merged in the order of the range.

cdef enum:
    UNMERGED_BYTES = 1 << 20  # of chunks' moments, for each thread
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
    bint correction, fused
    Hinge hinge  # if `fused`
    int outputs, tile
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


cdef Plan read_plan(plan) except *:
    cdef Plan out
    memset(&out, 0, sizeof(Plan))
    out.first = read_side(plan.first)
    out.slot_bytes = program_bytes(&out.first.program, plan.tile)
    out.correction, out.fused = plan.exact is not None, plan.hinge is not None
    if out.correction:
        out.exact = read_side(plan.exact)
        out.slot_bytes = max(out.slot_bytes, program_bytes(&out.exact.program, plan.tile))
    if out.fused:
        out.hinge = plan.hinge._asdict()
    out.outputs, out.tile, out.chunk = len(plan.first.program.outputs), plan.tile, plan.chunk
    out.bridge_bytes = bridge_bytes(&out.first.supply.layout, out.tile)
    return out


cdef Py_ssize_t workspace_bytes(const Plan* plan) noexcept nogil:
    """The slots, the bridge, and rows of float64 for the first side's outputs: all, in a correction."""
    cdef Py_ssize_t rows = plan.outputs if plan.correction else 1
    return plan.slot_bytes + plan.bridge_bytes + rows * plan.tile * 8


cdef char* allocate(Py_ssize_t size, char** aligned) except NULL:
    cdef char* memory = <char*>malloc(size + 64)
    if memory == NULL:
        raise MemoryError(f"the kernels need {size} bytes; use fewer threads or a smaller model")
    aligned[0] = memory + (-<uintptr_t>memory & 63)
    return memory


cdef Tile start_tile(
    const Plan* plan, const Side* side, Draws* draws, uint64_t first, char* workspace, const int* stop
) noexcept nogil:
    start_draws(draws, &side.supply, plan.axes, workspace + plan.slot_bytes, plan.key, first)
    return new_tile(
        &side.program, side.single, &side.normal, side.chi_squares, draws, workspace, plan.tile, stop)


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
    const Plan* plan, uint64_t first, long long count, char* workspace, const int* stop, Moments* moments,
    Replicates* replicates,
) noexcept nogil:
    """Fill a row for each output and, for a correction, a second set for the exact difference.

    Returns whether a Poisson mean was negative.
    """
    cdef Draws draws, exact_draws
    cdef Tile tile = start_tile(plan, &plan.first, &draws, first, workspace, stop), exact = tile
    cdef Py_ssize_t i, k, rows = plan.outputs * (1 + plan.correction), row_length = 2 * plan.tile // LANES
    cdef int paths
    cdef f64v* kept = <f64v*>(workspace + plan.slot_bytes + plan.bridge_bytes)
    cdef f64v* values
    memset(moments, 0, rows * sizeof(Moments))
    if plan.axes:
        memset(replicates, 0, rows * sizeof(Replicates))
    if plan.fused and count % BLOCK == 0:
        if fused_chunk(plan, draws.bits.lead, count, stop, moments):
            centre(moments)
            return False
        memset(moments, 0, sizeof(Moments))
    if plan.correction:
        exact = start_tile(plan, &plan.exact, &exact_draws, first, workspace, stop)
    while count > 0 and not is_raised(stop):
        paths = min(count, plan.tile)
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


cdef struct Window:
    # The chunks that run before the next merge.
    const Plan* plan
    uint64_t first
    long long count
    char* workspaces
    const int* stop
    Py_ssize_t rows
    Moments* moments
    Replicates* replicates
    int negative_mean


cdef void run_window_chunk(void* context, Py_ssize_t i, int seat) noexcept nogil:
    cdef Window* w = <Window*>context
    cdef long long before = i * w.plan.chunk
    if run_chunk(
        w.plan, w.first + before, min(w.plan.chunk, w.count - before),
        w.workspaces + seat * workspace_bytes(w.plan), w.stop, w.moments + i * w.rows,
        w.replicates + i * w.rows if w.plan.axes else NULL,
    ):
        w.negative_mean = True


def sample_range(
    plan, const uint64_t[::1] key, uint64_t first, long long count, int threads, stop, total, means=None
):
    """Merge the moments of `count` samples into `total`; return whether a Poisson mean was negative.

    On Sobol points, `total` and `means` start at zero, and `means` gets the mean of each randomisation.
    Another thread may set stop[0], which ends the call soon and leaves both meaningless.
    """
    cdef Plan p = read_plan(plan)
    cdef const int* flag = <const int*>address(stop)
    cdef Moments* merged = <Moments*>address(total)
    cdef Replicates* merged_means = <Replicates*>address(means)
    cdef Py_ssize_t i, k, start = 0, rows = len(total), chunks = (count + p.chunk - 1) // p.chunk
    cdef Py_ssize_t size = workspace_bytes(&p), shared = axes_bytes(&p.first.supply)
    cdef Py_ssize_t row_bytes = sizeof(Moments) + sizeof(Replicates) * (p.first.supply.uniforms == SOBOL)
    cdef char* workspace = NULL
    threads = min(threads, chunks)
    cdef Py_ssize_t window = min(chunks, threads * max(2, UNMERGED_BYTES // (rows * row_bytes)))
    cdef char* memory = allocate(threads * size + shared + window * rows * row_bytes, &workspace)
    cdef Moments* moments = <Moments*>(workspace + threads * size + shared)
    cdef Replicates* replicates = <Replicates*>(moments + window * rows)
    cdef Window w = Window(&p, first, count, workspace, flag, rows, moments, replicates, False)
    with nogil:
        p.key = &key[0]
        p.axes = prepare_axes(&p.first.supply, workspace + threads * size, p.key, first + count)
        while start < chunks:
            window = min(window, chunks - start)
            w.first, w.count = first + start * p.chunk, count - start * p.chunk
            share_out(run_window_chunk, &w, window, threads)
            for i in range(window):
                for k in range(rows):
                    if p.axes and merged_means:
                        merge_replicates(
                            merged_means + k, merged[k].count, replicates + i * rows + k,
                            moments[i * rows + k].count)
                    merge_into(merged + k, moments + i * rows + k)
            start += window
    free(memory)
    return w.negative_mean != 0


def sample_values(plan, const uint64_t[::1] key, uint64_t first, stop, double[:, ::1] out):
    """The first side's outputs, as `sample_range` would see them, into out[output, sample]."""
    cdef Plan p = read_plan(plan)
    cdef const int* flag = <const int*>address(stop)
    cdef Py_ssize_t done = 0, size = workspace_bytes(&p)
    cdef Draws draws
    cdef Tile tile
    cdef f64v[MOST_VECTORS] spare
    cdef int k, paths
    cdef char* workspace = NULL
    cdef char* memory = allocate(size + axes_bytes(&p.first.supply), &workspace)
    with nogil:
        p.key = &key[0]
        p.axes = prepare_axes(&p.first.supply, workspace + size, p.key, first + out.shape[1])
        while done < out.shape[1] and not is_raised(flag):
            if done % p.chunk == 0:
                tile = start_tile(&p, &p.first, &draws, first + done, workspace, flag)
            paths = min(out.shape[1] - done, p.tile)
            tile.paths = (paths + BLOCK - 1) // BLOCK * BLOCK
            run_tile(&tile)
            for k in range(p.outputs):
                memcpy(&out[k, done], output(&tile, k, spare), 8 * paths)
            done += paths
    free(memory)


def trace_paths(plan, uniforms, double[:, :, ::1] out):
    """Run one block of paths for each row of `uniforms`, into out[block, output, path]."""
    cdef Plan p = read_plan(plan)
    cdef const char* given = <const char*>address(uniforms)
    cdef Py_ssize_t block, row_bytes = uniforms[0].nbytes
    cdef Draws draws
    cdef f64v[8 * SLICES] spare
    cdef int k, never = 0
    cdef char* workspace = NULL
    cdef char* memory = allocate(workspace_bytes(&p), &workspace)
    cdef uint64_t[8] no_key = [0, 0, 0, 0, 0, 0, 0, 0]
    p.key = no_key
    cdef Tile tile = start_tile(&p, &p.first, &draws, 0, workspace, &never)
    tile.paths = BLOCK
    with nogil:
        for block in range(out.shape[0]):
            draws.given = given + block * row_bytes
            run_tile(&tile)
            for k in range(p.outputs):
                memcpy(&out[block, k, 0], output(&tile, k, spare), 8 * BLOCK)
    free(memory)
    return tile.negative_mean
