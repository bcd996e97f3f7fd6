// One echo sample, in the basis in which a rotation is a phase.
#pragma once
#include "polarimetry.h"

namespace gpupol {

constexpr int kCellPulses = 32;

// Writes P, Q, HH - VV and HV + VH, with P times `turn` and Q times its conjugate. If any channel
// is missing it writes zeros, and returns 0.
SAMPLE_MATH int pack(const Pixel<float>& measured, Sample turn, Sample* lanes) {
  const Pauli<float> m = to_pauli(measured);
  const Sample j_skew{-m.skew.im, m.skew.re}, zero{0, 0};
  const bool valid = nan_if_invalid(m) == 0;
  lanes[0] = valid ? (m.odd + j_skew) * turn : zero;
  lanes[1] = valid ? times_conjugate(m.odd - j_skew, turn) : zero;
  lanes[2] = valid ? m.even : zero;
  lanes[3] = valid ? m.cross : zero;
  return valid;
}

}  // namespace gpupol
