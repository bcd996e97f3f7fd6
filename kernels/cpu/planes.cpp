#include "planes.h"

#include <algorithm>
#include <vector>

#include "simd.h"

using namespace gpupol;

namespace {

// A slab's rows lie far apart in its block, where the processor does not look ahead by itself.
constexpr Index kRowsAhead = 8;

SAMPLE_MATH void prefetch(Channels in, Index at) {
  for (const Sample* channel : {in.hh, in.hv, in.vh, in.vv}) __builtin_prefetch(channel + at);
}

SAMPLE_MATH void turn(Sample* samples, Index count, Index stride, Index available, Floats phase,
                      Floats twist, float gain) {
  Complex<Floats> factors[kMostPlanes];
  plane_factors(phase, twist, gain, factors);
  for (Index plane = 0; plane < count; ++plane, samples += stride)
    store(samples, load(samples, available) * factors[plane], available);
}

}  // namespace

CPU_KERNEL gather_planes(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                         Sample* planes, Index rows, Index cols, Index count, Index length,
                         Index width, Index first_col, int circular) {
  const Channels in{hh, hv, vh, vv};
  for (Index row = 0; row < rows; ++row) {
    for (Index col = 0; col < width; col += kLanes) {
      prefetch(in, smaller(row + kRowsAhead, rows - 1) * cols + first_col + col);
      Complex<Floats> values[kMostPlanes];
      to_planes(in.at(row * cols + first_col + col, width - col), circular, values);
      for (Index plane = 0; plane < count; ++plane)
        store(planes + (plane * length + row) * width + col, values[plane], width - col);
    }
  }
  for (Index plane = 0; plane < count; ++plane)
    std::fill_n(planes + (plane * length + rows) * width, (length - rows) * width, Sample{});
  return 0;
}

CPU_KERNEL scatter_planes(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                          const Sample* planes, Sample* out, Index cols, Index count, Index length,
                          Index width, Index out_rows, Index first_row, Index first_col,
                          int circular) {
  const Channels in{hh, hv, vh, vv};
  for (Index row = 0; row < out_rows; ++row) {
    for (Index col = 0; col < width; col += kLanes) {
      const Index line = first_row + row, available = width - col;
      const Index ahead = smaller(row + kRowsAhead, out_rows - 1) * cols + first_col + col;
      prefetch(in, first_row * cols + ahead);
      for (Index plane = 0; plane < count; ++plane)
        __builtin_prefetch(out + plane * out_rows * cols + ahead, 1);
      Complex<Floats> values[kMostPlanes] = {};
      for (Index plane = 0; plane < count; ++plane)
        values[plane] = load(planes + (plane * length + line) * width + col, available);
      const Pixel<Floats> m =
          from_planes(values, circular, in.at(line * cols + first_col + col, available));
      const Complex<Floats> channels[kMostPlanes] = {m.hh, m.hv, m.vh, m.vv};
      for (Index plane = 0; plane < count; ++plane)
        store(out + (plane * out_rows + row) * cols + first_col + col, channels[plane], available);
    }
  }
  return 0;
}

CPU_KERNEL filter_planes(Sample* planes, const float* phase, const float* slope, const float* twist,
                         const float* offset, Index count, Index length, Index width, float sign,
                         float gain) {
  return guarded([&] {
    std::vector<float> offsets(offset, offset + width);
    offsets.resize(whole_vectors(width) * kLanes);
    for (Index row = 0; row < length; ++row)
      for (Index col = 0; col < width; col += kLanes)
        turn(planes + row * width + col, count, length * width, width - col,
             sign * (phase[row] + slope[row] * load(&offsets[col])),
             splat<Floats>(sign * twist[row]), gain);
  });
}

CPU_KERNEL screen_planes(Sample* planes, const float* nodes, const int* row_node,
                         const float* row_weight, const int* col_node, const float* col_weight,
                         Index count, Index length, Index width, Index node_cols,
                         float twist_ratio) {
  return guarded([&] {
    std::vector<float> above(whole_vectors(width) * kLanes), below(above.size());
    for (Index row = 0; row < length; ++row) {
      if (row == 0 || row_node[row] != row_node[row - 1]) {
        for (Index col = 0; col < width; ++col) {
          const float* node = nodes + row_node[row] * node_cols + col_node[col];
          above[col] = interpolate(node[0], node[1], col_weight[col]);
          below[col] = interpolate(node[node_cols], node[node_cols + 1], col_weight[col]);
        }
      }
      const Floats weight = splat<Floats>(row_weight[row]);
      for (Index col = 0; col < width; col += kLanes) {
        const Floats turns =
            interpolate(load(&above[col]), load(&below[col]), weight) * (1.0f / 360.0f);
        turn(planes + row * width + col, count, length * width, width - col, turns,
             turns * twist_ratio, 1.0f);
      }
    }
  });
}
