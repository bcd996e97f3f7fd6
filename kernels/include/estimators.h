// The nine estimators, from the mean products of (odd, even, cross, skew), and the change of
// basis that gets there. estimators.py explains the forms; the order is that of its NAMES.
#pragma once
#include "bits.h"

namespace gpupol {

constexpr float kDegreesPerPhase = 14.3239449f;  // the phase is four times the angle

struct Matrices {
  const float* diagonal;
  const Sample* upper;
  Index pixels;
};

// Where each real term of the matrix lies; an imaginary part follows its real part.
enum Term {
  kOdd, kEven, kCross, kSkew,
  kOddEven = 4, kOddCross = 6, kOddSkew = 8, kEvenCross = 10, kEvenSkew = 12, kCrossSkew = 14,
  kCount = 16
};
enum Estimator { kBickelBates, kFreeman, kChen3, kChen6, kLi1, kLi2, kWang, kJi1, kJi2 };

SAMPLE_MATH float square_root(float x) { return sqrtf(x); }

template <class Vector>
SAMPLE_MATH Vector square_root(Vector x) {
  UNROLL for (unsigned lane = 0; lane < sizeof x / sizeof(float); ++lane) x[lane] = sqrtf(x[lane]);
  return x;
}

// atan2 to 3e-7, with no branch: a Taylor series within 22.5 degrees of an axis or a diagonal.
template <class T>
SAMPLE_MATH T argument(T y, T x) {
  const T zero{}, across = larger(-x, x), up = larger(-y, y);
  const T low = smaller(across, up), high = larger(across, up);
  const auto diagonal = low > high * 0.414213562f;
  const T z = (diagonal ? low - high : low) / (diagonal ? low + high : high > zero ? high : zero + 1);
  const T zz = z * z;
  T series = zz * (-1.0f / 15) + 1.0f / 13;
  UNROLL for (int k = 11; k > 1; k -= 2) series = series * zz + (k % 4 == 1 ? 1.0f : -1.0f) / k;
  T angle = series * zz * z + z + (diagonal ? zero + 0.785398163f : zero);
  angle = up > across ? 1.570796327f - angle : angle;
  angle = x < zero ? 3.141592654f - angle : angle;
  return (y < zero ? -angle : angle) + (x + y) * 0.0f;
}

template <class T>
struct Estimate {
  T degrees, strength;
};

// `term(k)` gives the terms scaled to about unit trace, so that their squares stay in range.
// Only those that `TERMS_OF` in estimators.py lists for this estimator are asked for.
template <class T, class Terms>
SAMPLE_MATH Estimate<T> estimate_from(Terms term, int which) {
  const T zero{}, one = zero + 1, odd = term(kOdd), skew = larger(zero, term(kSkew));
  if (which <= kFreeman) {
    const T mixed = term(kOddSkew), helix = term(kOddSkew + 1);
    const Complex<T> product{odd - skew, 2 * mixed};
    const T p_times_q = (odd + skew) * (odd + skew) - 4 * helix * helix;
    T phase;
    if (which == kBickelBates) {
      phase = argument(product.im, product.re);
    } else {
      phase = 2 * argument(square_root(skew), square_root(larger(zero, odd)));
      phase = mixed < zero ? -phase : phase;
    }
    return {phase * kDegreesPerPhase + 0.0f * (1 / (odd + skew)),
            smaller(one, square_root(power(product) / p_times_q))};
  }
  Complex<T> twice, other{};
  T reference;
  if (which == kChen3) {
    twice = {-term(kOddEven + 1), term(kEvenSkew + 1)}, reference = term(kEven);
  } else if (which == kChen6) {
    twice = {term(kOddCross + 1), -term(kCrossSkew + 1)}, reference = term(kCross);
  } else if (which == kLi1) {
    twice = {term(kOddEven), term(kEvenSkew)}, reference = term(kEven);
  } else if (which == kLi2) {
    twice = {term(kOddCross), term(kCrossSkew)}, reference = term(kCross);
  } else if (which == kWang) {
    twice = {term(kOddEven), term(kEvenSkew)}, other = {term(kOddCross), term(kCrossSkew)};
    reference = term(kEven) + term(kCross);
  } else {
    const float sign = which == kJi1 ? 1.0f : -1.0f;
    twice = {term(kOddEven) + sign * term(kOddCross + 1),
             term(kEvenSkew) - sign * term(kCrossSkew + 1)};
    reference = term(kEven) + term(kCross) + 2 * sign * term(kEvenCross + 1);
  }
  const Complex<T> product = which == kWang ? twice * twice + other * other : twice * twice;
  const T signal = which == kWang ? power(twice) + power(other) : power(twice);
  const T degrees = argument(product.im, product.re) * kDegreesPerPhase;
  return {signal > zero ? degrees : zero + not_a_number(),
          smaller(one, square_root(signal / ((odd + skew) * reference)))};
}

SAMPLE_MATH Estimate<float> estimate_at(Matrices in, Index at, int which) {
  const float* powers = in.diagonal + at;
  const Index n = in.pixels;
  const float scale = 1 / (powers[0] + powers[n] + powers[2 * n] + powers[3 * n]);
  const auto term = [=](int k) {
    if (k < 4) return powers[k * n] * scale;
    const Sample pair = in.upper[(k - 4) / 2 * n + at];
    return (k % 2 ? pair.im : pair.re) * scale;
  };
  return estimate_from<float>(term, which);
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
