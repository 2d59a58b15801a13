# The tile engine: an interpreter whose every instruction is a loop over a tile of paths in L1.
#
# A slot holds one value for each path. A program sets its slots up, repeats its body once for each coarse
# step, and computes its outputs. problems/assembly.py writes the programs.

cpdef enum Op:
    FILL  # k0
    TIME  # k0 iteration + k1
    SPREAD  # the first register of a, repeated
    UNIFORM
    NORMAL
    LINEAR  # k0 a + k1
    SCALED_ADD  # k0 a + b
    PRODUCT  # (k0 a) b
    PRODUCT_ADD  # (k0 a) b + c
    SUM_OF_FOUR  # ((a + b) + c) + d
    STEP  # a + (k0 b + k1 c d), the only arithmetic that contracts into FMAs
    DIVIDE
    MAXIMUM
    MINIMUM
    CLAMP  # a within [k0, k1]
    LESS  # comparisons give 1 or 0
    LESS_EQUAL
    EQUAL
    WHERE
    ABSOLUTE
    COPYSIGN
    FLOOR
    RINT
    FMOD
    SQRT
    EXP
    EXPM1
    LOG
    LOG1P
    POWER
    SIN
    COS
    ARCTAN
    POISSON  # the quantile at a for the mean b
    CHI_SQUARE  # the quantile at a for the non-centrality b
    TO_FLOAT16
    TO_BFLOAT16

cdef struct Instruction:
    int32_t op, out, a, b, c, d
    int32_t shared  # the same for all paths, so computed for one register only
    int32_t padding
    double k0, k1

cdef struct Side:
    # How to make one pair of paths: the cheap pair or the exact pair.
    const Instruction* code
    int body, ending, end  # where the parts of the program start, and where it ends
    long long iterations
    const int32_t* outputs
    bint single, registers, trailing
    int lead_bits
    Affine affine  # if `registers`, this takes the place of the body, and fills slots 0 and 1
    NormalTable normal
    ChiSquareTable chi_square

cdef struct Tile:
    const Side* side
    Draws* draws
    char* slots
    Py_ssize_t stride  # bytes from one slot to the next
    int paths
    long long iteration
    const int* stop
    bint negative_mean


cdef void transcendental(int op, real* out, const real* a, const real* b, int n) noexcept nogil:
    cdef int i
    if op == EXP:
        for i in range(n):
            out[i] = exp(a[i])
    elif op == EXPM1:
        for i in range(n):
            out[i] = expm1(a[i])
    elif op == LOG:
        for i in range(n):
            out[i] = log(a[i])
    elif op == LOG1P:
        for i in range(n):
            out[i] = log1p(a[i])
    elif op == POWER:
        for i in range(n):
            out[i] = power(a[i], b[i])
    elif op == SIN or op == COS:
        for i in range(n):
            out[i] = sine(a[i], op == COS)
    elif op == ARCTAN:
        for i in range(n):
            out[i] = arctan(a[i])
    else:
        for i in range(n):
            out[i] = fmod(a[i], b[i])


cdef inline real operate(int op, const real* a, const real* b, const real* c, const real* d, real k0, real k1) noexcept nogil:
    cdef real zero = like(k0, 0), one = like(k0, 1)
    if op == FILL:
        return k0
    elif op == LINEAR:
        return k0 * a[0] + k1
    elif op == SCALED_ADD:
        return k0 * a[0] + b[0]
    elif op == PRODUCT:
        return k0 * a[0] * b[0]
    elif op == PRODUCT_ADD:
        return k0 * a[0] * b[0] + c[0]
    elif op == SUM_OF_FOUR:
        return a[0] + b[0] + c[0] + d[0]
    elif op == STEP:
        return a[0] + fmadd(k1 * c[0], d[0], k0 * b[0])
    elif op == DIVIDE:
        return a[0] / b[0]
    elif op == MAXIMUM:
        return if_equal(a[0], a[0], greater(a[0], b[0]), a[0])
    elif op == MINIMUM:
        return if_equal(a[0], a[0], lesser(a[0], b[0]), a[0])
    elif op == CLAMP:
        return lesser(k1, greater(k0, a[0]))
    elif op == LESS:
        return if_less(a[0], b[0], one, zero)
    elif op == LESS_EQUAL:
        return if_at_most(a[0], b[0], one, zero)
    elif op == EQUAL:
        return if_equal(a[0], b[0], one, zero)
    elif op == WHERE:
        return if_equal(a[0], zero, c[0], b[0])
    elif op == ABSOLUTE:
        return magnitude(a[0])
    elif op == COPYSIGN:
        return flip_sign(magnitude(a[0]), b[0])
    elif op == FLOOR:
        return floor(a[0])
    elif op == RINT:
        return nearest(a[0])
    elif op == SQRT:
        return root(a[0])
    if real is f32v:
        return through_float16(a[0]) if op == TO_FLOAT16 else through_bfloat16(a[0])
    else:
        return a[0]


cdef inline void sweep(
    int op, real* out, const real* a, const real* b, const real* c, const real* d, real k0, real k1, int n
) noexcept nogil:
    cdef Py_ssize_t i = 0, j
    while i < n:
        for j in range(WIDE):
            out[i + j] = operate(op, a + i + j, b + i + j, c + i + j, d + i + j, k0, k1)
        i += WIDE


