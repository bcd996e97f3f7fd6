#include "coherence.h"

using namespace gpupol;

extern "C" __global__ void
coherence(const float* __restrict__ diagonal, const Sample* __restrict__ upper,
          float* __restrict__ out, Index rows, Index cols) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const Index at = row * cols + col;
    out[at] = coherence_of(diagonal[at], diagonal[rows * cols + at], upper[at]);
  }
}
