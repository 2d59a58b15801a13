# The tile engine: an interpreter that applies each instruction to a tile of paths, sized to the L1 cache.
#
# A slot holds one value for each path, and a scalar register one float64 for all of them. A program is a
# schedule of stages. Each runs a prologue once, and then a body for a range of an interval's steps.
# compiler/code/ writes the programs, and kernels/programs.py describes them.

cdef enum:
    # The scalar registers that a stage sets; `Register` in programs.py names them in this order.
    INTERVAL_REGISTERS = 3
    ITERATION = 3

cdef long long UNLIMITED_ITERATIONS = 1LL << 62

cdef struct Stage:
    long long prologue, body, end  # places in the code
    long long first, last  # iterations
    double[INTERVAL_REGISTERS] interval

cdef struct Emulation:  # as in programs.py
    Format format
    double* ranges
    int forgiven
    long long most_iterations

cdef struct Program:
    const Instruction* code
    const Stage* stages
    const int32_t* outputs
    const int32_t* survivals  # see settled.pxi
    # Lists of slots; an instruction has c entries from b on. Those of a REPEAT are triples: a variable's
    # slot, the slot of its packed copy, and whether the body writes it.
    const int32_t* moves
    const double* doubles  # the tables
    const float* singles
    const Polynomials* polynomials  # of the approximate functions; NULL where the accurate ones run
    void* pieces  # see pieces.pxi; NULL where there are none
    bint fitting  # whether this run writes the pieces, or the emulation's ranges
    bint emulated
    Emulation emulation
    const double* scalars  # what the scalar registers hold as a tile begins
    int stage_count, slots, scalar_count, survival_count
    int history, checkpoints  # see history.pxi
    bint packed  # whether it has arrays, whose slots must follow each other with no gap
    bint registers
    Affine affine  # if `registers`, it fills slots 0 and 1 before the stages run
    bint in_16_bits
    Fixed16 fixed16

cdef struct Tile:
    const Program* program
    const NormalTable* normal
    const ChiSquareTable* chi_squares
    bint single
    Draws* draws
    char* slots
    double* scalars
    float* single_scalars  # the same, rounded
    Py_ssize_t stride  # bytes from one slot to the next
    int paths
    int capacity  # the most paths that count
    int entries_in_slot  # of an array: 1, or 4 in a narrow tile; see runs.pxi
    const int32_t* lanes  # inside a REPEAT, the path that each lane stands for
    const int32_t* origins  # while settled paths are set aside, the lane in which each path began
    int pieces_used  # by these paths so far
    uint64_t serial  # tiles that have run on these draws
    Stop* stop
    bint negative_mean  # whether a rate or a Poisson mean has been negative
    PathGenerators* generators  # inside a LOOP
    long long spare_iterations  # that LOOPs may still take; a pilot sets a limit
    long long path_iterations  # that live paths have taken in them
    int top  # of the history


cdef inline real* slot(const Tile* tile, int index, real _kind) noexcept nogil:
    return <real*>(tile.slots + index * tile.stride)


cdef void apply_function(
    Tile* tile, const Instruction* code, real* out, const real* a, const real* b, const real* c, int n
) noexcept nogil:
    """Tables and accurate functions, on n registers. For NDTRI, n is a multiple of WIDE."""
    cdef const Program* program = tile.program
    cdef Py_ssize_t start = code.k[0]
    cdef real* cosines = slot(tile, code.d, a[0]) if code.op == SIN_COS else NULL
    if code.op == LOCATE:
        locate(program.doubles + start, code.k[1], a, out, n)
    elif code.op == CUBIC or code.op == BILINEAR:
        interpolate(
            code.op == BILINEAR, <void*>(program.singles + start) if real is f32v
            else <void*>(program.doubles + start), code.k[1], a, b, c, out, n)
    elif code.op == NDTRI:
        exact_normals(a, out, n)
    elif code.op == RATE:
        tile.negative_mean |= any_lane(a, n, 0, True)
        if out != a:
            memcpy(out, a, n * sizeof(real))
    else:
        transcendental(code.op, out, cosines, a, b, n)


