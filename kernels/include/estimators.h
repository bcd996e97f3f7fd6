// The nine estimators, from the mean products of (odd, even, cross, skew), and the change of
// basis that gets there. estimators.py explains the forms; the order is that of its NAMES.
#pragma once
#include "complex.h"

namespace gpupol {

constexpr float kDegreesPerPhase = 14.3239449f;  // the phase is four times the angle

struct Matrices {
  const float* diagonal;
  const Sample* upper;
  Index pixels;
};

struct Estimate {
  float degrees, strength;
};

SAMPLE_MATH Estimate estimate_at(Matrices in, Index at, int which) {
  // Scaled to unit trace, so that squares of the terms stay in range.
  const float* powers = in.diagonal + at;
  const Index n = in.pixels;
  const float scale = 1 / (powers[0] + powers[n] + powers[2 * n] + powers[3 * n]);
  const float odd = powers[0] * scale, even = powers[n] * scale;
  const float cross = powers[2 * n] * scale, skew = larger(powers[3 * n] * scale, 0.0f);
  const auto term = [=](int pair) { return in.upper[pair * n + at] * scale; };

  Sample twice{}, other{};
  float reference = even;
  if (which < 2) {
    const Sample odd_skew = term(2);
    const Sample product{odd - skew, 2 * odd_skew.re};
    const float p_times_q = (odd + skew) * (odd + skew) - 4 * odd_skew.im * odd_skew.im;
    const float coherence = sqrtf(power(product) / p_times_q);
    const float magnitude = 2 * atan2f(sqrtf(skew), sqrtf(larger(odd, 0.0f)));
    const float phase = which == 0 ? atan2f(product.im + 0.0f, product.re)
                                   : (odd_skew.re < 0 ? -magnitude : magnitude);
    const float none = 0.0f * (1 / (odd + skew));
    return {phase * kDegreesPerPhase + none, smaller(1.0f, coherence)};
  }
  const Sample odd_even = term(0), odd_cross = term(1), even_skew = term(4), cross_skew = term(5);
  if (which == 2) {
    twice = {-odd_even.im, even_skew.im};
  } else if (which == 3) {
    twice = {odd_cross.im, -cross_skew.im}, reference = cross;
  } else if (which == 4) {
    twice = {odd_even.re, even_skew.re};
  } else if (which == 5) {
    twice = {odd_cross.re, cross_skew.re}, reference = cross;
  } else if (which == 6) {
    twice = {odd_even.re, even_skew.re}, other = {odd_cross.re, cross_skew.re};
    reference = even + cross;
  } else {
    const float sign = which == 7 ? 1.0f : -1.0f;
    twice = {odd_even.re + sign * odd_cross.im, even_skew.re - sign * cross_skew.im};
    reference = even + cross + 2 * sign * term(3).im;
  }
  const Sample product = twice * twice + other * other;
  const float signal = power(twice) + power(other), none = 0.0f * (1 / signal);
  return {atan2f(product.im + 0.0f, product.re) * kDegreesPerPhase + none,
          smaller(1.0f, sqrtf(signal / ((odd + skew) * reference)))};
}

// U C U^H, where U = parts[0] + cos(2 angle) parts[1] + sin(2 angle) parts[2], each 4x4.
SAMPLE_MATH void transform_at(Matrices in, Index at, const Sample* parts, float degrees,
                              float* diagonal, Sample* upper) {
  const Sample twice = phasor(degrees * (1.0f / 180.0f));
  Sample c[4][4], u[4][4];
  int pair = 0;
  UNROLL for (int i = 0; i < 4; ++i) {
    c[i][i] = {in.diagonal[i * in.pixels + at], 0.0f};
    UNROLL for (int j = i + 1; j < 4; ++j) {
      c[i][j] = in.upper[pair++ * in.pixels + at];
      c[j][i] = {c[i][j].re, -c[i][j].im};
    }
    UNROLL for (int j = 0; j < 4; ++j) {
      const Sample* part = parts + 4 * i + j;
      u[i][j] = part[0] + part[16] * twice.re + part[32] * twice.im;
    }
  }
  pair = 0;
  UNROLL for (int i = 0; i < 4; ++i) {
    Sample row[4] = {};
    UNROLL for (int k = 0; k < 16; ++k) row[k % 4] = row[k % 4] + u[i][k / 4] * c[k / 4][k % 4];
    UNROLL for (int j = i; j < 4; ++j) {
      Sample sum{};
      UNROLL for (int k = 0; k < 4; ++k) sum = sum + times_conjugate(row[k], u[j][k]);
      if (j == i) diagonal[i * in.pixels + at] = larger(0.0f, sum.re);
      else upper[pair++ * in.pixels + at] = sum;
    }
  }
}

}  // namespace gpupol
