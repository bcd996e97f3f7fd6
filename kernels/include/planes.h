// The planes that azimuth FFTs work on. For a quad-pol scene they are P, Q, HH - VV and HV + VH,
// in which a Faraday rotation is only a phase on the first two.
#pragma once
#include "polarimetry.h"

namespace gpupol {

constexpr int kMostPlanes = 4;

// Zero where any channel has no data, so that an FFT does not spread it.
template <class T>
SAMPLE_MATH void to_planes(const Pixel<T>& m, bool circular, Complex<T> (&planes)[kMostPlanes]) {
  const Pauli<T> p = to_pauli(m);
  const Complex<T> turned{-p.skew.im, p.skew.re};
  planes[0] = circular ? p.odd + turned : m.hh;
  planes[1] = circular ? p.odd - turned : m.hv;
  planes[2] = circular ? p.even : m.vh;
  planes[3] = circular ? p.cross : m.vv;
  const T zero = splat<T>(0.0f);
  const auto valid = nan_if_invalid(p) == zero;
  for (int plane = 0; plane < kMostPlanes; ++plane)
    planes[plane] = {valid ? planes[plane].re : zero, valid ? planes[plane].im : zero};
}

// Channels again, with no data wherever `original` had none.
template <class T>
SAMPLE_MATH Pixel<T> from_planes(const Complex<T> (&planes)[kMostPlanes], bool circular,
                                 const Pixel<T>& original) {
  const T half = splat<T>(0.5f), no_data = nan_if_invalid(to_pauli(original));
  const Complex<T> odd = (planes[0] + planes[1]) * half, turned = (planes[0] - planes[1]) * half;
  const Pixel<T> m = circular
                         ? from_pauli(Pauli<T>{odd, planes[2], planes[3], {turned.im, -turned.re}})
                         : Pixel<T>{planes[0], planes[1], planes[2], planes[3]};
  const Complex<T> mark{no_data, no_data};
  return {m.hh + mark, m.hv + mark, m.vh + mark, m.vv + mark};
}

// A phase on every plane, and a twist that is added on P and taken from Q. Both are in turns.
template <class T>
SAMPLE_MATH void plane_factors(T phase, T twist, float gain,
                               Complex<T> (&factors)[kMostPlanes]) {
  const Complex<T> common = phasor(phase) * splat<T>(gain), opposed = phasor(twist);
  factors[0] = common * opposed;
  factors[1] = times_conjugate(common, opposed);
  factors[2] = factors[3] = common;
}

}  // namespace gpupol
