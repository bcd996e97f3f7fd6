#include <math.h>

#include <memory>

#include "backproject.h"
#include "simd.h"

using namespace gpupol;

namespace {

// The four channels of one bin or pixel, as they lie in memory.
constexpr int kQuadVectors = 8 / kLanes;
constexpr int kPulsesAtOnce = 4;
constexpr int kColumnVectors = kPatchLines / kLanes;

struct Job {
  const Sample* profiles;
  const double *positions, *times;
  Index pulses, bins;
  Scales scales;
  float spacing, taper;
};

struct Pulse {
  Look look;
  int first_bin;
  const float* profile;
};

// A pulse's taps for a column of pixels. They are worked out with pixels across the vector, and
// then used with channels across it.
struct ColumnTaps {
  Ints offset[kColumnVectors];
  Floats weights[kTaps][kColumnVectors], cosine[kColumnVectors], sine[kColumnVectors];
};

template <class Value, class Vector>
SAMPLE_MATH Value lane(const Vector* vectors, int index) {
  Value value;
  std::memcpy(&value, reinterpret_cast<const char*>(vectors) + index * sizeof value, sizeof value);
  return value;
}

SAMPLE_MATH Floats times_j(Floats z) {
#ifdef __AVX2__
  return SHUFFLE(z, z, 1, 0, 3, 2, 5, 4, 7, 6) * Floats{-1, 1, -1, 1, -1, 1, -1, 1};
#else
  return SHUFFLE(z, z, 1, 0, 3, 2) * Floats{-1, 1, -1, 1};
#endif
}

template <bool kTapered>
SAMPLE_MATH void find_taps(const Job& job, const Pulse& pulse, const Place<Floats>* places,
                           int sample, ColumnTaps& taps) {
  const Look look = pulse.look;
  const float bins_per_metre = job.scales.bins_per_metre, taper = job.taper;
  const float turns_per_metre = job.scales.turns_per_metre;
  const Column column = column_of(look, (sample - kPatchSamples / 2) * job.spacing, bins_per_metre);
  const Ints first = Ints{} + pulse.first_bin, last = Ints{} + (int)(job.bins - kTaps);
  for (int v = 0; v < kColumnVectors; ++v) {
    const Tap<Floats> tap =
        tap_of<kTapered>(places[v], look, column, bins_per_metre, turns_per_metre, taper);
    const Ints bin = __builtin_convertvector(tap.bin, Ints) + first;
    taps.offset[v] = smaller(larger(bin, Ints{}), last) * 8;
    for (int k = 0; k < kTaps; ++k) taps.weights[k][v] = tap.weights[k];
    taps.cosine[v] = tap.factor.re;
    taps.sine[v] = tap.factor.im;
  }
}

template <bool kTapered, int kCount>
void add_pulses(const Job& job, const Pulse* pulses, const Place<Floats>* places, Floats* totals) {
  for (int sample = 0; sample < kPatchSamples; ++sample) {
    ColumnTaps taps[kCount];
    for (int p = 0; p < kCount; ++p)
      find_taps<kTapered>(job, pulses[p], places + sample * kColumnVectors, sample, taps[p]);
    for (int line = 0; line < kPatchLines; ++line) {
      for (int part = 0; part < kQuadVectors; ++part) {
        Floats& total = totals[(sample * kPatchLines + line) * kQuadVectors + part];
        Floats in_phase = total, quadrature = {};
#pragma GCC unroll 8
        for (int p = 0; p < kCount; ++p) {
          const float* bin = pulses[p].profile + lane<int>(taps[p].offset, line) + part * kLanes;
          Floats value = load(bin) * lane<float>(taps[p].weights[0], line);
          for (int k = 1; k < kTaps; ++k)
            value += load(bin + 8 * k) * lane<float>(taps[p].weights[k], line);
          in_phase += value * lane<float>(taps[p].cosine, line);
          quadrature += value * lane<float>(taps[p].sine, line);
        }
        total = in_phase + times_j(quadrature);
      }
    }
  }
}

template <bool kTapered>
void add_patch(const Job& job, const Centre& centre, const float* nodes, float* sums) {
  Place<Floats> places[kPatchSamples * kColumnVectors];
  for (int v = 0; v < kPatchSamples * kColumnVectors; ++v) {
    Floats lines;
    for (int k = 0; k < kLanes; ++k) lines[k] = v % kColumnVectors * kLanes + k - kPatchLines / 2;
    places[v] = place_of(nodes, lines, splat<Floats>(v / kColumnVectors - kPatchSamples / 2));
  }

  Floats totals[kPatchPixels * kQuadVectors] = {};
  Pulse waiting[kPulsesAtOnce];
  int count = 0;
  for (Index p = 0; p < job.pulses; ++p) {
    if (!overlaps(centre, job.times[p], job.times[p])) continue;
    Pulse& pulse = waiting[count];
    pulse.look = look_of(centre, job.positions + 3 * p, job.times[p], job.scales, &pulse.first_bin);
    pulse.profile = &job.profiles[p * job.bins * 4].re;
    if (++count == kPulsesAtOnce) {
      add_pulses<kTapered, kPulsesAtOnce>(job, waiting, places, totals);
      count = 0;
    }
  }
  for (int p = 0; p < count; ++p) add_pulses<kTapered, 1>(job, waiting + p, places, totals);

  for (int v = 0; v < kPatchSamples * kColumnVectors; ++v) {
    const Floats gains = gain_of(places[v]);
    for (int k = 0; k < kLanes * kQuadVectors; ++k) {
      const int at = v * kLanes * kQuadVectors + k;
      store(sums + at * kLanes, load(sums + at * kLanes) + totals[at] * gains[k / kQuadVectors]);
    }
  }
}

}  // namespace

CPU_KERNEL backproject(const Sample* profiles, const double* positions, const double* times,
                       const double* centres, const float* nodes, Sample* sums, Index pulses,
                       Index bins, Index patches, double first_range, double spacing,
                       double wavelength, float taper) {
  return guarded([&] {
    // With the lanes side by side, one vector holds a whole bin.
    const std::unique_ptr<float[]> memory(new float[(pulses * bins + 1) * 8]);
    float* aligned = memory.get() + -reinterpret_cast<size_t>(memory.get()) % 32 / sizeof(float);
    Sample* interleaved = reinterpret_cast<Sample*>(aligned);
    for (Index p = 0; p < pulses; ++p)
      for (Index bin = 0; bin < bins; ++bin)
        for (int lane = 0; lane < 4; ++lane)
          interleaved[(p * bins + bin) * 4 + lane] = profiles[(p * 4 + lane) * bins + bin];

    for (Index patch = 0; patch < patches && pulses > 0; ++patch) {
      const Centre& centre = reinterpret_cast<const Centre*>(centres)[patch];
      if (!overlaps(centre, times[0], times[pulses - 1])) continue;
      const Scales scales = scales_of(centre, first_range, spacing, wavelength);
      const Job job{interleaved, positions, times, pulses, bins, scales, (float)spacing, taper};
      const auto add = taper == 0 ? add_patch<false> : add_patch<true>;
      add(job, centre, nodes + patch * kPatchNodes, &sums[patch * kPatchPixels * 4].re);
    }
  });
}
