"""A trihedral's peak, and the clutter around it."""

import re
from numbers import Real
from typing import Any

import numpy as np

from gpupol.backend import current
from gpupol.calibration import thresholds
from gpupol.calibration.blocks import Trihedral, centres
from gpupol.engine import Block, Source, Window, each_block
from gpupol.errors import UsageError
from gpupol.options.values import Pair
from gpupol.scenes.channels import CHANNELS

_CLUTTER_REACH, _MAIN_LOBE = 24, 3
_FEWEST_CLUTTER_PIXELS = 30


def as_pixels(given: Any, scenes: int) -> list[tuple[int, ...]]:
    """Each trihedral's scene, line and sample, from the `trihedral` option."""
    several = [] if given is None else list(given) if np.iterable(given) else [given]
    if isinstance(given, str) or (several and isinstance(several[0], Real)):
        several = [given]
    found = []
    for one in several:
        text = one if isinstance(one, str) else ",".join(map(str, np.ravel(one)))
        words = re.fullmatch(r"(?:([0-9]+),)?([0-9]+),([0-9]+)", text.replace(" ", ""))
        if words is None or not 1 <= int(words[1] or scenes == 1) <= scenes:
            form = "LINE,SAMPLE" if scenes == 1 else f"SCENE,LINE,SAMPLE, with scenes 1 to {scenes}"
            raise UsageError(f"--trihedral must be whole numbers, {form}; got {one!r}.")
        found.append(tuple(int(word or 1) for word in words.groups()))
    return found


def measure_trihedrals(
    channels: Source, places: dict[str, Pair]
) -> tuple[list[Trihedral], list[str]]:
    """Those that stand out near these pixels, and a warning for each of the others."""
    whole = Window.whole(channels.shape)
    windows = [
        Window(line, line + 1, sample, sample + 1).grown(*[_CLUTTER_REACH] * 2).overlap(whole)
        for line, sample in places.values()
    ]

    def on_host(window: Window, block: Block) -> np.ndarray:
        return np.stack([current().download(block[name]) for name in CHANNELS], -1)

    chips = each_block(channels, on_host, "trihedrals", windows=windows)
    found: dict[tuple[float, float], Trihedral] = {}
    warnings = []
    for (name, place), window, chip in zip(places.items(), windows, chips, strict=True):
        rows, cols = np.mgrid[window.slices]
        power = np.nan_to_num(np.sum(abs(chip.astype(complex)) ** 2, -1), posinf=0)
        off = np.maximum(abs(rows - place.azimuth), abs(cols - place.range))
        peak = np.unravel_index(np.argmax(power * (off <= thresholds.SEARCH_PIXELS)), power.shape)
        # Sidelobes lie along the peak's line and column.
        aside = np.minimum(abs(rows - rows[peak]), abs(cols - cols[peak])) > _MAIN_LOBE
        clutter = chip[aside & (power > 0)].astype(complex)
        covariance = clutter.T @ clutter.conj() / max(len(clutter), 1)
        floor = np.trace(covariance).real * 10 ** (thresholds.OVER_CLUTTER_DB / 10)
        if len(clutter) < _FEWEST_CLUTTER_PIXELS or power[peak] < floor:
            warnings.append(
                f"The reflector {name} was left out: within {thresholds.SEARCH_PIXELS} pixels of "
                f"it, nothing stands {thresholds.OVER_CLUTTER_DB:.0f} dB over valid clutter. Check "
                "its position, and that it faces the radar."
            )
            continue
        x, y = centres(whole.shape.range)[cols[peak]], centres(whole.shape.azimuth)[rows[peak]]
        # One that was named twice is still one measurement.
        found[x, y] = Trihedral(x, y, chip[peak].astype(complex), covariance, name)
    return list(found.values()), warnings


def cells_reached(trihedrals: list[Trihedral], shape: Pair, grid: tuple[int, ...]) -> np.ndarray:
    """Which cells of a grid over the scene hold part of a main lobe."""
    reached = np.zeros(grid, bool)
    for one in trihedrals:
        down, across = (
            abs(centres(cells) - place) <= 1 / cells + 2 * _MAIN_LOBE / pixels
            for place, cells, pixels in zip((one.y, one.x), grid, shape, strict=True)
        )
        reached |= np.outer(down, across)
    return reached
