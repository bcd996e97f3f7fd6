// The echo of one point scatterer, from its definition in time.
#pragma once
#include "polarimetry.h"

namespace gpupol {

// The fields of sum_echoes.py's `Radar`.
struct Radar {
  double near_range, spacing, wavelength, half_pulse, chirp_turns, chirp_slope;
  double lowest_doppler, highest_doppler, refractivity, gradient[3];
};

// One scatterer in one pulse. Its echo fills the samples from `first` to `last`.
struct Echo {
  int first, last;
  float lead;  // of sample `first` from the echo's middle
  float carrier_turns, rotation_turns;
  float steeper, amplitude;  // of the chirp, since the group delay falls with frequency
};

SAMPLE_MATH Echo echo_of(const Radar& radar, const double* antenna, const double* velocity,
                         const double* target) {
  const double x = target[0] - antenna[0], y = target[1] - antenna[1], z = target[2] - antenna[2];
  const double range = sqrt(x * x + y * y + z * z);
  const double closing = (velocity[0] * x + velocity[1] * y + velocity[2] * z) / range;
  const double doppler = 2 * closing / radar.wavelength;
  if (!(doppler >= radar.lowest_doppler && doppler <= radar.highest_doppler)) return {0, -1};
  const double delay = range * radar.refractivity;
  const double middle = (range + delay - radar.near_range) / radar.spacing;
  const double stretch = 1 - 2 * delay * radar.chirp_slope / radar.spacing;
  const double half_pulse = radar.half_pulse * stretch, first = ceil(middle - half_pulse);
  const double turns = -2 * (range - delay) / radar.wavelength;
  const float steeper = 1.0f / (float)stretch;
  const double radians = radar.gradient[0] * x + radar.gradient[1] * y + radar.gradient[2] * z;
  return {(int)first, (int)floor(middle + half_pulse), (float)(first - middle),
          (float)(turns - floor(turns)), (float)(radians * 0.3183098861837907),
          steeper, sqrtf(steeper)};
}

// Adds F S F times the pulse, `after` samples past the echo's first. `gate` is 1 or 0.
template <class T>
SAMPLE_MATH void add_echo(const Echo& echo, const Pauli<float>& s, T after, T gate,
                          float chirp_turns, float chirp_slope, Pauli<T>& sum) {
  const T u = after + echo.lead, frequency = 1.0f + u * (chirp_slope * echo.steeper);
  const Complex<T> pulse =
      phasor(u * u * (chirp_turns * echo.steeper) + echo.carrier_turns) * (gate * echo.amplitude);
  const Complex<T> twice = phasor(echo.rotation_turns / (frequency * frequency));
  const Complex<T> odd = splat<T>(s.odd), skew = splat<T>(s.skew);
  sum.odd = sum.odd + (odd * twice.re - skew * twice.im) * pulse;
  sum.skew = sum.skew + (odd * twice.im + skew * twice.re) * pulse;
  sum.even = sum.even + splat<T>(s.even) * pulse;
  sum.cross = sum.cross + splat<T>(s.cross) * pulse;
}

SAMPLE_MATH Pauli<float> scatterer(const Sample* channels) {
  return to_pauli(Pixel<float>{channels[0], channels[1], channels[2], channels[3]});
}

}  // namespace gpupol
