#include "distortion.h"

#include <vector>

#include "simd.h"

using namespace gpupol;

CPU_KERNEL mix_columns(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                       const Sample* weights, Sample* out_hh, Sample* out_hv, Sample* out_vh,
                       Sample* out_vv, Index rows, Index cols) {
  return guarded([&] {
    const Channels in{hh, hv, vh, vv};
    // In the order and the layout in which every row uses them.
    std::vector<Complex<Floats>> unpacked;
    unpacked.reserve(16 * whole_vectors(cols));
    for (Index col = 0; col < cols; col += kLanes)
      for (int k = 0; k < 16; ++k) unpacked.push_back(load(weights + k * cols + col, cols - col));
    for (Index row = 0; row < rows; ++row) {
      for (Index col = 0; col < cols; col += kLanes) {
        const Index at = row * cols + col, available = cols - col;
        const Complex<Floats>* own = &unpacked[col / kLanes * 16];
        const Pixel<Floats> s = mixed(in.at(at, available), [&](int k) { return own[k]; });
        store(out_hh + at, s.hh, available);
        store(out_hv + at, s.hv, available);
        store(out_vh + at, s.vh, available);
        store(out_vv + at, s.vv, available);
      }
    }
  });
}

CPU_KERNEL filter_range(const Sample* samples, const Sample* taps, Sample* out, Index rows,
                        Index cols, Index held, Index length, Index first) {
  return guarded([&] {
    constexpr int kRun = 4;  // vectors summed side by side, so that no sum waits for the last
    // One line's real and imaginary parts, between margins of zeros.
    std::vector<float> re(held + length + kRun * kLanes), im(re.size());
    for (Index row = 0; row < rows; ++row) {
      const Sample* line = samples + row * held;
      Sample* to = out + row * cols;
      for (Index col = 0; col < held; ++col) {
        const Sample z = is_measured(line[col]) ? line[col] : Sample{};
        re[col + length / 2] = z.re;
        im[col + length / 2] = z.im;
      }
      for (Index col = 0; col < cols; col += kRun * kLanes) {
        Complex<Floats> sums[kRun] = {};
        for (Index k = 0; k < length; ++k) {
          const Complex<Floats> tap = splat<Floats>(taps[k]);
#pragma GCC unroll 4
          for (int n = 0; n < kRun; ++n) {
            const Index at = first + col + k + n * kLanes;
            const Floats x = load(&re[at]), y = load(&im[at]);
            sums[n] = {sums[n].re + tap.re * x - tap.im * y, sums[n].im + tap.re * y + tap.im * x};
          }
        }
        for (Index n = 0, at = col; n < kRun && at < cols; ++n, at += kLanes)
          store(to + at, sums[n], cols - at);
      }
      for (Index col = 0; col < cols; ++col)
        if (!is_measured(line[first + col])) to[col] = line[first + col];
    }
  });
}
