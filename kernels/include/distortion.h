// Distortion that varies with range, and the channels' delays, for one pixel.
#pragma once
#include "polarimetry.h"

namespace gpupol {

// `weight(k)` gives the 4x4 matrix, by rows. A pixel with one channel missing becomes NaN in all.
template <class T, class Weight>
SAMPLE_MATH Pixel<T> mixed(const Pixel<T>& m, Weight weight) {
  const T no_data = nan_if_invalid(to_pauli(m));
  const auto row = [&](int k) {
    return weight(k) * m.hh + weight(k + 1) * m.hv + weight(k + 2) * m.vh + weight(k + 3) * m.vv +
           Complex<T>{no_data, no_data};
  };
  return {row(0), row(4), row(8), row(12)};
}

// Neither no-data nor the zero with which products fill their edges.
SAMPLE_MATH bool is_measured(Sample z) {
  return (z.re + z.im) * 0.0f == 0.0f && (z.re != 0.0f || z.im != 0.0f);
}

}  // namespace gpupol
