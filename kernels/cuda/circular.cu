#include "circular.h"

using namespace gpupol;

// One thread for each pixel of the padded planes.
extern "C" __global__ void
to_circular(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
            const Sample* __restrict__ vh, const Sample* __restrict__ vv,
            const Sample* __restrict__ inverses, Sample* __restrict__ pair, Index rows, Index cols,
            Index padded_rows, Index padded_cols, int calibrate) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= padded_cols) return;
  for (Index row = blockIdx.y; row < padded_rows; row += gridDim.y) {
    Circular<float> value{};
    if (row < rows && col < cols) {
      const Index at = row * cols + col;
      value = circular_pair(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, inverses, calibrate);
    }
    pair[row * padded_cols + col] = value.p;
    pair[(padded_rows + row) * padded_cols + col] = value.q;
  }
}

// One thread for each pixel of the result.
extern "C" __global__ void
add_circular(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
             const Sample* __restrict__ vh, const Sample* __restrict__ vv,
             const Sample* __restrict__ changes, const float* __restrict__ nodes,
             const int* __restrict__ row_node, const float* __restrict__ row_weight,
             const int* __restrict__ col_node, const float* __restrict__ col_weight,
             Sample* __restrict__ out_hh, Sample* __restrict__ out_hv, Sample* __restrict__ out_vh,
             Sample* __restrict__ out_vv, Index rows, Index cols, Index wide_cols, Index terms,
             Index padded_rows, Index padded_cols, Index node_cols, Index top, Index left) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  const Index plane = padded_rows * padded_cols;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const float* node = nodes + row_node[row] * node_cols + col_node[col];
    const float above = interpolate(node[0], node[1], col_weight[col]);
    const float below = interpolate(node[node_cols], node[node_cols + 1], col_weight[col]);
    const float variable = interpolate(above, below, row_weight[row]);
    const Sample* change = changes + (top + row) * padded_cols + left + col;
    Circular<float> sum{};
    for (Index term = terms - 1; term >= 0; --term)
      sum = raised(sum, variable, {change[2 * term * plane], change[(2 * term + 1) * plane]});
    const Index from = (top + row) * wide_cols + left + col, to = row * cols + col;
    const Pixel<float> s = changed(Pixel<float>{hh[from], hv[from], vh[from], vv[from]}, sum);
    out_hh[to] = s.hh;
    out_hv[to] = s.hv;
    out_vh[to] = s.vh;
    out_vv[to] = s.vv;
  }
}
