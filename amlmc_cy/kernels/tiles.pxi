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
    INCREMENT
    LINEAR  # k0 a + k1
    SCALED_ADD  # k0 a + b
    PRODUCT  # (k0 a) b
    PRODUCT_ADD  # (k0 a) b + c
    SUM_OF_FOUR  # ((a + b) + c) + d
    STEP  # a + (k0 b + k1 + k2 c d). The two steps are the only arithmetic that contracts into FMAs
    ROOT_STEP  # a + (k0 max(a, k3) + k1 + k2 sqrt(max(a, k4 a)) b)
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
    double[5] k

cdef struct Program:
    const Instruction* code
    int body, ending, end, slots
    long long iterations
    const int32_t* outputs
    bint registers
    Affine affine  # if `registers`, this takes the place of the body, and fills slots 0 and 1

cdef struct Tile:
    const Program* program
    const NormalTable* normal
    ChiSquareTable chi_square
    bint single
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


cdef inline real operate(
    int op, const real* a, const real* b, const real* c, const real* d, const real* k
) noexcept nogil:
    cdef real k0 = k[0], k1 = k[1], radicand
    cdef real zero = like(k0, 0), one = like(k0, 1)
    if op == FILL or op == TIME or op == SPREAD:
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
        return a[0] + fmadd(k[2] * c[0], d[0], fmadd(k0, b[0], k1))
    elif op == ROOT_STEP:  # the tiny term keeps float32's reciprocal root finite at zero
        radicand = greater(fmadd(k[4], a[0], like(k0, 2e-38 if real is f32v else 0)), a[0])
        return a[0] + <real>V_ROOT_FMADD(k[2], b[0], radicand, fmadd(k0, greater(k[3], a[0]), k1))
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


cdef inline real* slot(const Tile* tile, int index, real _kind) noexcept nogil:
    return <real*>(tile.slots + index * tile.stride)


cdef inline void sweep(int op, const Tile* tile, const Instruction* code, int n, real kind) noexcept nogil:
    """One pass. All of a group is read before any is written, so that its operations can overlap."""
    cdef real* out = slot(tile, code.out, kind)
    cdef const real* a = slot(tile, code.a, kind)
    cdef const real* b = slot(tile, code.b, kind)
    cdef const real* c = slot(tile, code.c, kind)
    cdef const real* d = slot(tile, code.d, kind)
    cdef real[5] k
    cdef real[WIDE] results
    cdef Py_ssize_t i = 0, j
    for j in range(5):
        k[j] = like(kind, code.k[j])
    if op == TIME:
        k[0] = like(kind, code.k[0] * tile.iteration + code.k[1])
    elif op == SPREAD:
        k[0] = a[0]
    while i < n:
        for j in range(WIDE):
            results[j] = operate(op, a + i + j, b + i + j, c + i + j, d + i + j, &k[0])
        for j in range(WIDE):
            out[i + j] = results[j]
        i += WIDE


cdef void call_out(Tile* tile, const Instruction* code, int n, real kind) noexcept nogil:
    """The instructions that are too long to unroll."""
    cdef real* out = slot(tile, code.out, kind)
    cdef const real* a = slot(tile, code.a, kind)
    cdef const real* b = slot(tile, code.b, kind)
    if code.op == NORMAL:
        draw_normals(tile.draws, tile.normal, out, tile.paths)
    elif code.op == INCREMENT:
        draw_increments(tile.draws, tile.normal, out, tile.paths, <int>code.k[0], code.k[1])
    elif code.op == UNIFORM:
        draw_uniforms(tile.draws, out, tile.paths)
    elif code.op == POISSON:
        tile.negative_mean |= poissons(tile.normal, a, b, out, n)
    elif code.op == CHI_SQUARE:
        chi_squares(tile.normal, tile.chi_square, a, b, out, n)
    else:
        transcendental(code.op, out, a, b, n)


