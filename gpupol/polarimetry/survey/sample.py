"""A bounded sample of a scene: covariances in small cells, and in each bin of the range spectrum.

Only the scene's shape decides the sites, so the sample does not depend on chunking.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpupol import backend, runtime
from gpupol.engine import Block, Source, Window, each_block, tiles
from gpupol.options.values import Pair
from gpupol.polarimetry.averaging import cell_means
from gpupol.polarimetry.cell_matrices import cell_sums
from gpupol.polarimetry.health import refusal_of
from gpupol.polarimetry.survey import thresholds

Result = TypeVar("Result")
Fetch = Callable[[list[Any]], dict[Any, Any]]
"""For a caller that is itself a task, and has no scheduler: dask keys to their chunks."""

_SITE, _CELL = Pair(32, 256), Pair(16, 16)
_MOST_ROUNDS = 4
_GOLDEN, _SILVER = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1


class Sample(NamedTuple):
    cells: np.ndarray
    """Sums of products, on (site, cell row, cell column, n, n)."""
    pixels: np.ndarray
    """In each cell."""
    spectra: np.ndarray
    """Sums of products over lines of unit power, on (site, FFT bin, n, n)."""
    lines: np.ndarray
    """How many lines each site gave to those."""
    columns: np.ndarray
    """The middle of each cell as a share of the scene's width, on (site, 1, cell column)."""

    @property
    def covariance(self) -> np.ndarray:
        """The mean over the cells, each scaled to unit power."""
        power = np.einsum("...ii", self.cells).real
        levelled = self.cells[power > 0] / power[power > 0, None, None]
        return levelled.sum(axis=0) / max(len(levelled), 1)


def take_sample(source: Source, matrix: str | None, spectral: bool, fetch: Fetch | None) -> Sample:
    """More sites are read where the first ones fall on no-data."""
    shape = source.shape
    wanted = shape.area // thresholds.PIXELS_PER_SITE
    wanted = min(max(wanted, thresholds.FEWEST_SITES), thresholds.MOST_SITES)
    sites, found = _sites(shape, _MOST_ROUNDS * wanted), []
    measure = partial(_measure, shape=shape, matrix=matrix, spectral=spectral)
    for start in range(0, len(sites), wanted):
        action = partial(_where_it_lies, measure, source.on_device)
        found += read_sites(source, sites[start : start + wanted], action, "check", fetch)
        if 2 * sum(int(site.pixels.sum()) for site in found) >= wanted * sites[0].shape.area:
            break
    return Sample(*map(np.array, zip(*found, strict=True)))


def refuse_unmeasurable(
    source: Source, matrix: str | None, covariance: np.ndarray, fetch: Fetch | None
) -> None:
    """If the sample's `covariance` holds no angle, read on until the scene does, or is refused."""
    windows, total, read = tiles(source.shape, source.tile), np.zeros((4, 4), complex), 0

    def summed(window: Window, block: Block) -> np.ndarray:
        return cell_sums(block, window.shape, matrix)[0][0, 0]

    action = partial(_where_it_lies, summed, source.on_device)
    while (refusal := refusal_of(total if read else covariance)) is not None:
        if read >= len(windows):
            raise refusal
        total += sum(read_sites(source, windows[read : 4 * read + 1], action, "check", fetch))
        read = 4 * read + 1


def read_sites(
    source: Source,
    sites: Sequence[Window],
    action: Callable[[Window, Block], Result],
    label: str,
    fetch: Fetch | None,
) -> list[Result]:
    """`action(site, block)` for each. Those in one tile are read together, to decode it once."""
    by_tile = defaultdict(list)
    for site in sites:
        by_tile[site.top // source.tile.azimuth, site.left // source.tile.range].append(site)
    groups = {_bounds(group): group for group in by_tile.values()}
    dtypes = source.dtypes

    def in_group(window: Window, block: Block) -> dict[Window, Result]:
        def cut(site: Window) -> Block:
            return {n: block[n][site.within(window)].astype(t, "C") for n, t in dtypes.items()}

        return {site: action(site, cut(site)) for site in groups[window]}

    if fetch is None:
        parts = each_block(source, in_group, label, windows=list(groups), on_backend=False)
    else:
        parts = [in_group(w, source.read(w, fetch(source.dask_keys(w)))) for w in groups]
    by_site = {site: result for part in parts for site, result in part.items()}
    return [by_site[site] for site in sites]


def _bounds(windows: list[Window]) -> Window:
    tops, bottoms, lefts, rights = zip(*windows, strict=True)
    return Window(min(tops), max(bottoms), min(lefts), max(rights))


def _sites(shape: Pair, most: int) -> list[Window]:
    """Any first few are spread evenly. They line up with chunks whose sides are powers of two."""
    lines, samples = map(min, _SITE, shape)
    down, across = shape.azimuth // lines, math.ceil(shape.range / samples)
    places = (
        (int((0.5 + k * _GOLDEN) % 1 * down), int((0.5 + k * _SILVER) % 1 * across))
        for k in range(2 * most)
    )
    corners = [(i * lines, min(j * samples, shape.range - samples)) for i, j in places]
    return [Window(y, y + lines, x, x + samples) for y, x in dict.fromkeys(corners)][:most]


def _where_it_lies(
    action: Callable[[Window, Block], Result], on_device: bool, site: Window, block: Block
) -> Result:
    """So little is not worth a trip to the GPU, nor the loading of cuFFT."""
    if on_device:
        return action(site, block)
    block = {name: backend.current().download(part) for name, part in block.items()}
    with runtime.override(backend=backend.host().name):
        return action(site, block)


def _measure(
    site: Window, block: Block, *, shape: Pair, matrix: str | None, spectral: bool
) -> Sample:
    looks = Pair(*map(min, _CELL, site.shape))
    cells, count = cell_sums(block, looks, matrix)
    spectra, lines = np.zeros((0, *cells.shape[2:])), 0
    if spectral and site.shape.range >= thresholds.FEWEST_SAMPLES:
        spectra, lines = _spectra(list(block.values()))
    columns = site.left + (np.arange(count.shape[1]) + 0.5) * looks.range
    return Sample(cells, count, spectra, np.array(lines), columns[None] / shape.range)


def _spectra(channels: list[Any]) -> tuple[np.ndarray, int]:
    chosen, (lines, samples) = backend.current(), channels[0].shape
    runs = cell_means(channels, Pair(1, _CELL.range))
    valid = chosen.download(runs.count)
    power = np.nansum(chosen.download(runs.diagonal).sum(axis=0, dtype=float) * valid, axis=1)
    broken = np.count_nonzero((valid > 0) & (valid < _CELL.range), axis=1)
    kept = (power > 0) & (broken <= thresholds.MOST_BROKEN_RUNS)
    # Lines count alike, so that no bright target sets the spectrum.
    gain = chosen.upload(kept / np.sqrt(np.where(kept, power, 1)), np.float32)
    taper = chosen.upload(np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 2, np.float32)
    xp = chosen.xp
    with np.errstate(over="ignore", invalid="ignore"):
        tapered = xp.stack(channels) * (gain[:, None] * taper)
        present = xp.isfinite(sum(tapered[1:], tapered[0]))
    tapered = xp.where(present, tapered, np.complex64(0))
    # SciPy's transform, which the host backends use, takes longer to import than this does to run.
    spectra = np.fft.fft(tapered) if xp is np else chosen.fft(tapered, -1, overwrite=True)
    return cell_means(list(spectra), Pair(lines, 1)).full()[0] * lines, int(kept.sum())
