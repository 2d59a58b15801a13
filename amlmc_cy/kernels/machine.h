/* What the CPU and the OpenMP runtime offer. */
#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
#define openmp_threads() omp_get_max_threads()
#else
#define HAS_OPENMP 0
#define openmp_threads() 1
#endif

#if defined(__x86_64__)
#define HAS(feature) __builtin_cpu_supports(feature)
#define CPU_IS_AMD __builtin_cpu_is("amd")
#else
#define HAS(feature) 0
#define CPU_IS_AMD 0
#endif
#define CPU_HAS_AVX2 (HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("bmi2"))
#define CPU_HAS_AVX512 \
    (CPU_HAS_AVX2 && HAS("avx512f") && HAS("avx512bw") && HAS("avx512cd") && HAS("avx512dq") && HAS("avx512vl"))
