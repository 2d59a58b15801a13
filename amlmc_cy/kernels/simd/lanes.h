/* SIMD registers as C types, and the operations on them that Cython has no syntax for.

   gcc and clang apply arithmetic, shifts and bitwise operators lane by lane. plain.h defines every other
   operation without intrinsics, at any width. x86.h and neon.h replace some of them with instructions, and
   twins.h lets a test compare the two. Defining PLAIN_LANES as 4, 8 or 16 builds from plain.h alone.

   A name that ends in _ps is for float32, and one in _pd for float64. The V_ macros choose by type. */
#include <stdint.h>
#include <string.h>

#if defined(PLAIN_LANES)
#define LANES PLAIN_LANES
#elif defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#else
#define LANES 4
#endif

#define VECTOR_BYTES (4 * LANES)
#define ALL_LANES ((1 << LANES) - 1)
#define LONG_STRIP (LANES == 16 ? 16 : 8)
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
typedef int16_t i16v __attribute__((vector_size(VECTOR_BYTES)));
typedef uint8_t u8v __attribute__((vector_size(VECTOR_BYTES)));

#define AS_I16(v) ((i16v)(v))
#define AS_U32(v) ((u32v)(v))
#define AS_U64(v) ((u64v)(v))
#define AS_F32(v) ((f32v)(v))
#define AS_F64(v) ((f64v)(v))
#define splat_u64(x) ((u64v){0} + (uint64_t)(x))
#define splat_u32(x) ((u32v){0} + (uint32_t)(x))
#define splat_i16(x) ((i16v){0} + (int16_t)(x))
#define add_bytes(a, b) ((i16v)((u8v)(a) + (u8v)(b)))
#define trailing_zeros(x) __builtin_ctzll(x)
#define bit_length(x) (64 - __builtin_clzll(x))
#define signed_to_f32(v) __builtin_convertvector((i32v)(v), f32v)
#define signed_shift(v, k) ((u32v)((i32v)(v) >> (k)))
#define truncate_to_u32(v) ((u32v)__builtin_convertvector(v, i32v))
#define is_raised(flag) __atomic_load_n(flag, __ATOMIC_RELAXED)
#define OPAQUE(pointer) __asm__ volatile("" : "+r"(pointer)) /* the optimiser forgets its value */
#define RARELY(condition) __builtin_expect(!!(condition), 0)

#include "simd/plain.h"
#define TRY_OPERATIONS try_plain_operations
#include "simd/twins.h"

#if !defined(PLAIN_LANES) && defined(__SSE2__)
#include "simd/x86.h"
#elif !defined(PLAIN_LANES) && defined(__aarch64__)
#include "simd/neon.h"
#endif
#define TRY_OPERATIONS try_native_operations
#include "simd/twins.h"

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
#define V_FMADD(a, b, c) BY_TYPE(fmadd, a)(a, b, c)
#define V_SCALE(x, n) BY_TYPE(scale, x)(x, n)
#define V_FREXP(x, exponent) BY_TYPE(frexp, x)(x, exponent)
#define V_GATHER(table, index) BY_TYPE(gather, index)(table, index)
#define V_LOAD_QUADS(table, starts, out) BY_TYPE(load_quads, *(out))(table, starts, out)
#define V_BY_EXPONENT(table, x) BY_TYPE(by_exponent, x)(table, x)
#define V_PACK(to, v, mask) BY_TYPE(pack, v)(to, v, mask)
#define V_UNPACK(from, v, mask) BY_TYPE(unpack, v)(from, v, mask)