cdef inline void apply_fast_function(const Tile* tile, const Instruction* code, int n) noexcept nogil:
    cdef f32v kind = splat_ps(0)
    fast_function(
        code.op, tile.program.polynomials, slot(tile, code.out, kind), slot(tile, code.d, kind),
        slot(tile, code.a, kind), slot(tile, code.b, kind), n)


cdef inline void draw_or_apply(Tile* tile, const Instruction* code, int n, real kind) noexcept nogil:
    """An instruction that draws random numbers, inverts a distribution, or applies a function."""
    cdef real* out = slot(tile, code.out, kind)
    cdef const real* a = slot(tile, code.a, kind)
    cdef const real* b = slot(tile, code.b, kind)
    if code.op == INCREMENT:
        draw_increments(tile.draws, tile.normal, out, tile.paths, code.k[0])
    elif code.op == NORMAL:
        draw_normals(tile.draws, tile.normal, out, tile.paths)
    elif code.op == UNIFORM:
        draw_uniforms(tile.draws, out, tile.paths)
    elif code.op == KEYED:
        keyed_uniforms(tile, code, out, a)
    elif code.op == WAIT or code.op == CHOICE:
        draw_on_paths(tile, code.op, a, b, out)
    elif code.op == POSITIVE:
        tile.negative_mean |= mark_positive(a, out, tile.scalars[code.k[0]], n)
    elif code.op == QUANTILE:
        normals(tile.normal, a, out, n)
    elif code.op == POISSON:
        tile.negative_mean |= poissons(tile.normal, a, b, out, n)
    elif code.op == CHI_SQUARE:
        chi_squares_of_normals(tile.chi_squares[code.k[0]], a, b, out, n)
    else:
        apply_function(tile, code, out, a, b, slot(tile, code.c, kind), n)


cdef void interpret(Tile* tile, int position, int end, real kind) noexcept nogil:
    """Run the instructions from `position` up to `end`."""
    cdef const Program* program = tile.program
    cdef const Instruction* code
    cdef int op, n = tile.paths // width(&kind)
    cdef bint fast = real is f32v and program.polynomials != NULL
    cdef Strip strip = Strip(tile.slots, tile.stride, NULL, program.polynomials)
    strip.scalars = <void*>tile.single_scalars if real is f32v else <void*>tile.scalars
    while position < end:
        code = program.code + position
        op, position = code.op, position + 1
        if code.scalar:
            set_scalar(tile, code.out, scalar_result(tile, code))
        elif op <= SQRT:
            position = run_arithmetic(&strip, n, code, program.code + end, kind) - program.code
        elif op <= NDTR and fast and op != FMOD:
            apply_fast_function(tile, code, n)
        elif op == ROUND:
            emulate(tile, code, n, kind)
        elif op == TABULATE:
            if fast and tile.program.pieces and tabulate(tile, position - 1):
                position += code.d
        elif op == FIRE:
            fire_reactions(tile, code, kind)
        elif op == MAP:
            run_map(tile, position - 1, kind)
            position += code.d
        elif MAP < op <= SOLVE:
            on_runs(tile, code, kind)
        elif op == LOOP:
            run_loop(tile, position - 1, kind)
            position += code.d
        elif op == REPEAT:
            repeat(tile, position - 1, kind)
            position += code.d
        elif op >= PUSH:
            on_history(tile, code, kind)
        else:
            draw_or_apply(tile, code, n, kind)


cdef void run_program(Tile* tile, real kind) noexcept nogil:
    cdef const Program* program = tile.program
    cdef const Stage* stage
    cdef long long iteration
    cdef int i, j, ending = program.stage_count - 1
    cdef SetAside aside
    aside.count = aside.instructions = aside.wasted = 0
    for i in range(program.scalar_count):
        set_scalar(tile, i, program.scalars[i])
    if program.in_16_bits:
        fixed_paths(tile.draws, &program.fixed16, &program.affine, tile.paths, tile.stop.flag,
                    slot(tile, 0, kind), slot(tile, 1, kind))
    elif program.registers:
        affine_paths(tile.draws, tile.normal, &program.affine, tile.paths, tile.stop.flag,
                     slot(tile, 0, kind), slot(tile, 1, kind))
    for i in range(program.stage_count):
        stage = program.stages + i
        if i == ending:
            bring_back(tile, &aside, kind)
        for j in range(INTERVAL_REGISTERS):
            set_scalar(tile, j, stage.interval[j])
        interpret(tile, stage.prologue, stage.body, kind)
        for iteration in range(stage.first, stage.last):
            if must_stop(tile.stop):
                bring_back(tile, &aside, kind)
                return
            set_scalar(tile, ITERATION, iteration)
            interpret(tile, stage.body, stage.end, kind)
            if program.survival_count and i < ending:
                set_aside_if_due(tile, &aside, stage.end - stage.body, kind)
    if program.emulation.forgiven:
        forgive_overflow(tile, kind)


