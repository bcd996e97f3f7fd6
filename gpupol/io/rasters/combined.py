"""Rasters that are made of other rasters."""

import numpy as np

from gpupol.engine import Raster, Window
from gpupol.engine.stored import Staging
from gpupol.ops.packed import Encoded, Paired
from gpupol.options.values import Pair


class Wrapper(Raster):
    """Stored as `raster` is."""

    def __init__(self, raster: Raster) -> None:
        self.raster = raster
        self.path, self.shape, self.dtype = raster.path, raster.shape, raster.dtype
        self.grain, self.divisible = raster.grain, raster.divisible

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        return self.raster.fetch(window, staging)


class Cropped(Wrapper):
    """The first lines and samples."""

    def __init__(self, raster: Raster, shape: Pair) -> None:
        super().__init__(raster)
        self.shape = shape


class Cartesian(Wrapper):
    """Complex pixels from their real and imaginary parts, each times its sign."""

    polar = False

    def __init__(self, real: Raster, imaginary: Raster, signs: tuple[int, ...] = (1, 1)) -> None:
        super().__init__(real)
        self._second, self._signs, self.dtype = imaginary, signs, np.dtype(np.complex64)

    def fetch(self, window: Window, staging: Staging) -> Encoded:
        first, second = (part.fetch(window, staging) for part in (self.raster, self._second))
        return Paired(first, second, self.polar, self._signs)


class Polar(Cartesian):
    """Complex pixels from their amplitude, and their phase in radians."""

    polar = True

    def __init__(self, amplitude: Raster, phase: Raster) -> None:
        super().__init__(amplitude, phase)
