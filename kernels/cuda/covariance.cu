#include "covariance.h"

using namespace gpupol;

constexpr int kThreads = 256;

struct Channels {
  const Sample *hh, *hv, *vh, *vv, *mixing;
  bool mix;

  template <int N>
  SAMPLE_MATH void terms_at(Index at, float (&terms)[N * N + 1]) const {
    outer_terms<N>(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, mixing, mix, terms);
  }
};

// A block takes as many neighbouring cells as fit across its threads, and each thread sums down
// one column, so loads are coalesced and no atomic is needed.
template <int N>
SAMPLE_MATH void cell_means(Channels in, Means out, double (*columns)[kThreads + 1], Index cols,
                            Index cell_cols, Index look_rows, Index look_cols) {
  constexpr int kTerms = N * N + 1;
  const int threads_per_cell = (int)smaller<Index>(look_cols, kThreads);
  const int cells_per_block = kThreads / threads_per_cell;
  const Index blocks_per_row = (cell_cols + cells_per_block - 1) / cells_per_block;
  const Index cell_row = blockIdx.x / blocks_per_row;
  const Index first_cell = blockIdx.x % blocks_per_row * cells_per_block;
  const int cells = (int)smaller<Index>(cells_per_block, cell_cols - first_cell);

  double total[kTerms] = {};
  const Index right = (first_cell + cells) * look_cols;
  for (Index col = first_cell * look_cols + threadIdx.x; col < right; col += kThreads) {
    for (Index row = cell_row * look_rows; row < (cell_row + 1) * look_rows; ++row) {
      float terms[kTerms];
      in.terms_at<N>(row * cols + col, terms);
      UNROLL for (int t = 0; t < kTerms; ++t) total[t] += terms[t];
    }
  }
  UNROLL for (int t = 0; t < kTerms; ++t) columns[t][threadIdx.x] = total[t];
  __syncthreads();

  for (int item = threadIdx.x; item < kTerms * cells; item += kThreads) {
    const int term = item / cells, cell = item % cells;
    double sum = 0, valid = 0;
    for (int k = cell * threads_per_cell; k < (cell + 1) * threads_per_cell; ++k) {
      sum += columns[term][k];
      valid += columns[N * N][k];
    }
    out.put(term, cell_row * cell_cols + first_cell + cell, sum, valid);
  }
}

extern "C" __global__ void __launch_bounds__(kThreads, 2)
covariance_cells(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
                 const Sample* __restrict__ vh, const Sample* __restrict__ vv,
                 const Sample* __restrict__ mixing, float* __restrict__ diagonal,
                 Sample* __restrict__ upper, int* __restrict__ count, Index cols, Index size,
                 Index out_rows, Index out_cols, Index look_rows, Index look_cols, int mix) {
  __shared__ double columns[17][kThreads + 1];
  const Channels in{hh, hv, vh, vv, mixing, mix != 0};
  const Means out{diagonal, upper, count, out_rows * out_cols, (int)size};
  if (size == 4) cell_means<4>(in, out, columns, cols, out_cols, look_rows, look_cols);
  else if (size == 3) cell_means<3>(in, out, columns, cols, out_cols, look_rows, look_cols);
  else cell_means<2>(in, out, columns, cols, out_cols, look_rows, look_cols);
}

// One thread's running sums down one column. `read(row, terms)` gives a pixel's terms.
template <int kTerms, class Read>
struct Column {
  Read read;
  float* out;
  Index cols, plane;
  float sums[kTerms];

  SAMPLE_MATH void clear() {
    UNROLL for (int t = 0; t < kTerms; ++t) sums[t] = 0;
  }
  SAMPLE_MATH void add(Index row) {
    float terms[kTerms];
    read(row, terms);
    UNROLL for (int t = 0; t < kTerms; ++t) sums[t] += terms[t];
  }
  SAMPLE_MATH void store(Index output) {
    UNROLL for (int t = 0; t < kTerms; ++t) out[t * plane + output * cols] = sums[t];
  }
  SAMPLE_MATH void accumulate(Index output) {
    UNROLL for (int t = 0; t < kTerms; ++t) out[t * plane + output * cols] += sums[t];
  }
};

