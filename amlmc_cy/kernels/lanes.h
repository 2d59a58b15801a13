/* SIMD registers as C types, and the operations on them that Cython has no syntax for.
   Arithmetic, shifts and bitwise operators need no help: gcc and clang apply them lane by lane.
   A name that ends in _ps is for float32 and _pd for float64; the V_ macros choose by type. */
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#define X86(name) _mm512_##name
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#define X86(name) _mm256_##name
#else
#define VECTOR_BYTES 16
#if defined(__SSE2__)
#define X86(name) _mm_##name
#endif
#endif

#if defined(X86)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define LANES (VECTOR_BYTES / 4)
#define SLICES (64 / VECTOR_BYTES)

/* The kernels are specialised by inlining with constant flags, so inlining cannot be a hint. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))
#define OP static CYTHON_INLINE

typedef float f32v __attribute__((vector_size(VECTOR_BYTES)));
typedef double f64v __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t i32v __attribute__((vector_size(VECTOR_BYTES)));
typedef int64_t i64v __attribute__((vector_size(VECTOR_BYTES)));
typedef uint32_t u32v __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t u64v __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t u16v __attribute__((vector_size(VECTOR_BYTES)));

#define EACH(v) for (int i = 0; i < (int)(sizeof(v) / sizeof((v)[0])); i++)
#define BY_LANE(V, expression) V r = {0}; EACH(r) r[i] = (expression); return r
#define AS_U32(v) ((u32v)(v))
#define AS_U64(v) ((u64v)(v))
#define AS_F32(v) ((f32v)(v))
#define AS_F64(v) ((f64v)(v))
#define splat_u64(x) ((u64v){0} + (uint64_t)(x))
#define splat_u32(x) ((u32v){0} + (uint32_t)(x))
#define trailing_zeros(x) __builtin_ctzll(x)
#define bit_length(x) (64 - __builtin_clzll(x))
#define signed_to_f32(v) __builtin_convertvector((i32v)(v), f32v)
#define truncate_to_u32(v) ((u32v)__builtin_convertvector(v, i32v))
#define is_raised(flag) __atomic_load_n(flag, __ATOMIC_RELAXED)
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* Comparisons. if_less(a, b, x, y) is a < b ? x : y, and lanes_less(a, b) has a bit for each lane. */
#if VECTOR_BYTES == 64
#define CHOOSE(s, V, I, op, code) X86(mask_blend_##s)(X86(cmp_##s##_mask)(a, b, code), y, x)
#define LANES_LESS(s) return X86(cmp_##s##_mask)(a, b, _CMP_LT_OQ)
#else
#define CHOOSE(s, V, I, op, code) (V)(((I)x & (I)(a op b)) | ((I)y & ~(I)(a op b)))
#if defined(X86)
#define LANES_LESS(s) return X86(movemask_##s)((__typeof__(a))(a < b))
#else
#define LANES_LESS(s) int mask = 0; EACH(a) mask |= (a[i] < b[i]) << i; return mask
#endif
#endif

/* lesser and greater return their second argument where either is NaN, as x86 does. */
#if defined(X86)
#define LESSER(s) X86(min_##s)(a, b)
#define GREATER(s) X86(max_##s)(a, b)
#define ROOT(s, V, neon) return X86(sqrt_##s)(a)
#else
#define LESSER(s) if_less_##s(a, b, a, b)
#define GREATER(s) if_less_##s(b, a, a, b)
#if defined(__aarch64__)
#define ROOT(s, V, neon) return vsqrtq_##neon(a)
#else
#define ROOT(s, V, neon) BY_LANE(V, __builtin_sqrt(a[i]))
#endif
#endif

#if VECTOR_BYTES > 16
#define FMADD(s, neon) X86(fmadd_##s)(a, b, c)
#elif defined(__aarch64__)
#define FMADD(s, neon) vfmaq_##neon(c, a, b)
#else
#define FMADD(s, neon) a * b + c
#endif

