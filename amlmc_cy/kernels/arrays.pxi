# The inverse CDFs and the random draws, on whole arrays.

cpdef enum Law:
    NORMAL_LAW
    POISSON_LAW
    CHI_SQUARE_LAW

cdef struct Transform:
    int law
    NormalTable normal
    ChiSquareTable chi_square


cdef void transform_vectors(const Transform* t, const real* u, const real* parameter, real* out, int vectors) noexcept nogil:
    if t.law == NORMAL_LAW:
        normals(&t.normal, u, out, vectors)
    elif t.law == POISSON_LAW:
        poissons(&t.normal, u, parameter, out, vectors)
    else:
        chi_squares(&t.normal, t.chi_square, u, parameter, out, vectors)


cdef void transform_piece(
    const Transform* t, const char* u, const char* parameter, char* out, Py_ssize_t size, real kind
) noexcept nogil:
    """`size` bytes. A last part-register goes through a padded copy."""
    cdef Py_ssize_t rest = size % sizeof(real)
    cdef Py_ssize_t whole = size - rest
    cdef real last_u = like(kind, 0.5), last_parameter = like(kind, 0)
    transform_vectors(t, <const real*>u, <const real*>parameter, <real*>out, whole // sizeof(real))
    if rest:
        memcpy(&last_u, u + whole, rest)
        memcpy(&last_parameter, parameter + whole, rest)
        transform_vectors(t, &last_u, &last_parameter, &last_u, 1)
        memcpy(out + whole, &last_u, rest)


cdef void transform_range(
    const Transform* t, bint single, const char* u, const char* parameter, char* out, Py_ssize_t start,
    Py_ssize_t end,
) noexcept nogil:
    if single:
        transform_piece(t, u + start, parameter + start, out + start, end - start, splat_ps(0))
    else:
        transform_piece(t, u + start, parameter + start, out + start, end - start, splat_pd(0))


def transform(int law, normal, chi_square, u, parameter, out, int threads):
    """Map contiguous arrays of one size and dtype. The Normal ignores `parameter`: pass u."""
    cdef bint single = out.itemsize == 4
    cdef Transform t = Transform(law, normal_table(normal, single), chi_square_table(chi_square, single))
    cdef const char* source = <const char*>address(u)
    cdef const char* parameters = <const char*>address(parameter)
    cdef char* target = <char*>address(out)
    cdef Py_ssize_t i, size = out.nbytes, piece = 4 * MOST_VALUES
    cdef Py_ssize_t pieces = (size + piece - 1) // piece
    with nogil:
        if threads > 1:
            for i in prange(pieces, num_threads=threads, schedule="static"):
                transform_range(&t, single, source, parameters, target, i * piece, min(size, (i + 1) * piece))
        else:
            for i in range(pieces):
                transform_range(&t, single, source, parameters, target, i * piece, min(size, (i + 1) * piece))


def draw(normal, int lead_bits, bint trailing, bint pairwise, const uint64_t[::1] key, uint64_t first, out):
    """Fill each row of `out` with one draw for every path: Normals, or uniforms if `normal` is None."""
    cdef bint single = out.itemsize == 4, uniform = normal is None
    cdef NormalTable table
    cdef Draws draws
    cdef f64v[MOST_VECTORS] values
    cdef char* target = <char*>address(out)
    cdef Py_ssize_t rows = out.shape[0], paths = out.shape[1], item = out.itemsize, left
    cdef int count, padded
    if not uniform:
        table = normal_table(normal, single)
    draws.lead_bits, draws.trailing, draws.pairwise = lead_bits, trailing, pairwise
    with nogil:
        start_draws(&draws, &key[0], first)
        for _ in range(rows):
            left = paths
            while left:
                count = min(left, MOST_VALUES)
                padded = (count + BLOCK - 1) // BLOCK * BLOCK
                if uniform and single:
                    draw_uniforms(&draws, <f32v*>values, padded)
                elif uniform:
                    draw_uniforms(&draws, &values[0], padded)
                elif single:
                    draw_normals(&draws, &table, <f32v*>values, padded)
                else:
                    draw_normals(&draws, &table, &values[0], padded)
                memcpy(target, values, count * item)
                target += count * item
                left -= count


def round_to_bfloat16(float[::1] values):
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        values[i] = V_LANE(through_bfloat16(splat_ps(values[i])), 0)
