#include "covariance.h"

#include <algorithm>
#include <vector>

#include "simd.h"

using namespace gpupol;

namespace {

// Running sums for a strip this wide stay in cache while rows stream past.
constexpr Index kStrip = 512;
// Not a power of two, so that the planes of a strip fall in different cache sets.
constexpr Index kPitch = kStrip + 16;

template <int N>
void cell_means(Channels in, const Sample* mixing, bool mix, Means out, Index cols,
                Index cell_rows, Index cell_cols, Index look_rows, Index look_cols) {
  constexpr int kTerms = N * N + 1;
  struct Column {
    WideSum term[kTerms];
  };
  std::vector<Column> columns(kStrip / kLanes);
  const Index used = cell_cols * look_cols;
  for (Index cell_row = 0; cell_row < cell_rows; ++cell_row) {
    double total[kTerms] = {};
    Index cell = cell_row * cell_cols, filled = 0;
    for (Index left = 0; left < used; left += kStrip) {
      const Index width = smaller(kStrip, used - left);
      std::fill_n(columns.begin(), whole_vectors(width), Column{});
      for (Index row = cell_row * look_rows; row < (cell_row + 1) * look_rows; ++row) {
        for (Index col = 0; col < width; col += kLanes) {
          Floats terms[kTerms];
          outer_terms<N>(in.at(row * cols + left + col, width - col), mixing, mix, terms);
          UNROLL for (int t = 0; t < kTerms; ++t) columns[col / kLanes].term[t].add(terms[t]);
        }
      }
      for (Index col = 0; col < width; ++col) {
        UNROLL for (int t = 0; t < kTerms; ++t)
          total[t] += columns[col / kLanes].term[t][col % kLanes];
        if (++filled < look_cols) continue;
        UNROLL for (int t = 0; t < kTerms; ++t) out.put(t, cell, total[t], total[N * N]);
        std::fill_n(total, kTerms, 0.0);
        filled = 0;
        ++cell;
      }
    }
  }
}

// The running sums of a strip of columns, a plane for each term.
template <class AddRow>
struct Strip {
  AddRow add_row;
  float* sums;
  float* out;
  Index terms, width, cols, plane;

  void clear() { std::fill_n(sums, terms * kPitch, 0.0f); }
  void add(Index row) { add_row(row, sums); }
  void store(Index output) {
    for (Index t = 0; t < terms; ++t)
      std::copy_n(sums + t * kPitch, width, out + t * plane + output * cols);
  }
  void accumulate(Index output) {
    for (Index t = 0; t < terms; ++t) {
      float* __restrict to = out + t * plane + output * cols;
      for (Index col = 0; col < width; ++col) to[col] += sums[t * kPitch + col];
    }
  }
};

// `add(at, width, sums)` adds the terms of `width` pixels, from offset `at`, to the running sums.
template <class Add>
void slide_down(Add add, float* out, Index terms, Index rows, Index cols, Index outputs,
                Index window, Index first, Index phase) {
  std::vector<float> sums(terms * kPitch);
  for (Index segment = 0; segment * window - phase < outputs; ++segment) {
    for (Index left = 0; left < cols; left += kStrip) {
      const Index width = smaller(kStrip, cols - left);
      const auto add_row = [&](Index row, float* to) { add(row * cols + left, width, to); };
      Strip<decltype(add_row)> strip{add_row, sums.data(), out + left, terms,
                                     width,   cols,        outputs * cols};
      slide_segment(strip, segment, window, first, phase, rows, outputs);
    }
  }
}

template <int N>
void add_products(Channels in, const Sample* mixing, bool mix, Index at, Index width, float* sums) {
  for (Index col = 0; col < width; col += kLanes) {
    Floats terms[N * N + 1];
    outer_terms<N>(in.at(at + col, width - col), mixing, mix, terms);
    UNROLL for (int t = 0; t <= N * N; ++t)
      store(sums + t * kPitch + col, load(sums + t * kPitch + col) + terms[t]);
  }
}

// Sums of `window` neighbours, from runs of 1, 2, 4... that are each twice the last.
void slide_across(float* __restrict runs, float* __restrict sums, Index outputs, Index window) {
  std::fill_n(sums, outputs, 0.0f);
  for (Index run = 1, taken = 0; run <= window; run *= 2) {
    if (window & run) {
      for (Index col = 0; col < outputs; ++col) sums[col] += runs[taken + col];
      taken += run;
    }
    for (Index col = 0; 2 * run <= window && col < outputs + window - 2 * run; col += kLanes)
      store(runs + col, load(runs + col) + load(runs + col + run));
  }
}

}  // namespace