/* Rounding to a whole number. Without an instruction for it, adding a power of two does the work. */
#if VECTOR_BYTES == 64
#define NEAREST(s, V, I, neon) return X86(roundscale_##s)(a, _MM_FROUND_TO_NEAREST_INT)
#define ROUND_DOWN(s, V, neon) return X86(roundscale_##s)(a, _MM_FROUND_TO_NEG_INF)
#elif VECTOR_BYTES == 32
#define NEAREST(s, V, I, neon) return X86(round_##s)(a, _MM_FROUND_TO_NEAREST_INT)
#define ROUND_DOWN(s, V, neon) return X86(round_##s)(a, _MM_FROUND_TO_NEG_INF)
#elif defined(__aarch64__)
#define NEAREST(s, V, I, neon) return vrndnq_##neon(a)
#define ROUND_DOWN(s, V, neon) return vrndmq_##neon(a)
#else
#define NEAREST(s, V, I, neon) I sign = (I)a & (I)splat_##s(-0.0); \
    V size = (V)((I)a ^ sign), whole = splat_##s(sizeof(a[0]) == 4 ? 0x1p23 : 0x1p52); \
    return if_less_##s(size, whole, (V)((I)((size + whole) - whole) ^ sign), a)
#define ROUND_DOWN(s, V, neon) V n = nearest_##s(a); return if_less_##s(a, n, n - 1, n)
#endif

/* gather(table, index) truncates the index, which the caller has clamped to the table. */
#if VECTOR_BYTES == 64
#define GATHER(s, V, S) return X86(i32gather_##s)(X86(cvtt##s##_epi32)(index), table, sizeof(S))
#elif VECTOR_BYTES == 32
#define GATHER(s, V, S) return X86(i32gather_##s)(table, X86(cvtt##s##_epi32)(index), sizeof(S))
#else
#define GATHER(s, V, S) BY_LANE(V, ((const S *)table)[(int)index[i]])
#endif

/* pack writes the masked lanes side by side, and unpack puts such a run back in place.
   Both may touch one whole register of memory. */
#if VECTOR_BYTES == 64
#define PACK(s, V, S) store_##s(to, X86(mask_compress_##s)(v, mask, v))
#define UNPACK(s, V, S) return X86(mask_expand_##s)(v, mask, load_##s(from))
static void prepare_lanes(void) {}
#elif VECTOR_BYTES == 32
/* For each mask, the order of the 32-bit lanes. Unpacking marks a lane to keep with a negative index. */
static int8_t pack_ps_order[256][8], pack_pd_order[16][8], unpack_ps_order[256][8], unpack_pd_order[16][8];
static void fill_orders(int8_t (*pack)[8], int8_t (*unpack)[8], int width) {
    for (int mask = 0; mask < 1 << (8 / width); mask++)
        for (int i = 0, n = 0; i < 8; i++) {
            int taken = mask >> (i / width) & 1;
            unpack[mask][i] = taken ? n : -1;
            if (taken) pack[mask][n++] = i;
        }
}
static void prepare_lanes(void) {
    fill_orders(pack_ps_order, unpack_ps_order, 1);
    fill_orders(pack_pd_order, unpack_pd_order, 2);
}
#define ORDER(table) _mm256_cvtepi8_epi32(_mm_loadl_epi64((const void *)table[mask]))
#define PACK(s, V, S) store_ps(to, _mm256_permutevar8x32_ps((f32v)v, ORDER(pack_##s##_order)))
#define UNPACK(s, V, S) __m256i order = ORDER(unpack_##s##_order); \
    return (V)_mm256_blendv_ps(_mm256_permutevar8x32_ps(load_ps(from), order), (f32v)v, (f32v)order)
#else
#define PACK(s, V, S) S *next = to; EACH(v) { *next = v[i]; next += mask >> i & 1; }
#define UNPACK(s, V, S) V taken = v, bit = v; const S *next = from; \
    EACH(v) { taken[i] = *next; bit[i] = mask >> i & 1; next += mask >> i & 1; } \
    return if_less_##s((V){0}, bit, taken, v)
static void prepare_lanes(void) {}
#endif

#if VECTOR_BYTES > 16
#define count_lanes(mask) __builtin_popcount(mask)
#else
#define count_lanes(mask) ((int)(0x4332322132212110ULL >> 4 * (mask) & 7))
#endif

