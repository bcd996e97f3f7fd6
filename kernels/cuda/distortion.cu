#include "distortion.h"

using namespace gpupol;

// One thread for each pixel, in both kernels. blockIdx.x runs along range, so accesses coalesce.
extern "C" __global__ void
mix_columns(const Sample* __restrict__ hh, const Sample* __restrict__ hv,
            const Sample* __restrict__ vh, const Sample* __restrict__ vv,
            const Sample* __restrict__ weights, Sample* __restrict__ out_hh,
            Sample* __restrict__ out_hv, Sample* __restrict__ out_vh, Sample* __restrict__ out_vv,
            Index rows, Index cols) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const Index at = row * cols + col;
    const Pixel<float> s = mixed(Pixel<float>{hh[at], hv[at], vh[at], vv[at]},
                                 [&](int k) { return weights[k * cols + col]; });
    out_hh[at] = s.hh;
    out_hv[at] = s.hv;
    out_vh[at] = s.vh;
    out_vv[at] = s.vv;
  }
}

extern "C" __global__ void filter_range(const Sample* __restrict__ samples,
                                        const Sample* __restrict__ taps, Sample* __restrict__ out,
                                        Index rows, Index cols, Index held, Index length,
                                        Index first) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  const Index start = first + col - length / 2;
  const Index begin = larger<Index>(-start, 0), end = smaller(held - start, length);
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const Sample* line = samples + row * held;
    Sample sum{0.0f, 0.0f};
    for (Index k = begin; k < end; ++k) {
      const Sample z = line[start + k];
      if (is_measured(z)) sum = sum + taps[k] * z;
    }
    const Sample own = line[first + col];
    out[row * cols + col] = is_measured(own) ? sum : own;
  }
}
