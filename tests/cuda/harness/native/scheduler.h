// What a kernel and its launcher ask of the scheduler.
#pragma once

struct dim3 {
  unsigned x, y, z;
};

#pragma GCC visibility push(default)

extern dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

constexpr int kWarpSize = 32;
using Word = unsigned long long;

// What the lanes of a warp brought to a meeting. A lane that took no part reads as all ones.
struct Meeting {
  Word values[kWarpSize];
  unsigned present;
};

enum class Mode : int { forwards, backwards, races_in_block, races_between_blocks };

int lane();
void block_barrier(int line);
void warp_barrier(unsigned mask);
const Meeting& meet_warp(unsigned mask, Word value);

// Runs the kernel of a library made with export.h. Returns what went wrong, or null.
extern "C" const char* emulator_launch(void* library, void (*call)(void**), void** arguments,
                                       const dim3* grid,
                                       const dim3* block, Mode mode);

}  // namespace emulator

#pragma GCC visibility pop
