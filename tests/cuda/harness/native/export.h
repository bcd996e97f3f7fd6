// EXPORT_KERNEL(name) lets a launcher call any kernel, and see the types of its parameters.
#pragma once
#include <cstddef>
#include <type_traits>
#include <utility>

namespace emulator {

// `kind` is NumPy's letter for the type; any structure counts as complex. `passed` is 'v' by value,
// 'r' by pointer to const, and 'w' by any other pointer.
struct Parameter {
  char passed, kind;
  int size;
};

template <class Declared>
constexpr Parameter describe() {
  using T = std::remove_pointer_t<Declared>;
  const char passed = !std::is_pointer_v<Declared> ? 'v' : std::is_const_v<T> ? 'r' : 'w';
  if constexpr (std::is_void_v<T>) return {passed, 'V', 0};
  else if (std::is_same_v<const T, const bool>) return {passed, 'b', sizeof(T)};
  else if (std::is_floating_point_v<T>) return {passed, 'f', sizeof(T)};
  else if (std::is_integral_v<T>) return {passed, std::is_signed_v<T> ? 'i' : 'u', sizeof(T)};
  else return {passed, 'c', sizeof(T)};
}

template <class Result, class... Declared>
const Parameter* parameters_of(Result (*)(Declared...)) {
  static constexpr Parameter all[] = {describe<Declared>()..., {}};
  return all;
}

template <class Result, class... Declared, size_t... n>
void call(Result (*kernel)(Declared...), void** arguments, std::index_sequence<n...>) {
  kernel(*static_cast<Declared*>(arguments[n])...);
}

template <class Result, class... Declared>
void call(Result (*kernel)(Declared...), void** arguments) {
  call(kernel, arguments, std::index_sequence_for<Declared...>{});
}

}  // namespace emulator

#define EXPORTED extern "C" __attribute__((visibility("default")))

#define EXPORT_KERNEL(name)                                                        \
  EXPORTED void call_##name(void** arguments) { emulator::call(name, arguments); } \
  EXPORTED const emulator::Parameter* parameters_##name() { return emulator::parameters_of(name); }

// Thread-local storage is allocated when it is first touched.
#define EXPORT_SHARED_MEMORY                   \
  EXPORTED void allocate_shared_memory() {     \
    static thread_local volatile char touched; \
    touched = 1;                               \
  }
