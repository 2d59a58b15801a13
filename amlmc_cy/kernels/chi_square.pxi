# The inverse CDF of the non-central chi-square distribution.
#
# The approximation interpolates a table of the centred and scaled quantile; approximations/chi_square.py
# makes it. The exact inverse solves for log x by Halley's method. With a = df / 2, rate = nc / 2 and
# y = x / 2, the distribution is a Poisson(rate) mixture of Gamma(a + j), and either tail is a sum of
# positive terms that follow from each other by a stable recurrence.

cpdef enum Grid:
    NORMAL_CELLS = 64
    NORMAL_REACH = 5  # the cells span Normal quantiles from -5 to 5
    SHARE_CELLS = 24

cdef struct ChiSquareTable:
    double df
    const float* cells  # SHARE_CELLS rows of NORMAL_CELLS, each four bilinear coefficients; NULL if exact

cdef struct Tail:
    double log_probability
    double slope  # y density / probability
    double bend  # the derivative of log(y density) in log y


cdef ChiSquareTable chi_square_table(table) except *:
    cdef ChiSquareTable out = ChiSquareTable(0, NULL)
    if table is not None:
        out.df, out.cells = table.df, <const float*>address(table.cells)
    return out


cdef void chi_square_offsets(ChiSquareTable table, const f32v* nc, f32v* z, int vectors) noexcept nogil:
    """Replace each Normal by the quantile less the mean. The table's error hides float32's rounding."""
    cdef f32v[MOST_SINGLE_VECTORS] spreads, down
    cdef u32v[MOST_SINGLE_VECTORS] starts
    cdef f32v[4] c
    cdef f32v row, column, top, left
    cdef f32v rows = splat_ps(SHARE_CELLS * libm.sqrt(table.df)), middle = splat_ps(0.5 * NORMAL_CELLS)
    cdef int i
    for i in range(vectors):  # in short passes, since one long chain would stall
        spreads[i] = root(lesser(load(nc + i), splat_ps(1e38)) + splat_ps(table.df))
        down[i] = rows / spreads[i]
    for i in range(vectors):
        row = down[i]
        column = fmadd(clamp(z[i], -9, 9), splat_ps(0.5 * NORMAL_CELLS / <double>NORMAL_REACH), middle)
        top, left = floor(table_index(row, SHARE_CELLS - 1)), floor(table_index(column, NORMAL_CELLS - 1))
        starts[i] = truncate_to_u32(fmadd(top, splat_ps(<int>NORMAL_CELLS), left)) << 2
        down[i], z[i] = row - top, column - left
    for i in range(vectors):
        load_quads(table.cells, <const uint32_t*>&starts[i], c)
        z[i] = spreads[i] * fmadd(fmadd(c[3], z[i], c[2]), down[i], fmadd(c[1], z[i], c[0]))


