// Complex arithmetic on T, which is float on the GPU and a vector of floats on the CPU.
// NVRTC has no standard headers, so nothing in this folder may include one.
#pragma once

#ifdef __CUDACC__
#define SAMPLE_MATH __device__ __forceinline__
#define UNROLL _Pragma("unroll")
#else
#define SAMPLE_MATH inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 17")
#endif

namespace gpupol {

using Index = long long;

constexpr float kLargestFloat = 3.402823466e38f;

template <class T>
struct Complex {
  T re, im;
};

// A complex64 in memory. The alignment lets the GPU fetch it in one load.
template <>
struct alignas(8) Complex<float> {
  float re, im;
};
using Sample = Complex<float>;

template <class T>
SAMPLE_MATH T smaller(T a, T b) {
  return a < b ? a : b;
}

template <class T>
SAMPLE_MATH T larger(T a, T b) {
  return a > b ? a : b;
}

template <class T>
SAMPLE_MATH T splat(float value) {
  return value - T{};
}

template <class T>
SAMPLE_MATH Complex<T> splat(Sample value) {
  return {splat<T>(value.re), splat<T>(value.im)};
}

template <class T>
SAMPLE_MATH Complex<T> operator+(Complex<T> a, Complex<T> b) {
  return {a.re + b.re, a.im + b.im};
}

template <class T>
SAMPLE_MATH Complex<T> operator-(Complex<T> a, Complex<T> b) {
  return {a.re - b.re, a.im - b.im};
}

template <class T>
SAMPLE_MATH Complex<T> operator*(Complex<T> a, Complex<T> b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

template <class T>
SAMPLE_MATH Complex<T> operator*(Complex<T> a, T scale) {
  return {a.re * scale, a.im * scale};
}

// a times the conjugate of b.
template <class T>
SAMPLE_MATH Complex<T> times_conjugate(Complex<T> a, Complex<T> b) {
  return {a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}

template <class T>
SAMPLE_MATH T power(Complex<T> a) {
  return a.re * a.re + a.im * a.im;
}

template <class T>
SAMPLE_MATH T interpolate(T from, T to, T weight) {
  return from + (to - from) * weight;
}

// Rounds by pushing the fraction off the end of the mantissa. Good for |x| < 2^22.
template <class T>
SAMPLE_MATH T nearest_integer(T x) {
  return (x + 12582912.0f) - 12582912.0f;
}

// exp(2 pi j turns), to 4e-7. Taylor series of the half angle, so it needs no branch.
template <class T>
SAMPLE_MATH Complex<T> phasor(T turns) {
  const T x = (turns - nearest_integer(turns)) * 3.14159265f;
  const T xx = x * x;
  T sine = xx * (1.0f / 6227020800.0f) - 1.0f / 39916800.0f;
  sine = sine * xx + 1.0f / 362880.0f;
  sine = sine * xx - 1.0f / 5040.0f;
  sine = sine * xx + 1.0f / 120.0f;
  sine = sine * xx - 1.0f / 6.0f;
  sine = sine * xx * x + x;
  T cosine = xx * (1.0f / 479001600.0f) - 1.0f / 3628800.0f;
  cosine = cosine * xx + 1.0f / 40320.0f;
  cosine = cosine * xx - 1.0f / 720.0f;
  cosine = cosine * xx + 1.0f / 24.0f;
  cosine = cosine * xx - 0.5f;
  cosine = cosine * xx + 1.0f;
  return {cosine * cosine - sine * sine, 2.0f * sine * cosine};
}

}  // namespace gpupol
