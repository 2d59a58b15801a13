"""The kernels. They trust their arguments: the Python layer validates.

One translation unit, so that the samplers and the array transforms share their inverse CDFs.
"""
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_RECORDS_RO, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from cython.parallel cimport prange, threadid
from libc cimport math as libm
from libc.math cimport INFINITY, M_LN2, M_PI, NAN
from libc.stdint cimport int8_t, int16_t, int32_t, uint16_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcmp, memcpy, memset, strcmp

import numpy as np

cdef extern from "machine.h" nogil:
    bint HAS_OPENMP, CPU_HAS_AVX2, CPU_HAS_AVX512, CPU_IS_AMD
    int openmp_threads()
    double seconds_now()

include "simd/lanes.pxi"
include "simd/twins.pxi"
include "functions/elementary.pxi"
include "distributions/normal.pxi"
include "distributions/table_sums.pxi"
include "distributions/poisson.pxi"
include "distributions/chi_square.pxi"
include "draws/streams.pxi"
include "functions/rounding.pxi"
include "draws/sobol.pxi"
include "draws/from_bits.pxi"
include "draws/draws.pxi"
include "moments.pxi"
include "stopping.pxi"
include "engines/registers.pxi"
include "engines/fixed16.pxi"
include "engines/instructions.pxi"
include "functions/fast.pxi"
include "engines/strips.pxi"
include "engines/lookups.pxi"
include "engines/tiles.pxi"
include "engines/runs.pxi"
include "engines/matrices.pxi"
include "engines/reactions.pxi"
include "engines/loops.pxi"
include "engines/settled.pxi"
include "engines/scalars.pxi"
include "engines/emulation.pxi"
include "engines/jumps.pxi"
include "engines/history.pxi"
include "engines/pieces.pxi"
include "chunks.pxi"
include "ranges.pxi"
include "arrays.pxi"

OPENMP = HAS_OPENMP
FLOAT32_LANES = LANES
NORMAL_UNIT = TABLE_SUM_UNIT
SIZES = {  # that the plans are laid out by
    "NUMBERS": NUMBERS, "GUIDES_PER_EDGE": GUIDES_PER_EDGE, "MOST_CHI_SQUARES": MOST_CHI_SQUARES,
    "PILOT_PATHS": PILOT_PATHS, "DIRECTIONS_ROW": DIRECTIONS_ROW, "BLOCK": BLOCK, "REPLICATES": REPLICATES,
}
prepare_lanes()


def cpu_supports():
    return {"baseline": True, "avx2": CPU_HAS_AVX2, "avx512": CPU_HAS_AVX512}


def cpu_is_amd():
    return CPU_IS_AMD


def max_threads():
    return openmp_threads()
