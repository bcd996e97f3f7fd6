#include "resample.h"

#include <vector>

#include "simd.h"

using namespace gpupol;

namespace {

// Vectors of samples that are summed side by side, to hide the latency of each sum.
constexpr int kVectors = 4;
constexpr Index kPerVector = kLanes / 2, kRun = kVectors * kPerVector;

// Copies part of a line, with zeros for no-data and beyond the line's ends.
void copy_clean(const Sample* line, Index length, Index first, Index count, Sample* to) {
  const Index begin = smaller(larger(-first, Index{0}), count);
  const Index end = larger(smaller(length - first, count), begin);
  for (Index n = 0; n < begin; ++n) to[n] = {};
  for (Index n = begin; n < end; n += kLanes) {
    const Complex<Floats> z = load(line + first + n, end - n);
    const auto valid = power(z) <= splat<Floats>(kLargestFloat);
    store(to + n, {valid ? z.re : Floats{}, valid ? z.im : Floats{}}, end - n);
  }
  for (Index n = end; n < count; ++n) to[n] = {};
}

// The samples stay interleaved, and are summed apart for the taps' real and imaginary parts.
SAMPLE_MATH void filter_run(const Sample* from, Index stride, const Sample* taps, Index count,
                            Sample* to) {
  Floats real[kVectors] = {}, imag[kVectors] = {};
  for (Index tap = 0; tap < count; ++tap, from += stride) {
    for (int n = 0; n < kVectors; ++n) {
      const Floats samples = load(&from[n * kPerVector].re);
      real[n] += samples * taps[tap].re;
      imag[n] += samples * taps[tap].im;
    }
  }
  for (int n = 0; n < kVectors; ++n) {
#ifdef __AVX2__
    const Floats turned = SHUFFLE(-imag[n], imag[n], 1, 8, 3, 10, 5, 12, 7, 14);
#else
    const Floats turned = SHUFFLE(-imag[n], imag[n], 1, 4, 3, 6);
#endif
    store(&to[n * kPerVector].re, real[n] + turned);
  }
}

// Whether any sample may be no-data or fill.
SAMPLE_MATH bool needs_mask(const Sample* line, Index count) {
  Ints found{};
  for (Index n = 0; n < count; n += kLanes) {
    const Floats size = power(load(line + n, count - n));
    found |= ~((size > Floats{}) & (size <= splat<Floats>(kLargestFloat)));
  }
  int any = 0;
  for (int lane = 0; lane < kLanes; ++lane) any |= found[lane];
  return any;
}

}  // namespace

CPU_KERNEL resample(const Sample* values, const Sample* taps, const int* starts, Sample* out,
                    Index held_rows, Index held_cols, Index cell_cols, Index count, Index rows,
                    Index cols, Index top, Index left, Index cell_height, Index cell_width,
                    Index row_in_cell, Index col_in_cell, int axis) {
  return guarded([&] {
    const Index more_rows = axis ? 0 : count - 1, more_cols = axis ? count - 1 : 0;
    const Index pitch = cell_width + more_cols + kRun;
    std::vector<Sample> patch((cell_height + more_rows) * pitch), sums(cell_width + kRun);
    for (Index i = 0; i * cell_height - row_in_cell < rows; ++i) {
      const Index row = larger(i * cell_height - row_in_cell, Index{0});
      const Index height = smaller((i + 1) * cell_height - row_in_cell, rows) - row;
      for (Index j = 0; j * cell_width - col_in_cell < cols; ++j) {
        const Index col = larger(j * cell_width - col_in_cell, Index{0});
        const Index width = smaller((j + 1) * cell_width - col_in_cell, cols) - col;
        const Index cell = i * cell_cols + j, start = starts[cell];
        for (Index n = 0; n < height + more_rows; ++n) {
          const Index line = top + row + n + (axis ? 0 : start);
          const bool inside = 0 <= line && line < held_rows;
          copy_clean(values + inside * line * held_cols, inside * held_cols,
                     left + col + (axis ? start : 0), width + more_cols, &patch[n * pitch]);
        }
        for (Index n = 0; n < height; ++n) {
          for (Index run = 0; run < width; run += kRun)
            filter_run(&patch[n * pitch + run], axis ? 1 : pitch, taps + cell * count, count,
                       &sums[run]);
          const Sample* own = values + (top + row + n) * held_cols;
          if (needs_mask(own + left + col, width))
            for (Index k = 0; k < width; ++k)
              sums[k] = masked(sums[k], own, left + col + k, held_cols);
          std::memcpy(out + (row + n) * cols + col, sums.data(), width * sizeof(Sample));
        }
      }
    }
  });
}
