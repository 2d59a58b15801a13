/* Applies every operation that has an intrinsic to given operands, for the test that compares the two.

   lanes.h includes this twice: while the names mean the plain functions, and after they are replaced. */
#ifndef MOST_OUTCOMES
#define MOST_OUTCOMES 96

typedef struct {
    const char *expression;
    char bytes[VECTOR_BYTES];
} Outcome;

/* Rows of 64 bytes, so that their layout is the same at every width. */
typedef struct {
    float any_ps[4][16], positive_ps[16], mantissa_ps[16], exponent_ps[16], index_ps[16], table_ps[64];
    double any_pd[4][8], positive_pd[8], mantissa_pd[8], exponent_pd[8], index_pd[8], table_pd[64];
    uint32_t starts[16];
    uint64_t words[3][8], mask;
} Operands;

#define TRY(value) { \
    __auto_type result = value; \
    out[count] = (Outcome){#value}; \
    memcpy(out[count++].bytes, &result, sizeof result); \
}

#define TRY_PRECISION(s, V) { \
    V a = load_##s(in->any_##s[0]), b = load_##s(in->any_##s[1]); \
    V c = load_##s(in->any_##s[2]), d = load_##s(in->any_##s[3]); \
    V positive = load_##s(in->positive_##s), index = load_##s(in->index_##s), more[4] = {a, b}; \
    int mask = in->mask & ((1 << sizeof a / sizeof a[0]) - 1); \
    TRY(if_less_##s(a, b, c, d)) TRY(if_at_most_##s(a, b, c, d)) TRY(if_equal_##s(a, b, c, d)) \
    TRY(lanes_less_##s(a, b)) TRY(lesser_##s(a, b)) TRY(greater_##s(a, b)) \
    TRY(root_##s(a)) TRY(fmadd_##s(a, b, c)) TRY(nearest_##s(a)) TRY(floor_##s(a)) \
    TRY(scale_##s(load_##s(in->mantissa_##s), load_##s(in->exponent_##s))) \
    TRY(frexp_##s(positive, more)) TRY((frexp_##s(positive, more), more[0])) \
    TRY(gather_##s(in->table_##s, index)) TRY(by_exponent_##s(in->table_##s, a)) \
    for (int k = 0; k < 4; k++) TRY((load_quads_##s(in->table_##s, in->starts, more), more[k])) \
    TRY(unpack_##s(in->table_##s, a, mask)) \
    TRY((pack_##s(more, c, mask), unpack_##s(more, d, mask))) \
}
#endif

/* Returns the number of outcomes. */
static int TRY_OPERATIONS(const Operands *in, Outcome *out) {
    int count = 0;
    TRY_PRECISION(ps, f32v)
    TRY_PRECISION(pd, f64v)
    f32v a = load_ps(in->any_ps[0]), mantissa = load_ps(in->mantissa_ps), index = load_ps(in->index_ps);
    u64v x = (u64v)load_pd(in->words[0]), y = (u64v)load_pd(in->words[1]), z = (u64v)load_pd(in->words[2]);
    TRY(root_fmadd_ps(mantissa, index, mantissa * (index + 1), mantissa))
    TRY(look_up(in->table_ps, (u32v)x)) TRY(look_up_8(in->table_ps, (u32v)x))
    TRY(widen(a, 0)) TRY(widen(a, 1)) TRY(narrow(load_pd(in->any_pd[0]), load_pd(in->any_pd[1])))
    TRY(spread_fields(x, 0)) TRY(spread_fields(x, 1))
    TRY(xor3(x, y, z)) TRY(xor_masked(x, y, z)) TRY(rotate_left(x, 23))
    i16v p = (i16v)x, q = (i16v)y, entries[2 * SLICES];
    memcpy(entries, in->words, sizeof entries);
    TRY(add_i16(p, q)) TRY(subtract_i16(p, q)) TRY(lesser_i16(p, q)) TRY(greater_i16(p, q))
    TRY(times_i16(p, q)) TRY(pair_products(p, q)) TRY(weigh_bytes(p & 0x7F7F, q))
    TRY(look_up_bytes(entries, y & 0x0F0F0F0F0F0F0F0F)) TRY(look_up_64(entries, z))
    return count;
}
#undef TRY_OPERATIONS
