"""Physical constants, in SI units."""

SPEED_OF_LIGHT = 299_792_458.0
ELECTRON_RADIUS = 2.8179403205e-15
FARADAY_K = 23648.0
"""e³ / (8π² ε0 m² c). The one-way angle in radians is this times B·k TEC / f²."""
TECU = 1e16
NANOTESLA = 1e-9
EARTH_RADIUS = 6371e3
"""Metres: the mean, for models on a sphere."""
SHELL_HEIGHT = 350e3
"""Metres: the usual height of a thin-shell ionosphere, near the peak of the F layer."""
