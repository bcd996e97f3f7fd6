#include "sliding.h"

#include <algorithm>
#include <vector>

#include "simd.h"

using namespace gpupol;

namespace {

constexpr int kRun = 8;

// Sums of `window` neighbours. A long window goes by runs, which `runs` has room for.
void sum_across(const float* from, float* runs, float* to, Index outputs, Index window) {
  const auto sum = [](const float* from, float* to, Index count, Index terms, Index step, bool add) {
    for (Index col = 0; col < count; col += 4 * kLanes) {
      Floats sums[4] = {};
      UNROLL for (int v = 0; v < 4; ++v) if (add) sums[v] = load(to + col + v * kLanes);
      for (const float* at = from + col; at < from + col + terms * step; at += step)
        UNROLL for (int v = 0; v < 4; ++v) sums[v] += load(at + v * kLanes);
      UNROLL for (int v = 0; v < 4; ++v) store(to + col + v * kLanes, sums[v]);
    }
  };
  const Index whole = window > 2 * kRun ? window / kRun : 0;
  sum(from + whole * kRun, to, outputs, window - whole * kRun, 1, false);
  if (!whole) return;
  sum(from, runs, outputs + (whole - 1) * kRun, kRun, 1, false);
  sum(runs, to, outputs, whole, kRun, true);
}

// The sums of one strip, as its rows go by. As in covariance.h, the rows are cut into segments a
// window long, and any window is the end of one segment plus the start of the next.
class Strip {
 public:
  Strip(Index columns, Index window_rows, int needed)
      : pitch_((whole_vectors(columns) | 1) * kLanes + 6 * kLanes), window_rows_(window_rows) {
    for (int t = 0; t < kTerms; ++t)
      if (needed >> t & 1) needed_.push_back(t);
    memory_.resize((2 * kTerms + 2 + needed_.size() * (window_rows + 2)) * pitch_);
  }

  // The newest row's terms, which the caller fills, and the sums over the window that ends there.
  float* newest(int term) { return plane(term); }
  float* summed(int term) { return plane(kTerms + term); }
  void clear() { std::fill(memory_.begin(), memory_.end(), 0.0f); }

  // The newest row is `place` rows into its segment.
  void advance(Index place, Index columns, Index outputs, Index window_cols, bool wanted) {
    float *down = plane(2 * kTerms), *runs = down + pitch_;
    for (size_t n = 0; n < needed_.size(); ++n) {
      float* start = plane(2 * kTerms + 2 + n * (window_rows_ + 2));
      // Up to `place` these are the segment's own rows; after it, sums to the end of the last one.
      float *rows = start + pitch_, *row = rows + place * pitch_;
      const float* terms = newest(needed_[n]);
      for (Index col = 0; col < columns; col += kLanes) {
        const Floats term = load(terms + col), sum = place ? load(start + col) + term : term;
        store(row + col, term);
        store(start + col, sum);
        store(down + col, sum + load(row + pitch_ + col));
      }
      for (Index k = window_rows_ - 2; place == window_rows_ - 1 && k > 0; --k)
        for (float* at = rows + k * pitch_; at < rows + k * pitch_ + columns; at += kLanes)
          store(at, load(at) + load(at + pitch_));
      if (wanted) sum_across(down, runs, summed(needed_[n]), outputs, window_cols);
    }
  }

  void scale_to_unit_trace(Index outputs) {
    for (Index col = 0; col < outputs; col += kLanes) {
      const auto at = [&](int t) { return load(summed(t) + col); };
      const Floats scale = 1 / (at(kOdd) + at(kEven) + at(kCross) + at(kSkew));
      for (size_t n = 0; n + 1 < needed_.size(); ++n)
        store(summed(needed_[n]) + col, at(needed_[n]) * scale);
    }
  }

 private:
  float* plane(Index number) { return memory_.data() + number * pitch_; }

