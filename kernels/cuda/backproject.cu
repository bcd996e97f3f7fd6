#include "backproject.h"

using namespace gpupol;

constexpr int kThreads = 256;
constexpr int kPixelsEach = kPatchPixels / kThreads;
constexpr int kStagedPulses = 8;
// The patch's own bins, and room either side for its range walk.
constexpr int kStagedBins = kPatchSamples * kUpsampling + 32;
// The first taps that one staging serves.
constexpr int kSlots = kStagedBins - kTaps + 1;

// Two channels, which one instruction loads.
struct alignas(16) Half {
  Sample first, second;
};

struct Steps {
  float bins_per_metre, turns_per_metre, spacing;
};

// A thread's pixels share a column.
struct Pixels {
  Place<float> places[kPixelsEach];
  Sample totals[kPixelsEach][4];
  float step;
};

// Written out term by term, so that each is one fused multiply-add.
SAMPLE_MATH void add_product(Sample a, Sample b, Sample& total) {
  total.re = total.re + a.re * b.re - a.im * b.im;
  total.im = total.im + a.re * b.im + a.im * b.re;
}

SAMPLE_MATH void add_tap(const Half* bins, const Tap<float>& tap, Sample* total) {
  for (int half = 0; half < 2; ++half) {
    Sample first = bins[half].first * tap.weights[0], second = bins[half].second * tap.weights[0];
    for (int k = 1; k < kTaps; ++k) {
      const Half bin = bins[2 * k + half];
      first = first + bin.first * tap.weights[k];
      second = second + bin.second * tap.weights[k];
    }
    add_product(first, tap.factor, total[2 * half]);
    add_product(second, tap.factor, total[2 * half + 1]);
  }
}

// Adds the taps that were staged, which begin `origin` bins from the centre's. Returns their count.
template <bool kTapered>
SAMPLE_MATH int add_staged(const Half (*staged)[2 * kStagedBins], const Look* looks, int members,
                           int origin, const Steps& steps, float taper, Pixels& own) {
  int served = 0;
#pragma unroll 1
  for (int p = 0; p < members; ++p) {
    const Look look = looks[p];
    const Column column = column_of(look, own.step, steps.bins_per_metre);
#pragma unroll
    for (int n = 0; n < kPixelsEach; ++n) {
      const Tap<float> tap = tap_of<kTapered>(own.places[n], look, column, steps.bins_per_metre,
                                              steps.turns_per_metre, taper);
      const unsigned slot = (unsigned)(int)tap.bin - (unsigned)origin;
      if (slot >= kSlots) continue;
      add_tap(&staged[p][2 * slot], tap, own.totals[n]);
      ++served;
    }
  }
  return served;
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
  __shared__ Steps shared_steps;
  __shared__ int misses;
  __shared__ Half staged[kStagedPulses][2 * kStagedBins];

  const Index patch = blockIdx.x;
  const Centre& centre = reinterpret_cast<const Centre*>(centres)[patch];
  if (pulses == 0 || !overlaps(centre, times[0], times[pulses - 1])) return;
  const Scales scales = scales_of(centre, first_range, spacing, wavelength);
  // Through memory, or the compiler repeats the float64 conversions in the inner loop.
  if (threadIdx.x == 0) {
    shared_steps = {(float)scales.bins_per_metre, (float)scales.turns_per_metre, (float)spacing};
    misses = 0;
  }
  __syncthreads();
  const Steps steps = shared_steps;
  int missed = 0;

  constexpr int kLineStep = kPatchLines / kPixelsEach;
  const int sample = threadIdx.x / kLineStep, first_line = threadIdx.x % kLineStep;
  Pixels own = {};
  const float across = (float)(sample - kPatchSamples / 2);
  own.step = across * steps.spacing;
#pragma unroll
  for (int n = 0; n < kPixelsEach; ++n) {
    const float line = (float)(first_line + n * kLineStep - kPatchLines / 2);
    own.places[n] = place_of(nodes + patch * kPatchNodes, line, across);
  }

  for (Index start = 0; start < pulses; start += kThreads) {
    const int count = (int)smaller<Index>(kThreads, pulses - start);
    if ((int)threadIdx.x < count) {
      const Index p = start + threadIdx.x;
      looks[threadIdx.x] =
          look_of(centre, positions + 3 * p, times[p], scales, &first_bins[threadIdx.x]);
    }
    __syncthreads();

    for (int group = 0; group < count; group += kStagedPulses) {
      const int members = smaller(kStagedPulses, count - group);
      int waiting = members * kPixelsEach;
      // Only a strong squint walks out of the first staging, into those on either side of it.
      for (int pass = 0; pass <= 2 * ((int)bins / kSlots + 1); ++pass) {
        const int origin = (pass + 1) / 2 * (pass % 2 ? kSlots : -kSlots) - kStagedBins / 2;
        for (int item = threadIdx.x; item < members * 2 * kStagedBins; item += kThreads) {
          const int p = item / (2 * kStagedBins), half = item / kStagedBins % 2;
          const int slot = item % kStagedBins, bin = first_bins[group + p] + origin + slot;
          const Index at = ((start + group + p) * 4 + 2 * half) * bins + bin;
          staged[p][2 * slot + half] =
              bin >= 0 && bin < bins ? Half{profiles[at], profiles[at + bins]} : Half{};
        }
        __syncthreads();
        const Look* first = looks + group;
        waiting -= taper == 0 ? add_staged<false>(staged, first, members, origin, steps, taper, own)
                              : add_staged<true>(staged, first, members, origin, steps, taper, own);
        if (waiting) atomicAdd(&misses, 1);
        __syncthreads();
        if (misses == missed) break;
        missed = misses;
      }
    }
  }

#pragma unroll
  for (int n = 0; n < kPixelsEach; ++n) {
    const int pixel = sample * kPatchLines + first_line + n * kLineStep;
    Sample* sum = sums + (patch * kPatchPixels + pixel) * 4;
    const float gain = gain_of(own.places[n]);
    for (int lane = 0; lane < 4; ++lane) sum[lane] = sum[lane] + own.totals[n][lane] * gain;
  }
}
