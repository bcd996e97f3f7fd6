#include "filter_echoes.h"

#include "simd.h"

using namespace gpupol;

namespace {

// The same shuffle in each group of four floats, where 4 to 7 are those of `b`.
#ifdef __AVX2__
#define AT(k) ((k) + (k) / 4 * 4)
#define PICK(a, b, w, x, y, z) \
  SHUFFLE(a, b, AT(w), AT(x), AT(y), AT(z), AT(w) + 4, AT(x) + 4, AT(y) + 4, AT(z) + 4)
#else
#define PICK SHUFFLE
#endif

// Two neighbouring bins for pixel `k` of each group of four pixels.
SAMPLE_MATH Floats two_bins(const Sample* profile, const int* first, int k) {
#ifdef __AVX2__
  return _mm256_loadu2_m128(&profile[first[k + 4]].re, &profile[first[k]].re);
#else
  return load(&profile[first[k]].re);
#endif
}

// The weights of two taps, laid out as `two_bins` gives their values.
SAMPLE_MATH void pair_weights(Floats a, Floats b, Floats* pairs) {
  pairs[0] = PICK(a, b, 0, 0, 4, 4);
  pairs[1] = PICK(a, b, 1, 1, 5, 5);
  pairs[2] = PICK(a, b, 2, 2, 6, 6);
  pairs[3] = PICK(a, b, 3, 3, 7, 7);
}

SAMPLE_MATH Floats counting() {
  Floats steps;
  for (int k = 0; k < kLanes; ++k) steps[k] = k;
  return steps;
}

}  // namespace

CPU_KERNEL filter_spectra(const Sample* spectra, const float* filters, const Sample* response,
                          const float* excess, Sample* filtered, Index rows, Index count,
                          Index length, Index cols, float taper, int edge) {
  const Index positive = (cols + 1) / 2;
  const Floats steps = counting();
  for (Index row = 0; row < rows; ++row) {
    const FilterRow filter = reinterpret_cast<const FilterRow*>(filters)[row];
    // In runs, over which neither the frequency nor the spectrum's index wraps.
    for (Index start = 0, end; start < cols; start = end) {
      const Index lowest = start < positive ? start : start - cols;
      const Index from = (lowest % length + length) % length;
      end = smaller(start < positive ? positive : cols, start + length - from);
      for (Index col = start; col < end; col += kLanes) {
        const Floats x = (steps + (float)(lowest + col - start)) * (1.0f / (float)length);
        const Complex<Floats> value = filter_at(filter, x, edge, taper);
        Complex<Floats> turn = splat<Floats>(Sample{1, 0});
        if (filter.rotation != 0) {
          Floats part = {};
          if (col + kLanes <= cols) part = load(excess + col);
          else std::memcpy(&part, excess + col, (cols - col) * sizeof(float));
          turn = phasor(part * filter.rotation);
        }
        for (Index lane = 0; lane < count; ++lane) {
          const Index line = row * count + lane, left = end - col;
          const Complex<Floats> matched = load(spectra + line * length + from + col - start, left) *
                                          load(response + lane * cols + col, left);
          store(filtered + line * cols + col, matched * for_lane(value, turn, lane), left);
        }
      }
    }
  }
  return 0;
}

CPU_KERNEL migrate(const Sample* profiles, const float* migrations, Sample* sums, Index rows,
                   Index count, Index length, Index cols) {
  const Floats steps = counting();
  for (Index row = 0; row < rows; ++row) {
    const MigrationRow where = reinterpret_cast<const MigrationRow*>(migrations)[row];
    for (Index col = 0; col < cols; col += kLanes) {
      const Migration<Floats> at = migration_at(where, steps + (float)col, cols, length);
      Floats early[4], late[4];
      pair_weights(at.weights[0], at.weights[1], early);
      pair_weights(at.weights[2], at.weights[3], late);
      int first[kLanes];
      const Ints whole = __builtin_convertvector(at.first_bin, Ints);
      std::memcpy(first, &whole, sizeof first);
      for (Index line = row * count; line < (row + 1) * count; ++line) {
        const Sample* profile = profiles + line * length;
        Floats h[4];  // each pixel's value, as the sum of two complex numbers
        UNROLL
        for (int k = 0; k < 4; ++k)
          h[k] = two_bins(profile, first, k) * early[k] + two_bins(profile + 2, first, k) * late[k];
        const Floats ab = PICK(h[0], h[1], 0, 4, 1, 5) + PICK(h[0], h[1], 2, 6, 3, 7);
        const Floats cd = PICK(h[2], h[3], 0, 4, 1, 5) + PICK(h[2], h[3], 2, 6, 3, 7);
        const Complex<Floats> value{PICK(ab, cd, 0, 1, 4, 5), PICK(ab, cd, 2, 3, 6, 7)};
        Sample* sum = sums + line * cols + col;
        store(sum, load(sum, cols - col) + value * at.factor, cols - col);
      }
    }
  }
  return 0;
}
