#include "resample.h"

using namespace gpupol;

// A thread for each pixel. Along either axis, a warp's loads for one tap are adjacent.
extern "C" __global__ void
resample(const Sample* __restrict__ values, const Sample* __restrict__ taps,
         const int* __restrict__ starts, Sample* __restrict__ out, Index held_rows,
         Index held_cols, Index cell_cols, Index count, Index rows, Index cols, Index top,
         Index left, Index cell_height, Index cell_width, Index row_in_cell, Index col_in_cell,
         int axis) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  const Index cell_col = (col + col_in_cell) / cell_width;
  const Index stride = axis ? 1 : held_cols, length = axis ? held_cols : held_rows;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const Index cell = (row + row_in_cell) / cell_height * cell_cols + cell_col;
    const Index line = (top + row) * held_cols;
    const Index first = (axis ? left + col : top + row) + starts[cell];
    const Index at = line + left + col + starts[cell] * stride;
    const Index end = smaller(count, length - first);
    Sample sum{0.0f, 0.0f};
    for (Index tap = larger(-first, Index{0}); tap < end; ++tap) {
      const Sample value = values[at + tap * stride];
      if (has_data(value)) sum = sum + taps[cell * count + tap] * value;
    }
    out[row * cols + col] = masked(sum, values + line, left + col, held_cols);
  }
}
