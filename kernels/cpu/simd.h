// The vector type that the per-sample maths runs on, with its loads and stores.
#pragma once
#include <cstring>
#include <new>

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "polarimetry.h"

// A kernel returns 0, or 1 if it ran out of memory.
#define CPU_KERNEL extern "C" __attribute__((visibility("default"))) int

namespace gpupol {

#ifdef __AVX2__
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

using Floats = float __attribute__((vector_size(4 * kLanes)));
using Ints = int __attribute__((vector_size(4 * kLanes)));

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Ints{__VA_ARGS__})
#endif

template <class Body>
int guarded(Body body) {
  try {
    body();
    return 0;
  } catch (const std::bad_alloc&) {
    return 1;
  }
}

SAMPLE_MATH Index whole_vectors(Index count) { return (count + kLanes - 1) / kLanes; }

SAMPLE_MATH Floats load(const float* from) {
  Floats value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

SAMPLE_MATH void store(float* to, Floats value) { std::memcpy(to, &value, sizeof value); }

SAMPLE_MATH Complex<Floats> load(const Sample* from) {
  const Floats a = load(&from->re), b = load(&from[kLanes / 2].re);
#ifdef __AVX2__
  // Whole halves first: shuffles that stay inside a half are the cheap ones.
  const Floats low = SHUFFLE(a, b, 0, 1, 2, 3, 8, 9, 10, 11);
  const Floats high = SHUFFLE(a, b, 4, 5, 6, 7, 12, 13, 14, 15);
  return {SHUFFLE(low, high, 0, 2, 8, 10, 4, 6, 12, 14),
          SHUFFLE(low, high, 1, 3, 9, 11, 5, 7, 13, 15)};
#else
  return {SHUFFLE(a, b, 0, 2, 4, 6), SHUFFLE(a, b, 1, 3, 5, 7)};
#endif
}

SAMPLE_MATH void store(Sample* to, Complex<Floats> z) {
#ifdef __AVX2__
  store(&to->re, SHUFFLE(z.re, z.im, 0, 8, 1, 9, 2, 10, 3, 11));
  store(&to[4].re, SHUFFLE(z.re, z.im, 4, 12, 5, 13, 6, 14, 7, 15));
#else
  store(&to->re, SHUFFLE(z.re, z.im, 0, 4, 1, 5));
  store(&to[2].re, SHUFFLE(z.re, z.im, 2, 6, 3, 7));
#endif
}

// The end of a row goes through the same vector arithmetic as the rest, padded with zeros,
// so a pixel's result does not depend on where its block begins.
SAMPLE_MATH Complex<Floats> load(const Sample* from, Index available) {
  if (__builtin_expect(available >= kLanes, 1)) return load(from);
  Sample padded[kLanes] = {};
  std::memcpy(padded, from, available * sizeof(Sample));
  return load(padded);
}

SAMPLE_MATH void store(Sample* to, Complex<Floats> z, Index available) {
  if (__builtin_expect(available >= kLanes, 1)) return store(to, z);
  Sample padded[kLanes];
  store(padded, z);
  std::memcpy(to, padded, available * sizeof(Sample));
}

// A float64 running sum for each lane.
struct WideSum {
  using Half = double __attribute__((vector_size(4 * kLanes)));
  Half low, high;

  SAMPLE_MATH void add(Floats value) {
#ifdef __AVX2__
    low += _mm256_cvtps_pd(_mm256_castps256_ps128(value));
    high += _mm256_cvtps_pd(_mm256_extractf128_ps(value, 1));
#else
    low += Half{value[0], value[1]};
    high += Half{value[2], value[3]};
#endif
  }

  SAMPLE_MATH double operator[](int lane) const {
    double value;
    std::memcpy(&value, reinterpret_cast<const char*>(this) + lane * sizeof value, sizeof value);
    return value;
  }
};

struct Channels {
  const Sample *hh, *hv, *vh, *vv;

  SAMPLE_MATH Pixel<Floats> at(Index offset, Index available) const {
    if (__builtin_expect(available >= kLanes, 1))
      return {load(hh + offset), load(hv + offset), load(vh + offset), load(vv + offset)};
    return {load(hh + offset, available), load(hv + offset, available),
            load(vh + offset, available), load(vv + offset, available)};
  }
};

}  // namespace gpupol
