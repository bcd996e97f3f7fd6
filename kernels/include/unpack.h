// Pixels from the bytes in which a file stores them. unpack.py describes the layout.
#pragma once
#include "bits.h"

namespace gpupol {

enum Kind { kFloat, kSigned, kUnsigned };

// `width` bytes that lie `step` apart, the least significant first.
template <class Bits>
SAMPLE_MATH Bits gathered(const unsigned char* at, int width, Index step) {
  Bits bits = 0;
  UNROLL for (int k = 0; k < (int)sizeof(Bits); ++k)
    if (k < width) bits |= (Bits)at[k * step] << 8 * k;
  return bits;
}

// Exact, and with no float32 subnormal on the way, which a GPU would flush to zero.
SAMPLE_MATH float from_half(unsigned half) {
  const int size = half & 0x7FFF;
  const unsigned beyond = size > 0x7C00 ? 0x7FC00000 : 0x7F800000;
  const unsigned normal = size >= 0x7C00 ? beyond : (size << 13) + (112 << 23);
  const unsigned small = same_bits<unsigned>((float)size * (1.0f / 16777216.0f));
  return same_bits<float>((size < 0x400 ? small : normal) | (half & 0x8000) << 16);
}

SAMPLE_MATH float number_at(const unsigned char* at, int kind, int width, Index step) {
  if (width == 8) {
    const auto bits = gathered<unsigned long long>(at, 8, step);
    if (kind == kFloat) return (float)same_bits<double>(bits);
    return kind == kSigned ? (float)(long long)bits : (float)bits;
  }
  const unsigned bits = gathered<unsigned>(at, width, step);
  if (kind == kFloat) return width == 2 ? from_half(bits) : same_bits<float>(bits);
  const int spare = 32 - 8 * width;
  return kind == kSigned ? (float)((int)(bits << spare) >> spare) : (float)bits;
}

SAMPLE_MATH float looked_up(float code, const float* table, Index levels) {
  return code >= 0 && code < (float)levels ? table[(int)code] : not_a_number();
}

// Lossy compression moves a mark by a few units in the last place. A NaN mark matches nothing.
SAMPLE_MATH bool is_marked(float re, float im, float mark) {
  return (fabsf(re - mark) <= 1e-6f * fabsf(mark)) & ((im == 0) | (im == re));
}

// In the order of `Layout` in unpack.py.
struct Layout {
  Index first, top, left, chunk_rows, chunk_cols, across;
  Index chunk_step, row_step, pixel_step, part_step, byte_step;

  SAMPLE_MATH Index row_offset(Index row) const {
    const unsigned line = (unsigned)(top + row), size = (unsigned)chunk_rows;
    return first + line / size * across * chunk_step + line % size * row_step;
  }
  SAMPLE_MATH Index col_offset(Index col) const {
    const unsigned sample = (unsigned)(left + col), size = (unsigned)chunk_cols;
    return sample / size * chunk_step + sample % size * pixel_step;
  }
};

template <class T>
SAMPLE_MATH Complex<T> paired(T first, T second, bool polar, float first_sign, float second_sign) {
  if (polar) return phasor(second * 0.159154943f) * first;
  return {first * first_sign, second * second_sign};
}

}  // namespace gpupol
