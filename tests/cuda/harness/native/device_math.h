// CUDA's mathematical functions that the C library lacks. They round as the CPU does.
#pragma once
#include <math.h>
#include <string.h>

#include <limits>
#include <type_traits>

template <class A, class B, class T = std::common_type_t<A, B>,
          class = std::enable_if_t<std::is_arithmetic_v<T>>>
T min(A a, B b) {
  return a != a || T(b) < T(a) ? b : a;
}

template <class A, class B, class T = std::common_type_t<A, B>,
          class = std::enable_if_t<std::is_arithmetic_v<T>>>
T max(A a, B b) {
  return a != a || T(b) > T(a) ? b : a;
}

inline double rsqrt(double x) { return 1 / sqrt(x); }
inline float rsqrtf(float x) { return 1 / sqrtf(x); }
inline float rsqrt(float x) { return rsqrtf(x); }

inline void sincospi(double x, double* sine, double* cosine) {
  sincos(M_PI * remainder(x, 2.0), sine, cosine);
}

inline void sincospif(float x, float* sine, float* cosine) {
  *sine = sin(M_PI * remainder(x, 2.0));
  *cosine = cos(M_PI * remainder(x, 2.0));
}

// Newer C libraries have these too, so they are renamed.
inline double device_sinpi(double x) { return sin(M_PI * remainder(x, 2.0)); }
inline double device_cospi(double x) { return cos(M_PI * remainder(x, 2.0)); }
#define sinpi(x) device_sinpi(x)
#define cospi(x) device_cospi(x)
#define sinpif(x) float(device_sinpi(x))
#define cospif(x) float(device_cospi(x))

// The fast approximations, here as accurate as the ordinary functions.
#define __sinf sinf
#define __cosf cosf
#define __sincosf sincosf
#define __expf expf
#define __logf logf
#define __log2f log2f
#define __powf powf
inline float __fdividef(float a, float b) { return a / b; }
inline float __saturatef(float x) { return min(max(x, 0.0f), 1.0f); }

#define ROUNDED_TO_NEAREST(letter, T)                       \
  inline T __##letter##add_rn(T a, T b) { return a + b; }   \
  inline T __##letter##sub_rn(T a, T b) { return a - b; }   \
  inline T __##letter##mul_rn(T a, T b) { return a * b; }   \
  inline T __##letter##div_rn(T a, T b) { return a / b; }   \
  inline T __##letter##rcp_rn(T x) { return 1 / x; }        \
  inline T __##letter##sqrt_rn(T x) { return sqrt(x); }
ROUNDED_TO_NEAREST(f, float)
ROUNDED_TO_NEAREST(d, double)
#define __fmaf_rn fmaf
#define __fma_rn fma

namespace emulator {

// The GPU's conversions saturate.
template <class Integer>
Integer saturated(double whole) {
  using Limits = std::numeric_limits<Integer>;
  if (isnan(whole)) return 0;
  if (whole >= double(Limits::max())) return Limits::max();
  return whole <= double(Limits::min()) ? Limits::min() : Integer(whole);
}

}  // namespace emulator

#define CONVERSIONS(name, From, To)                                          \
  inline To name##_rd(From x) { return emulator::saturated<To>(floor(x)); }  \
  inline To name##_ru(From x) { return emulator::saturated<To>(ceil(x)); }   \
  inline To name##_rn(From x) { return emulator::saturated<To>(rint(x)); }   \
  inline To name##_rz(From x) { return emulator::saturated<To>(trunc(x)); }
CONVERSIONS(__float2int, float, int)
CONVERSIONS(__float2ll, float, long long)
CONVERSIONS(__double2int, double, int)
CONVERSIONS(__double2ll, double, long long)
inline float __int2float_rn(int x) { return x; }
inline float __double2float_rn(double x) { return x; }

#define SAME_BITS(name, From, To) \
  inline To name(From x) { return __builtin_bit_cast(To, x); }
SAME_BITS(__int_as_float, int, float)
SAME_BITS(__uint_as_float, unsigned, float)
SAME_BITS(__float_as_int, float, int)
SAME_BITS(__float_as_uint, float, unsigned)
SAME_BITS(__longlong_as_double, long long, double)
SAME_BITS(__double_as_longlong, double, long long)

inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
