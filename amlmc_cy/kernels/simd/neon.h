/* The operations of plain.h for which NEON has instructions. x86.h explains the renaming. */
#include <arm_neon.h>

#define root_ps native_root_ps
#define root_pd native_root_pd
#define fmadd_ps native_fmadd_ps
#define fmadd_pd native_fmadd_pd
#define nearest_ps native_nearest_ps
#define nearest_pd native_nearest_pd
#define floor_ps native_floor_ps
#define floor_pd native_floor_pd
#define ARITHMETIC(s, V, neon) \
    OP V root_##s(V a) { return vsqrtq_##neon(a); } \
    OP V fmadd_##s(V a, V b, V c) { return vfmaq_##neon(c, a, b); } \
    OP V nearest_##s(V a) { return vrndnq_##neon(a); } \
    OP V floor_##s(V a) { return vrndmq_##neon(a); }
ARITHMETIC(ps, f32v, f32)
ARITHMETIC(pd, f64v, f64)

/* NEON looks up bytes, so each lane asks for the four of its entry. */
#define look_up native_look_up
OP f32v look_up(const float *table, u32v index) {
    u32v bytes = (index & 15) * 0x04040404 + 0x03020100;
    return (f32v)vqtbl4q_u8(vld1q_u8_x4((const uint8_t *)table), (uint8x16_t)bytes);
}

#define by_exponent_ps native_by_exponent_ps
OP f32v by_exponent_ps(const void *table, f32v x) { return look_up(table, (u32v)x >> 23); }

/* The product saturates at -1 times -1, where the others wrap; no kernel multiplies those. */
#define add_i16 native_add_i16
#define subtract_i16 native_subtract_i16
#define times_i16 native_times_i16
#define ON_INTEGERS(name, instruction) \
    OP i16v name(i16v a, i16v b) { return (i16v)instruction((int16x8_t)a, (int16x8_t)b); }
ON_INTEGERS(add_i16, vqaddq_s16)
ON_INTEGERS(subtract_i16, vqsubq_s16)
ON_INTEGERS(times_i16, vqrdmulhq_s16)

#define pair_products native_pair_products
OP u32v pair_products(i16v a, i16v b) {
    int32x4_t low = vmull_s16(vget_low_s16((int16x8_t)a), vget_low_s16((int16x8_t)b));
    return (u32v)vpaddq_s32(low, vmull_high_s16((int16x8_t)a, (int16x8_t)b));
}

#define look_up_bytes native_look_up_bytes
OP i16v look_up_bytes(const i16v *table, u64v index) {
    return (i16v)vqtbl1q_u8((uint8x16_t)*table, (uint8x16_t)index);
}
