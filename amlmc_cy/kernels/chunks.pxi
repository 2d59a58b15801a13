# From a plan and a range of samples to moments.
#
# The range is cut into chunks of a fixed size, each seeded from the index of its first sample. Threads
# take chunks in any order, and the chunks' moments are merged in the order of the range.

cdef struct Side:
    # How to make one pair of paths: the cheap pair or the exact pair.
    Program program
    bint single, trailing
    int lead_bits
    NormalTable normal
    ChiSquareTable chi_square

cdef struct Plan:
    Side first  # the cheap pair of paths, or the only one
    Side exact
    bint correction, pairwise, fused
    Hinge hinge  # if `fused`
    int outputs, tile
    Py_ssize_t slot_bytes
    long long chunk


cdef Side read_side(side) except *:
    cdef Side out
    memset(&out, 0, sizeof(Side))
    out.program = read_program(side.program)
    out.single, out.lead_bits, out.trailing = side.single, side.lead_bits, side.trailing
    out.normal = normal_table(side.normal, out.single)
    out.chi_square = chi_square_table(side.chi_square)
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
    out.pairwise = plan.pairwise
    return out


cdef Py_ssize_t workspace_bytes(const Plan* plan) noexcept nogil:
    """The slots, then a row of float64 for each output of the first side."""
    return plan.slot_bytes + plan.outputs * <Py_ssize_t>(plan.tile * 8 + 64)


cdef char* allocate(Py_ssize_t size, char** aligned) except NULL:
    cdef char* memory = <char*>malloc(size + 64)
    if memory == NULL:
        raise MemoryError(f"the kernels need {size} bytes; use fewer threads or a smaller model")
    aligned[0] = memory + (-<uintptr_t>memory & 63)
    return memory


cdef Tile start_tile(
    const Plan* plan, const Side* side, Draws* draws, char* workspace, const int* stop
) noexcept nogil:
    draws.lead_bits, draws.trailing, draws.pairwise = side.lead_bits, side.trailing, plan.pairwise
    return new_tile(
        &side.program, side.single, &side.normal, side.chi_square, draws, workspace, plan.tile, stop)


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


cdef bint run_chunk(
    const Plan* plan, const uint64_t* key, uint64_t first, long long count, char* workspace, const int* stop,
    Moments* moments,
) noexcept nogil:
    """Fill a row for each output and, for a correction, a second set for the exact difference.

    Returns whether a Poisson mean was negative.
    """
    cdef Draws draws, exact_draws
    cdef Tile tile = start_tile(plan, &plan.first, &draws, workspace, stop), exact = tile
    cdef int i, k, paths, rows = plan.outputs * (1 + plan.correction), row_length = 2 * plan.tile // LANES
    cdef f64v* kept = <f64v*>(workspace + plan.slot_bytes)
    cdef f64v* values
    start_draws(&draws, key, first)
    memset(moments, 0, rows * sizeof(Moments))
    if plan.fused and count % BLOCK == 0:
        if fused_chunk(plan, draws.lead, count, stop, moments):
            centre(moments)
            return False
        memset(moments, 0, sizeof(Moments))
    if plan.correction:
        exact = start_tile(plan, &plan.exact, &exact_draws, workspace, stop)
        start_draws(&exact_draws, key, first)
    while count > 0 and not is_raised(stop):
        paths = min(count, plan.tile)
        tile.paths = exact.paths = (paths + BLOCK - 1) // BLOCK * BLOCK
        count -= paths
        run_tile(&tile)
        for k in range(plan.outputs):
            values = output(&tile, k, kept + k * row_length)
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
        centre(moments + k)
    return tile.negative_mean or exact.negative_mean


def sample_range(plan, const uint64_t[::1] key, uint64_t first, long long count, int threads, stop, total):
    """Merge the moments of `count` samples into `total`; return whether a Poisson mean was negative.

    Another thread may set stop[0], which ends the call soon and leaves `total` meaningless.
    """
    cdef Plan p = read_plan(plan)
    cdef const int* flag = <const int*>address(stop)
    cdef Moments* merged = <Moments*>address(total)
    cdef Py_ssize_t chunk, k, rows = len(total), chunks = (count + p.chunk - 1) // p.chunk
    cdef Py_ssize_t size = workspace_bytes(&p)
    cdef int negative = 0
    cdef char* workspace = NULL
    threads = min(threads, chunks)
    cdef char* memory = allocate(threads * size + chunks * rows * sizeof(Moments), &workspace)
    cdef Moments* moments = <Moments*>(workspace + threads * size)
    with nogil:
        for chunk in prange(chunks, num_threads=threads, schedule="guided", use_threads_if=threads > 1):
            negative |= run_chunk(
                &p, &key[0], first + chunk * p.chunk, min(p.chunk, count - chunk * p.chunk),
                workspace + threadid() * size, flag, moments + chunk * rows)
        for chunk in range(chunks):
            for k in range(rows):
                merge_into(merged + k, moments + chunk * rows + k)
    free(memory)
    return negative != 0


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
    cdef Tile tile = start_tile(&p, &p.first, &draws, workspace, &never)
    tile.paths = BLOCK
    with nogil:
        for block in range(out.shape[0]):
            draws.given = given + block * row_bytes
            run_tile(&tile)
            for k in range(p.outputs):
                memcpy(&out[block, k, 0], output(&tile, k, spare), 8 * BLOCK)
    free(memory)
    return tile.negative_mean
