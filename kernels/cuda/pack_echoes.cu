#include "pack_echoes.h"

using namespace gpupol;

// A thread goes down one column of one cell of pulses, so it counts with no atomic.
extern "C" __global__ void
pack_echoes(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
            const Sample* __restrict__ vh, const Sample* __restrict__ vv,
            const Sample* __restrict__ turns, Sample* __restrict__ lanes, int* __restrict__ counts,
            Index rows, Index cols, Index length, Index cells, Index offset) {
  const Index to = (Index)blockIdx.x * blockDim.x + threadIdx.x, col = to - offset;
  if (to >= length) return;
  const Index cell = blockIdx.y;
  int count = 0;
  for (Index row = cell * kCellPulses; row < smaller(rows, (cell + 1) * kCellPulses); ++row) {
    Sample* packed = lanes + (row * length + to) * 4;
    if (col >= 0 && col < cols) {
      const Index at = row * cols + col;
      count += pack(Pixel<float>{hh[at], hv[at], vh[at], vv[at]}, turns[row], packed);
    } else {
      for (int lane = 0; lane < 4; ++lane) packed[lane] = Sample{0, 0};
    }
  }
  counts[cell * length + to] = count;
}
