#include "bickel_bates.h"

using namespace gpupol;

constexpr int kColumns = 64, kRowLanes = 4, kThreads = kColumns * kRowLanes;

// A block takes as many neighbouring cells as fit in kColumns, which is narrow so that one tile
// gives enough blocks to fill a GPU. Each thread sums every kRowLanes-th row of one column, so loads
// are coalesced, and no atomic is needed, so results repeat exactly.
extern "C" __global__ void __launch_bounds__(kThreads)
bickel_bates_sums(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
                  const Sample* __restrict__ vh, const Sample* __restrict__ vv,
                  const Sample* __restrict__ inverses, double* __restrict__ sums, Index rows,
                  Index cols, Index cell_rows, Index cell_cols, Index look_rows, Index look_cols,
                  Index row_offset, Index col_offset, int calibrate) {
  __shared__ double columns[kCellTerms][kThreads + 1];
  const int column = threadIdx.x % kColumns, lane = threadIdx.x / kColumns;

  const int threads_per_cell = (int)smaller<Index>(look_cols, kColumns);
  const int cells_per_block = kColumns / threads_per_cell;
  const Index blocks_per_row = (cell_cols + cells_per_block - 1) / cells_per_block;
  const Index cell_row = blockIdx.x / blocks_per_row;
  const Index first_cell = blockIdx.x % blocks_per_row * cells_per_block;
  const Index top = cell_row * look_rows - row_offset;
  const Index left = first_cell * look_cols - col_offset;
  const Index bottom = smaller(top + look_rows, rows);
  const Index right = smaller(left + cells_per_block * look_cols, cols);

  double total[kCellTerms] = {};
  for (Index col = left + column; col < right; col += kColumns) {
    if (col < 0) continue;
    for (Index row = larger(top, 0LL) + lane; row < bottom; row += kRowLanes) {
      const Index at = row * cols + col;
      float terms[kCellTerms];
      cell_terms(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, inverses, calibrate, terms);
      for (int term = 0; term < kCellTerms; ++term) total[term] += terms[term];
    }
  }
  for (int term = 0; term < kCellTerms; ++term) columns[term][threadIdx.x] = total[term];
  __syncthreads();

  for (int term = lane; term < kCellTerms; term += kRowLanes)
    for (int k = 1; k < kRowLanes; ++k) columns[term][column] += columns[term][k * kColumns + column];
  __syncthreads();

  for (int item = threadIdx.x; item < kCellTerms * cells_per_block; item += kThreads) {
    const int term = item / cells_per_block, cell = item % cells_per_block;
    if (first_cell + cell >= cell_cols) continue;
    double sum = 0;
    for (int k = 0; k < threads_per_cell; ++k) sum += columns[term][cell * threads_per_cell + k];
    sums[(term * cell_rows + cell_row) * cell_cols + first_cell + cell] = sum;
  }
}
