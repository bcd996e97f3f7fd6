// CRC-32C by the processor's instruction. The wheel of google-crc32c, which serves everywhere else,
// is slow enough to show in every command: see docs/performance.md.
#ifdef __AVX2__
#include <cstdint>

#include "simd.h"

namespace {

// The instruction takes three cycles, so three runs of this many bytes are summed side by side.
constexpr size_t kRun = 4096;

uint64_t word(const unsigned char* bytes) {
  uint64_t value;
  std::memcpy(&value, bytes, sizeof value);
  return value;
}

// What a run of zeros makes of a sum. That is linear, so each of the sum's bytes has a table.
struct PastRun {
  uint32_t table[4][256];

  PastRun() {
    for (uint32_t place = 0; place < 4; ++place) {
      for (uint32_t byte = 0; byte < 256; ++byte) {
        uint64_t sum = byte << 8 * place;
        for (size_t n = 0; n < kRun; n += 8) sum = _mm_crc32_u64(sum, 0);
        table[place][byte] = sum;
      }
    }
  }

  uint32_t operator()(uint32_t sum) const {
    return table[0][sum & 255] ^ table[1][sum >> 8 & 255] ^ table[2][sum >> 16 & 255] ^
           table[3][sum >> 24];
  }
};

}  // namespace

// The same arguments and result as google-crc32c's function of this name.
CPU_KERNEL crc32c_extend(uint32_t earlier, const unsigned char* bytes, size_t size) {
  static const PastRun past_run;
  uint64_t sum = ~earlier;
  for (; size >= 3 * kRun; bytes += 3 * kRun, size -= 3 * kRun) {
    uint64_t second = 0, third = 0;
    for (size_t n = 0; n < kRun; n += 8) {
      if (n % 64 == 0) {
        for (size_t run = 3; run < 6; ++run) __builtin_prefetch(bytes + run * kRun + n);
      }
      sum = _mm_crc32_u64(sum, word(bytes + n));
      second = _mm_crc32_u64(second, word(bytes + kRun + n));
      third = _mm_crc32_u64(third, word(bytes + 2 * kRun + n));
    }
    sum = past_run(past_run(sum) ^ second) ^ third;
  }
  for (; size >= 8; bytes += 8, size -= 8) sum = _mm_crc32_u64(sum, word(bytes));
  for (; size; ++bytes, --size) sum = _mm_crc32_u8(sum, *bytes);
  return ~static_cast<uint32_t>(sum);
}
#endif
