// The two circular channels that Faraday rotation turns: P = odd + j skew and Q = odd - j skew.
#pragma once
#include "polarimetry.h"

namespace gpupol {

template <class T>
struct Circular {
  Complex<T> p, q;
};

// Zero for no data, and for values so large that a transform would overflow.
template <class T>
SAMPLE_MATH Circular<T> circular_pair(const Pixel<T>& measured, const Sample* inverses,
                                      bool calibrate) {
  const Pauli<T> s = to_pauli(calibrate ? remove_distortion(measured, inverses) : measured);
  const auto valid = power(s.odd) + power(s.skew) <= splat<T>(kLargestFloat);
  const T zero{};
  return {{valid ? s.odd.re - s.skew.im : zero, valid ? s.odd.im + s.skew.re : zero},
          {valid ? s.odd.re + s.skew.im : zero, valid ? s.odd.im - s.skew.re : zero}};
}

// One step of Horner's rule.
template <class T>
SAMPLE_MATH Circular<T> raised(const Circular<T>& sum, T variable, const Circular<T>& term) {
  return {sum.p * variable + term.p, sum.q * variable + term.q};
}

// The pixel with `change` added to its P and Q. One that is filled with zeros stays so.
template <class T>
SAMPLE_MATH Pixel<T> changed(const Pixel<T>& m, const Circular<T>& change) {
  const T zero{};
  const T total = power(m.hh) + power(m.hv) + power(m.vh) + power(m.vv);
  const T scale = total > zero ? splat<T>(0.25f) : zero;
  const Complex<T> odd = (change.p + change.q) * scale;
  const Complex<T> turned = (change.p - change.q) * scale;
  const Complex<T> skew{turned.im, -turned.re};
  return {m.hh + odd, m.hv - skew, m.vh + skew, m.vv + odd};
}

}  // namespace gpupol
