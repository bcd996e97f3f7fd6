#include "backproject.h"

using namespace gpupol;

constexpr int kThreads = 256;
constexpr int kPixelsEach = kPatchPixels / kThreads;
constexpr int kStagedPulses = 8;
// The patch's own bins, and room either side for its range walk.
constexpr int kStagedBins = kPatchSamples * kUpsampling + 32;

// Two channels, which one instruction loads.
struct alignas(16) Half {
  Sample first, second;
};

SAMPLE_MATH void add_tap(const Half* bins, const Tap<float>& tap, Sample* total) {
  for (int half = 0; half < 2; ++half) {
    Sample first{0, 0}, second{0, 0};
    for (int k = 0; k < kTaps; ++k) {
      const Half bin = bins[2 * k + half];
      first = first + bin.first * tap.weights[k];
      second = second + bin.second * tap.weights[k];
    }
    total[2 * half] = total[2 * half] + first * tap.factor;
    total[2 * half + 1] = total[2 * half + 1] + second * tap.factor;
  }
}

// A block is a patch. The float64 geometry is done once for each pulse, by one thread. A warp runs
// along azimuth, where pixels share their bins, so its reads of shared memory are broadcasts.
extern "C" __global__ void __launch_bounds__(kThreads)
backproject(const Sample* __restrict__ profiles, const double* __restrict__ positions,
            const double* __restrict__ times, const double* __restrict__ centres,
            const float* __restrict__ nodes, Sample* __restrict__ sums, Index pulses, Index bins,
            Index patches, double first_range, double spacing, double wavelength, float taper) {
  __shared__ Look looks[kThreads];
  __shared__ int first_bins[kThreads];
  __shared__ Half staged[kStagedPulses][2 * kStagedBins];

  const Index patch = blockIdx.x;
  const Centre& centre = reinterpret_cast<const Centre*>(centres)[patch];
  if (pulses == 0 || !overlaps(centre, times[0], times[pulses - 1])) return;
  const Scales scales{first_range, kUpsampling / spacing, 2 / wavelength};
  const float bins_per_metre = (float)scales.bins_per_metre, step = (float)spacing;
  const float turns_per_metre = (float)scales.turns_per_metre;

  Place<float> places[kPixelsEach];
  float samples[kPixelsEach];
  Sample totals[kPixelsEach][4] = {};
#pragma unroll
  for (int own = 0; own < kPixelsEach; ++own) {
    const int pixel = own * kThreads + threadIdx.x;
    samples[own] = (float)(pixel / kPatchLines - kPatchSamples / 2);
    const float line = (float)(pixel % kPatchLines - kPatchLines / 2);
    places[own] = place_of(nodes + patch * kPatchNodes, line, samples[own]);
  }

  for (Index start = 0; start < pulses; start += kThreads) {
    const int count = (int)smaller<Index>(kThreads, pulses - start);
    const Half* rows = reinterpret_cast<const Half*>(profiles) + start * bins * 2;
    if ((int)threadIdx.x < count) {
      const Index p = start + threadIdx.x;
      looks[threadIdx.x] =
          look_of(centre, positions + 3 * p, times[p], scales, &first_bins[threadIdx.x]);
    }
    __syncthreads();

    for (int group = 0; group < count; group += kStagedPulses) {
      const int members = smaller(kStagedPulses, count - group);
      for (int item = threadIdx.x; item < members * 2 * kStagedBins; item += kThreads) {
        const int p = item / (2 * kStagedBins), slot = item % (2 * kStagedBins);
        const int bin = first_bins[group + p] - kStagedBins / 2 + slot / 2;
        if (bin >= 0 && bin < bins) staged[p][slot] = rows[((group + p) * bins + bin) * 2 + slot % 2];
      }
      __syncthreads();

      for (int p = 0; p < members; ++p) {
        const Look look = looks[group + p];
        const int first_bin = first_bins[group + p];
#pragma unroll
        for (int own = 0; own < kPixelsEach; ++own) {
          const Column column = column_of(look, samples[own], step);
          const Tap<float> tap =
              taper == 0
                  ? tap_of<false>(places[own], look, column, bins_per_metre, turns_per_metre, taper)
                  : tap_of<true>(places[own], look, column, bins_per_metre, turns_per_metre, taper);
          const int bin = smaller(larger(first_bin + (int)tap.bin, 0), (int)bins - kTaps);
          const int slot = bin - first_bin + kStagedBins / 2;
          // Only a strong squint walks out of what was staged.
          if (slot >= 0 && slot <= kStagedBins - kTaps) {
            add_tap(&staged[p][2 * slot], tap, totals[own]);
          } else {
            add_tap(rows + ((group + p) * bins + bin) * 2, tap, totals[own]);
          }
        }
      }
      __syncthreads();
    }
  }

#pragma unroll
  for (int own = 0; own < kPixelsEach; ++own) {
    Sample* sum = sums + (patch * kPatchPixels + own * kThreads + threadIdx.x) * 4;
    const float gain = gain_of(places[own]);
    for (int channel = 0; channel < 4; ++channel)
      sum[channel] = sum[channel] + totals[own][channel] * gain;
  }
}
