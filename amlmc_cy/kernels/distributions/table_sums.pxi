# The Normals of "fixed16": sums of entries of small tables, which fit in registers (Haas and Giles, 2025).
#
# AVX-512 reads two tables of 64 numbers, by 6 bits each of a random field of 16. Other instruction sets look
# up only bytes, so they read four tables of 16. Either sum is as close to a Normal as `Dyadic()` is, but it
# does not rise with its field. So a sum stands for the uniform of its rank among all 65,536, and that is the
# uniform from which the exact side of a correction starts.

cdef extern from "distributions/table_sums.h" nogil:
    enum:
        TABLE_SUM_UNIT  # a Normal of 1
        BYTE_WEIGHTS
    const int16_t[2][64] SIX_BIT_TABLES
    const int8_t[2][16] FOUR_BIT_TABLES

cdef enum:
    FIELDS = 1 << 16

cdef struct TableSums:
    # They give scale * sum + shift.
    i16v[4 * SLICES] tables
    i16v scale, shift

cdef uint16_t[FIELDS] rank_of_field, field_of_rank


cdef void scale_tables(TableSums* sums, double scale, int shift) noexcept nogil:
    """|scale| <= 1. Tables of 16-bit numbers take the scale and the shift into their entries."""
    cdef int16_t* entries = <int16_t*>sums.tables
    cdef int i, k
    sums.scale, sums.shift = splat_i16(<int>libm.rint(scale * 32767)), splat_i16(shift)
    for k in range(2):
        for i in range(64 if LANES == 16 else 0):
            entries[64 * k + i] = <int16_t>(libm.rint(scale * SIX_BIT_TABLES[k][i]) + k * shift)
        for i in range(0 if LANES == 16 else LANES // 4):
            memcpy(<char*>&sums.tables[k] + 16 * i, FOUR_BIT_TABLES[k], 16)


cdef inline i16v table_sum(const TableSums* sums, u64v fields) noexcept nogil:
    if LANES == 16:
        return look_up_64(sums.tables, fields) + look_up_64(sums.tables + 2 * SLICES, fields >> 6)
    cdef u64v nibbles = splat_u64(0x0F0F0F0F0F0F0F0FULL)
    cdef i16v entries = add_bytes(
        look_up_bytes(sums.tables, fields & nibbles), look_up_bytes(sums.tables + 1, fields >> 4 & nibbles))
    return times_i16(weigh_bytes(splat_i16(BYTE_WEIGHTS), entries), sums.scale) + sums.shift


cdef int rank_fields() except -1:
    """Fill the two permutations by a counting sort, unless that has been done."""
    if field_of_rank[0] != field_of_rank[1]:
        return 0
    cdef bytearray counts = bytearray(4 * (FIELDS + 1))
    cdef uint32_t* below = <uint32_t*><char*>counts
    cdef uint16_t[2 * LANES] fields
    cdef TableSums sums
    cdef i16v z
    cdef u64v words
    cdef int first, i
    scale_tables(&sums, 1, 0)
    for first in range(FIELDS // (2 * LANES)):
        for i in range(2 * LANES):
            fields[i] = 2 * LANES * first + i
        memcpy(&words, fields, sizeof(words))
        z = table_sum(&sums, words) + splat_i16(FIELDS // 2)
        memcpy(&rank_of_field[2 * LANES * first], &z, sizeof(z))
    for i in range(FIELDS):
        below[rank_of_field[i] + 1] += 1
    for i in range(FIELDS):
        below[i + 1] += below[i]
    for i in range(FIELDS):
        first = below[rank_of_field[i]]
        below[rank_of_field[i]] += 1
        rank_of_field[i], field_of_rank[first] = first, i
    return 0