cdef void run_tile(Tile* tile) noexcept nogil:
    begin_paths(tile.draws, tile.paths)
    tile.draws.next_sample -= tile.paths - tile.paths // tile.entries_in_slot  # the lanes that do not count
    tile.pieces_used = 0
    if tile.program.emulated:
        tile.spare_iterations = tile.program.emulation.most_iterations
    if tile.single:
        run_program(tile, splat_ps(0))
    else:
        run_program(tile, splat_pd(0))
    tile.serial += 1


cdef f64v* output(const Tile* tile, int k, f64v* spare) noexcept nogil:
    """Output k in float64: its own slot, or a copy in `spare`."""
    if not tile.single:
        return slot(tile, tile.program.outputs[k], splat_pd(0))
    widen_all(slot(tile, tile.program.outputs[k], splat_ps(0)), spare, tile.paths)
    return spare


cdef Program read_program(program) except *:
    cdef Program out
    memset(&out, 0, sizeof(Program))
    out.code, out.stages = <const Instruction*>address(program.code), <const Stage*>address(program.stages)
    out.outputs, out.moves = <const int32_t*>address(program.outputs), <const int32_t*>address(program.moves)
    out.doubles, out.singles = <const double*>address(program.doubles), <const float*>address(program.singles)
    out.stage_count, out.slots = len(program.stages), program.slots
    out.history, out.checkpoints = program.history, program.checkpoints
    out.scalars, out.scalar_count = <const double*>address(program.scalars), len(program.scalars)
    out.polynomials = <const Polynomials*>address(program.polynomials)
    out.pieces, out.fitting = <void*>address(program.pieces), program.fitting
    out.survivals = <const int32_t*>address(program.survivals)
    out.survival_count = 0 if out.fitting else len(program.survivals)
    out.in_16_bits = program.fixed16 is not None
    if out.in_16_bits:
        out.fixed16 = program.fixed16._asdict()
        rank_fields()
    out.emulated = program.emulation is not None
    if out.emulated:
        format, ranges, out.emulation.forgiven, out.emulation.most_iterations = program.emulation
        out.emulation.format, out.emulation.ranges = format._asdict(), <double*>address(ranges)
    out.packed = "MAP" in program.work
    out.registers = program.affine is not None
    if out.registers:
        out.affine = program.affine._asdict()
    return out


cdef inline Py_ssize_t scalar_bytes(const Program* program) noexcept nogil:
    """In both precisions, and in whole cache lines."""
    return (program.scalar_count * 12 + 63) // 64 * 64


cdef Py_ssize_t program_bytes(const Program* program, int paths) noexcept nogil:
    """The workspace of a tile, in either precision: a multiple of 64."""
    return scalar_bytes(program) + program.slots * <Py_ssize_t>(paths * 8 + 64)


cdef Tile new_tile(
    const Program* program, bint single, const NormalTable* normal, const ChiSquareTable* chi_squares,
    Draws* draws, char* workspace, int paths, Stop* stop,
) noexcept nogil:
    """One cache line of padding keeps the slots from falling on the same sets of L1."""
    cdef int lanes = max(paths, BLOCK)
    return Tile(
        program, normal, chi_squares, single, draws, workspace + scalar_bytes(program), <double*>workspace,
        <float*>(workspace + 8 * program.scalar_count),
        lanes * (4 if single else 8) + 64 * (not program.packed), lanes, paths, lanes // paths,
        NULL, NULL, 0, 0, stop, False, NULL, UNLIMITED_ITERATIONS, 0, 0)
