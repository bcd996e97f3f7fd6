// S = F(-angle) inv(R) M inv(T) F(-angle), for one pixel.
#pragma once
#include "polarimetry.h"

namespace gpupol {

template <class T>
SAMPLE_MATH Pixel<T> derotated(const Pixel<T>& measured, const Sample* inverses, bool calibrate,
                               T degrees) {
  const Pauli<T> p = to_pauli(calibrate ? remove_distortion(measured, inverses) : measured);
  // A pixel with one channel missing cannot be corrected, so all four become NaN.
  const T no_data = nan_if_invalid(p);
  const Complex<T> twice = phasor(degrees * (1.0f / 180.0f) + no_data);
  const Complex<T> odd = p.odd * twice.re + p.skew * twice.im;
  const Complex<T> skew = p.skew * twice.re - p.odd * twice.im;
  return from_pauli(Pauli<T>{odd, p.even, p.cross, skew});
}

}  // namespace gpupol
