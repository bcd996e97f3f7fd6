// Focusing in the frequency domain. ops/echoes/filter_echoes.py states each quantity.
#pragma once
#include "complex.h"

namespace gpupol {

constexpr float kNearEdge = 1.5f;

// The filter of one Doppler row, as polynomials in the range frequency.
struct FilterRow {
  float coupling[3], place[2], start[2], end[2], rotation;
};

// Where one Doppler row's pixels are, as cubics in their place across the block.
struct MigrationRow {
  float bin[4], turns[4], gain[4];
};

template <class T>
SAMPLE_MATH T cubic(const float* terms, T x) {
  return ((x * terms[3] + terms[2]) * x + terms[1]) * x + terms[0];
}

// The share of the ripple that is near the edge.
template <class T>
SAMPLE_MATH T nearness(T z) {
  const T square = z * z * (1.0f / (kNearEdge * kNearEdge));
  return 1.0f / (square * square + 1.0f);
}

// The Fresnel integral beyond z, less its step and over its chirp. The auxiliary functions f and g
// are the usual rational approximations, good to 2e-3.
template <class T>
SAMPLE_MATH Complex<T> ripple(T z) {
  const T t = larger(z, -z) * 1.41421356f;
  const T f = (t * 0.926f + 1.0f) / ((t * 3.104f + 1.792f) * t + 2.0f);
  const T g = 1.0f / (((t * 6.670f + 3.492f) * t + 4.142f) * t + 2.0f);
  return Complex<T>{g + f, f - g} * (z < 0 ? splat<T>(-0.5f) : splat<T>(0.5f));
}

template <class T>
SAMPLE_MATH Complex<T> near_side(T z) {
  const Complex<T> value = ripple(z) * phasor(z * z * 0.5f) * nearness(z);
  return {value.re + (z < 0 ? splat<T>(0.5f) : splat<T>(-0.5f)), value.im};
}

template <class T>
SAMPLE_MATH Complex<T> filter_at(const FilterRow& row, T x, bool edge, float taper) {
  const T place = x * row.place[1] + row.place[0], start = x * row.start[1] + row.start[0];
  if (edge) {
    const T pp = place * place, sinc = ((pp * -0.190752f + 0.811742f) * pp - 1.644934f) * pp + 1.0f;
    return ripple(start) * ((1.0f - nearness(start)) * sinc);
  }
  const T coupling = ((x * row.coupling[2] + row.coupling[1]) * x + row.coupling[0]) * x * x;
  const Complex<T> band = near_side(start) + near_side(x * row.end[1] + row.end[0]);
  const Complex<T> value = band * phasor(coupling);
  return taper == 0 ? value : value * (phasor(place).re * taper + 1.0f);
}

// P gets `turn`, and Q its conjugate.
template <class T>
SAMPLE_MATH Complex<T> for_lane(Complex<T> filter, Complex<T> turn, Index lane) {
  return lane == 0 ? filter * turn : lane == 1 ? times_conjugate(filter, turn) : filter;
}

template <class T>
struct Migration {
  T first_bin, weights[4];
  Complex<T> factor;
};

template <class T>
SAMPLE_MATH Migration<T> migration_at(const MigrationRow& row, T col, Index cols, Index bins) {
  const T across = (col * 2.0f - (float)(cols - 1)) * (1.0f / (float)cols);
  const T position = cubic(row.bin, across), whole = nearest_integer(position - 0.5f);
  // Six times the cubic B-spline.
  const T t = position - whole, s = 1.0f - t, tt = t * t, ss = s * s;
  return {smaller(larger(whole - 1.0f, T{}), splat<T>((float)(bins - 4))),
          {ss * s, tt * (t * 3.0f - 6.0f) + 4.0f, ss * (s * 3.0f - 6.0f) + 4.0f, tt * t},
          phasor(cubic(row.turns, across)) * (cubic(row.gain, across) * (1.0f / 6.0f))};
}

}  // namespace gpupol
