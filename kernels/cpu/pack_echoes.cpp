#include "pack_echoes.h"

#include "simd.h"

using namespace gpupol;

CPU_KERNEL pack_echoes(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                       const Sample* turns, Sample* lanes, int* counts, Index rows, Index cols,
                       Index count, Index length, Index cells, Index offset, int circular) {
  const Channels channels{hh, hv, vh, vv};
  const Index first = smaller(larger(offset, 0LL), length);
  const Index last = larger(smaller(offset + cols, length), first);
  std::memset(counts, 0, cells * length * sizeof(int));
  for (Index row = 0; row < smaller(rows, cells * kCellPulses); ++row) {
    int* counted = counts + row / kCellPulses * length;
    Sample* packed = lanes + row * count * length;
    for (Index lane = 0; lane < count; ++lane) {
      std::memset(packed + lane * length, 0, first * sizeof(Sample));
      std::memset(packed + lane * length + last, 0, (length - last) * sizeof(Sample));
    }
    for (Index to = first; to < last; to += kLanes) {
      Complex<Floats> values[4];
      const Floats valid = pack(channels.at(row * cols + to - offset, last - to), circular, values);
      for (Index lane = 0; lane < count; ++lane) {
        const Complex<Floats> turn = splat<Floats>(turns[row * count + lane]);
        store(packed + lane * length + to, values[lane] * turn, last - to);
      }
      const Ints added = __builtin_convertvector(valid, Ints);
      if (to + kLanes <= last) {
        for (int k = 0; k < kLanes; ++k) counted[to + k] += added[k];
      } else {
        for (int k = 0; k < last - to; ++k) counted[to + k] += added[k];
      }
    }
  }
  return 0;
}

CPU_KERNEL spread_pulses(const Sample* lanes, const int* first, const Sample* weights, Sample* grid,
                         Index pulses, Index rows, Index cols, Index taps) {
  for (Index row = 0; row < rows; ++row) {
    const Index used = smaller(taps, pulses - first[row]);
    for (Index col = 0; col < cols; col += kLanes) {
      Complex<Floats> sum = load(grid + row * cols + col, cols - col);
      for (Index tap = 0; tap < used; ++tap) {
        const Complex<Floats> value = load(lanes + (first[row] + tap) * cols + col, cols - col);
        sum = sum + value * splat<Floats>(weights[row * taps + tap]);
      }
      store(grid + row * cols + col, sum, cols - col);
    }
  }
  return 0;
}

CPU_KERNEL unpack_image(const Sample* lanes, const Sample* weights, Sample* image, Index rows,
                        Index count, Index cols, int circular, int add) {
  for (Index row = 0; row < rows; ++row) {
    const Complex<Floats> weight = splat<Floats>(weights[row]);
    for (Index col = 0; col < cols; col += kLanes) {
      Complex<Floats> values[4] = {};
      for (Index lane = 0; lane < count; ++lane)
        values[lane] = load(lanes + (row * count + lane) * cols + col, cols - col) * weight;
      unpack(circular, values);
      for (Index lane = 0; lane < count; ++lane) {
        Sample* to = image + (lane * rows + row) * cols + col;
        store(to, add ? values[lane] + load(to, cols - col) : values[lane], cols - col);
      }
    }
  }
  return 0;
}
