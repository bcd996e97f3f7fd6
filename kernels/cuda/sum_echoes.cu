#include "sum_echoes.h"

using namespace gpupol;

constexpr int kThreads = 256;

// A thread for each sample. A block shares the float64 geometry of its pulse's scatterers.
extern "C" __global__ void __launch_bounds__(kThreads, 2)
sum_echoes(const double* __restrict__ positions, const double* __restrict__ velocities,
           const double* __restrict__ targets, const Sample* __restrict__ scattering,
           const double* __restrict__ radar, Sample* __restrict__ hh, Sample* __restrict__ hv,
           Sample* __restrict__ vh, Sample* __restrict__ vv, Index rows, Index cols, Index count,
           Index left) {
  __shared__ Echo echoes[kThreads];
  __shared__ Pauli<float> scatterers[kThreads];

  const Radar& system = *reinterpret_cast<const Radar*>(radar);
  const float chirp_turns = (float)system.chirp_turns, chirp_slope = (float)system.chirp_slope;
  const Index col = (Index)blockIdx.x * kThreads + threadIdx.x, sample = left + col;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    Pauli<float> sum{};
    for (Index start = 0; start < count; start += kThreads) {
      const Index own = start + threadIdx.x;
      if (own < count) {
        echoes[threadIdx.x] =
            echo_of(system, positions + 3 * row, velocities + 3 * row, targets + 3 * own);
        scatterers[threadIdx.x] = scatterer(scattering + 4 * own);
      }
      __syncthreads();
      for (int n = 0; n < (int)smaller<Index>(kThreads, count - start); ++n) {
        const Echo echo = echoes[n];
        if (sample < echo.first || sample > echo.last) continue;
        const float after = (float)(int)(sample - echo.first);
        add_echo(echo, scatterers[n], after, 1.0f, chirp_turns, chirp_slope, sum);
      }
      __syncthreads();
    }
    if (col >= cols) continue;
    const Pixel<float> m = from_pauli(sum);
    const Index at = row * cols + col;
    hh[at] = m.hh;
    hv[at] = m.hv;
    vh[at] = m.vh;
    vv[at] = m.vv;
  }
}
