// Runs one launch in a process of its own, so that a sanitizer can watch it and stop it.
//
//     runner LIBRARY KERNEL [MODE GRID_X GRID_Y GRID_Z BLOCK_X BLOCK_Y BLOCK_Z]
//
// With `--signature` in place of the geometry, it lists the parameters and runs nothing.
// With no geometry the library holds a CPU kernel. Each argument comes on standard input as a
// 64-bit size and its bytes. Those bytes, as the kernel left them, go to standard output.
#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>
#include <string>

#include "export.h"
#include "scheduler.h"

constexpr int kMostArguments = 128;

[[noreturn]] void fail(const char* why) {
  std::fprintf(stderr, "%s\n", why);
  std::exit(1);
}

dim3 read_dimensions(char** words) {
  return {unsigned(std::atol(words[0])), unsigned(std::atol(words[1])),
          unsigned(std::atol(words[2]))};
}

int main(int word_count, char** words) {
  void* library = dlopen(words[1], RTLD_NOW);
  if (!library) fail(dlerror());
  const auto find = [=](std::string prefix) { return dlsym(library, (prefix + words[2]).c_str()); };
  const auto* parameters = reinterpret_cast<const emulator::Parameter* (*)()>(find("parameters_"))();
  const auto call = reinterpret_cast<void (*)(void**)>(find("call_"));

  if (word_count == 4) {
    for (; parameters->passed; ++parameters)
      std::printf("%c %c %d\n", parameters->passed, parameters->kind, parameters->size);
    return 0;
  }

  // Each argument has an allocation of exactly its size, so that any overrun is seen.
  void *values[kMostArguments], *arguments[kMostArguments];
  size_t sizes[kMostArguments];
  int count = 0;
  for (; parameters[count].passed; ++count) {
    if (!std::fread(&sizes[count], sizeof(size_t), 1, stdin)) fail("too few arguments");
    values[count] = std::malloc(sizes[count]);
    if (std::fread(values[count], 1, sizes[count], stdin) != sizes[count]) fail("short argument");
    arguments[count] = parameters[count].passed == 'v' ? values[count] : &values[count];
  }

  if (word_count == 3) {
    call(arguments);
  } else {
    const auto mode = emulator::Mode(std::atoi(words[3]));
    const dim3 grid = read_dimensions(words + 4), block = read_dimensions(words + 7);
    if (const char* fault = emulator::emulator_launch(library, call, arguments, &grid, &block, mode))
      fail(fault);
  }
  for (int n = 0; n < count; ++n) std::fwrite(values[n], 1, sizes[n], stdout);
}
