/* The part of x86.h that is for AVX-512 alone. */

OP f64v widen(f32v v, int half) {
    return _mm512_cvtps_pd(half ? _mm512_extractf32x8_ps(v, 1) : _mm512_castps512_ps256(v));
}
OP f32v narrow(f64v low, f64v high) {
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high), 1);
}

#define if_less_ps native_if_less_ps
#define if_less_pd native_if_less_pd
#define if_at_most_ps native_if_at_most_ps
#define if_at_most_pd native_if_at_most_pd
#define if_equal_ps native_if_equal_ps
#define if_equal_pd native_if_equal_pd
#define lanes_less_ps native_lanes_less_ps
#define lanes_less_pd native_lanes_less_pd
#define BLEND(s, relation) X86(mask_blend_##s)(X86(cmp_##s##_mask)(a, b, relation), y, x)
#define COMPARISONS(s, V) \
    OP V if_less_##s(V a, V b, V x, V y) { return BLEND(s, _CMP_LT_OQ); } \
    OP V if_at_most_##s(V a, V b, V x, V y) { return BLEND(s, _CMP_LE_OQ); } \
    OP V if_equal_##s(V a, V b, V x, V y) { return BLEND(s, _CMP_EQ_OQ); } \
    OP int lanes_less_##s(V a, V b) { return X86(cmp_##s##_mask)(a, b, _CMP_LT_OQ); }
IN_BOTH_PRECISIONS(COMPARISONS)

#define scale_ps native_scale_ps
#define scale_pd native_scale_pd
#define frexp_ps native_frexp_ps
#define frexp_pd native_frexp_pd
#define EXPONENTS(s, V) \
    OP V scale_##s(V x, V n) { return X86(scalef_##s)(x, n); } \
    OP V frexp_##s(V x, V *exponent) { \
        V m = X86(getmant_##s)(x, _MM_MANT_NORM_p75_1p5, _MM_MANT_SIGN_zero); \
        *exponent = X86(getexp_##s)(x) - X86(getexp_##s)(m); \
        return m; \
    }
IN_BOTH_PRECISIONS(EXPONENTS)

#define gather_ps native_gather_ps
#define gather_pd native_gather_pd
#define pack_ps native_pack_ps
#define pack_pd native_pack_pd
#define unpack_ps native_unpack_ps
#define unpack_pd native_unpack_pd
#define MOVES(s, V) \
    OP V gather_##s(const void *table, V index) { \
        return X86(i32gather_##s)(X86(cvtt##s##_epi32)(index), table, sizeof index[0]); \
    } \
    OP void pack_##s(void *to, V v, int mask) { store_##s(to, X86(mask_compress_##s)(v, mask, v)); } \
    OP V unpack_##s(const void *from, V v, int mask) { return X86(mask_expand_##s)(v, mask, load_##s(from)); }
IN_BOTH_PRECISIONS(MOVES)

#define look_up native_look_up
OP f32v look_up(const float *table, u32v index) {
    return _mm512_permutexvar_ps((integers)index, load_ps(table));
}

#define look_up_64 native_look_up_64
OP i16v look_up_64(const i16v *table, u64v index) {
    return (i16v)_mm512_permutex2var_epi16((integers)table[0], (integers)index, (integers)table[1]);
}

#define by_exponent_ps native_by_exponent_ps
OP f32v by_exponent_ps(const void *table, f32v x) { return look_up(table, (u32v)x >> 23); }

#define by_exponent_pd native_by_exponent_pd
OP f64v by_exponent_pd(const void *table, f64v x) {
    integers index = (integers)((u64v)x >> 52);
    return _mm512_permutex2var_pd(load_pd(table), index, load_pd((const double *)table + 8));
}

/* On Intel's CPUs the 512-bit square root holds the divider for about 20 cycles. An estimate and one Newton
   step stay within an ulp at a fifth of that. The step underflows for a subnormal, and the fix-up passes
   zeros and +inf through. */
#define root_ps native_root_ps
OP f32v root_ps(f32v a) {
    f32v inverse = _mm512_rsqrt14_ps(a), guess = a * inverse;
    f32v better = fmadd_ps(_mm512_fnmadd_ps(guess, guess, a), 0.5f * inverse, guess);
    __mmask16 subnormal = _mm512_fpclass_ps_mask(a, 0x20);
    if (RARELY(subnormal)) better = _mm512_mask_sqrt_ps(better, subnormal, a);
    return _mm512_fixupimm_ps(better, a, _mm512_set1_epi32(0x00100100), 0);
}

/* With the Newton step folded into the product. */
#undef root_fmadd_ps
#define root_fmadd_ps native_root_fmadd_ps
OP f32v root_fmadd_ps(f32v k, f32v b, f32v a, f32v c) {
    f32v inverse = _mm512_rsqrt14_ps(a), guess = a * inverse;
    return fmadd_ps(0.5f * k * b * guess, _mm512_fnmadd_ps(guess, inverse, splat_ps(3)), c);
}

/* The last argument of a ternary logic instruction is its truth table. */
#define xor3 native_xor3
OP u64v xor3(u64v a, u64v b, u64v c) {
    return (u64v)_mm512_ternarylogic_epi64((integers)a, (integers)b, (integers)c, 0x96);
}

#define xor_masked native_xor_masked
OP u64v xor_masked(u64v a, u64v b, u64v mask) {
    return (u64v)_mm512_ternarylogic_epi64((integers)a, (integers)b, (integers)mask, 0x78);
}

#undef rotate_left
#define rotate_left native_rotate_left
#define native_rotate_left(v, k) ((u64v)_mm512_rol_epi64((integers)(v), k))
