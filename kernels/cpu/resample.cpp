#include "resample.h"

#include <algorithm>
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
SAMPLE_MATH void filter_run(const Sample* const* sources, Index col, const Sample* taps,
                            Index count, Sample* to) {
  Floats real[kVectors] = {}, imag[kVectors] = {};
  for (Index tap = 0; tap < count; ++tap) {
    for (int n = 0; n < kVectors; ++n) {
      const Floats samples = load(&sources[tap][col + n * kPerVector].re);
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
    // Whole lines go through in turn, so memory is read in order. The lines that a row's taps
    // reach are kept clean in a ring.
    std::vector<Sample> ring, sums(cols + kRun);
    std::vector<const Sample*> sources(count);
    const Index across = (col_in_cell + cols + cell_width - 1) / cell_width;
    for (Index i = 0; i * cell_height - row_in_cell < rows; ++i) {
      const int* own_starts = starts + i * cell_cols;
      const auto [least, most] = std::minmax_element(own_starts, own_starts + across);
      const Index span = *most - *least + count;
      const Index depth = axis ? 1 : span, width = cols + (axis ? span - 1 : 0);
      const Index pitch = width + kRun, first = larger(i * cell_height - row_in_cell, Index{0});
      const Index height = smaller((i + 1) * cell_height - row_in_cell, rows) - first;
      ring.resize(depth * pitch);
      for (Index n = 1 - depth; n < height; ++n) {
        const Index newest = n + depth - 1, line = top + first + newest + (axis ? 0 : *least);
        const bool inside = 0 <= line && line < held_rows;
        copy_clean(values + inside * line * held_cols, inside * held_cols,
                   left + (axis ? *least : 0), width, &ring[newest % depth * pitch]);
        if (n < 0) continue;
        const Sample* own = values + (top + first + n) * held_cols;
        for (Index j = 0; j < across; ++j) {
          const Index begin = larger(j * cell_width - col_in_cell, Index{0});
          const Index end = smaller((j + 1) * cell_width - col_in_cell, cols);
          const Index offset = own_starts[j] - *least;
          if (j == 0 || own_starts[j] != own_starts[j - 1])
            for (Index tap = 0; tap < count; ++tap)
              sources[tap] = &ring[axis ? offset + tap : (n + offset + tap) % depth * pitch];
          for (Index col = begin; col < end; col += kRun)
            filter_run(sources.data(), col, taps + (i * cell_cols + j) * count, count, &sums[col]);
          if (needs_mask(own + left + begin, end - begin))
            for (Index col = begin; col < end; ++col)
              sums[col] = masked(sums[col], own, left + col, held_cols);
        }
        std::memcpy(out + (first + n) * cols, sums.data(), cols * sizeof(Sample));
      }
    }
  });
}
