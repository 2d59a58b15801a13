# Ranges of samples, of one term or of several, shared among the threads of an OpenMP parallel region.
#
# Each range is cut into chunks of a size that its plan fixes. Threads take the chunks in any order, and
# each chunk keeps its own moments. These are then merged in the order of the range, on one thread. An
# OpenMP reduction would add them in an order that depends on the threads, and so would the last bits.

cdef enum:
    UNMERGED_BYTES = 1 << 22  # for each thread, of moments that await merging; more need another `prange`

cdef struct Range:
    Plan plan
    uint64_t next, end  # the samples that are not yet in a chunk
    Moments* total
    Replicates* means  # NULL unless the term is on Sobol points
    bint negative_mean
    double seconds  # that threads have spent on it

cdef struct Chunk:
    Range* owner
    uint64_t first
    long long count
    Moments* moments
    Replicates* replicates
    bint negative_mean
    double seconds

cdef struct Region:
    # The ranges of one call, and memory that fits the largest of them.
    Range* ranges
    Chunk* chunks
    Py_ssize_t range_count, chunk_capacity
    char* workspaces  # one for each thread
    Py_ssize_t workspace_bytes


cdef Py_ssize_t cut_chunks(Region* region) noexcept nogil:
    """Take as many chunks from the ranges as there is room for, and return their number."""
    cdef Py_ssize_t i, count = 0
    cdef Range* owner
    cdef Chunk* chunk
    for i in range(region.range_count):
        owner = region.ranges + i
        while owner.next < owner.end and count < region.chunk_capacity:
            chunk = region.chunks + count
            chunk.owner, chunk.first = owner, owner.next
            chunk.count = min(owner.plan.chunk, <long long>(owner.end - owner.next))
            owner.next += chunk.count
            count += 1
    return count


cdef void time_chunk(Chunk* chunk, char* workspace, Stop* stop) noexcept nogil:
    cdef double started = seconds_now()
    chunk.negative_mean = run_chunk(
        &chunk.owner.plan, chunk.first, chunk.count, workspace, stop, chunk.moments, chunk.replicates)
    chunk.seconds = seconds_now() - started


cdef void merge_chunk(const Chunk* chunk) noexcept nogil:
    cdef Range* owner = chunk.owner
    cdef Py_ssize_t k
    for k in range(moment_rows(&owner.plan)):
        if owner.means:
            merge_replicates(
                owner.means + k, owner.total[k].count, chunk.replicates + k, chunk.moments[k].count)
        merge_into(owner.total + k, chunk.moments + k)
    owner.negative_mean |= chunk.negative_mean
    owner.seconds += chunk.seconds


cdef void run_ranges(Region* region, int threads, Stop* stop) noexcept nogil:
    cdef Py_ssize_t i, count = cut_chunks(region)
    while count:
        for i in prange(count, schedule="dynamic", num_threads=threads):
            if not is_raised(stop.flag):
                time_chunk(region.chunks + i, region.workspaces + threadid() * region.workspace_bytes, stop)
        if is_raised(stop.flag):
            return
        for i in range(count):
            merge_chunk(region.chunks + i)
        count = cut_chunks(region)


cdef int read_range(Range* out, given, Memory memory) except -1:
    cdef uint64_t first = given.first, count = given.size
    out.plan = read_plan(given.plan)
    out.plan.key = <const uint64_t*>address(given.key)
    out.next, out.end = first, first + count
    out.total, out.means = <Moments*>address(given.total), <Replicates*>address(given.means)
    out.negative_mean, out.seconds = False, 0
    cdef Supply* supply = &out.plan.first.supply
    out.plan.axes = prepare_axes(supply, memory.take(axes_bytes(supply)), out.plan.key, out.end)
    return 0


