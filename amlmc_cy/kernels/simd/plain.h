/* What each operation on registers means, written with no intrinsics and for any width.

   In the macros, s is the suffix of a name, V a vector type, S its scalar, and U a vector of unsigned
   integers of that size. */

#define EACH(v) for (int i = 0; i < (int)(sizeof(v) / sizeof((v)[0])); i++)
#define BY_LANE(V, expression) V r = {0}; EACH(r) r[i] = (expression); return r
#define SELECT(V, U, condition, x, y) (V)(((U)(x) & (U)(condition)) | ((U)(y) & ~(U)(condition)))

/* One rounding where the CPU has a fused multiply-add, and two where it would have to be emulated. */
#if defined(__FMA__) || defined(__aarch64__)
#define HAS_FMA 1
#define FUSED(V, a, b, c) \
    BY_LANE(V, sizeof(a[0]) == 4 ? __builtin_fmaf(a[i], b[i], c[i]) : __builtin_fma(a[i], b[i], c[i]))
#else
#define HAS_FMA 0
#define FUSED(V, a, b, c) return a * b + c
#endif

/* A float of type S has DIGITS bits after its point, and BIAS is added to its exponent. */
#define PLAIN_OPERATIONS(s, V, S, U, DIGITS, BIAS) \
    OP V splat_##s(double x) { return (S)x - (V){0}; } \
    OP V load_##s(const void *from) { V v; memcpy(&v, from, sizeof v); return v; } \
    OP void store_##s(void *to, V v) { memcpy(to, &v, sizeof v); } \
    OP double lane_##s(V v, int i) { return v[i]; } \
    \
    /* a < b ? x : y, and the like. lanes_less has a bit for each lane in which a < b. */ \
    OP V if_less_##s(V a, V b, V x, V y) { return SELECT(V, U, a < b, x, y); } \
    OP V if_at_most_##s(V a, V b, V x, V y) { return SELECT(V, U, a <= b, x, y); } \
    OP V if_equal_##s(V a, V b, V x, V y) { return SELECT(V, U, a == b, x, y); } \
    OP int lanes_less_##s(V a, V b) { int mask = 0; EACH(a) mask |= (a[i] < b[i]) << i; return mask; } \
    \
    /* The minimum and the maximum. Where either argument is NaN they return b, as x86 does. */ \
    OP V lesser_##s(V a, V b) { return if_less_##s(a, b, a, b); } \
    OP V greater_##s(V a, V b) { return if_less_##s(b, a, a, b); } \
    \
    OP V root_##s(V a) { BY_LANE(V, __builtin_sqrt(a[i])); } \
    OP V fmadd_##s(V a, V b, V c) { FUSED(V, a, b, c); } \
    \
    /* Whole numbers. Every float from 2^DIGITS up is whole, so adding that rounds, with ties to even. */ \
    OP V nearest_##s(V a) { \
        U sign = (U)a & (U)splat_##s(-0.0); \
        V size = (V)((U)a ^ sign), whole = splat_##s(1LL << DIGITS); \
        return if_less_##s(size, whole, (V)((U)((size + whole) - whole) ^ sign), a); \
    } \
    OP V floor_##s(V a) { V n = nearest_##s(a); return if_less_##s(a, n, n - 1, n); } \
    \
    /* x 2^n for x in [1/2, 2] and a whole n with |n| < 2 BIAS - 3. It takes two factors, because 2^n \
       alone can overflow where the product does not. */ \
    OP V scale_##s(V x, V n) { \
        V whole = splat_##s((3LL << (DIGITS - 1)) + BIAS + 1), half = (n * (S)0.5 + whole) - whole; \
        return x * (V)((U)(half + (whole - 1)) << DIGITS) * (V)((U)((n - half) + (whole - 1)) << DIGITS); \
    } \
    \
    /* m in [3/4, 3/2) and the exponent such that x = m 2^exponent, for a positive finite x. Adding half \
       the range of the fraction carries into the exponent where the mantissa is 3/2 or more. */ \
    OP V frexp_##s(V x, V *exponent) { \
        V whole = splat_##s(1LL << DIGITS), least = (V)(((U){0} + 1) << DIGITS); \
        U bits = (U)if_less_##s(x, least, x * whole, x) + ((U)least >> 1); \
        V offset = if_less_##s(x, least, whole + (BIAS + DIGITS), whole + BIAS); \
        *exponent = (V)(bits >> DIGITS | (U)whole) - offset; \
        return (V)((bits & ((U)least - 1)) + (U)splat_##s(0.75)); \
    } \
    \
    /* table[index], with the index truncated. The caller has clamped it to the table. */ \
    OP V gather_##s(const void *table, V index) { BY_LANE(V, ((const S *)table)[(int)index[i]]); } \
    /* out[k][i] = table[starts[i] + k] for k < 4. */ \
    OP void load_quads_##s(const void *table, const uint32_t *starts, V *out) { \
        for (int k = 0; k < 4; k++) { \
            V column = {0}; \
            EACH(column) column[i] = ((const S *)table)[starts[i] + k]; \
            out[k] = column; \
        } \
    } \
    /* table[e % 16], where e is the biased exponent of x. */ \
    OP V by_exponent_##s(const void *table, V x) { \
        BY_LANE(V, ((const S *)table)[((U)x)[i] >> DIGITS & 15]); \
    } \
    \
    /* pack writes the lanes of a mask side by side, and unpack puts such a run back into those lanes of v. \
       Both may touch one whole register of memory. */ \
    OP void pack_##s(void *to, V v, int mask) { \
        S *next = to; EACH(v) { *next = v[i]; next += mask >> i & 1; } \
    } \
    OP V unpack_##s(const void *from, V v, int mask) { \
        V taken = v, bit = v; \
        const S *next = from; \
        EACH(v) { taken[i] = *next; bit[i] = mask >> i & 1; next += mask >> i & 1; } \
        return if_less_##s((V){0}, bit, taken, v); \
    }

