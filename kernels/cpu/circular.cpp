#include "circular.h"

#include <algorithm>

#include "simd.h"
#include "surface.h"

using namespace gpupol;

CPU_KERNEL to_circular(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                       const Sample* inverses, Sample* pair, Index rows, Index cols,
                       Index padded_rows, Index padded_cols, int calibrate) {
  const Channels in{hh, hv, vh, vv};
  for (Index row = 0; row < padded_rows; ++row) {
    Sample *p = pair + row * padded_cols, *q = p + padded_rows * padded_cols;
    const Index filled = row < rows ? cols : 0;
    for (Index col = 0; col < filled; col += kLanes) {
      const Index available = cols - col;
      const auto value = circular_pair(in.at(row * cols + col, available), inverses, calibrate);
      store(p + col, value.p, available);
      store(q + col, value.q, available);
    }
    std::fill(p + filled, p + padded_cols, Sample{});
    std::fill(q + filled, q + padded_cols, Sample{});
  }
  return 0;
}

CPU_KERNEL add_circular(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                        const Sample* changes, const float* nodes, const int* row_node,
                        const float* row_weight, const int* col_node, const float* col_weight,
                        Sample* out_hh, Sample* out_hv, Sample* out_vh, Sample* out_vv, Index rows,
                        Index cols, Index wide_cols, Index terms, Index padded_rows,
                        Index padded_cols, Index node_cols, Index top, Index left) {
  return guarded([&] {
    const Channels in{hh, hv, vh, vv};
    const Index plane = padded_rows * padded_cols;
    SurfaceRows surface({nodes, row_node, row_weight, col_node, col_weight, node_cols, cols});
    for (Index row = 0; row < rows; ++row) {
      surface.move_to(row);
      for (Index col = 0; col < cols; col += kLanes) {
        const Index available = cols - col;
        const Floats variable = surface.at(col);
        const Sample* change = changes + (top + row) * padded_cols + left + col;
        Circular<Floats> sum{};
        for (Index term = terms - 1; term >= 0; --term) {
          const Sample* p = change + 2 * term * plane;
          sum = raised(sum, variable, {load(p, available), load(p + plane, available)});
        }
        const Index from = (top + row) * wide_cols + left + col, to = row * cols + col;
        const Pixel<Floats> s = changed(in.at(from, available), sum);
        store(out_hh + to, s.hh, available);
        store(out_hv + to, s.hv, available);
        store(out_vh + to, s.vh, available);
        store(out_vv + to, s.vv, available);
      }
    }
  });
}
