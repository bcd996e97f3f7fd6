// What one pixel adds to its cell's sums. The order is that of TERMS in bickel_bates.py.
#pragma once
#include "polarimetry.h"

namespace gpupol {

constexpr int kCellTerms = 8;

template <class T>
SAMPLE_MATH void cell_terms(const Pixel<T>& measured, const Sample* inverses, bool calibrate,
                            T (&terms)[kCellTerms]) {
  const Pauli<T> p = to_pauli(calibrate ? remove_distortion(measured, inverses) : measured);
  const Complex<T> mixed = times_conjugate(p.skew, p.odd);
  const T odd = power(p.odd), skew = power(p.skew), even = power(p.even), cross = power(p.cross);
  const T zero = splat<T>(0.0f), one = splat<T>(1.0f);
  const auto valid = (odd + skew) + (even + cross) <= kLargestFloat;
  const auto unequal = (measured.hv.re != measured.vh.re) | (measured.hv.im != measured.vh.im);
  terms[0] = valid ? odd : zero;
  terms[1] = valid ? skew : zero;
  terms[2] = valid ? mixed.re : zero;
  terms[3] = valid ? mixed.im : zero;
  terms[4] = valid ? even : zero;
  terms[5] = valid ? cross : zero;
  terms[6] = valid ? one : zero;
  terms[7] = (valid & unequal) ? one : zero;
}

}  // namespace gpupol