struct Slide {
  Index rows, cols, outputs, window, first, phase;

  // Threads run along range, so every access is coalesced. blockIdx.y takes the segments.
  template <int kTerms, class Read>
  SAMPLE_MATH void down(Read read, float* out) const {
    Column<kTerms, Read> column{read, out, cols, outputs * cols, {}};
    for (Index segment = blockIdx.y; segment * window - phase < outputs; segment += gridDim.y)
      slide_segment(column, segment, window, first, phase, rows, outputs);
  }

  template <int N>
  SAMPLE_MATH void products_down(Channels in, Index col, float* sums) const {
    const Index width = cols;
    const auto read = [=](Index row, float (&terms)[N * N + 1]) {
      in.terms_at<N>(row * width + col, terms);
    };
    down<N * N + 1>(read, sums + col);
  }
};

extern "C" __global__ void __launch_bounds__(kThreads)
covariance_down(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
                const Sample* __restrict__ vh, const Sample* __restrict__ vv,
                const Sample* __restrict__ mixing, float* __restrict__ sums, Index rows, Index cols,
                Index terms, Index out_rows, Index window, Index first, Index phase, int mix) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  const Channels in{hh, hv, vh, vv, mixing, mix != 0};
  const Slide slide{rows, cols, out_rows, window, first, phase};
  if (terms == 17) slide.products_down<4>(in, col, sums);
  else if (terms == 10) slide.products_down<3>(in, col, sums);
  else slide.products_down<2>(in, col, sums);
}

extern "C" __global__ void
terms_down(const float* __restrict__ planes, float* __restrict__ sums, Index rows, Index cols,
           Index terms, Index out_rows, Index window, Index first, Index phase) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  const Slide slide{rows, cols, out_rows, window, first, phase};
  for (Index t = 0; t < terms; ++t) {
    const float* column = planes + t * rows * cols + col;
    const auto read = [=](Index row, float (&term)[1]) { term[0] = column[row * cols]; };
    slide.down<1>(read, sums + t * out_rows * cols + col);
  }
}

// A block stages part of a line in shared memory and sums it from runs of 1, 2, 4... that are
// each twice the last. The count goes first, because the other terms are divided by it.
extern "C" __global__ void __launch_bounds__(kThreads)
covariance_across(const float* __restrict__ sums, float* __restrict__ diagonal,
                  Sample* __restrict__ upper, int* __restrict__ count, Index cols, Index size,
                  Index out_rows, Index out_cols, Index window, Index first) {
  __shared__ float runs[2][kThreads + kLargestWindow];
  const Means out{diagonal, upper, count, out_rows * out_cols, (int)size};
  const Index left = (Index)blockIdx.x * kThreads, col = left + threadIdx.x;
  const int width = (int)window, staged = kThreads + width - 1;
  int now = 0;
  for (Index row = blockIdx.y; row < out_rows; row += gridDim.y) {
    float valid = 0;
    for (int term = (int)(size * size); term >= 0; --term) {
      const float* line = sums + (term * out_rows + row) * cols;
      for (int k = threadIdx.x; k < staged; k += kThreads) {
        const Index from = first + left + k;
        runs[now][k] = from >= 0 && from < cols ? line[from] : 0.0f;
      }
      float sum = 0;
      for (int run = 1, taken = 0; run <= width; run *= 2, now ^= 1) {
        __syncthreads();
        if (width & run) {
          sum += runs[now][threadIdx.x + taken];
          taken += run;
        }
        for (int k = threadIdx.x; 2 * run <= width && k + 2 * run <= staged; k += kThreads)
          runs[now ^ 1][k] = runs[now][k] + runs[now][k + run];
      }
      if (term == size * size) valid = sum;
      if (col < out_cols) out.put(term, row * out_cols + col, sum, valid);
    }
  }
}
