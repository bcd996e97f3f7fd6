// Tells ThreadSanitizer which CUDA threads may run at the same time. Without it, does nothing.
//
// It cannot follow every thread of a grid, so a kernel is run twice: once with a fiber for each
// thread of a block and the blocks in turn, and once with a fiber for each block.
#pragma once
#include <cstddef>

#include "scheduler.h"

#ifdef DETECT_RACES
#include <sanitizer/tsan_interface.h>

extern "C" void AnnotateBenignRaceSized(const char* file, int line, const volatile void* start,
                                        size_t size, const char* why);

namespace emulator::races {

// Blocks this far apart share a fiber. A prime, so that it is unlikely to be a row of the grid.
constexpr unsigned kBlockFibers = 61;

inline void* host;
inline void* fibers[1024];
inline bool fiber_per_thread;

inline void release(void* point) { __tsan_release(point); }
inline void acquire(void* point) { __tsan_acquire(point); }

// A barrier orders the threads of one block. All blocks use the same points, so with a fiber for
// each block it would order the blocks too, and hide their races.
inline void reach_barrier(void* point) { if (fiber_per_thread) release(point); }
inline void pass_barrier(void* point) { if (fiber_per_thread) acquire(point); }

inline void prepare(Mode mode, unsigned threads) {
  host = __tsan_get_current_fiber();
  fiber_per_thread = mode == Mode::races_in_block;
  const unsigned count = fiber_per_thread ? threads : kBlockFibers;
  for (unsigned n = 0; n < count; ++n) fibers[n] = __tsan_create_fiber(0);
}

inline void enter(Mode mode, unsigned thread, Word block) {
  void* fiber = fibers[mode == Mode::races_in_block ? thread : block % kBlockFibers];
  __tsan_switch_to_fiber(fiber, __tsan_switch_to_fiber_no_sync);
}

inline void leave() { __tsan_switch_to_fiber(host, __tsan_switch_to_fiber_no_sync); }

inline void private_to_block(Mode mode, void* start, size_t size) {
  if (mode == Mode::races_between_blocks)
    AnnotateBenignRaceSized(__FILE__, __LINE__, start, size, "each block has its own");
}

}  // namespace emulator::races
#else
namespace emulator::races {

inline void release(void*) {}
inline void acquire(void*) {}
inline void reach_barrier(void*) {}
inline void pass_barrier(void*) {}
inline void prepare(Mode, unsigned) {}
inline void enter(Mode, unsigned, Word) {}
inline void leave() {}
inline void private_to_block(Mode, void*, size_t) {}

}  // namespace emulator::races
#endif
