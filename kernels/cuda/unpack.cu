#include "unpack.h"

using namespace gpupol;

// Both have a thread for each pixel, along range.

extern "C" __global__ void
unpack(const unsigned char* __restrict__ content, const float* __restrict__ table,
       const int* __restrict__ gaps, const float* __restrict__ valid, float* __restrict__ out,
       Index rows, Index cols, Index parts, Index levels, Index gap_count, Index valid_rows,
       Index first, Index top, Index left, Index chunk_rows, Index chunk_cols, Index across,
       Index chunk_step, Index row_step, Index pixel_step, Index part_step, Index byte_step,
       int kind, int width, float mark) {
  const Layout layout{first,      top,      left,       chunk_rows, chunk_cols, across,
                      chunk_step, row_step, pixel_step, part_step,  byte_step};
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  const auto read = [=](Index offset) {
    const float number = number_at(content + offset, kind, width, byte_step);
    return levels ? looked_up(number, table, levels) : number;
  };
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const Index from = layout.row_offset(row) + layout.col_offset(col), at = row * cols + col;
    Sample value{read(from), parts == 2 ? read(from + part_step) : 0.0f};
    bool missing = is_marked(value.re, value.im, mark) || (valid_rows && !(valid[at] > 0));
#pragma unroll 1
    for (Index k = row * gap_count; k < (row + 1) * gap_count; ++k)
      missing |= col >= gaps[2 * k] && col < gaps[2 * k + 1];
    if (missing) value = {not_a_number(), not_a_number()};
    if (parts == 2) reinterpret_cast<Sample*>(out)[at] = value;
    else out[at] = value.re;
  }
}

extern "C" __global__ void
pair_planes(const float* __restrict__ first, const float* __restrict__ second,
            Sample* __restrict__ out, Index rows, Index cols, int polar, float first_sign,
            float second_sign) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  for (Index row = blockIdx.y; col < cols && row < rows; row += gridDim.y) {
    const Index at = row * cols + col;
    out[at] = paired(first[at], second[at], polar, first_sign, second_sign);
  }
}
