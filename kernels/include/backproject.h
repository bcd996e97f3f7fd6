// What one pulse adds to one pixel. Only a patch's centre needs float64: a pixel's range is
// the centre's, plus its whole samples, plus a remainder that is small enough for float32.
#pragma once
#include "complex.h"

namespace gpupol {

constexpr int kPatchLines = 32, kPatchSamples = 16;
constexpr int kPatchPixels = kPatchLines * kPatchSamples;
constexpr int kUpsampling = 4;
constexpr int kTaps = 4;

// The fields of backproject.py's `Patches.centres`.
struct Centre {
  double ground[3], antenna[3], closest_range, time, refractivity, earliest, latest;
};

// The fields of `Patches.nodes`, for one pixel, and 1 over its aperture.
template <class T>
struct Place {
  T x, y, z, excess, time, half_aperture, per_aperture;
};
constexpr int kPatchNodes = 6 * 3 * 3;

// One pulse, as a patch's centre sees it.
struct alignas(16) Look {
  float x, y, z;  // the antenna's way from closest approach
  float range, migration, turns, time;
  float bin_fraction;
};

// The ionosphere lengthens the group path, and shortens the phase path by as much.
struct Scales {
  double first_bin, bins_per_metre, turns_per_metre;
};

SAMPLE_MATH Scales scales_of(const Centre& centre, double first_range, double spacing,
                             double wavelength) {
  const double bins_per_metre = kUpsampling / spacing;
  return {first_range * bins_per_metre, bins_per_metre * (1 + centre.refractivity),
          2 * (1 - centre.refractivity) / wavelength};
}

template <class T>
struct Tap {
  T bin;  // from the centre's bin
  T weights[kTaps];
  Complex<T> factor;
};

template <class T>
SAMPLE_MATH T parabola(T before, T middle, T after, T at) {
  return middle + at * ((after - before) * 0.5f + at * ((after + before) * 0.5f - middle));
}

template <class T>
SAMPLE_MATH T between_nodes(const float* nodes, T line, T sample) {
  T rows[3];
  for (int row = 0; row < 3; ++row) {
    const float* node = nodes + 3 * row;
    rows[row] = parabola(splat<T>(node[0]), splat<T>(node[1]), splat<T>(node[2]), sample);
  }
  return parabola(rows[0], rows[1], rows[2], line);
}

// `line` and `sample` count from the patch's centre.
template <class T>
SAMPLE_MATH Place<T> place_of(const float* nodes, T line, T sample) {
  const T down = line * (2.0f / kPatchLines), across = sample * (2.0f / kPatchSamples);
  const T half_aperture = between_nodes(nodes + 45, down, across);
  return {between_nodes(nodes, down, across),      between_nodes(nodes + 9, down, across),
          between_nodes(nodes + 18, down, across), between_nodes(nodes + 27, down, across),
          between_nodes(nodes + 36, down, across), half_aperture,
          0.5f / half_aperture};
}

// Whether any pixel of the patch uses a pulse between these times.
SAMPLE_MATH bool overlaps(const Centre& centre, double from, double to) {
  return to >= centre.earliest && from <= centre.latest;
}

// Also gives the bin of the centre's first tap.
SAMPLE_MATH Look look_of(const Centre& centre, const double* position, double time,
                         const Scales& scales, int* first_bin) {
  const double x = centre.ground[0] - position[0], y = centre.ground[1] - position[1];
  const double z = centre.ground[2] - position[2];
  const double range = sqrt(x * x + y * y + z * z);
  const double migration = range - centre.closest_range;
  const double turns = migration * scales.turns_per_metre;
  const double bin = range * scales.bins_per_metre - scales.first_bin, whole = floor(bin);
  *first_bin = (int)smaller(larger(whole, -1e9), 1e9) - 1;
  return {(float)(position[0] - centre.antenna[0]),
          (float)(position[1] - centre.antenna[1]),
          (float)(position[2] - centre.antenna[2]),
          (float)range,
          (float)migration,
          (float)(turns - floor(turns)),
          (float)(time - centre.time),
          (float)(bin - whole)};
}

// What the pixels of one sample share, for one pulse.
struct Column {
  float bend, inverse_range, bin;
};

// `step` is the column's metres from the centre.
SAMPLE_MATH Column column_of(const Look& look, float step, float bins_per_metre) {
#ifdef __CUDACC__
  const float inverse_range = __fdividef(1.0f, look.range + step);
#else
  const float inverse_range = 1.0f / (look.range + step);
#endif
  return {-step * look.migration, inverse_range, look.bin_fraction + step * bins_per_metre};
}

// exp(2 pi j turns), to 5e-5, which is far below the interpolation's error.
template <class T>
SAMPLE_MATH Complex<T> quick_phasor(T turns) {
  const T x = turns - nearest_integer(turns);
#ifdef __CUDACC__
  Complex<T> z;
  __sincosf(x * 6.28318531f, &z.im, &z.re);
  return z;
#else
  // Polynomials fitted at Chebyshev nodes.
  const T xx = x * x;
  const T cosine =
      (((xx * 45.619765f - 82.390244f) * xx + 64.671366f) * xx - 19.730939f) * xx + 0.999959f;
  const T sine =
      (((xx * 32.768152f - 74.470602f) * xx + 81.365437f) * xx - 41.331119f) * xx + 6.283054f;
  return {cosine, sine * x};
#endif
}

template <bool kTapered, class T>
SAMPLE_MATH Tap<T> tap_of(const Place<T>& place, const Look& look, const Column& column,
                          float bins_per_metre, float turns_per_metre, float taper) {
  // The pixel's range is sqrt(r^2 + 2 n), with r the column's range. This is that, less r.
  const T n = place.excess + column.bend - place.x * look.x - place.y * look.y - place.z * look.z;
  const T first_order = n * column.inverse_range, ratio = first_order * column.inverse_range;
  const T remainder = first_order + first_order * ratio * (ratio * 0.5f - 0.5f);

  // The pulse at either end of the aperture counts in part, so that the image is continuous.
  const T lag = look.time - place.time;
  const T inside = place.half_aperture + 0.5f - larger(lag, -lag);
  T weight = smaller(larger(inside, splat<T>(0.0f)), splat<T>(1.0f));
  if (kTapered) weight *= 1.0f + taper * quick_phasor(lag * place.per_aperture).re;

  // Six times the cubic B-spline. Range compression has allowed for its passband.
  const T position = remainder * bins_per_metre + column.bin;
  const T bin = nearest_integer(position - 0.5f), t = position - bin, s = 1.0f - t;
  const T tt = t * t, ss = s * s;
  return {bin,
          {ss * s, tt * (t * 3.0f - 6.0f) + 4.0f, ss * (s * 3.0f - 6.0f) + 4.0f, tt * t},
          quick_phasor(remainder * turns_per_metre + look.turns) * weight};
}

// Makes the sum over a whole aperture a mean.
template <class T>
SAMPLE_MATH T gain_of(const Place<T>& place) {
  return place.per_aperture * (1.0f / 6.0f);
}

}  // namespace gpupol
