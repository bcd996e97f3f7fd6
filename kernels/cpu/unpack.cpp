#include "unpack.h"

#include "simd.h"

using namespace gpupol;

namespace {

using Bytes = const unsigned char* __restrict;

// The usual layouts, with their steps known to the compiler so that it uses vectors.

template <class Bits, int kKind, bool kSwap>
void dense(Bytes from, float* __restrict to, Index count) {
  for (Index k = 0; k < count; ++k) {
    Bits bits;
    memcpy(&bits, from + k * sizeof bits, sizeof bits);
    if (kSwap) bits = sizeof bits == 2 ? __builtin_bswap16(bits) : __builtin_bswap32(bits);
    if (kKind == kSigned) to[k] = (short)bits;
    else if (kKind == kUnsigned) to[k] = bits;
    else to[k] = sizeof bits == 2 ? from_half(bits) : same_bits<float>((unsigned)bits);
  }
}

template <int kWidth>
void shuffled_pairs(Bytes from, float* __restrict to, Index count, Index plane) {
  for (Index k = 0; k < count; ++k) {
    to[2 * k] = number_at(from + k, kFloat, kWidth, plane);
    to[2 * k + 1] = number_at(from + kWidth * plane + k, kFloat, kWidth, plane);
  }
}

// `count` pixels of one row of one chunk.
void convert(Bytes from, float* to, Index count, Index parts, int kind, int width,
             const Layout& layout) {
  const Index step = layout.byte_step, numbers = count * parts;
  const bool single = kind == kFloat && width == 4, half = kind == kFloat && width == 2;
  const bool adjoining = parts == 1 || layout.part_step == width;
  if (adjoining && layout.pixel_step == parts * width && (step == 1 || step == -1)) {
    if (single && step == 1) return dense<unsigned, kFloat, false>(from, to, numbers);
    if (single) return dense<unsigned, kFloat, true>(from - 3, to, numbers);
    if (half && step == 1) return dense<unsigned short, kFloat, false>(from, to, numbers);
    if (kind == kSigned && width == 2 && step == 1)
      return dense<unsigned short, kSigned, false>(from, to, numbers);
    if (kind == kUnsigned && width == 1)
      return dense<unsigned char, kUnsigned, false>(from, to, numbers);
  }
  if (layout.pixel_step == 1 && parts == 2 && layout.part_step == width * step) {
    if (single) return shuffled_pairs<4>(from, to, count, step);
    if (half) return shuffled_pairs<2>(from, to, count, step);
  }
  for (Index k = 0; k < count; ++k)
    for (Index part = 0; part < parts; ++part)
      *to++ = number_at(from + k * layout.pixel_step + part * layout.part_step, kind, width, step);
}

// `missing(col, re, im)` says which pixels of a line hold no data.
template <class Missing>
void blank(float* __restrict line, Index cols, Index parts, Missing missing) {
  const float nan = not_a_number();
  if (parts == 1) {
    for (Index col = 0; col < cols; ++col) line[col] = missing(col, line[col], 0) ? nan : line[col];
    return;
  }
  for (Index col = 0; col < cols; ++col) {
    const float re = line[2 * col], im = line[2 * col + 1];
    const bool gone = missing(col, re, im);
    line[2 * col] = gone ? nan : re;
    line[2 * col + 1] = gone ? nan : im;
  }
}

}  // namespace

// A line at a time, so that the masks find it in cache.
CPU_KERNEL unpack(const unsigned char* content, const float* table, const int* gaps,
                  const float* valid, float* out, Index rows, Index cols, Index parts, Index levels,
                  Index gap_count, Index valid_rows, Index first, Index top, Index left,
                  Index chunk_rows, Index chunk_cols, Index across, Index chunk_step,
                  Index row_step, Index pixel_step, Index part_step, Index byte_step, int kind,
                  int width, float mark) {
  const Layout layout{first,      top,      left,       chunk_rows, chunk_cols, across,
                      chunk_step, row_step, pixel_step, part_step,  byte_step};
  for (Index row = 0; row < rows; ++row) {
    float* line = out + row * cols * parts;
    for (Index col = 0, count; col < cols; col += count) {
      count = smaller(chunk_cols - (left + col) % chunk_cols, cols - col);
      const unsigned char* from = content + layout.row_offset(row) + layout.col_offset(col);
      convert(from, line + col * parts, count, parts, kind, width, layout);
    }
    for (Index k = 0; levels && k < cols * parts; ++k) line[k] = looked_up(line[k], table, levels);
    if (mark == mark)
      blank(line, cols, parts, [=](Index, float re, float im) { return is_marked(re, im, mark); });
    if (valid_rows) {
      const float* flags = valid + row * cols;
      blank(line, cols, parts, [=](Index col, float, float) { return !(flags[col] > 0); });
    }
    for (Index k = row * gap_count; k < (row + 1) * gap_count; ++k) {
      const Index end = smaller<Index>(gaps[2 * k + 1], cols) * parts;
      for (Index at = larger(gaps[2 * k], 0) * parts; at < end; ++at) line[at] = not_a_number();
    }
  }
  return 0;
}

CPU_KERNEL pair_planes(const float* first, const float* second, Sample* out, Index rows,
                       Index cols, int polar, float first_sign, float second_sign) {
  for (Index at = 0, pixels = rows * cols; at < pixels; at += kLanes) {
    const auto next = [=](const float* plane) {
      if (pixels - at >= kLanes) return load(plane + at);
      Floats padded{};
      memcpy(&padded, plane + at, (pixels - at) * sizeof(float));
      return padded;
    };
    store(out + at, paired(next(first), next(second), polar, first_sign, second_sign), pixels - at);
  }
  return 0;
}
