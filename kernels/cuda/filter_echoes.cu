#include "filter_echoes.h"

using namespace gpupol;

extern "C" __global__ void
filter_spectra(const Sample* __restrict__ spectra, const float* __restrict__ filters,
               const Sample* __restrict__ response, const float* __restrict__ excess,
               Sample* __restrict__ filtered, Index rows, Index count, Index length, Index cols,
               float taper, int edge) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  const int frequency = (int)(col < (cols + 1) / 2 ? col : col - cols), period = (int)length;
  const int from = (frequency % period + period) % period;
  const float x = (float)frequency * (1.0f / (float)period);
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const FilterRow& filter = reinterpret_cast<const FilterRow*>(filters)[row];
    const Sample value = filter_at(filter, x, edge, taper);
    const Sample turn = phasor(excess[col] * filter.rotation);
    for (Index lane = 0; lane < count; ++lane) {
      const Index line = row * count + lane;
      filtered[line * cols + col] =
          spectra[line * length + from] * response[lane * cols + col] * for_lane(value, turn, lane);
    }
  }
}

extern "C" __global__ void
migrate(const Sample* __restrict__ profiles, const float* __restrict__ migrations,
        Sample* __restrict__ sums, Index rows, Index count, Index length, Index cols) {
  const Index col = (Index)blockIdx.x * blockDim.x + threadIdx.x;
  if (col >= cols) return;
  for (Index row = blockIdx.y; row < rows; row += gridDim.y) {
    const MigrationRow& where = reinterpret_cast<const MigrationRow*>(migrations)[row];
    const Migration<float> at = migration_at(where, (float)col, cols, length);
    for (Index line = row * count; line < (row + 1) * count; ++line) {
      const Sample* taps = profiles + line * length + (int)at.first_bin;
      const Sample value = taps[0] * at.weights[0] + taps[1] * at.weights[1] +
                           taps[2] * at.weights[2] + taps[3] * at.weights[3];
      sums[line * cols + col] = sums[line * cols + col] + value * at.factor;
    }
  }
}