cdef void interpret(Tile* tile, int start, int end, real kind) noexcept nogil:
    """Each constant passed to `sweep` gives that instruction a loop of its own."""
    cdef const Instruction* code
    cdef int position, op, n, vectors = tile.paths // width(&kind)
    for position in range(start, end):
        code = tile.program.code + position
        op, n = code.op, WIDE if code.shared else vectors
        if op == FILL:
            sweep(FILL, tile, code, n, kind)
        elif op == TIME:
            sweep(TIME, tile, code, n, kind)
        elif op == SPREAD:
            sweep(SPREAD, tile, code, n, kind)
        elif op == LINEAR:
            sweep(LINEAR, tile, code, n, kind)
        elif op == SCALED_ADD:
            sweep(SCALED_ADD, tile, code, n, kind)
        elif op == PRODUCT:
            sweep(PRODUCT, tile, code, n, kind)
        elif op == PRODUCT_ADD:
            sweep(PRODUCT_ADD, tile, code, n, kind)
        elif op == SUM_OF_FOUR:
            sweep(SUM_OF_FOUR, tile, code, n, kind)
        elif op == STEP:
            sweep(STEP, tile, code, n, kind)
        elif op == ROOT_STEP:
            sweep(ROOT_STEP, tile, code, n, kind)
        elif op == DIVIDE:
            sweep(DIVIDE, tile, code, n, kind)
        elif op == MAXIMUM:
            sweep(MAXIMUM, tile, code, n, kind)
        elif op == MINIMUM:
            sweep(MINIMUM, tile, code, n, kind)
        elif op == CLAMP:
            sweep(CLAMP, tile, code, n, kind)
        elif op == LESS:
            sweep(LESS, tile, code, n, kind)
        elif op == LESS_EQUAL:
            sweep(LESS_EQUAL, tile, code, n, kind)
        elif op == EQUAL:
            sweep(EQUAL, tile, code, n, kind)
        elif op == WHERE:
            sweep(WHERE, tile, code, n, kind)
        elif op == ABSOLUTE:
            sweep(ABSOLUTE, tile, code, n, kind)
        elif op == COPYSIGN:
            sweep(COPYSIGN, tile, code, n, kind)
        elif op == FLOOR:
            sweep(FLOOR, tile, code, n, kind)
        elif op == RINT:
            sweep(RINT, tile, code, n, kind)
        elif op == SQRT:
            sweep(SQRT, tile, code, n, kind)
        elif op == TO_FLOAT16:
            sweep(TO_FLOAT16, tile, code, n, kind)
        elif op == TO_BFLOAT16:
            sweep(TO_BFLOAT16, tile, code, n, kind)
        else:
            call_out(tile, code, n, kind)


cdef void run_program(Tile* tile, real kind) noexcept nogil:
    cdef const Program* side = tile.program
    cdef long long iteration
    interpret(tile, 0, side.body, kind)
    if side.registers:
        affine_paths(tile.draws, tile.normal, &side.affine, tile.paths, tile.stop,
                     slot(tile, 0, kind), slot(tile, 1, kind))
    else:
        for iteration in range(side.iterations):
            tile.iteration = iteration
            interpret(tile, side.body, side.ending, kind)
            if is_raised(tile.stop):
                return
    if not is_raised(tile.stop):
        interpret(tile, side.ending, side.end, kind)


cdef void run_tile(Tile* tile) noexcept nogil:
    begin_paths(tile.draws, tile.paths)
    if tile.single:
        run_program(tile, splat_ps(0))
    else:
        run_program(tile, splat_pd(0))


cdef f64v* output(const Tile* tile, int k, f64v* spare) noexcept nogil:
    """Output k in float64: its own slot, or a copy in `spare`."""
    if not tile.single:
        return slot(tile, tile.program.outputs[k], splat_pd(0))
    widen_all(slot(tile, tile.program.outputs[k], splat_ps(0)), spare, tile.paths)
    return spare


cdef Program read_program(program) except *:
    cdef Program out
    memset(&out, 0, sizeof(Program))
    out.code = <const Instruction*>address(program.code)
    out.outputs = <const int32_t*>address(program.outputs)
    out.body, out.ending, out.end = program.body, program.ending, len(program.code)
    out.iterations, out.slots, out.registers = program.iterations, program.slots, program.affine is not None
    if out.registers:
        out.affine = program.affine._asdict()
    return out


cdef Py_ssize_t program_bytes(const Program* program, int paths) noexcept nogil:
    """The workspace of a tile, in either precision: a multiple of 64."""
    return program.slots * <Py_ssize_t>(paths * 8 + 64)


cdef Tile new_tile(
    const Program* program, bint single, const NormalTable* normal, ChiSquareTable chi_square, Draws* draws,
    char* workspace, int paths, const int* stop,
) noexcept nogil:
    """One cache line of padding keeps the slots from falling on the same sets of L1."""
    return Tile(
        program, normal, chi_square, single, draws, workspace, paths * (4 if single else 8) + 64, paths, 0,
        stop, False)
