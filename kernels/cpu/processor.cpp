#include "simd.h"

// Called in the baseline library, to learn whether the AVX2 one is safe to load.
CPU_KERNEL processor_has_avx2() {
#ifdef __x86_64__
  __builtin_cpu_init();
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return 0;
#endif
}
