#include "pack_echoes.h"

using namespace gpupol;

// A thread goes down one column of one cell of pulses, so it counts with no atomic. Each lane is
// a row of its own, so a warp's stores are contiguous.
extern "C" __global__ void
pack_echoes(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
            const Sample* __restrict__ vh, const Sample* __restrict__ vv,
            const Sample* __restrict__ turns, Sample* __restrict__ lanes, int* __restrict__ counts,
            Index rows, Index cols, Index count, Index length, Index cells, Index offset,
            int circular) {
  const Index to = (Index)blockIdx.x * blockDim.x + threadIdx.x, col = to - offset;
  if (to >= length) return;
  const Index cell = blockIdx.y;
  float valid = 0;
  for (Index row = cell * kCellPulses; row < smaller(rows, (cell + 1) * kCellPulses); ++row) {
    Sample values[4] = {};
    if (col >= 0 && col < cols) {
      const Index at = row * cols + col;
      valid += pack(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, circular, values);
    }
#pragma unroll
    for (int lane = 0; lane < 4; ++lane) {
      const Index line = row * count + lane;
      if (lane < count) lanes[line * length + to] = values[lane] * turns[line];
    }
  }
  counts[cell * length + to] = (int)valid;
}

extern "C" __global__ void
spread_pulses(const Sample* __restrict__ lanes, const int* __restrict__ first,
              const Sample* __restrict__ weights, Sample* __restrict__ grid, Index pulses,
              Index rows, Index cols, Index taps) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    Sample sum = grid[row * cols + col];
    for (Index tap = 0; tap < smaller(taps, pulses - first[row]); ++tap)
      sum = sum + lanes[(first[row] + tap) * cols + col] * weights[row * taps + tap];
    grid[row * cols + col] = sum;
  }
}

extern "C" __global__ void
unpack_image(const Sample* __restrict__ lanes, const Sample* __restrict__ weights,
             Sample* __restrict__ image, Index rows, Index count, Index cols, int circular,
             int add) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    Sample values[4] = {};
#pragma unroll
    for (int lane = 0; lane < 4; ++lane)
      if (lane < count) values[lane] = lanes[(row * count + lane) * cols + col] * weights[row];
    unpack(circular, values);
#pragma unroll
    for (int lane = 0; lane < 4; ++lane) {
      const Index at = (lane * rows + row) * cols + col;
      if (lane < count) image[at] = add ? image[at] + values[lane] : values[lane];
    }
  }
}
