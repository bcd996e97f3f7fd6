#include <signal.h>
#include <sys/mman.h>

#include <atomic>

#include "simd.h"

// Called in the baseline library, to learn whether the AVX2 one is safe to load.
CPU_KERNEL processor_has_avx2() {
#ifdef __x86_64__
  __builtin_cpu_init();
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return 0;
#endif
}

// The maps of files that backend/mapped.py has made.
namespace {

struct Map {
  std::atomic<size_t> start, length;
  std::atomic<int> faults;
};
Map maps[1024];
struct sigaction earlier;

void on_bus_error(int, siginfo_t* fault, void*) {
  for (Map& map : maps) {
    const size_t start = map.start, length = map.length;
    if (reinterpret_cast<size_t>(fault->si_addr) - start >= length) continue;
    ++map.faults;
    const int flags = MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS;
    if (mmap(reinterpret_cast<void*>(start), length, PROT_READ, flags, -1, 0) != MAP_FAILED) return;
  }
  // Not ours: it goes to whoever had the signal before.
  sigaction(SIGBUS, &earlier, nullptr);
  raise(SIGBUS);
}

}  // namespace

CPU_KERNEL catch_truncation() {
  struct sigaction action = {};
  action.sa_sigaction = on_bus_error;
  action.sa_flags = SA_SIGINFO;
  return sigaction(SIGBUS, &action, &earlier);
}

CPU_KERNEL guard_map(int slot, size_t start, size_t length) {
  maps[slot].length = 0;
  maps[slot].start = start;
  maps[slot].length = length;
  return 0;
}

// It only ever grows, so a reader can tell after the slot has been given up.
CPU_KERNEL faults_in_slot(int slot) { return maps[slot].faults; }
