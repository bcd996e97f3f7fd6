#include "derotate.h"

using namespace gpupol;

// One thread for each pixel. blockIdx.x runs along range, so loads and stores are coalesced.
extern "C" __global__ void
derotate(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
         const Sample* __restrict__ vh, const Sample* __restrict__ vv,
         const Sample* __restrict__ inverses, const float* __restrict__ nodes,
         const int* __restrict__ row_node, const float* __restrict__ row_weight,
         const int* __restrict__ col_node, const float* __restrict__ col_weight,
         Sample* __restrict__ out_hh, Sample* __restrict__ out_hv, Sample* __restrict__ out_vh,
         Sample* __restrict__ out_vv, Index rows, Index cols, Index node_cols, int calibrate) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const float* node = nodes + row_node[row] * node_cols + col_node[col];
    const float above = interpolate(node[0], node[1], col_weight[col]);
    const float below = interpolate(node[node_cols], node[node_cols + 1], col_weight[col]);
    const Index at = row * cols + col;
    const Pixel<float> s = derotated(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, inverses,
                                     calibrate, interpolate(above, below, row_weight[row]));
    out_hh[at] = s.hh;
    out_hv[at] = s.hv;
    out_vh[at] = s.vh;
    out_vv[at] = s.vv;
  }
}
