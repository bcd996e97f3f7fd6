// Reading a mapped file past its end raises SIGBUS, which would kill the process. Within a guarded
// range the handler puts zeros there instead and raises a flag, which Python turns into an error.
#include <signal.h>
#include <sys/mman.h>

#include <atomic>
#include <cstdint>
#include <mutex>

#include "simd.h"

namespace {

struct Guard {
  std::atomic<std::uintptr_t> start{0}, end{0};
  volatile int* faulted = nullptr;
};

constexpr int kGuards = 4096;
Guard guards[kGuards];
std::mutex changing;
struct sigaction earlier;

void on_bus_error(int, siginfo_t* info, void*) {
  const auto address = reinterpret_cast<std::uintptr_t>(info->si_addr);
  for (Guard& guard : guards) {
    const std::uintptr_t start = guard.start, end = guard.end;
    if (!start || address < start || address >= end || guard.start != start) continue;
    const int zeros = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    if (mmap(reinterpret_cast<void*>(start), end - start, PROT_READ, zeros, -1, 0) == MAP_FAILED) break;
    *guard.faulted = 1;
    return;
  }
  // Not ours, so it goes to whoever had the signal before.
  sigaction(SIGBUS, &earlier, nullptr);
  raise(SIGBUS);
}

// False if another handler has displaced ours. Taking the signal back could make a loop of the two.
bool handling() {
  static bool installed = false;
  struct sigaction action = {};
  if (installed) return !sigaction(SIGBUS, nullptr, &action) && action.sa_sigaction == on_bus_error;
  action.sa_sigaction = on_bus_error;
  action.sa_flags = SA_SIGINFO;
  return installed = !sigaction(SIGBUS, &action, &earlier);
}

}  // namespace

// Gives the guard's number, or -1 if the range cannot be guarded. `start` is on a page boundary.
CPU_KERNEL guard_mapping(void* start, std::size_t length, int* faulted) {
  const std::lock_guard<std::mutex> lock(changing);
  if (!handling()) return -1;
  for (int number = 0; number < kGuards; ++number) {
    Guard& guard = guards[number];
    if (guard.start) continue;
    guard.faulted = faulted;
    guard.end = reinterpret_cast<std::uintptr_t>(start) + length;
    guard.start = reinterpret_cast<std::uintptr_t>(start);
    return number;
  }
  return -1;
}

// It takes no lock, because a finalizer can call it at any time.
CPU_KERNEL release_mapping(int number) {
  guards[number].start = 0;
  return 0;
}
