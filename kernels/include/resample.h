// What a resampling filter does with no-data and with fill.
#pragma once
#include "complex.h"

namespace gpupol {

// False for no-data, and for a value so large that a sum of such could overflow.
SAMPLE_MATH bool has_data(Sample value) { return power(value) <= kLargestFloat; }

SAMPLE_MATH bool is_zero(Sample value) { return value.re == 0.0f && value.im == 0.0f; }

// `filtered`, unless the pixel is no-data or fill. A lone zero is a dark pixel of quantised data.
SAMPLE_MATH Sample masked(Sample filtered, const Sample* line, Index col, Index cols) {
  if (!has_data(line[col])) {
    const float no_data = power(line[col]) * 0.0f;
    return {no_data, no_data};
  }
  const bool fill = is_zero(line[col]) && (col == 0 || is_zero(line[col - 1]) ||
                                           col + 1 == cols || is_zero(line[col + 1]));
  return fill ? Sample{0.0f, 0.0f} : filtered;
}

}  // namespace gpupol