  const Index pitch_, window_rows_;
  std::vector<int> needed_;
  std::vector<float> memory_;
};

SAMPLE_MATH void store_some(float* to, Floats values, Index available) {
  if (available >= kLanes) store(to, values);
  else std::memcpy(to, &values, available * sizeof(float));
}

SAMPLE_MATH WideSum::Half widened(const float* from) {
#ifdef __AVX2__
  return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
  return WideSum::Half{from[0], from[1]};
#endif
}

// The terms of `count` pixels from `at`, to the strip's columns from `first`.
template <bool kMix>
void put_terms(Strip& strip, Channels in, const Sample* mixing, Index at, Index first, Index count) {
  float* __restrict to = strip.newest(0) + first;
  const Index pitch = strip.newest(1) - strip.newest(0);
  for (Index col = 0; col < count; col += kLanes) {
    Floats terms[kTerms];
    pauli_terms(in.at(at + col, count - col), mixing, kMix, terms);
    UNROLL for (int t = 0; t < kTerms; ++t) store(to + t * pitch + col, terms[t]);
  }
  std::fill_n(strip.newest(kCount) + first + count, kLanes, 0.0f);  // padding is not data
}

// In float64, so that the scene's angle does not depend on its blocks.
double weighted_sum(const float* terms, const double* weights, Index count) {
  WideSum::Half sums[4] = {};
  for (Index col = 0; col < count; col += 2 * kLanes) {
    UNROLL for (int v = 0; v < 4; ++v) {
      const Index at = col + v * kLanes / 2;
      WideSum::Half weight;
      std::memcpy(&weight, weights + at, sizeof weight);
      sums[v] += widened(terms + at) * weight;
    }
  }
  const WideSum::Half all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  double sum = 0;
  for (int lane = 0; lane < kLanes / 2; ++lane) sum += all[lane];
  return sum;
}

template <int kWhich>
void estimate(Strip& strip, Index outputs, float centre, float* angle, float* strength) {
  const float* sums = strip.summed(0);
  const Index pitch = strip.summed(1) - sums;
  for (Index col = 0; col < outputs; col += kLanes) {
    const auto term = [=](int t) { return load(sums + t * pitch + col); };
    const Estimate<Floats> found = estimate_from<Floats>(term, kWhich);
    store_some(angle + col, near(found.degrees, centre), outputs - col);
    store_some(strength + col, found.strength, outputs - col);
  }
}

constexpr decltype(&estimate<0>) kEstimators[] = {estimate<0>, estimate<1>, estimate<2>,
                                                  estimate<3>, estimate<4>, estimate<5>,
                                                  estimate<6>, estimate<7>, estimate<8>};

double total_agreement(const float* coherence, const float* counts, Index outputs) {
  Floats sum{};
  Index col = 0;
  for (; col + kLanes <= outputs; col += kLanes)
    sum += agreement(load(coherence + col), load(counts + col));
  for (; col < outputs; ++col) sum[0] += agreement(coherence[col], counts[col]);
  for (int lane = 1; lane < kLanes; ++lane) sum[0] += sum[lane];
  return sum[0];
}

}  // namespace

CPU_KERNEL sliding_angles(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                          const Sample* mixing, const int* which, float* angle, float* strength,
                          int* count, double* totals, Index rows, Index cols, Index estimators,
                          Index out_rows, Index out_cols, Index strips, Index window_rows,
                          Index window_cols, Index first_row, Index first_col, Index phase,
                          Index strip_cols, int needed, int mix, float centre) {
  return guarded([&] {
    Strip strip(strip_cols + window_cols - 1, window_rows, needed);
    std::fill_n(totals, (out_rows + kBandRows - 1) / kBandRows * strips * kTotals, 0.0);
    for (Index left = 0; left < out_cols; left += strip_cols) {
      const Index outputs = smaller(strip_cols, out_cols - left);
      const Index columns = outputs + window_cols - 1, begin = larger(first_col + left, 0LL);
      const Index present = smaller(first_col + left + columns, cols) - begin;
      const auto totals_at = [&](Index row) {
        return totals + (row / kBandRows * strips + left / strip_cols) * kTotals;
      };
      strip.clear();
      std::vector<double> weights(columns + 2 * kLanes);
      for (Index k = 0; k < columns; ++k) weights[k] = windows_over(k, window_cols, 0, outputs);
      for (Index step = 0; step < out_rows + window_rows - 1; ++step) {
        const Index row = first_row + step, done = step - window_rows + 1;
        if (row >= 0 && row < rows) {
          const auto put = mix ? put_terms<true> : put_terms<false>;
          put(strip, {hh, hv, vh, vv}, mixing, row * cols + begin, begin - first_col - left, present);
          double own[kTerms];
          for (int t = 0; t < kTerms; ++t)
            own[t] = weighted_sum(strip.newest(t), weights.data(), columns);
          const Index highest = larger(done, 0LL) / kBandRows * kBandRows;
          for (Index top = highest; top <= step && top < out_rows; top += kBandRows) {
            const float times =
                windows_over(step, window_rows, top, smaller(top + kBandRows, out_rows));
            for (int t = 0; t < kTerms; ++t) totals_at(top)[t] += times * own[t];
          }
        } else {
          std::fill(strip.newest(0), strip.newest(kTerms), 0.0f);
        }
        const Index at = done * out_cols + left;
        strip.advance((phase + step) % window_rows, columns, outputs, window_cols, done >= 0);
        if (done < 0) continue;
        strip.scale_to_unit_trace(outputs);
        std::copy_n(strip.summed(kCount), outputs, count + at);
        for (Index k = 0; k < estimators; ++k) {
          float* strengths = strength + k * out_rows * out_cols + at;
          kEstimators[which[k]](strip, outputs, centre, angle + (strengths - strength), strengths);
          if (which[k] == kBickelBates)
            totals_at(done)[kTerms] += total_agreement(strengths, strip.summed(kCount), outputs);
        }
      }
    }
  });
}
