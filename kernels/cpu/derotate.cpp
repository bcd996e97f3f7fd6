#include "derotate.h"

#include "simd.h"
#include "surface.h"

using namespace gpupol;

CPU_KERNEL derotate(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                    const Sample* inverses, const float* nodes, const int* row_node,
                    const float* row_weight, const int* col_node, const float* col_weight,
                    Sample* out_hh, Sample* out_hv, Sample* out_vh, Sample* out_vv, Index rows,
                    Index cols, Index node_cols, int calibrate) {
  return guarded([&] {
    const Channels in{hh, hv, vh, vv};
    SurfaceRows surface({nodes, row_node, row_weight, col_node, col_weight, node_cols, cols});
    for (Index row = 0; row < rows; ++row) {
      surface.move_to(row);
      for (Index col = 0; col < cols; col += kLanes) {
        const Index at = row * cols + col, available = cols - col;
        const Floats degrees = surface.at(col);
        const Pixel<Floats> s = derotated(in.at(at, available), inverses, calibrate, degrees);
        store(out_hh + at, s.hh, available);
        store(out_hv + at, s.hv, available);
        store(out_vh + at, s.vh, available);
        store(out_vv + at, s.vv, available);
      }
    }
  });
}
