# The inverse CDFs and the random draws, on whole arrays.

cpdef enum Law:
    NORMAL_LAW
    POISSON_LAW
    CHI_SQUARE_LAW

cdef enum:
    PIECE = 4 * MOST_VALUES  # bytes that a kernel takes at once
    SHARE = 16 * PIECE  # and a thread

cdef struct Transform:
    int law
    NormalTable normal
    ChiSquareTable chi_square
    bint single
    const char* u
    const char* parameter
    char* out
    Py_ssize_t size  # in bytes


cdef void transform_vectors(
    const Transform* t, const real* u, const real* parameter, real* out, int vectors
) noexcept nogil:
    if t.law == NORMAL_LAW:
        normals(&t.normal, u, out, vectors)
    elif t.law == POISSON_LAW:
        poissons(&t.normal, u, parameter, out, vectors)
    else:
        chi_squares(&t.normal, t.chi_square, u, parameter, out, vectors)


cdef void transform_piece(
    const Transform* t, const char* u, const char* parameter, char* out, Py_ssize_t size, real kind
) noexcept nogil:
    """`size` bytes. A last part of a block goes through a padded copy."""
    cdef int i, block = BLOCK // width(&kind)
    cdef Py_ssize_t rest = size % (block * sizeof(real))
    cdef Py_ssize_t whole = size - rest
    cdef real[8 * SLICES] last_u, last_parameter
    if whole:
        transform_vectors(t, <const real*>u, <const real*>parameter, <real*>out, whole // sizeof(real))
    if rest:
        for i in range(block):
            last_u[i], last_parameter[i] = like(kind, 0.5), like(kind, 0)
        memcpy(last_u, u + whole, rest)
        memcpy(last_parameter, parameter + whole, rest)
        transform_vectors(t, &last_u[0], &last_parameter[0], &last_u[0], block)
        memcpy(out + whole, last_u, rest)


cdef void transform_share(const Transform* t, Py_ssize_t share) noexcept nogil:
    cdef Py_ssize_t size, start = share * SHARE
    while start < min(t.size, (share + 1) * SHARE):
        size = min(t.size - start, PIECE)
        if t.single:
            transform_piece(t, t.u + start, t.parameter + start, t.out + start, size, splat_ps(0))
        else:
            transform_piece(t, t.u + start, t.parameter + start, t.out + start, size, splat_pd(0))
        start += size


def transform(int law, normal, chi_square, u, parameter, out, int threads):
    """Map contiguous arrays of one size and dtype. The Normal ignores `parameter`: pass u."""
    cdef bint single = out.itemsize == 4
    cdef Transform t = Transform(
        law, normal_table(normal, single), chi_square_table(chi_square), single, <const char*>address(u),
        <const char*>address(parameter), <char*>address(out), out.nbytes)
    cdef Py_ssize_t share, shares = (t.size + SHARE - 1) // SHARE
    with nogil:
        if threads == 1:  # even a region of one thread would double the time of a small call
            for share in range(shares):
                transform_share(&t, share)
        else:
            for share in prange(shares, schedule="dynamic", num_threads=threads):
                transform_share(&t, share)


cdef bint is_plain(array, const Py_buffer* target) except -1:
    cdef Py_buffer source
    PyObject_GetBuffer(array, &source, PyBUF_RECORDS_RO)
    cdef Py_ssize_t gap = <char*>target.buf - <char*>source.buf
    cdef bint plain = (
        source.ndim == target.ndim
        and memcmp(source.shape, target.shape, source.ndim * sizeof(Py_ssize_t)) == 0
        and (strcmp(source.format, "f") == 0 or strcmp(source.format, "d") == 0)
        and PyBuffer_IsContiguous(&source, c"C") and (gap == 0 or max(gap, -gap) >= source.len)
    )
    PyBuffer_Release(&source)
    return plain


def transform_if_plain(int law, normal, chi_square, u, parameter, out):
    """On one thread, if these arrays of one dtype are alike, contiguous, native and not partly the same."""
    cdef Py_buffer target
    cdef bint plain
    PyObject_GetBuffer(out, &target, PyBUF_RECORDS_RO)
    try:
        plain = (not target.readonly and is_plain(out, &target) and is_plain(u, &target)
                 and (parameter is u or is_plain(parameter, &target)))
    finally:
        PyBuffer_Release(&target)
    if plain:
        transform(law, normal, chi_square, u, parameter, out, 1)
    return plain


cdef void draw_row(Draws* draws, const NormalTable* table, int noise, real* out, int count) noexcept nogil:
    if table == NULL:
        draw_uniforms(draws, out, count)
    elif noise < 0:
        draw_normals(draws, table, out, count)
    else:
        draw_increments(draws, table, out, count, noise)


def draw(normal, supply, const uint64_t[::1] key, uint64_t first, out):
    """Fill each row of `out` with one draw for every path: Normals, or uniforms if `normal` is None.

    The first rows are the increments that the supply's layout has, step by step.
    """
    cdef bint single = out.itemsize == 4, uniform = normal is None
    cdef NormalTable table
    cdef Supply given = read_supply(supply)
    cdef Draws draws
    cdef f64v[MOST_VECTORS] values
    cdef char* target = <char*>address(out)
    cdef Py_ssize_t rows = out.shape[0], paths = out.shape[1], item = out.itemsize, row, done = 0
    cdef int count, padded, noise, noises = given.layout.noises
    if not uniform:
        table = normal_table(normal, single)
    cdef Memory memory = Memory()
    cdef char* workspace = memory.take(axes_bytes(&given) + bridge_bytes(&given.layout, MOST_VALUES))
    with nogil:
        start_draws(&draws, &given, prepare_axes(&given, workspace, &key[0], first + paths),
                    workspace + axes_bytes(&given), &key[0], first)
        while done < paths:
            count = min(paths - done, MOST_VALUES)
            padded = (count + BLOCK - 1) // BLOCK * BLOCK
            begin_paths(&draws, padded)
            for row in range(rows):
                noise = row % noises if row < noises * given.layout.steps else -1
                if single:
                    draw_row(&draws, NULL if uniform else &table, noise, <f32v*>values, padded)
                else:
                    draw_row(&draws, NULL if uniform else &table, noise, &values[0], padded)
                memcpy(target + (row * paths + done) * item, values, count * item)
            done += count
