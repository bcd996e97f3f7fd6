// A bilinear surface over a block, a row at a time. `Patch` in derotate.py describes the arrays.
#pragma once
#include <vector>

#include "simd.h"

namespace gpupol {

struct Patch {
  const float* nodes;
  const int* row_node;
  const float* row_weight;
  const int* col_node;
  const float* col_weight;
  Index node_cols, cols;
};

class SurfaceRows {
 public:
  explicit SurfaceRows(Patch patch)
      : patch_(patch), above_(whole_vectors(patch.cols) * kLanes), below_(above_.size()) {}

  void move_to(Index row) {
    weight_ = splat<Floats>(patch_.row_weight[row]);
    if (patch_.row_node[row] == node_row_) return;
    node_row_ = patch_.row_node[row];
    for (Index col = 0, stride = patch_.node_cols; col < patch_.cols; ++col) {
      const float* node = patch_.nodes + node_row_ * stride + patch_.col_node[col];
      above_[col] = interpolate(node[0], node[1], patch_.col_weight[col]);
      below_[col] = interpolate(node[stride], node[stride + 1], patch_.col_weight[col]);
    }
  }

  SAMPLE_MATH Floats at(Index col) const {
    return interpolate(load(&above_[col]), load(&below_[col]), weight_);
  }

 private:
  Patch patch_;
  // The surface along the node rows either side of the current row.
  std::vector<float> above_, below_;
  Floats weight_{};
  int node_row_ = -1;
};

}  // namespace gpupol
