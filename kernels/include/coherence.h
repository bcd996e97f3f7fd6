// The coherence of two channels, from their mean powers and mean product.
#pragma once
#include "complex.h"

#ifndef __CUDACC__
#include <math.h>
#endif

namespace gpupol {

// NaN where either channel is silent. The roots come first, since a product of powers can overflow.
SAMPLE_MATH float coherence_of(float first, float second, Sample product) {
  const float scale = 1.0f / (sqrtf(first) * sqrtf(second));
  return smaller(1.0f, sqrtf(power(product * scale)));
}

}  // namespace gpupol
