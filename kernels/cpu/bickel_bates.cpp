#include "bickel_bates.h"

#include <algorithm>
#include <vector>

#include "simd.h"

using namespace gpupol;

namespace {

// Column sums for a strip this wide stay in cache while the rows of a cell stream past.
constexpr Index kStrip = 8192;
constexpr Index kPrefetchPixels = 48;
constexpr int kCounts = 2, kPowers = kCellTerms - kCounts;

struct ColumnSums {
  WideSum power[kPowers];
  Floats count[kCounts];  // exact up to 2^24 rows, which no block exceeds
};

template <bool calibrate, int rows>
SAMPLE_MATH void add_vector(Channels in, Index at, Index cols, Index available,
                            const Sample* inverses, ColumnSums& sums) {
  Floats terms[rows][kCellTerms];
  for (int row = 0; row < rows; ++row)
    for (const Sample* channel : {in.hh, in.hv, in.vh, in.vv})
      __builtin_prefetch(channel + at + row * cols + kPrefetchPixels);
#pragma GCC unroll 2
  for (int row = 0; row < rows; ++row)
    cell_terms(in.at(at + row * cols, available), inverses, calibrate, terms[row]);
#pragma GCC unroll 8
  for (int term = 0; term < kPowers; ++term)
    for (int row = 0; row < rows; ++row) sums.power[term].add(terms[row][term]);
  for (int term = 0; term < kCounts; ++term)
    for (int row = 0; row < rows; ++row) sums.count[term] += terms[row][kPowers + term];
}

// Two rows at a time halve the traffic to the sums, and add in the same order as one.
template <bool calibrate, int rows>
void add_rows(Channels in, Index at, Index cols, Index width, const Sample* inverses,
              ColumnSums* __restrict columns) {
  Index col = 0;
  for (; col + kLanes <= width; col += kLanes)
    add_vector<calibrate, rows>(in, at + col, cols, kLanes, inverses, *columns++);
  if (col < width) add_vector<calibrate, rows>(in, at + col, cols, width - col, inverses, *columns);
}

}  // namespace

CPU_KERNEL bickel_bates_sums(const Sample* hh, const Sample* hv, const Sample* vh,
                             const Sample* vv, const Sample* inverses, double* sums, Index rows,
                             Index cols, Index cell_rows, Index cell_cols, Index look_rows,
                             Index look_cols, Index row_offset, Index col_offset, int calibrate) {
  return guarded([&] {
    const Index cells = cell_rows * cell_cols;
    const Channels in{hh, hv, vh, vv};
    const auto add_one = calibrate ? add_rows<true, 1> : add_rows<false, 1>;
    const auto add_two = calibrate ? add_rows<true, 2> : add_rows<false, 2>;
    std::vector<ColumnSums> columns(kStrip / kLanes);
    std::fill_n(sums, kCellTerms * cells, 0.0);
    for (Index cell_row = 0; cell_row < cell_rows; ++cell_row) {
      const Index top = cell_row * look_rows - row_offset;
      const Index bottom = smaller(top + look_rows, rows);
      for (Index left = 0; left < cols; left += kStrip) {
        const Index width = smaller(kStrip, cols - left);
        std::fill_n(columns.begin(), whole_vectors(width), ColumnSums{});
        for (Index row = larger(top, 0LL); row < bottom; row += 2) {
          const auto add = row + 1 < bottom ? add_two : add_one;
          add(in, row * cols + left, cols, width, inverses, columns.data());
        }

        Index cell = (left + col_offset) / look_cols;
        for (Index col = 0; col < width && cell < cell_cols; ++cell) {
          double total[kCellTerms] = {};
          for (; col < smaller((cell + 1) * look_cols - col_offset - left, width); ++col) {
            const ColumnSums& column = columns[col / kLanes];
            const int lane = col % kLanes;
            for (int term = 0; term < kPowers; ++term) total[term] += column.power[term][lane];
            for (int k = 0; k < kCounts; ++k) total[kPowers + k] += column.count[k][lane];
          }
          for (int term = 0; term < kCellTerms; ++term)
            sums[term * cells + cell_row * cell_cols + cell] += total[term];
        }
      }
    }
  });
}