cdef void approximate_chi_squares(
    const NormalTable* table, ChiSquareTable grid, const real* u, const real* nc, real* out, int vectors
) noexcept nogil:
    cdef f32v[MOST_SINGLE_VECTORS] offsets, spare
    cdef real centrality, value, df = like(load(u), grid.df)
    cdef Py_ssize_t i, j, singles = vectors * width(u) // LANES
    single_normals(table[0], in_float32(u, spare, vectors), offsets, singles)
    chi_square_offsets(grid, in_float32(nc, spare, vectors), offsets, singles)
    for i in range(vectors // 2):
        for j in range(2):
            centrality = load(nc + 2 * i + j)
            value = greater(centrality + df + from_float32(offsets, i, j, df), like(df, 0))
            V_STORE(out + 2 * i + j, where_valid(load(u + 2 * i + j), centrality, value))


cdef double upper_gamma_ratio(double a, double y) noexcept nogil:
    """Q(a, y) over the Poisson term of order a: by its complement, or Legendre's continued fraction."""
    if y < a + 1:
        return libm.fmax(libm.exp(-log_poisson_term(a, y)) - rising_series(a, y), 1e-300)
    cdef double b = y + 1 - a, c = INFINITY, numerator, i = 0, factor = 0
    cdef double d = 1 / b
    cdef double value = d
    while libm.fabs(factor - 1) > 1e-15 and i < 1e6:
        i += 1
        numerator, b = i * (a - i), b + 2
        d, c = 1 / (b + numerator * d), b + numerator / c
        factor = c * d
        value *= factor
    return a * value


cdef Tail chi_square_tail(double a, double rate, double y, bint upper) noexcept nogil:
    # The terms peak where j (j + a) = rate y, and have died away 9 standard deviations before.
    cdef double peak = 0.5 * (libm.sqrt(a * a + 4 * rate * y) - a)
    if not upper:
        peak = libm.fmin(peak, rate)
    cdef double j = libm.fmax(0, libm.floor(peak - 9 * libm.sqrt(peak) - 8))
    cdef double log_scale = log_poisson_term(j, rate) + log_poisson_term(a + j, y)
    cdef double product = 1  # the mixture's weight times the Poisson term of order a + j in y
    cdef double term = upper_gamma_ratio(a + j, y) if upper else 1
    cdef double total = 0, density = 0, moment = 0, inverse
    while j <= peak or term > 1e-17 * total:
        total += term
        density += product * (a + j)
        moment += product * (a + j) * (a + j - y)
        j += 1
        inverse = 1 / (j * (a + j))
        if upper:
            term = (term + product) * (rate * (a + j) * inverse)
        product *= rate * y * inverse
        if not upper:
            term = term * (y * j * inverse) + product
    return Tail(log_scale + libm.log(total), density / total, moment / density)


cdef double chi_square_guess(double a, double rate, double u, double z) noexcept nogil:
    """y from Wilson and Hilferty's cube for the Gamma of the same mean and variance, or near 0 a power."""
    cdef double mean = a + rate
    cdef double spread = libm.sqrt(mean + rate) / (3 * mean)
    cdef double base = 1 + spread * (z - spread)
    if base > 0.5:
        return mean * base * base * base
    cdef double small = libm.exp((libm.log(u) + rate - log_poisson_term(a, 1) - 1) / a)
    return libm.fmin(small, mean * 0.125)


cdef double exact_chi_square(double df, double nc, double u, double z) noexcept nogil:
    cdef double a = df / 2, rate = nc / 2, spread, skew, excess
    if u == 0 or u == 1:
        return INFINITY if u else 0
    if df + nc > 1e7:  # the Cornish-Fisher expansion has converged, and the sums grow long
        spread = libm.sqrt(2.0) * libm.sqrt(df + nc) * libm.sqrt(1 + nc / (df + nc))
        skew = 4 / spread * (1 + nc / (df + 2 * nc))
        excess = 24 / spread / spread * (1 + 2 * (nc / (df + 2 * nc)))
        return df + nc + spread * (
            z + skew * (z * z - 1) / 6 + excess * z * (z * z - 3) / 24
            - skew * skew * z * (2 * z * z - 5) / 36)
    cdef bint upper = u > 0.9
    cdef double goal = libm.log1p(-u) if upper else libm.log(u), sign = -1 if upper else 1
    cdef double y = chi_square_guess(a, rate, u, z), low = 0, high = INFINITY, miss, step, damping, proposal
    cdef Tail tail
    for _ in range(200):
        if y < 1e-307:
            break
        tail = chi_square_tail(a, rate, y, upper)
        miss = sign * (tail.log_probability - goal)
        if miss < 0 or (upper and miss != miss):
            low = y
        else:
            high = y
        step = -miss / tail.slope
        damping = 1 + 0.5 * step * (tail.bend - sign * tail.slope)
        if 0.5 < damping < 2:
            step /= damping
        proposal = y * libm.exp(libm.fmax(libm.fmin(step, 2 if y > 1e-3 else 6), -40))
        if (libm.fabs(miss) < 2e-5 and libm.fabs(step) < 2e-5) or high - low < 4e-16 * y:
            return 2 * proposal  # the error of this last step is of third order
        if not low < proposal < high or step != step:
            proposal = 2 * low if high == INFINITY else libm.sqrt(low) * libm.sqrt(high) if low else high / 8
        y = proposal
    return 2 * y


cdef void chi_squares(
    const NormalTable* table, ChiSquareTable grid, const real* u, const real* nc, real* out, int vectors
) noexcept nogil:
    cdef real[MOST_VECTORS] z
    cdef real x, centrality, value
    cdef int i, lane
    if grid.cells:
        approximate_chi_squares(table, grid, u, nc, out, vectors)
        return
    normals(table, u, &z[0], vectors)
    for i in range(vectors):
        x, centrality = load(u + i), load(nc + i)
        value = where_valid(x, centrality, x)
        for lane in range(width(u)):
            if V_LANE(value, lane) >= 0:
                set_lane(&value, lane, exact_chi_square(
                    grid.df, V_LANE(centrality, lane), V_LANE(x, lane), V_LANE(z[i], lane)))
        V_STORE(out + i, value)
