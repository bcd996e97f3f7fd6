// One quad-pol pixel, and the changes of basis and calibration applied to it.
#pragma once
#include "complex.h"

namespace gpupol {

// The matrix [[hh, vh], [hv, vv]].
template <class T>
struct Pixel {
  Complex<T> hh, hv, vh, vv;
};

template <class T>
SAMPLE_MATH Pixel<T> operator*(const Pixel<T>& a, const Pixel<T>& b) {
  return {a.hh * b.hh + a.vh * b.hv, a.hv * b.hh + a.vv * b.hv,
          a.hh * b.vh + a.vh * b.vv, a.hv * b.vh + a.vv * b.vv};
}

template <class T>
SAMPLE_MATH Pixel<T> splat_matrix(const Sample* row_major) {
  return {splat<T>(row_major[0]), splat<T>(row_major[2]),
          splat<T>(row_major[1]), splat<T>(row_major[3])};
}

// `inverses` holds the inverse of R, then the inverse of T.
template <class T>
SAMPLE_MATH Pixel<T> remove_distortion(const Pixel<T>& measured, const Sample* inverses) {
  return splat_matrix<T>(inverses) * measured * splat_matrix<T>(inverses + 4);
}

// Unnormalised. Faraday rotation mixes odd with skew and leaves the other two alone.
template <class T>
struct Pauli {
  Complex<T> odd, even, cross, skew;
};

template <class T>
SAMPLE_MATH Pauli<T> to_pauli(const Pixel<T>& m) {
  return {m.hh + m.vv, m.hh - m.vv, m.hv + m.vh, m.vh - m.hv};
}

template <class T>
SAMPLE_MATH Pixel<T> from_pauli(const Pauli<T>& p) {
  const T half = splat<T>(0.5f);
  return {(p.odd + p.even) * half, (p.cross - p.skew) * half,
          (p.cross + p.skew) * half, (p.odd - p.even) * half};
}

// Zero where every channel is finite, and NaN elsewhere.
template <class T>
SAMPLE_MATH T nan_if_invalid(const Pauli<T>& p) {
  const Complex<T> all = p.odd + p.cross;
  return (all.re + all.im) * 0.0f;
}

}  // namespace gpupol