#define DEFINE_OPERATIONS(s, V, S, I, neon) \
    OP V splat_##s(double x) { return (S)x - (V){0}; } \
    OP V load_##s(const void *from) { V v; memcpy(&v, from, sizeof v); return v; } \
    OP void store_##s(void *to, V v) { memcpy(to, &v, sizeof v); } \
    OP double lane_##s(V v, int i) { return v[i]; } \
    OP V if_less_##s(V a, V b, V x, V y) { return CHOOSE(s, V, I, <, _CMP_LT_OQ); } \
    OP V if_at_most_##s(V a, V b, V x, V y) { return CHOOSE(s, V, I, <=, _CMP_LE_OQ); } \
    OP V if_equal_##s(V a, V b, V x, V y) { return CHOOSE(s, V, I, ==, _CMP_EQ_OQ); } \
    OP int lanes_less_##s(V a, V b) { LANES_LESS(s); } \
    OP V lesser_##s(V a, V b) { return LESSER(s); } \
    OP V greater_##s(V a, V b) { return GREATER(s); } \
    OP V rounded_root_##s(V a) { ROOT(s, V, neon); } \
    OP V nearest_##s(V a) { NEAREST(s, V, I, neon); } \
    OP V floor_##s(V a) { ROUND_DOWN(s, V, neon); } \
    OP V fmadd_##s(V a, V b, V c) { return FMADD(s, neon); } \
    OP V plain_root_fmadd_##s(V k, V b, V a, V c) { return fmadd_##s(k * b, rounded_root_##s(a), c); } \
    OP V gather_##s(const void *table, V index) { GATHER(s, V, S); } \
    OP void pack_##s(void *to, V v, int mask) { PACK(s, V, S); } \
    OP V unpack_##s(const void *from, V v, int mask) { UNPACK(s, V, S); }

DEFINE_OPERATIONS(ps, f32v, float, i32v, f32)
DEFINE_OPERATIONS(pd, f64v, double, i64v, f64)

#if VECTOR_BYTES == 64
/* The 512-bit square root holds the divider for about 20 cycles. An estimate and one Newton step
   stay within an ulp at a fifth of that. The step underflows for a subnormal, and the fix-up passes
   zeros and +inf through. */
OP f32v root_ps(f32v a) {
    f32v inverse = _mm512_rsqrt14_ps(a), guess = a * inverse;
    f32v better = fmadd_ps(_mm512_fnmadd_ps(guess, guess, a), 0.5f * inverse, guess);
    __mmask16 subnormal = _mm512_fpclass_ps_mask(a, 0x20);
    if (RARELY(subnormal)) better = _mm512_mask_sqrt_ps(better, subnormal, a);
    return _mm512_fixupimm_ps(better, a, _mm512_set1_epi32(0x00100100), 0);
}

/* k b sqrt(a) + c for a positive normal a, with the Newton step folded into the product. */
OP f32v root_fmadd_ps(f32v k, f32v b, f32v a, f32v c) {
    f32v inverse = _mm512_rsqrt14_ps(a), guess = a * inverse;
    return fmadd_ps(0.5f * k * b * guess, _mm512_fnmadd_ps(guess, inverse, splat_ps(3)), c);
}
#else
#define root_ps rounded_root_ps
#define root_fmadd_ps plain_root_fmadd_ps
#endif
#define root_pd rounded_root_pd
#define root_fmadd_pd plain_root_fmadd_pd

/* table[exponent % 16], where exponent is the biased exponent of x. */
OP f32v by_exponent_ps(const void *table, f32v x) {
    u32v index = (u32v)x >> 23;
#if VECTOR_BYTES == 64
    return _mm512_permutexvar_ps((__m512i)index, load_ps(table));
#elif VECTOR_BYTES == 32
    f32v low = _mm256_permutevar8x32_ps(load_ps(table), (__m256i)index);
    f32v high = _mm256_permutevar8x32_ps(load_ps((const float *)table + 8), (__m256i)index);
    /* gcc 12 puts a needless comparison before the intrinsic for this instruction. */
    __asm__("vblendvps %3, %2, %1, %0" : "=x"(low) : "x"(low), "x"(high), "x"((u32v)x << 5));
    return low;
#elif defined(__aarch64__)
    u32v bytes = (index & 15) * 0x04040404 + 0x03020100;
    return (f32v)vqtbl4q_u8(vld1q_u8_x4(table), (uint8x16_t)bytes);
#else
    BY_LANE(f32v, ((const float *)table)[index[i] & 15]);
#endif
}

