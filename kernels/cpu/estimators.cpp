#include "estimators.h"

#include "simd.h"

using namespace gpupol;

CPU_KERNEL estimate_angles(const float* diagonal, const Sample* upper, const int* which,
                           float* angle, float* strength, Index estimators, Index rows,
                           Index cols) {
  const Matrices in{diagonal, upper, rows * cols};
  for (Index k = 0; k < estimators; ++k) {
    for (Index at = 0; at < in.pixels; ++at) {
      const auto found = estimate_at(in, at, which[k]);
      angle[k * in.pixels + at] = found.degrees;
      strength[k * in.pixels + at] = found.strength;
    }
  }
  return 0;
}

CPU_KERNEL transform_matrices(const float* diagonal, const Sample* upper, const Sample* parts,
                              const float* degrees, float* out_diagonal, Sample* out_upper,
                              Index rows, Index cols) {
  const Matrices in{diagonal, upper, rows * cols};
  for (Index at = 0; at < in.pixels; ++at)
    transform_at(in, at, parts, degrees[at], out_diagonal, out_upper);
  return 0;
}
