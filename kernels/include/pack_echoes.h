// One echo sample, in the lanes that focusing works on.
#pragma once
#include "polarimetry.h"

namespace gpupol {

constexpr int kCellPulses = 32;

// The lanes are the channels or, if `circular`, P, Q, HH - VV and HV + VH, in which a rotation is
// a phase. Returns 1; or if any channel is missing, makes them zero and returns 0.
template <class T>
SAMPLE_MATH T pack(const Pixel<T>& measured, bool circular, Complex<T>* lanes) {
  const Pauli<T> m = to_pauli(measured);
  const Complex<T> j_skew{-m.skew.im, m.skew.re};
  lanes[0] = circular ? m.odd + j_skew : measured.hh;
  lanes[1] = circular ? m.odd - j_skew : measured.hv;
  lanes[2] = circular ? m.even : measured.vh;
  lanes[3] = circular ? m.cross : measured.vv;
  const auto valid = nan_if_invalid(m) == 0;
  UNROLL
  for (int lane = 0; lane < 4; ++lane)
    lanes[lane] = {valid ? lanes[lane].re : T{}, valid ? lanes[lane].im : T{}};
  return valid ? splat<T>(1.0f) : T{};
}

// The inverse of `pack`.
template <class T>
SAMPLE_MATH void unpack(bool circular, Complex<T>* lanes) {
  if (!circular) return;
  const T half = splat<T>(0.5f);
  const Complex<T> odd = (lanes[0] + lanes[1]) * half, j_skew = (lanes[0] - lanes[1]) * half;
  const Pixel<T> m = from_pauli(Pauli<T>{odd, lanes[2], lanes[3], {j_skew.im, -j_skew.re}});
  lanes[0] = m.hh;
  lanes[1] = m.hv;
  lanes[2] = m.vh;
  lanes[3] = m.vv;
}

}  // namespace gpupol