/* Entries 6 to 13 of such a table in one register, and a look-up among them. Only AVX2 has a use for these. */
#if VECTOR_BYTES == 32
#define widest_octaves(table) _mm256_blend_ps(load_ps((table) + 8), load_ps(table), 0xC0)
#define lane_by_exponent(entries, x) _mm256_permutevar8x32_ps(entries, (__m256i)((u32v)(x) >> 23))
#else
#define widest_octaves(table) splat_ps(0)
#define lane_by_exponent(entries, x) (entries)
#endif

OP f64v by_exponent_pd(const void *table, f64v x) {
    u64v index = (u64v)x >> 52;
#if VECTOR_BYTES == 64
    return _mm512_permutex2var_pd(load_pd(table), (__m512i)index, load_pd((const double *)table + 8));
#else
    BY_LANE(f64v, ((const double *)table)[index[i] & 15]);
#endif
}

#define BY_TYPE(name, v) _Generic((v), f32v: name##_ps, f64v: name##_pd)
#define V_LIKE(v, x) BY_TYPE(splat, v)(x)
#define V_LOAD(p) BY_TYPE(load, *(p))((const void *)(p))
#define V_STORE(p, v) BY_TYPE(store, v)(p, v)
#define V_LANE(v, i) BY_TYPE(lane, v)(v, i)
#define V_IF_LESS(a, b, x, y) BY_TYPE(if_less, a)(a, b, x, y)
#define V_IF_AT_MOST(a, b, x, y) BY_TYPE(if_at_most, a)(a, b, x, y)
#define V_IF_EQUAL(a, b, x, y) BY_TYPE(if_equal, a)(a, b, x, y)
#define V_LANES_LESS(a, b) BY_TYPE(lanes_less, a)(a, b)
#define V_LESSER(a, b) BY_TYPE(lesser, a)(a, b)
#define V_GREATER(a, b) BY_TYPE(greater, a)(a, b)
#define V_NEAREST(a) BY_TYPE(nearest, a)(a)
#define V_FLOOR(a) BY_TYPE(floor, a)(a)
#define V_ROOT(a) BY_TYPE(root, a)(a)
#define V_ROOT_FMADD(k, b, a, c) BY_TYPE(root_fmadd, a)(k, b, a, c)
#define V_FMADD(a, b, c) BY_TYPE(fmadd, a)(a, b, c)
#define V_GATHER(table, index) BY_TYPE(gather, index)(table, index)
#define V_BY_EXPONENT(table, x) BY_TYPE(by_exponent, x)(table, x)
#define V_PACK(to, v, mask) BY_TYPE(pack, v)(to, v, mask)
#define V_UNPACK(from, v, mask) BY_TYPE(unpack, v)(from, v, mask)

/* The lower (half = 0) or upper (half = 1) lanes of v in float64. */
OP f64v widen(f32v v, int half) {
#if VECTOR_BYTES == 64
    return _mm512_cvtps_pd(half ? _mm512_extractf32x8_ps(v, 1) : _mm512_castps512_ps256(v));
#elif VECTOR_BYTES == 32
    return _mm256_cvtps_pd(half ? _mm256_extractf128_ps(v, 1) : _mm256_castps256_ps128(v));
#elif defined(X86)
    return _mm_cvtps_pd(half ? (f32v)_mm_movehl_ps(v, v) : v);
#else
    BY_LANE(f64v, v[2 * half + i]);
#endif
}

OP f32v narrow(f64v low, f64v high) {
#if VECTOR_BYTES == 64
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high), 1);
#elif VECTOR_BYTES == 32
    return _mm256_set_m128(_mm256_cvtpd_ps(high), _mm256_cvtpd_ps(low));
#elif defined(X86)
    return _mm_movelh_ps(_mm_cvtpd_ps(low), _mm_cvtpd_ps(high));