cdef void interpret(Tile* tile, int start, int end, real kind) noexcept nogil:
    cdef const Instruction* code
    cdef real *out
    cdef const real *a
    cdef const real *b
    cdef const real *c
    cdef const real *d
    cdef real k0, k1
    cdef int position, op, n, vectors = tile.paths // width(&kind)
    for position in range(start, end):
        code = tile.side.code + position
        op, n = code.op, WIDE if code.shared else vectors
        out = <real*>(tile.slots + code.out * tile.stride)
        a, b = <real*>(tile.slots + code.a * tile.stride), <real*>(tile.slots + code.b * tile.stride)
        c, d = <real*>(tile.slots + code.c * tile.stride), <real*>(tile.slots + code.d * tile.stride)
        k0, k1 = like(kind, code.k0), like(kind, code.k1)
        if op == FILL:
            sweep(FILL, out, a, b, c, d, k0, k1, n)
        elif op == TIME:
            sweep(FILL, out, a, b, c, d, like(kind, code.k0 * tile.iteration + code.k1), k1, n)
        elif op == SPREAD:
            sweep(FILL, out, a, b, c, d, a[0], k1, n)
        elif op == UNIFORM:
            draw_uniforms(tile.draws, out, tile.paths)
        elif op == NORMAL:
            draw_normals(tile.draws, &tile.side.normal, out, tile.paths)
        elif op == POISSON:
            tile.negative_mean |= poissons(&tile.side.normal, a, b, out, n)
        elif op == CHI_SQUARE:
            chi_squares(&tile.side.normal, tile.side.chi_square, a, b, out, n)
        elif op == LINEAR:
            sweep(LINEAR, out, a, b, c, d, k0, k1, n)
        elif op == SCALED_ADD:
            sweep(SCALED_ADD, out, a, b, c, d, k0, k1, n)
        elif op == PRODUCT:
            sweep(PRODUCT, out, a, b, c, d, k0, k1, n)
        elif op == PRODUCT_ADD:
            sweep(PRODUCT_ADD, out, a, b, c, d, k0, k1, n)
        elif op == SUM_OF_FOUR:
            sweep(SUM_OF_FOUR, out, a, b, c, d, k0, k1, n)
        elif op == STEP:
            sweep(STEP, out, a, b, c, d, k0, k1, n)
        elif op == DIVIDE:
            sweep(DIVIDE, out, a, b, c, d, k0, k1, n)
        elif op == MAXIMUM:
            sweep(MAXIMUM, out, a, b, c, d, k0, k1, n)
        elif op == MINIMUM:
            sweep(MINIMUM, out, a, b, c, d, k0, k1, n)
        elif op == CLAMP:
            sweep(CLAMP, out, a, b, c, d, k0, k1, n)
        elif op == LESS:
            sweep(LESS, out, a, b, c, d, k0, k1, n)
        elif op == LESS_EQUAL:
            sweep(LESS_EQUAL, out, a, b, c, d, k0, k1, n)
        elif op == EQUAL:
            sweep(EQUAL, out, a, b, c, d, k0, k1, n)
        elif op == WHERE:
            sweep(WHERE, out, a, b, c, d, k0, k1, n)
        elif op == ABSOLUTE:
            sweep(ABSOLUTE, out, a, b, c, d, k0, k1, n)
        elif op == COPYSIGN:
            sweep(COPYSIGN, out, a, b, c, d, k0, k1, n)
        elif op == FLOOR:
            sweep(FLOOR, out, a, b, c, d, k0, k1, n)
        elif op == RINT:
            sweep(RINT, out, a, b, c, d, k0, k1, n)
        elif op == SQRT:
            sweep(SQRT, out, a, b, c, d, k0, k1, n)
        elif op == TO_FLOAT16:
            sweep(TO_FLOAT16, out, a, b, c, d, k0, k1, n)
        elif op == TO_BFLOAT16:
            sweep(TO_BFLOAT16, out, a, b, c, d, k0, k1, n)
        else:
            transcendental(op, out, a, b, n)


cdef void run_program(Tile* tile, real kind) noexcept nogil:
    cdef const Side* side = tile.side
    cdef long long iteration
    interpret(tile, 0, side.body, kind)
    if side.registers:
        affine_paths(tile.draws, &side.normal, &side.affine, tile.paths, tile.stop,
                     <real*>tile.slots, <real*>(tile.slots + tile.stride))
    else:
        for iteration in range(side.iterations):
            tile.iteration = iteration
            interpret(tile, side.body, side.ending, kind)
            if is_raised(tile.stop):
                return
    if not is_raised(tile.stop):
        interpret(tile, side.ending, side.end, kind)


cdef void run_tile(Tile* tile) noexcept nogil:
    if tile.side.single:
        run_program(tile, splat_ps(0))
    else:
        run_program(tile, splat_pd(0))


cdef f64v* output(const Tile* tile, int k, f64v* spare) noexcept nogil:
    """Output k in float64: its own slot, or a copy in `spare`."""
    cdef char* slot = tile.slots + tile.side.outputs[k] * tile.stride
    if not tile.side.single:
        return <f64v*>slot
    widen_all(<f32v*>slot, spare, tile.paths)
    return spare
