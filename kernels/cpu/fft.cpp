// FFTs of many lines at once, one in each lane, for lengths whose factors are 2, 3 and 5. It is the
// CPU's counterpart of cuFFT. SciPy's wheels use SSE2 only: see docs/performance.md for the gain.
#include <algorithm>
#include <memory>

#include "simd.h"

using namespace gpupol;

namespace {

using Lanes = Complex<Floats>;
constexpr int kHalf = kLanes / 2;

SAMPLE_MATH Lanes times_minus_j(Lanes z) { return {z.im, -z.re}; }
SAMPLE_MATH Lanes scaled(Lanes z, float gain) { return z * splat<Floats>(gain); }

SAMPLE_MATH void butterfly(Lanes (&x)[2]) {
  const Lanes sum = x[0] + x[1];
  x[1] = x[0] - x[1];
  x[0] = sum;
}

SAMPLE_MATH void butterfly(Lanes (&x)[3]) {
  const Lanes sum = x[1] + x[2], even = x[0] - scaled(sum, 0.5f);
  const Lanes odd = times_minus_j(scaled(x[1] - x[2], 0.866025404f));
  x[0] = x[0] + sum;
  x[1] = even + odd;
  x[2] = even - odd;
}

SAMPLE_MATH void butterfly(Lanes (&x)[4]) {
  const Lanes a = x[0] + x[2], b = x[0] - x[2], c = x[1] + x[3], d = times_minus_j(x[1] - x[3]);
  x[0] = a + c;
  x[1] = b + d;
  x[2] = a - c;
  x[3] = b - d;
}

SAMPLE_MATH void butterfly(Lanes (&x)[5]) {
  // Of 72 and 144 degrees.
  constexpr float cos1 = 0.309016994f, cos2 = -0.809016994f;
  constexpr float sin1 = 0.951056516f, sin2 = 0.587785252f;
  const Lanes a = x[1] + x[4], b = x[2] + x[3], c = x[1] - x[4], d = x[2] - x[3];
  const Lanes even1 = x[0] + scaled(a, cos1) + scaled(b, cos2);
  const Lanes even2 = x[0] + scaled(a, cos2) + scaled(b, cos1);
  const Lanes odd1 = times_minus_j(scaled(c, sin1) + scaled(d, sin2));
  const Lanes odd2 = times_minus_j(scaled(c, sin2) - scaled(d, sin1));
  x[0] = x[0] + a + b;
  x[1] = even1 + odd1;
  x[2] = even2 + odd2;
  x[3] = even2 - odd2;
  x[4] = even1 - odd1;
}

// One step of decimation in frequency, on each of `count` neighbouring transforms.
template <int kRadix>
void split(Lanes* z, Index length, Index count, const Sample* roots, Index root_step) {
  const Index part = length / kRadix;
  for (; count; --count, z += length) {
    for (Index k = 0; k < part; ++k) {
      Lanes x[kRadix];
      UNROLL for (int j = 0; j < kRadix; ++j) x[j] = z[k + j * part];
      butterfly(x);
      if (k) {
        UNROLL for (int j = 1; j < kRadix; ++j)
          x[j] = x[j] * splat<Floats>(roots[j * k * root_step]);
      }
      UNROLL for (int j = 0; j < kRadix; ++j) z[k + j * part] = x[j];
    }
  }
}

// In place, which leaves the result in digit-reversed order.
void transform(Lanes* z, Index length, const int* radix, const Sample* roots, Index root_step) {
  constexpr Index kFitsInCache = (16 << 10) / sizeof(Lanes);
  for (Index count = 1; length > 1; ++radix) {
    constexpr decltype(&split<2>) splits[] = {split<2>, split<3>, split<4>, split<5>};
    splits[*radix - 2](z, length, count, roots, root_step);
    const bool depth_first = length > kFitsInCache;
    length /= *radix, count *= *radix, root_step *= *radix;
    if (!depth_first) continue;
    for (Index n = 0; n < count; ++n) transform(z + n * length, length, radix + 1, roots, root_step);
    return;
  }
}

// Half of the lanes, as they lie in memory: real and imaginary parts alternate.
template <bool kAdjacent>
SAMPLE_MATH Floats gathered(const Sample* from, const Index* starts) {
  if (kAdjacent) return load(&from[starts[0]].re);
  double pairs[kHalf];
  UNROLL for (int n = 0; n < kHalf; ++n) std::memcpy(&pairs[n], from + starts[n], sizeof(Sample));
#ifdef __AVX2__
  return (Floats)WideSum::Half{pairs[0], pairs[1], pairs[2], pairs[3]};
#else
  return (Floats)WideSum::Half{pairs[0], pairs[1]};
#endif
}

template <bool kAdjacent>
SAMPLE_MATH void scatter(Sample* to, const Index* starts, Floats half) {
  if (kAdjacent) return store(&to[starts[0]].re, half);
  UNROLL for (int n = 0; n < kHalf; ++n) {
    const double pair = ((WideSum::Half)half)[n];
    std::memcpy(to + starts[n], &pair, sizeof(Sample));
  }
}

// The lanes need no particular order, so these keep to the cheap shuffles.
#ifdef __AVX2__
#define REAL_PARTS 0, 2, 8, 10, 4, 6, 12, 14
#define IMAGINARY_PARTS 1, 3, 9, 11, 5, 7, 13, 15
#define FIRST_HALF 0, 8, 1, 9, 4, 12, 5, 13
#define SECOND_HALF 2, 10, 3, 11, 6, 14, 7, 15
#else
#define REAL_PARTS 0, 2, 4, 6
#define IMAGINARY_PARTS 1, 3, 5, 7
#define FIRST_HALF 0, 4, 1, 5
#define SECOND_HALF 2, 6, 3, 7
#endif

template <bool kAdjacent>
void transform_lines(const Sample* in, Sample* out, const Sample* roots, const int* radices,
                     const int* place, Index outer, Index length, Index inner, bool inverse,
                     float gain) {
  const std::unique_ptr<Lanes[]> z(new Lanes[length]);
  const Index lines = outer * inner, last = lines - (kAdjacent ? kHalf : 1);
  for (Index first = 0; first < lines; first += kLanes) {
    // Spare lanes repeat the last lines, and store the same values again.
    Index starts[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index line = std::min(first + lane, last);
      starts[lane] = line / inner * length * inner + line % inner;
    }
    // Exchanging the real and imaginary parts, before and after, makes the transform inverse.
    for (Index n = 0; n < length; ++n) {
      const Floats a = gathered<kAdjacent>(in + n * inner, starts);
      const Floats b = gathered<kAdjacent>(in + n * inner, starts + kHalf);
      const Floats re = SHUFFLE(a, b, REAL_PARTS), im = SHUFFLE(a, b, IMAGINARY_PARTS);
      z[n] = inverse ? Lanes{im, re} : Lanes{re, im};
    }
    transform(z.get(), length, radices, roots, 1);
    for (Index n = 0; n < length; ++n) {
      const Lanes value = scaled(z[place[n]], gain);
      const Floats re = inverse ? value.im : value.re, im = inverse ? value.re : value.im;
      scatter<kAdjacent>(out + n * inner, starts, SHUFFLE(re, im, FIRST_HALF));
      scatter<kAdjacent>(out + n * inner, starts + kHalf, SHUFFLE(re, im, SECOND_HALF));
    }
  }
}

}  // namespace

// Along the middle axis of (outer, length, inner). `out` may be `in`. cpu_fft.py makes the tables.
CPU_KERNEL fft(const Sample* in, Sample* out, const Sample* roots, const int* radices,
               const int* place, Index outer, Index length, Index inner, int inverse, float gain) {
  const auto run = inner % kHalf ? transform_lines<false> : transform_lines<true>;
  return guarded([&] { run(in, out, roots, radices, place, outer, length, inner, inverse, gain); });
}
