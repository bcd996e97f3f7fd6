// The products of a pixel's channels. A Hermitian matrix of size N is held as N*N reals and a
// count: the diagonal, the upper triangle by rows as (real, imaginary), and last the count.
#pragma once
#include "polarimetry.h"

namespace gpupol {

constexpr int kLargestWindow = 255;

// With `mix`, the vector is the first N rows of the 4x4 `mixing` times (HH, HV, VH, VV).
template <int N, class T>
SAMPLE_MATH void outer_terms(const Pixel<T>& m, const Sample* mixing, bool mix,
                             T (&terms)[N * N + 1]) {
  Complex<T> k[4] = {m.hh, m.hv, m.vh, m.vv};
  const T zero = splat<T>(0.0f);
  const auto valid = (power(m.hh) + power(m.hv)) + (power(m.vh) + power(m.vv)) <= kLargestFloat;
  if (mix) {
    UNROLL for (int i = 0; i < N; ++i) {
      const Sample* w = mixing + 4 * i;
      k[i] = (splat<T>(w[0]) * m.hh + splat<T>(w[3]) * m.vv) +
             (splat<T>(w[1]) * m.hv + splat<T>(w[2]) * m.vh);
    }
  }
  UNROLL for (int i = 0; i < N; ++i) k[i] = {valid ? k[i].re : zero, valid ? k[i].im : zero};
  int next = N;
  UNROLL for (int i = 0; i < N; ++i) {
    terms[i] = power(k[i]);
    UNROLL for (int j = i + 1; j < N; ++j) {
      const Complex<T> product = times_conjugate(k[i], k[j]);
      terms[next++] = product.re;
      terms[next++] = product.im;
    }
  }
  terms[N * N] = valid ? splat<T>(1.0f) : zero;
}

// Matrices as they are stored: planes of `pixels` values.
struct Means {
  float* diagonal;
  Sample* upper;
  int* count;
  Index pixels;
  int size;

  // Where a term of the first pixel lies, and the floats from there to the next pixel's.
  SAMPLE_MATH float* plane(int term) const {
    if (term < size) return diagonal + term * pixels;
    return &upper[(term - size) / 2 * pixels].re + (term - size) % 2;
  }
  SAMPLE_MATH int stride(int term) const { return term < size ? 1 : 2; }

  // With no valid pixel this is 0 / 0, which is the NaN that marks no data.
  template <class Sum>
  SAMPLE_MATH void put(int term, Index at, Sum sum, Sum valid) const {
    if (term == size * size) count[at] = (int)valid;
    else plane(term)[at * stride(term)] = (float)(sum / valid);
  }
};

// Sums over `window` rows by additions alone, so a bright target leaves no residue, at a cost that
// does not depend on `window`. The rows are cut into segments of that length, at fixed places in
// the scene; any window is the end of one segment plus the start of the next.
//
// Output 0 starts at block row `first`, which is `phase` rows into a segment. `column` has clear(),
// add(row), and store(output) and accumulate(output), which write or add its running sum.
template <class Column>
SAMPLE_MATH void slide_segment(Column& column, Index segment, Index window, Index first,
                               Index phase, Index rows, Index outputs) {
  const Index begin = segment * window - phase, end = begin + window;
  column.clear();
  for (Index output = end - 1; output >= larger(begin, 0LL); --output) {
    const Index row = first + output;
    if (row >= 0 && row < rows) column.add(row);
    if (output < outputs) column.store(output);
  }
  column.clear();
  for (Index output = begin + 1; output < smaller(end, outputs); ++output) {
    const Index row = first + output + window - 1;
    if (row >= 0 && row < rows) column.add(row);
    if (output >= 0) column.accumulate(output);
  }
}

}  // namespace gpupol
