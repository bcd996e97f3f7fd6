#include "estimators.h"

using namespace gpupol;

// Both have a thread for each pixel, along range, so loads and stores are coalesced.

extern "C" __global__ void
estimate_angles(const float* __restrict__ diagonal, const Sample* __restrict__ upper,
                const int* __restrict__ which, float* __restrict__ angle,
                float* __restrict__ strength, Index estimators, Index rows, Index cols) {
  const Matrices in{diagonal, upper, rows * cols};
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  for (Index row = blockIdx.y; col < cols && row < rows; row += gridDim.y) {
    for (Index k = 0, at = row * cols + col; k < estimators; ++k) {
      const auto found = estimate_at(in, at, which[k]);
      angle[k * in.pixels + at] = found.degrees;
      strength[k * in.pixels + at] = found.strength;
    }
  }
}

extern "C" __global__ void __launch_bounds__(256)
transform_matrices(const float* __restrict__ diagonal, const Sample* __restrict__ upper,
                   const Sample* __restrict__ parts, const float* __restrict__ degrees,
                   float* __restrict__ out_diagonal, Sample* __restrict__ out_upper, Index rows,
                   Index cols) {
  const Matrices in{diagonal, upper, rows * cols};
  const Index at = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (at < in.pixels) transform_at(in, at, parts, degrees[at], out_diagonal, out_upper);
}
