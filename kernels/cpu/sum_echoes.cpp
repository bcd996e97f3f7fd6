#include <math.h>

#include <vector>

#include "simd.h"
#include "sum_echoes.h"

using namespace gpupol;

CPU_KERNEL sum_echoes(const double* positions, const double* velocities, const double* targets,
                      const Sample* scattering, const double* radar, Sample* hh, Sample* hv,
                      Sample* vh, Sample* vv, Index rows, Index cols, Index count, Index left) {
  return guarded([&] {
    const Radar& system = *reinterpret_cast<const Radar*>(radar);
    const float chirp_turns = system.chirp_turns, chirp_slope = system.chirp_slope;
    Floats lanes;
    for (int k = 0; k < kLanes; ++k) lanes[k] = k;
    std::vector<Pauli<Floats>> sums;
    for (Index row = 0; row < rows; ++row) {
      sums.assign(whole_vectors(cols), Pauli<Floats>{});
      for (Index n = 0; n < count; ++n) {
        const Echo echo =
            echo_of(system, positions + 3 * row, velocities + 3 * row, targets + 3 * n);
        const Index from = larger(echo.first - left, 0LL), to = smaller(echo.last - left, cols - 1);
        const Pauli<float> s = scatterer(scattering + 4 * n);
        const float span = echo.last - echo.first;
        for (Index v = from / kLanes; from <= to && v <= to / kLanes; ++v) {
          const Floats after = lanes + (float)(v * kLanes + left - echo.first);
          const Floats gate = (after >= 0) & (after <= span) ? splat<Floats>(1) : Floats{};
          add_echo(echo, s, after * gate, gate, chirp_turns, chirp_slope, sums[v]);
        }
      }
      for (Index col = 0; col < cols; col += kLanes) {
        const Pixel<Floats> m = from_pauli(sums[col / kLanes]);
        const Index at = row * cols + col, available = cols - col;
        store(hh + at, m.hh, available);
        store(hv + at, m.hv, available);
        store(vh + at, m.vh, available);
        store(vv + at, m.vv, available);
      }
    }
  });
}