PLAIN_OPERATIONS(ps, f32v, float, u32v, 23, 127)
PLAIN_OPERATIONS(pd, f64v, double, u64v, 52, 1023)

/* The bits that are set in a mask of lanes. The constant lists the counts for 4 lanes. */
OP int count_lanes(int mask) {
    return LANES == 4 ? 0x4332322132212110ULL >> 4 * mask & 7 : __builtin_popcount(mask);
}

/* k b sqrt(a) + c, for a positive normal a. As a macro, it takes whichever root and FMA are in force. */
#define root_fmadd_ps(k, b, a, c) fmadd_ps((k) * (b), root_ps(a), c)

/* table[index % 16], and table[index % 8]. */
OP f32v look_up(const float *table, u32v index) { BY_LANE(f32v, table[index[i] % 16]); }
OP f32v look_up_8(const float *table, u32v index) { BY_LANE(f32v, table[index[i] % 8]); }

/* The lower (half = 0) or upper (half = 1) lanes of v in float64, and back. */
OP f64v widen(f32v v, int half) { BY_LANE(f64v, v[LANES / 2 * half + i]); }
OP f32v narrow(f64v low, f64v high) { BY_LANE(f32v, i < LANES / 2 ? low[i] : high[i - LANES / 2]); }

/* From each 128 bits, the first (half = 0) or last four 16-bit fields, each as field << 16 | 0x8000. */
OP u32v spread_fields(u64v words, int half) {
    BY_LANE(u32v, (uint32_t)((u16v)words)[i / 4 * 8 + 4 * half + i % 4] << 16 | 0x8000);
}

OP u64v xor3(u64v a, u64v b, u64v c) { return a ^ b ^ c; }
OP u64v xor_masked(u64v a, u64v b, u64v mask) { return a ^ (b & mask); }
#define rotate_left(v, k) ((v) << (k) | (v) >> (64 - (k)))

/* 16-bit integers. A sum or a difference saturates, and a product is a b / 2^15, rounded half up. */
OP int16_t saturated(int x) { return x < INT16_MIN ? INT16_MIN : x > INT16_MAX ? INT16_MAX : x; }
OP i16v add_i16(i16v a, i16v b) { BY_LANE(i16v, saturated(a[i] + b[i])); }
OP i16v subtract_i16(i16v a, i16v b) { BY_LANE(i16v, saturated(a[i] - b[i])); }
OP i16v lesser_i16(i16v a, i16v b) { return SELECT(i16v, i16v, a < b, a, b); }
OP i16v greater_i16(i16v a, i16v b) { return SELECT(i16v, i16v, a < b, b, a); }
OP i16v times_i16(i16v a, i16v b) { BY_LANE(i16v, (a[i] * b[i] + 0x4000) >> 15); }

/* The sum of each two neighbouring products: of 16 bits by 16, and of an unsigned byte by a signed one. The
   second must not overflow. */
OP u32v pair_products(i16v a, i16v b) {
    BY_LANE(u32v, (uint32_t)(a[2 * i] * b[2 * i]) + (uint32_t)(a[2 * i + 1] * b[2 * i + 1]));
}
OP i16v weigh_bytes(i16v weights, i16v b) {
    return (weights & 255) * ((i16v)((u16v)b << 8) >> 8) + (weights >> 8 & 255) * (b >> 8);
}

/* For each byte of the index, which is below 16, that byte of the same 128 bits of the table. */
OP i16v look_up_bytes(const i16v *table, u64v index) {
    u64v found = {0};
    EACH(found) {
        const uint8_t *bytes = (const uint8_t *)table + i / 2 * 16;
        uint64_t word = 0;
        for (int k = 0; k < 64; k += 8) word |= (uint64_t)bytes[index[i] >> k & 15] << k;
        found[i] = word;
    }
    return (i16v)found;
}

/* table[index % 64], for each 16 bits of the index. */
OP i16v look_up_64(const i16v *table, u64v index) {
    BY_LANE(i16v, ((const int16_t *)table)[((u16v)index)[i] % 64]);
}

/* Fills whatever tables the operations need, once. */
OP void prepare_lanes(void) {}
