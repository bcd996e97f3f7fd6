// The CUDA language, as far as g++ needs it to compile an unmodified kernel.
#pragma once
#include "device_math.h"
#include "export.h"
#include "scheduler.h"

#define __global__
#define __device__
#define __host__
#define __constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))

// AddressSanitizer guards the ends of static arrays. Thread-local ones have no guard, but the
// scheduler can find them, and fills them with NaN before each block.
#ifdef __SANITIZE_ADDRESS__
#define __shared__ static
#else
#define __shared__ thread_local
#endif

constexpr int warpSize = emulator::kWarpSize;

#define VECTOR_TYPES(name, T)                                     \
  struct alignas(2 * sizeof(T)) name##2 { T x, y; };              \
  struct name##3 { T x, y, z; };                                  \
  struct alignas(sizeof(T) < 4 ? 4 * sizeof(T) : 16) name##4 { T x, y, z, w; }; \
  inline name##2 make_##name##2(T x, T y) { return {x, y}; }      \
  inline name##3 make_##name##3(T x, T y, T z) { return {x, y, z}; } \
  inline name##4 make_##name##4(T x, T y, T z, T w) { return {x, y, z, w}; }
VECTOR_TYPES(short, short)
VECTOR_TYPES(int, int)
VECTOR_TYPES(uint, unsigned)
VECTOR_TYPES(float, float)
VECTOR_TYPES(double, double)

template <class T>
T __ldg(const T* address) {
  return *address;
}

// Barriers and warp operations

#define __syncthreads() emulator::block_barrier(__LINE__)
inline void __syncwarp(unsigned mask = ~0u) { emulator::warp_barrier(mask); }

namespace emulator {

// The value of lane `source`, or the caller's own if that lies outside its `width` lanes.
template <class T>
T shuffle(unsigned mask, T value, int source, int width) {
  static_assert(sizeof(T) <= sizeof(Word));
  Word word = 0;
  __builtin_memcpy(&word, &value, sizeof value);
  const Meeting& meeting = meet_warp(mask, word);
  if (source >= 0 && source / width == lane() / width)
    __builtin_memcpy(&value, &meeting.values[source], sizeof value);
  return value;
}

}  // namespace emulator

template <class T>
T __shfl_sync(unsigned mask, T value, int source, int width = warpSize) {
  const int first = emulator::lane() / width * width;
  return emulator::shuffle(mask, value, first + (source & (width - 1)), width);
}

template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned delta, int width = warpSize) {
  return emulator::shuffle(mask, value, emulator::lane() + int(delta), width);
}

template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta, int width = warpSize) {
  return emulator::shuffle(mask, value, emulator::lane() - int(delta), width);
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits, int width = warpSize) {
  // Unlike the others, this one may read from an earlier group of `width` lanes.
  const int source = emulator::lane() ^ bits;
  return emulator::shuffle(mask, value, source, source < emulator::lane() ? warpSize : width);
}

inline unsigned __ballot_sync(unsigned mask, int predicate) {
  const emulator::Meeting& meeting = emulator::meet_warp(mask, predicate != 0);
  unsigned votes = 0;
  for (int lane = 0; lane < warpSize; ++lane) votes |= unsigned(meeting.values[lane] & 1) << lane;
  return votes & meeting.present;
}

inline int __any_sync(unsigned mask, int predicate) { return __ballot_sync(mask, predicate) != 0; }
inline int __all_sync(unsigned mask, int predicate) { return !__any_sync(mask, !predicate); }

// Atomics. Only one thread runs at a time: the builtins are there for the race detector to see.

namespace emulator {

template <class T, class Change>
T update(T* address, Change change) {
  T before;
  __atomic_load(address, &before, __ATOMIC_RELAXED);
  T after = change(before);
  __atomic_store(address, &after, __ATOMIC_RELAXED);
  return before;
}

}  // namespace emulator

#define ATOMIC(name, result)                                    \
  template <class T>                                            \
  T name(T* address, std::common_type_t<T> value) {             \
    return emulator::update(address, [&](T old) { return T(result); }); \
  }
ATOMIC(atomicAdd, old + value)
ATOMIC(atomicSub, old - value)
ATOMIC(atomicMin, min(old, value))
ATOMIC(atomicMax, max(old, value))
ATOMIC(atomicAnd, old & value)
ATOMIC(atomicOr, old | value)
ATOMIC(atomicXor, old ^ value)
ATOMIC(atomicExch, value)

template <class T>
T atomicCAS(T* address, std::common_type_t<T> expected, std::common_type_t<T> value) {
  return emulator::update(address, [&](T old) { return old == expected ? value : old; });
}
