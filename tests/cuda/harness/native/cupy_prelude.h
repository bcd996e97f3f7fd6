// What every kernel that CuPy generates includes. Precompiled, it makes each build several times
// quicker.
#pragma once
#include <cassert>
#include <climits>

#include "device.h"

#include <cupy/carray.cuh>
#include <cupy/complex.cuh>
#include <cupy/math_constants.h>