cdef int make_room(Region* region, int threads, Memory memory) except -1:
    """Allocate the workspaces and the chunks. Return the number of threads that will have work."""
    cdef Py_ssize_t i, chunks = 0, rows = 0, replicate_bytes = 0
    cdef Range* each
    region.workspace_bytes = 0
    for i in range(region.range_count):
        each = region.ranges + i
        chunks += (each.end - each.next + each.plan.chunk - 1) // each.plan.chunk
        rows = max(rows, moment_rows(&each.plan))
        region.workspace_bytes = max(region.workspace_bytes, workspace_bytes(&each.plan))
        if each.plan.axes:
            replicate_bytes = sizeof(Replicates)
    threads = max(1, min(threads, chunks))
    cdef Py_ssize_t chunk_bytes = rows * (sizeof(Moments) + replicate_bytes)
    region.chunk_capacity = min(chunks, threads * max(2, UNMERGED_BYTES // (sizeof(Chunk) + chunk_bytes)))
    region.workspaces = memory.take(threads * region.workspace_bytes)
    region.chunks = <Chunk*>memory.take(region.chunk_capacity * sizeof(Chunk))
    cdef char* records = memory.take(region.chunk_capacity * chunk_bytes)
    for i in range(region.chunk_capacity):
        region.chunks[i].moments = <Moments*>(records + i * chunk_bytes)
        region.chunks[i].replicates = <Replicates*>(region.chunks[i].moments + rows)
    return threads


def sample_ranges(ranges, int threads, stop):
    """Merge the moments of each `plans.Range` into its `total`, and on Sobol points into its `means`.

    Returns, for each range, whether a rate or a Poisson mean was negative, and the seconds that threads spent
    on it. `Stopping` says what `stop` is. After a stop the moments mean nothing.
    """
    cdef Stopping stopping = Stopping(stop)
    cdef Memory memory = Memory()
    cdef Region region
    cdef Py_ssize_t i
    region.range_count = len(ranges)
    region.ranges = <Range*>memory.take(region.range_count * sizeof(Range))
    for i in range(region.range_count):
        read_range(region.ranges + i, ranges[i], memory)
    threads = make_room(&region, threads, memory)
    with nogil:
        run_ranges(&region, threads, &stopping.stop)
    stopping.raise_error()
    return [(region.ranges[i].negative_mean, region.ranges[i].seconds) for i in range(region.range_count)]


cdef enum:
    NEGATIVE_RATE = 1  # the flags that `keep_chunk` returns
    NOT_FINITE = 2


cdef int keep_chunk(
    const Plan* plan, uint64_t first, char* workspace, Stop* stop, double* out, Py_ssize_t n
) noexcept nogil:
    """Write one chunk of n samples, whose paths are in float64, into out[output, sample]."""
    cdef Draws draws
    cdef Tile tile = start_tile(plan, &plan.first, &draws, first, workspace, stop)
    cdef const double* values
    cdef double* row
    cdef Py_ssize_t i, k, paths, done = first, end = min(done + plan.chunk, n)
    cdef long long infinite = 0
    while done < end and not must_stop(stop):
        paths = min(end - done, tile.capacity)
        tile.paths = (paths + BLOCK - 1) // BLOCK * BLOCK
        run_tile(&tile)
        for k in range(plan.outputs):
            values, row = <const double*>output(&tile, k, NULL), out + k * n + done
            for i in range(paths):
                row[i] = values[i]
                infinite += values[i] - values[i] != 0
        done += paths
    return NEGATIVE_RATE * (tile.negative_mean != 0) + NOT_FINITE * (infinite != 0)


def keep_samples(plan, const uint64_t[::1] key, int threads, stop, double[:, ::1] out):
    """The outputs of a float64 term on independent uniforms, from its first sample, into out[output, sample].

    Returns 0, or the flags of the ways in which paths failed: 1 for a negative rate, 2 for NaN or infinity.
    """
    cdef Plan p = read_plan(plan)
    cdef Stopping stopping = Stopping(stop)
    cdef Memory memory = Memory()
    cdef Py_ssize_t i, n = out.shape[1], chunks = (n + p.chunk - 1) // p.chunk, size = workspace_bytes(&p)
    cdef int failed = 0
    threads = max(1, min(threads, chunks))
    cdef char* workspaces = memory.take(threads * size)
    p.key = &key[0]
    for i in prange(chunks, nogil=True, schedule="dynamic", num_threads=threads):
        failed |= keep_chunk(&p, i * p.chunk, workspaces + threadid() * size, &stopping.stop, &out[0, 0], n)
    stopping.raise_error()
    return failed
