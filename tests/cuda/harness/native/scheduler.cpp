// CUDA's execution model on one CPU thread: blocks in turn, and a coroutine for each thread of a
// block. One launch at a time. This file is never instrumented, so sanitizers see only the kernel.
#include "scheduler.h"

#include <dlfcn.h>
#include <link.h>
#include <ucontext.h>

#include <algorithm>
#include <cstring>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "race_detector.h"

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {
namespace {

constexpr unsigned kMostThreads = 1024;
constexpr size_t kStackBytes = 256 << 10;

enum class State { ready, at_barrier, at_meeting, finished };
using Place = void* [5];  // what __builtin_setjmp saves

struct Thread {
  Place place;
  bool started;
  State state;
  int barrier_line;
  unsigned mask;
  Word offered;
  Meeting meeting;
  unsigned warp_barriers_passed;
};

struct Span {
  void* start;
  size_t size;
};

Thread threads[kMostThreads];
alignas(64) char stacks[kMostThreads][kStackBytes];
Place scheduler;
unsigned running, thread_count, barriers_passed;
void (*kernel)(void**);
void** kernel_arguments;

// Addresses at which the race detector is told that one thing happens before another. Barriers
// alternate between two, since a thread may reach the next before another has left the last.
char block_start, block_end, at_block_barrier[2], at_warp_barrier[kMostThreads / kWarpSize][2];

// swapcontext would make a system call at every switch.
[[gnu::noinline]] void jump(Place to) { __builtin_longjmp(to, 1); }

[[gnu::noipa]] void switch_place(Place from, Place to) {
  if (!__builtin_setjmp(from)) jump(to);
}

void pause(State state) {
  threads[running].state = state;
  switch_place(threads[running].place, scheduler);
}

[[noreturn]] void thread_main() {
  for (;;) {
    races::acquire(&block_start);
    kernel(kernel_arguments);
    races::release(&block_end);
    pause(State::finished);
  }
}

[[gnu::noipa]] void start(unsigned number) {
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {stacks[number], 0, kStackBytes};
  makecontext(&context, thread_main, 0);
  threads[number].started = true;
  if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

dim3 position(Word number, dim3 size) {
  return {unsigned(number % size.x), unsigned(number / size.x % size.y),
          unsigned(number / size.x / size.y)};
}

Word volume(dim3 size) { return Word{size.x} * size.y * size.z; }

void resume(unsigned number, Word block, Mode mode) {
  running = number;
  threadIdx = position(number, blockDim);
  races::enter(mode, number, block);
  if (threads[number].started)
    switch_place(scheduler, threads[number].place);
  else
    start(number);
  races::leave();
}

// Lets the lanes that `number` waits for go on, if all of them that still run have come.
bool hold_meeting(unsigned number) {
  const unsigned first = number - number % kWarpSize, mask = threads[number].mask;
  Meeting meeting{};
  std::memset(meeting.values, 0xff, sizeof meeting.values);
  for (unsigned n = first; n < std::min(first + kWarpSize, thread_count); ++n) {
    const unsigned bit = 1u << (n - first);
    if (!(mask & bit) || threads[n].state == State::finished) continue;
    if (threads[n].state != State::at_meeting || threads[n].mask != mask) return false;
    meeting.values[n - first] = threads[n].offered;
    meeting.present |= bit;
  }
  if (!(meeting.present >> (number - first) & 1)) return false;
  for (unsigned lane = 0; lane < kWarpSize; ++lane) {
    if (!(meeting.present >> lane & 1)) continue;
    threads[first + lane].meeting = meeting;
    threads[first + lane].state = State::ready;
  }
  return true;
}

unsigned count(State state) {
  return std::count_if(threads, threads + thread_count,
                       [&](const Thread& thread) { return thread.state == state; });
}

// Called when no thread can run. Frees those that may go on, or says why none ever will.
const char* free_waiting_threads() {
  if (count(State::at_meeting)) {
    bool held = false;
    for (unsigned n = 0; n < thread_count; ++n)
      if (threads[n].state == State::at_meeting) held |= hold_meeting(n);
    return held ? nullptr : "a warp operation was not reached by all the lanes of its mask";
  }
  for (unsigned n = 0; n < thread_count; ++n) {
    if (threads[n].state != State::at_barrier || threads[n].barrier_line != threads[0].barrier_line)
      return "a __syncthreads was not reached by all the threads of its block";
    threads[n].state = State::ready;
  }
  ++barriers_passed;
  return nullptr;
}

const char* run_block(Word block, Mode mode) {
  blockIdx = position(block, gridDim);
  for (unsigned n = 0; n < thread_count; ++n) {
    threads[n].state = State::ready;
    threads[n].warp_barriers_passed = 0;
  }
  for (;;) {
    for (unsigned turn = 0; turn < thread_count; ++turn) {
      const unsigned n = mode == Mode::backwards ? thread_count - 1 - turn : turn;
      if (threads[n].state == State::ready) resume(n, block, mode);
    }
    if (count(State::finished) == thread_count) return nullptr;
    if (const char* fault = free_waiting_threads()) {
      for (Thread& thread : threads) thread.started = false;
      return fault;
    }
  }
}

// A kernel's __shared__ variables are the thread-local storage of its library.
Span shared_memory_of(void* library) {
  reinterpret_cast<void (*)()>(dlsym(library, "allocate_shared_memory"))();
  Span shared{};
  dlinfo(library, RTLD_DI_TLS_DATA, &shared.start);
  const auto measure = [](dl_phdr_info* module, size_t, void* data) {
    Span& shared = *static_cast<Span*>(data);
    if (module->dlpi_tls_data != shared.start) return 0;
    for (int n = 0; n < module->dlpi_phnum; ++n)
      if (module->dlpi_phdr[n].p_type == PT_TLS) shared.size = module->dlpi_phdr[n].p_memsz;
    return 1;
  };
  dl_iterate_phdr(measure, &shared);
  return shared;
}

// Not memset, which the race detector would take for an access by the host.
void fill_with_nan(Span memory) {
  using Bytes = volatile unsigned char*;
  for (size_t n = 0; n < memory.size; ++n) static_cast<Bytes>(memory.start)[n] = 0xff;
}

// CuPy compiles everything with -ftz=true.
struct FlushDenormals {
#ifdef __SSE__
  const unsigned before = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(before | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before); }
#endif
};

}  // namespace

int lane() { return running % kWarpSize; }

void block_barrier(int line) {
  char* point = &at_block_barrier[barriers_passed % 2];
  races::reach_barrier(point);
  threads[running].barrier_line = line;
  pause(State::at_barrier);
  races::pass_barrier(point);
}

void warp_barrier(unsigned mask) {
  char* point = &at_warp_barrier[running / kWarpSize][threads[running].warp_barriers_passed++ % 2];
  races::reach_barrier(point);
  meet_warp(mask, 0);
  races::pass_barrier(point);
}

const Meeting& meet_warp(unsigned mask, Word value) {
  threads[running].mask = mask;
  threads[running].offered = value;
  pause(State::at_meeting);
  return threads[running].meeting;
}

const char* emulator_launch(void* library, void (*call)(void**), void** arguments, const dim3* grid,
                            const dim3* block, Mode mode) {
  if (volume(*block) > kMostThreads) return "a block has more than 1024 threads";
  kernel = call;
  kernel_arguments = arguments;
  gridDim = *grid;
  blockDim = *block;
  thread_count = volume(blockDim);

  [[maybe_unused]] const FlushDenormals flush;
  const Span shared = shared_memory_of(library);
  races::prepare(mode, thread_count);
  races::private_to_block(mode, shared.start, shared.size);
  races::private_to_block(mode, stacks, sizeof stacks);

  const Word blocks = volume(gridDim);
  for (Word turn = 0; turn < blocks; ++turn) {
    fill_with_nan(shared);
    races::release(&block_start);
    if (const char* fault = run_block(mode == Mode::backwards ? blocks - 1 - turn : turn, mode))
      return fault;
    if (mode == Mode::races_in_block) races::acquire(&block_end);
  }
  races::acquire(&block_end);
  return nullptr;
}

}  // namespace emulator
