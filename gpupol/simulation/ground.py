"""The scatterers of a simulated scene: a patchwork of land-cover classes, or a landscape."""

from dataclasses import dataclass

import numpy as np

from gpupol.engine import Window
from gpupol.options.values import Pair, as_choice
from gpupol.polarimetry.covers import COVERS, Cover
from gpupol.polarimetry.operators import azimuth_slope, transformed

# Unlike COVERS these two are not measurements: they are chosen to look as such ground does.
_WATER = Cover(-25.0, -42.0, -20.0, 0.0, 0.93).covariance
TOWN = transformed(azimuth_slope(12), Cover(-1.0, -19.0, -5.0, 170.0, 0.7).covariance)
"""Double bounce from walls at an angle to the track, so it is not reflection symmetric."""

_LANDSCAPE = {**{name: c.covariance for name, c in COVERS.items()}, "water": _WATER, "town": TOWN}
_INDEX = {name: number for number, name in enumerate(_LANDSCAPE)}
_CROPS = np.array([_INDEX[name] for name in ("bare-soil", "pasture", "bare-soil", "plantation")])
_OCTAVES, _WAVES = 5, 3


def root_of(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor for HH, HV and VV, since reciprocity makes VH a copy of HV."""
    return np.linalg.cholesky(covariance[..., [0, 1, 3], :][..., [0, 1, 3]])


@dataclass(frozen=True)
class Ground:
    covariances: np.ndarray
    landscape: "Landscape | None"

    @classmethod
    def of(cls, cover: str, shape: Pair, seed: int) -> "Ground":
        if as_choice(cover, [*COVERS, "mixed", "landscape"], "--cover") == "landscape":
            return cls(np.array(list(_LANDSCAPE.values())), Landscape.drawn(shape, seed))
        chosen = [c.covariance for name, c in COVERS.items() if cover in (name, "mixed")]
        return cls(np.array(chosen), None)

    @property
    def power(self) -> float:
        """The mean over the scene and the four channels."""
        powers = np.trace(self.covariances, axis1=1, axis2=2).real / 4
        if self.landscape is None:
            return float(powers.mean())
        classes, gains = self.landscape.at(*np.ogrid[0:1:128j, 0:1:128j])
        return float(np.mean(powers[classes] * gains**2))

    def root(self, rng: np.random.Generator, patch: Window) -> np.ndarray:
        """What turns white speckle into this patch's, on (3, 3) or on (3, 3, rows, columns)."""
        roots = root_of(self.covariances).astype(np.complex64)
        if self.landscape is None:
            return roots[rng.integers(len(roots))]
        classes, gains = self.landscape.at(*shares_of(patch, self.landscape.shape))
        return np.moveaxis(roots, 0, -1)[..., classes] * gains


def shares_of(window: Window, shape: Pair) -> tuple[np.ndarray, np.ndarray]:
    """A window's lines as a column and its samples as a row, from 0 to 1 over the scene."""
    rows, cols = np.ogrid[window.slices]
    return rows / shape.azimuth, cols / shape.range


@dataclass(frozen=True)
class Landscape:
    """Forest at near range, then fields, and the sea at far range, with a town on a river.

    It is a function of position alone, so no pixel depends on the block that holds it.
    """

    shape: Pair
    waves: np.ndarray
    """On (field, wave): the radians down and across the scene, the phase and the amplitude."""
    lots: np.ndarray
    """Uniform numbers, of which each field and each town block has one."""

    @classmethod
    def drawn(cls, shape: Pair, seed: int) -> "Landscape":
        rng = np.random.default_rng(seed)
        scale = np.repeat(2.1 ** np.arange(_OCTAVES), _WAVES)
        heading, phase = rng.uniform(0, 2 * np.pi, (2, 2, scale.size))
        parts = 7 * scale * np.cos(heading), 7 * scale * np.sin(heading), phase, 0.7 * scale**-0.85
        waves = np.stack(np.broadcast_arrays(*parts), -1)
        return cls(shape, waves, rng.random((64, 64), np.float32))

    def at(self, down: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each place's class, and its amplitude over the class's own."""
        down, across = down.astype(np.float32), across.astype(np.float32)
        shore, woods = (
            sum(size * np.sin(ky * down + phase + kx * across) for ky, kx, phase, size in field)
            for field in self.waves.tolist()
        )
        inland = 0.8 - 0.22 * down + 0.035 * shore - across
        river = abs(down - 0.6 - 0.05 * np.sin(11 * across) - 0.008 * shore) / (0.3 + abs(across))

        lot, _ = self._lots(down + 0.3 * across + 0.004 * woods, across - 0.3 * down, 22, 15)
        classes = _CROPS[(lot * len(_CROPS)).astype(int)]
        decibels = 7 * (lot * 16 % 1) - 4.5

        forest = 0.1 * woods + 0.3 - across > 0
        trees = np.where(shore > 0.5, _INDEX["conifers"], _INDEX["upland-forest"])
        classes = np.where(forest, np.where(river < 0.07, _INDEX["swamp-forest"], trees), classes)
        decibels = np.where(forest, 0.5 * woods, decibels)

        lot, street = self._lots(down - 0.2 * across, across + 0.2 * down, 55, 48)
        town = np.hypot(down - 0.56, across - 0.56) + 0.015 * woods + 0.05 * lot < 0.16
        classes = np.where(town, np.where(street, _INDEX["bare-soil"], _INDEX["town"]), classes)
        decibels = np.where(town, np.where(street, -2, 8 * (lot * 16 % 1) - 5), decibels)

        water = (inland < 0) | (river < 0.012)
        swell = 0.7 * np.sin(170 * inland + 2 * woods) + 0.6 * woods
        gains = 10 ** (np.where(water, swell, decibels).astype(np.float32) / 20)
        return np.where(water, _INDEX["water"], classes), gains

    def _lots(
        self, down: np.ndarray, across: np.ndarray, rows: int, cols: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The number of each place's rectangle in a grid, and whether it is on an edge."""
        (row, into_row), (col, into_col) = np.divmod(down * rows, 1), np.divmod(across * cols, 1)
        side = len(self.lots)
        number = self.lots[row.astype(int) % side, col.astype(int) % side]
        return number, np.minimum(into_row, into_col) < 0.2
