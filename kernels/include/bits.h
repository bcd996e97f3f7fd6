// Floats as the bits that they are made of.
#pragma once
#include "complex.h"

#ifndef __CUDACC__
#include <math.h>
#include <string.h>
#endif

namespace gpupol {

template <class To, class From>
SAMPLE_MATH To same_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

SAMPLE_MATH float not_a_number() { return same_bits<float>(0x7FC00000u); }

}  // namespace gpupol
