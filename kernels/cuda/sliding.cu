#include "sliding.h"

using namespace gpupol;

constexpr int kThreads = 256, kMostColumns = kThreads + kLargestWindow + 1;

struct Block {
  const Sample *hh, *hv, *vh, *vv, *mixing;
  Index rows, cols;
  bool mix;

  // Adds the terms of `count` pixels down a column, each times `weight(its place)`.
  template <int kWanted, class Weight, class Sum>
  SAMPLE_MATH void add_column(Index top, Index count, Index col, Weight weight, Sum* sums) const {
    if (col < 0 || col >= cols) return;
#pragma unroll 1
    for (Index row = larger(top, 0LL); row < smaller(top + count, rows); ++row) {
      const Index at = row * cols + col;
      float terms[kTerms];
      pauli_terms(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, mixing, mix, terms);
      const Sum times = weight(row - top);
      UNROLL for (int t = 0; t < kTerms; ++t)
        if (kWanted >> t & 1) sums[t] += terms[t] * times;
    }
  }
};

// A block takes a band of rows of one strip. For each row, its threads sum down a column each,
// which is coalesced and mostly in cache, and then across through shared memory.
extern "C" __global__ void __launch_bounds__(kThreads, 2)
sliding_angles(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
               const Sample* __restrict__ vh, const Sample* __restrict__ vv,
               const Sample* __restrict__ mixing, const int* __restrict__ which,
               float* __restrict__ angle, float* __restrict__ strength, int* __restrict__ count,
               double* __restrict__ totals, Index rows, Index cols, Index estimators,
               Index out_rows, Index out_cols, Index strips, Index window_rows, Index window_cols,
               Index first_row, Index first_col, Index phase, Index strip_cols, int needed, int mix,
               float centre) {
  __shared__ double shares[kTotals][kThreads];
  const auto columns = reinterpret_cast<float (*)[kMostColumns]>(shares);
  const Block in{hh, hv, vh, vv, mixing, rows, cols, mix != 0};
  const Index top = blockIdx.x / strips * kBandRows, left = blockIdx.x % strips * strip_cols;
  const int outputs = (int)smaller(strip_cols, out_cols - left), me = threadIdx.x;
  const int width = (int)window_cols, lines = (int)smaller<Index>(kBandRows, out_rows - top);
  const auto once = [](Index) { return 1.0f; };
  float agreeing = 0;

  for (Index row = top; row < top + lines; ++row) {
    for (int k = me; k < outputs + width - 1; k += kThreads) {
      float sums[kTerms] = {};
      const Index above = first_row + row, col = first_col + left + k;
      if (needed != kCircularTerms) in.add_column<-1>(above, window_rows, col, once, sums);
      else in.add_column<kCircularTerms>(above, window_rows, col, once, sums);
      UNROLL for (int t = 0; t < kTerms; ++t)
        if (needed >> t & 1) columns[t][k] = sums[t];
    }
    __syncthreads();
    if (me < outputs) {
      float sums[kTerms] = {};
#pragma unroll 1
      for (int k = me; k < me + width; ++k) {
        UNROLL for (int t = 0; t < kTerms; ++t)
          if (needed >> t & 1) sums[t] += columns[t][k];
      }
      const float scale = 1 / (sums[kOdd] + sums[kEven] + sums[kCross] + sums[kSkew]);
      const Index at = row * out_cols + left + me;
#pragma unroll 1
      for (Index k = 0; k < estimators; ++k) {
        const auto found = estimate_from<float>([&](int t) { return sums[t] * scale; }, which[k]);
        angle[k * out_rows * out_cols + at] = near(found.degrees, centre);
        strength[k * out_rows * out_cols + at] = found.strength;
        if (which[k] == kBickelBates) agreeing += agreement(found.strength, sums[kCount]);
      }
      count[at] = (int)sums[kCount];
    }
    __syncthreads();
  }

  // In float64, so that the scene's angle does not depend on its blocks.
  double own[kTotals] = {};
  own[kTerms] = agreeing;
  for (int k = me; k < outputs + width - 1; k += kThreads) {
    const float across = windows_over(k, width, 0, outputs);
    const auto weight = [=](Index line) { return across * windows_over(line, window_rows, 0, lines); };
    in.add_column<-1>(first_row + top, lines + window_rows - 1, first_col + left + k, weight, own);
  }
  UNROLL for (int t = 0; t < kTotals; ++t) shares[t][me] = own[t];
  __syncthreads();
  if (me < kTotals) {
    double total = 0;
    for (int k = 0; k < kThreads; ++k) total += shares[me][k];
    totals[(Index)blockIdx.x * kTotals + me] = total;
  }
}