CPU_KERNEL covariance_cells(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                            const Sample* mixing, float* diagonal, Sample* upper, int* count,
                            Index cols, Index size, Index out_rows, Index out_cols,
                            Index look_rows, Index look_cols, int mix) {
  return guarded([&] {
    const auto run = size == 4 ? cell_means<4> : size == 3 ? cell_means<3> : cell_means<2>;
    run({hh, hv, vh, vv}, mixing, mix, {diagonal, upper, count, out_rows * out_cols, (int)size},
        cols, out_rows, out_cols, look_rows, look_cols);
  });
}

CPU_KERNEL covariance_down(const Sample* hh, const Sample* hv, const Sample* vh, const Sample* vv,
                           const Sample* mixing, float* sums, Index rows, Index cols, Index terms,
                           Index out_rows, Index window, Index first, Index phase, int mix) {
  return guarded([&] {
    const auto add = terms == 17 ? add_products<4> : terms == 10 ? add_products<3> : add_products<2>;
    const auto add_row = [&](Index at, Index width, float* to) {
      add({hh, hv, vh, vv}, mixing, mix, at, width, to);
    };
    slide_down(add_row, sums, terms, rows, cols, out_rows, window, first, phase);
  });
}

CPU_KERNEL terms_down(const float* planes, float* sums, Index rows, Index cols, Index terms,
                      Index out_rows, Index window, Index first, Index phase) {
  return guarded([&] {
    const auto add_row = [&](Index at, Index width, float* __restrict to) {
      for (Index t = 0; t < terms; ++t)
        for (Index col = 0; col < width; ++col)
          to[t * kPitch + col] += planes[t * rows * cols + at + col];
    };
    slide_down(add_row, sums, terms, rows, cols, out_rows, window, first, phase);
  });
}

CPU_KERNEL covariance_across(const float* sums, float* diagonal, Sample* upper, int* count,
                             Index cols, Index size, Index out_rows, Index out_cols, Index window,
                             Index first) {
  return guarded([&] {
    std::vector<float> runs(out_cols + window + 2 * kLanes);
    std::vector<float> valid(out_cols), real(out_cols), imag(out_cols);
    const Index begin = larger(first, 0LL), end = smaller(first + out_cols + window - 1, cols);
    const Index pixels = out_rows * out_cols;
    for (Index row = 0; row < out_rows; ++row) {
      const auto slide = [&](Index term, std::vector<float>& to) {
        const float* line = sums + (term * out_rows + row) * cols;
        std::fill(runs.begin(), runs.end(), 0.0f);
        std::copy(line + begin, line + end, runs.begin() + (begin - first));
        slide_across(runs.data(), to.data(), out_cols, window);
      };
      slide(size * size, valid);
      std::copy(valid.begin(), valid.end(), count + row * out_cols);
      for (Index i = 0; i < size; ++i) {
        slide(i, real);
        float* __restrict to = diagonal + i * pixels + row * out_cols;
        for (Index col = 0; col < out_cols; ++col) to[col] = real[col] / valid[col];
      }
      for (Index pair = 0; pair < size * (size - 1) / 2; ++pair) {
        slide(size + 2 * pair, real);
        slide(size + 2 * pair + 1, imag);
        Sample* __restrict to = upper + pair * pixels + row * out_cols;
        for (Index col = 0; col < out_cols; ++col) {
          to[col].re = real[col] / valid[col];
          to[col].im = imag[col] / valid[col];
        }
      }
    }
  });
}