#else
    BY_LANE(f32v, i < 2 ? low[i] : high[i - 2]);
#endif
}

/* out[k][i] = table[starts[i] + k] for k < 4. Whole loads and a transpose are several times as fast as
   four gathers. */
OP void load_quads(const float *table, const uint32_t *starts, f32v *out) {
#if defined(X86)
#define QUAD(i) _mm_loadu_ps(table + starts[i])
    f32v rows[4];
    for (int k = 0; k < 4; k++) {
#if VECTOR_BYTES == 64
        rows[k] = _mm512_broadcast_f32x4(QUAD(k));
        for (int j = 1; j < 4; j++) rows[k] = _mm512_mask_broadcast_f32x4(rows[k], 15 << 4 * j, QUAD(k + 4 * j));
#elif VECTOR_BYTES == 32
        rows[k] = _mm256_set_m128(QUAD(k + 4), QUAD(k));
#else
        rows[k] = QUAD(k);
#endif
    }
    f32v a = X86(unpacklo_ps)(rows[0], rows[1]), b = X86(unpacklo_ps)(rows[2], rows[3]);
    f32v c = X86(unpackhi_ps)(rows[0], rows[1]), d = X86(unpackhi_ps)(rows[2], rows[3]);
    out[0] = X86(shuffle_ps)(a, b, 0x44), out[1] = X86(shuffle_ps)(a, b, 0xEE);
    out[2] = X86(shuffle_ps)(c, d, 0x44), out[3] = X86(shuffle_ps)(c, d, 0xEE);
#else
    for (int k = 0; k < 4; k++)
        out[k] = (f32v){table[starts[0] + k], table[starts[1] + k], table[starts[2] + k], table[starts[3] + k]};
#endif
}

/* From each 128 bits, the first (half = 0) or last four 16-bit fields, each as field << 16 | 0x8000. */
OP u32v spread_fields(u64v words, int half) {
    u16v middle = (u16v){0} + 0x8000;
#if defined(X86)
    typedef long long integers __attribute__((vector_size(VECTOR_BYTES)));
    return (u32v)(half ? X86(unpackhi_epi16)((integers)middle, (integers)words)
                       : X86(unpacklo_epi16)((integers)middle, (integers)words));
#else
    BY_LANE(u32v, (uint32_t)((u16v)words)[4 * half + i] << 16 | middle[0]);
#endif
}

OP u64v xor3(u64v a, u64v b, u64v c) {
#if VECTOR_BYTES == 64
    return (u64v)_mm512_ternarylogic_epi64((__m512i)a, (__m512i)b, (__m512i)c, 0x96);
#else
    return a ^ b ^ c;
#endif
}

OP u64v xor_masked(u64v a, u64v b, u64v mask) {
#if VECTOR_BYTES == 64
    return (u64v)_mm512_ternarylogic_epi64((__m512i)a, (__m512i)b, (__m512i)mask, 0x78);
#else
    return a ^ (b & mask);
#endif
}

#if VECTOR_BYTES == 64
#define rotate_left(v, k) ((u64v)_mm512_rol_epi64((__m512i)(v), k))
#else
#define rotate_left(v, k) ((v) << (k) | (v) >> (64 - (k)))
#endif

/* Round to the nearest float16, ties to even, and come back. */
OP f32v through_float16(f32v v) {
#if VECTOR_BYTES > 16
    return X86(cvtph_ps)(X86(cvtps_ph)(v, _MM_FROUND_TO_NEAREST_INT));
#else
    /* Adding 2^13 times the leading bit leaves 11 bits; below 2^-14 the spacing is fixed. */
    f32v size = (f32v)((u32v)v & 0x7FFFFFFF), leading = (f32v)((u32v)v & 0x7F800000);
    f32v magic = 8192.0f * lesser_ps(greater_ps(leading, splat_ps(0x1p-14)), splat_ps(0x1p16));
    size = (size + magic) - magic;
    size = if_less_ps(splat_ps(65504), size, splat_ps(__builtin_inf()), size);
    return (f32v)((u32v)size | ((u32v)v & 0x80000000));
#endif
}
