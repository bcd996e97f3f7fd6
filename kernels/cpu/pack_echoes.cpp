#include "pack_echoes.h"

#include "simd.h"

using namespace gpupol;

CPU_KERNEL pack_echoes(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                       const Sample* turns, Sample* lanes, int* counts, Index rows, Index cols,
                       Index length, Index cells, Index offset) {
  std::memset(counts, 0, cells * length * sizeof(int));
  std::memset(lanes, 0, rows * length * 4 * sizeof(Sample));
  for (Index row = 0; row < smaller(rows, cells * kCellPulses); ++row) {
    int* count = counts + row / kCellPulses * length;
    for (Index to = larger(offset, 0LL); to < smaller(offset + cols, length); ++to) {
      const Index at = row * cols + to - offset;
      const Pixel<float> measured{hh[at], hv[at], vh[at], vv[at]};
      count[to] += pack(measured, turns[row], lanes + (row * length + to) * 4);
    }
  }
  return 0;
}
