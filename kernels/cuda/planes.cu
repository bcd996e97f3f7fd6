#include "planes.h"

using namespace gpupol;

// In each kernel a thread takes one sample of a plane, counted row by row. The planes are narrow,
// so that keeps every warp full and its loads coalesced.
namespace {

SAMPLE_MATH Index sample_index() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }

SAMPLE_MATH void turn(Sample* sample, Index count, Index stride, float phase, float twist,
                      float gain) {
  Sample factors[kMostPlanes];
  plane_factors(phase, twist, gain, factors);
#pragma unroll
  for (int plane = 0; plane < kMostPlanes; ++plane)
    if (plane < count) sample[plane * stride] = sample[plane * stride] * factors[plane];
}

}  // namespace

extern "C" __global__ void
gather_planes(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
              const Sample* __restrict__ vh, const Sample* __restrict__ vv,
              Sample* __restrict__ planes, Index rows, Index cols, Index count, Index length,
              Index width, Index first_col, int circular) {
  const Index index = sample_index(), row = index / width;
  if (row >= length) return;
  const Index at = row * cols + first_col + index % width;
  Sample values[kMostPlanes] = {};
  if (row < rows) to_planes(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, circular, values);
#pragma unroll
  for (int plane = 0; plane < kMostPlanes; ++plane)
    if (plane < count) planes[plane * length * width + index] = values[plane];
}

extern "C" __global__ void
scatter_planes(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
               const Sample* __restrict__ vh, const Sample* __restrict__ vv,
               const Sample* __restrict__ planes, Sample* __restrict__ out, Index cols,
               Index count, Index length, Index width, Index out_rows, Index first_row,
               Index first_col, int circular) {
  const Index index = sample_index(), row = index / width, col = first_col + index % width;
  if (row >= out_rows) return;
  Sample values[kMostPlanes] = {};
#pragma unroll
  for (int plane = 0; plane < kMostPlanes; ++plane)
    if (plane < count) values[plane] = planes[(plane * length + first_row) * width + index];
  const Index at = (first_row + row) * cols + col;
  const Pixel<float> m = from_planes(values, circular, {hh[at], hv[at], vh[at], vv[at]});
  const Sample channels[kMostPlanes] = {m.hh, m.hv, m.vh, m.vv};
#pragma unroll
  for (int plane = 0; plane < kMostPlanes; ++plane)
    if (plane < count) out[(plane * out_rows + row) * cols + col] = channels[plane];
}

extern "C" __global__ void
filter_planes(Sample* __restrict__ planes, const float* __restrict__ phase,
              const float* __restrict__ slope, const float* __restrict__ twist,
              const float* __restrict__ offset, Index count, Index length, Index width,
              float sign, float gain) {
  const Index index = sample_index(), row = index / width;
  if (row >= length) return;
  turn(planes + index, count, length * width,
       sign * (phase[row] + slope[row] * offset[index % width]), sign * twist[row], gain);
}

extern "C" __global__ void
screen_planes(Sample* __restrict__ planes, const float* __restrict__ nodes,
              const int* __restrict__ row_node, const float* __restrict__ row_weight,
              const int* __restrict__ col_node, const float* __restrict__ col_weight, Index count,
              Index length, Index width, Index node_cols, float twist_ratio) {
  const Index index = sample_index(), row = index / width, col = index % width;
  if (row >= length) return;
  const float* node = nodes + row_node[row] * node_cols + col_node[col];
  const float above = interpolate(node[0], node[1], col_weight[col]);
  const float below = interpolate(node[node_cols], node[node_cols + 1], col_weight[col]);
  const float turns = interpolate(above, below, row_weight[row]) * (1.0f / 360.0f);
  turn(planes + index, count, length * width, turns, turns * twist_ratio, 1.0f);
}
