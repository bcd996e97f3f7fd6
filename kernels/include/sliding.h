// Estimators in a sliding window, from the channels to the angles. sliding.py has the layout.
#pragma once
#include "covariance.h"
#include "estimators.h"

namespace gpupol {

constexpr int kTerms = 17, kTotals = 18, kBandRows = 16;
constexpr int kCircularTerms = 1 << kOdd | 1 << kSkew | 3 << kOddSkew | 1 << kCount;

// Without `mix`, the basis is (odd, even, cross, skew) of the channels as they are.
template <class T>
SAMPLE_MATH void pauli_terms(Pixel<T> m, const Sample* mixing, bool mix, T (&terms)[kTerms]) {
  const Pauli<T> p = to_pauli(m);
  if (!mix) m = {p.odd, p.even, p.cross, p.skew};
  outer_terms<4>(m, mixing, mix, terms);
}

// How many of the windows that start from `begin` to before `end` hold this row or column.
SAMPLE_MATH float windows_over(Index at, Index window, Index begin, Index end) {
  return (float)larger(smaller(at + 1, end) - larger(at - window + 1, begin), 0LL);
}

// The angle that is the same modulo 90 degrees, in (centre - 45, centre + 45].
template <class T>
SAMPLE_MATH T near(T degrees, float centre) {
  T offset = degrees - centre;
  offset -= 90.0f * nearest_integer(offset * (1.0f / 90));
  offset = offset > 45.0f ? offset - 90.0f : offset <= -45.0f ? offset + 90.0f : offset;
  return offset + centre;
}

// A window's squared coherence times its pixels, less the 1 that noise gives.
template <class T>
SAMPLE_MATH T agreement(T coherence, T count) {
  return coherence > 0.0f ? coherence * coherence * count - 1.0f : T{};
}

}  // namespace gpupol
