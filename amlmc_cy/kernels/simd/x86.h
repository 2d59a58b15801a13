/* The operations of plain.h for which SSE2, AVX2 or AVX-512 has instructions.

   `#define name native_name` makes all later code, the definition below it included, use the new function,
   and leaves the plain one for twins.h to compare it with. */
#include <immintrin.h>

#if LANES == 16
#define X86(name) _mm512_##name
typedef __m512i integers;
#elif LANES == 8
#define X86(name) _mm256_##name
typedef __m256i integers;
#else
#define X86(name) _mm_##name
typedef __m128i integers;
#endif
#define IN_BOTH_PRECISIONS(define) define(ps, f32v) define(pd, f64v)

/* Every width. */

#define lesser_ps native_lesser_ps
#define lesser_pd native_lesser_pd
#define greater_ps native_greater_ps
#define greater_pd native_greater_pd
#define ORDERING(s, V) \
    OP V lesser_##s(V a, V b) { return X86(min_##s)(a, b); } \
    OP V greater_##s(V a, V b) { return X86(max_##s)(a, b); }
IN_BOTH_PRECISIONS(ORDERING)

#define root_pd native_root_pd
OP f64v root_pd(f64v a) { return X86(sqrt_pd)(a); }

#define spread_fields native_spread_fields
OP u32v spread_fields(u64v words, int half) {
    integers middle = X86(set1_epi16)(-0x8000), fields = (integers)words;
    return (u32v)(half ? X86(unpackhi_epi16)(middle, fields) : X86(unpacklo_epi16)(middle, fields));
}

#define add_i16 native_add_i16
#define subtract_i16 native_subtract_i16
#define lesser_i16 native_lesser_i16
#define greater_i16 native_greater_i16
#define pair_products native_pair_products
#define ON_INTEGERS(Result, name, instruction) \
    OP Result name(i16v a, i16v b) { return (Result)X86(instruction)((integers)a, (integers)b); }
ON_INTEGERS(i16v, add_i16, adds_epi16)
ON_INTEGERS(i16v, subtract_i16, subs_epi16)
ON_INTEGERS(i16v, lesser_i16, min_epi16)
ON_INTEGERS(i16v, greater_i16, max_epi16)
ON_INTEGERS(u32v, pair_products, madd_epi16)

/* Whole loads and a transpose are several times as fast as four gathers. In row k, each 128 bits come from
   the cell of their own k-th lane. */
#define load_quads_ps native_load_quads_ps
OP void load_quads_ps(const void *table, const uint32_t *starts, f32v *out) {
#define QUAD(i) _mm_loadu_ps((const float *)table + starts[i])
    f32v rows[4];
    for (int k = 0; k < 4; k++) {
#if LANES == 16
        rows[k] = _mm512_broadcast_f32x4(QUAD(k));
        for (int j = 1; j < 4; j++)
            rows[k] = _mm512_mask_broadcast_f32x4(rows[k], 15 << 4 * j, QUAD(k + 4 * j));
#elif LANES == 8
        rows[k] = _mm256_set_m128(QUAD(k + 4), QUAD(k));
#else
        rows[k] = QUAD(k);
#endif
    }
    f32v a = X86(unpacklo_ps)(rows[0], rows[1]), b = X86(unpacklo_ps)(rows[2], rows[3]);
    f32v c = X86(unpackhi_ps)(rows[0], rows[1]), d = X86(unpackhi_ps)(rows[2], rows[3]);
    out[0] = X86(shuffle_ps)(a, b, 0x44), out[1] = X86(shuffle_ps)(a, b, 0xEE);
    out[2] = X86(shuffle_ps)(c, d, 0x44), out[3] = X86(shuffle_ps)(c, d, 0xEE);
}

/* SSE2 and AVX2. */
#if LANES < 16

#define lanes_less_ps native_lanes_less_ps
#define lanes_less_pd native_lanes_less_pd
#define SIGN_MASK(s, V) OP int lanes_less_##s(V a, V b) { return X86(movemask_##s)((V)(a < b)); }
IN_BOTH_PRECISIONS(SIGN_MASK)

#define root_ps native_root_ps
OP f32v root_ps(f32v a) { return X86(sqrt_ps)(a); }
#endif

/* AVX2 and AVX-512. */
#if LANES > 4

#define fmadd_ps native_fmadd_ps
#define fmadd_pd native_fmadd_pd
#define nearest_ps native_nearest_ps
#define nearest_pd native_nearest_pd
#define floor_ps native_floor_ps
#define floor_pd native_floor_pd
#if LANES == 16
#define ROUND(s) X86(roundscale_##s)
#else
#define ROUND(s) X86(round_##s)
#endif
#define ARITHMETIC(s, V) \
    OP V fmadd_##s(V a, V b, V c) { return X86(fmadd_##s)(a, b, c); } \
    OP V nearest_##s(V a) { return ROUND(s)(a, _MM_FROUND_TO_NEAREST_INT); } \
    OP V floor_##s(V a) { return ROUND(s)(a, _MM_FROUND_TO_NEG_INF); }
IN_BOTH_PRECISIONS(ARITHMETIC)

#define times_i16 native_times_i16
#define weigh_bytes native_weigh_bytes
#define look_up_bytes native_look_up_bytes
ON_INTEGERS(i16v, times_i16, mulhrs_epi16)
ON_INTEGERS(i16v, weigh_bytes, maddubs_epi16)
OP i16v look_up_bytes(const i16v *table, u64v index) {
    return (i16v)X86(shuffle_epi8)((integers)*table, (integers)index);
}

/* As in float32, with two rows for the first two numbers of the cells and two for the others. */
#define load_quads_pd native_load_quads_pd
OP void load_quads_pd(const void *table, const uint32_t *starts, f64v *out) {
#define PAIR(i, k) _mm_loadu_pd((const double *)table + starts[i] + k)
    for (int k = 0; k < 4; k += 2) {
        f64v rows[2];
        for (int i = 0; i < 2; i++) {
#if LANES == 16
            rows[i] = _mm512_broadcast_f64x2(PAIR(i, k));
            for (int j = 1; j < 4; j++)
                rows[i] = _mm512_mask_broadcast_f64x2(rows[i], 3 << 2 * j, PAIR(i + 2 * j, k));
#else
            rows[i] = _mm256_set_m128d(PAIR(i + 2, k), PAIR(i, k));
#endif
        }
        out[k] = X86(unpacklo_pd)(rows[0], rows[1]), out[k + 1] = X86(unpackhi_pd)(rows[0], rows[1]);
    }
}
#endif

#define widen native_widen
#define narrow native_narrow
#if LANES == 16
#include "simd/avx512.h"
#elif LANES == 8
#include "simd/avx2.h"
#else
#define times_i16 native_times_i16
OP i16v times_i16(i16v a, i16v b) {
    return (i16v)_mm_mulhi_epi16((integers)a, (integers)b) * 2 + (i16v)((((u16v)a * (u16v)b >> 14) + 1) >> 1);
}
OP f64v widen(f32v v, int half) { return _mm_cvtps_pd(half ? (f32v)_mm_movehl_ps(v, v) : v); }
OP f32v narrow(f64v low, f64v high) { return _mm_movelh_ps(_mm_cvtpd_ps(low), _mm_cvtpd_ps(high)); }
#endif
