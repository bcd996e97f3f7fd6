#include "coherence.h"

#include "simd.h"

using namespace gpupol;

CPU_KERNEL coherence(const float* __restrict diagonal, const Sample* __restrict upper,
                     float* __restrict out, Index rows, Index cols) {
  const Index pixels = rows * cols;
  for (Index at = 0; at < pixels; ++at)
    out[at] = coherence_of(diagonal[at], diagonal[pixels + at], {upper[at].re, upper[at].im});
  return 0;
}
