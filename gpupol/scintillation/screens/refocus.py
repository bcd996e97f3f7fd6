"""Carrying a focused scene to the screen's height, and back.

One filter on the azimuth spectrum moves every ray to the line where it crosses the screen. A block
is read with a halo of one aperture and padded until nothing wraps round into the lines wanted, so
there are no seams, and beyond the scene's ends there is silence.
"""

import functools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gpupol.backend import Array, current
from gpupol.backend.cpu_fft import fast_length
from gpupol.engine import Block, Derived, Source, Window, block_pixels
from gpupol.engine.budget import fewest_blocks, spare_bytes, thread_count
from gpupol.engine.cluster import active_client
from gpupol.geometry.surface import Surface
from gpupol.ops.common import ceil_div
from gpupol.ops.planes import FILTER_PLANES, gather, put_screen, scatter, upload_screen
from gpupol.options.values import Pair
from gpupol.scenes.channels import group_dims
from gpupol.scintillation.screens.geometry import ScreenGeometry

_VECTOR = 8
_SHORTEST_TILE = 1 << 14
_WIDEST_TILE = 120
"""Not a power of two, whose rows would all compete for the same lines of the cache."""
_TILE_BUDGET = 1 << 30
"""Bytes for all threads together."""
_BYTES_PER_PIXEL = 128
"""Four channels as read, as derotated and as written, and a share of the planes."""


def tall_tile(layer: ScreenGeometry) -> Pair:
    """Tall, so that the halo is a small part; and as wide as memory allows, for quick reading."""
    lines, width = layer.track.shape
    tallest = max(4 * layer.aperture, _SHORTEST_TILE)
    rows = ceil_div(lines, ceil_div(lines, tallest))
    # The engine allows a task several times the size of its blocks.
    own = int(min(spare_bytes() / 4, _TILE_BUDGET)) // thread_count()
    budget = _TILE_BUDGET // 2 if active_client() else own
    read = min(rows + 2 * layer.aperture, lines)
    cols = min(budget // (_BYTES_PER_PIXEL * read), 8 * block_pixels() // read, _WIDEST_TILE)
    # As many across as leaves no thread idle in the last round.
    across = ceil_div(ceil_div(width, _whole_vectors(cols)), fewest_blocks()) * fewest_blocks()
    even = ceil_div(ceil_div(width, across), _VECTOR) * _VECTOR
    return Pair(rows, min(_whole_vectors(cols), even))


def _whole_vectors(cols: int) -> int:
    return cols - cols % _VECTOR if cols > _VECTOR else max(cols, 1)


def slabs(cols: int, length: int) -> Iterator[range]:
    """Columns in groups whose planes the backend works on best."""
    width = _whole_vectors(min(block_pixels() // length, current().column_batch(length)))
    return (range(left, min(left + width, cols)) for left in range(0, cols, width))


def source_lines(layer: ScreenGeometry, seen: Window) -> Window:
    """The pixels whose rays cross a window of the screen."""
    return seen._replace(top=seen.top - layer.high, bottom=seen.bottom - layer.low)


class Defocus:
    """The filter for one window of the screen. Planes that have been through it start there."""

    def __init__(self, layer: ScreenGeometry, seen: Window, doppler_slope: float = 0.0) -> None:
        """`doppler_slope` is a rotation to remove on the way, in degrees for a cycle per line."""
        track, backend = layer.track, current()
        self.read = source_lines(layer, seen).overlap(Window.whole(track.shape))
        unwrapped = max(
            self.read.bottom + layer.high - seen.top, seen.bottom - self.read.top - layer.low
        )
        self.length = fast_length(max(unwrapped, self.read.shape.azimuth))

        beside = (np.fft.fftfreq(self.length) - track.centroid + 0.5) % 1 - 0.5
        doppler = track.centroid + beside
        extra_path = (1 - np.cos(track.squint(doppler))) * track.azimuth_spacing
        slope = 2 * extra_path / track.wavelength
        reach = track.reach(np.arange(seen.left, seen.right), layer.height)
        # The large part of the phase is reduced in float64, since float32 cannot hold it.
        phase = (slope * reach[0] + doppler * (seen.top - self.read.top)) % 1
        rows = {"phase": phase, "slope": slope, "twist": -doppler_slope * beside / 180}
        self._rows = {name: backend.upload(row, np.float32) for name, row in rows.items()}
        self._gain = 1 / self.length
        self._offset = backend.upload(reach - reach[0], np.float32)

    def __call__(self, planes: Array, columns: range, *, back: bool = False) -> Array:
        backend = current()
        spectra = backend.fft(planes, 1, overwrite=True)
        backend.launch(
            FILTER_PLANES,
            planes=spectra,
            **self._rows,
            offset=self._offset[columns.start : columns.stop],
            sign=-1.0 if back else 1.0,
            gain=self._gain,
        )
        return backend.fft(spectra, 1, inverse=True, overwrite=True, scaled=False)


def through_screen(
    channels: Source,
    layer: ScreenGeometry,
    phase: Surface,
    rotation_per_phase: float,
    *,
    zero_is_fill: bool = False,
) -> Source:
    """The channels seen through a screen whose two-way `phase` is in degrees on the layer's grid.

    No-data is silent on the way, and comes out as it went in. With `zero_is_fill`, so does a
    pixel that is zero in every channel.
    """
    names = list(channels.dtypes)

    def seen_from(window: Window) -> Window:
        return window._replace(top=window.top + layer.low, bottom=window.bottom + layer.high)

    def compute(window: Window, block: Block) -> Block:
        out = current().empty((len(names), *window.shape), np.complex64)
        if not window.shape.area:
            return dict(zip(names, out, strict=True))
        seen = seen_from(window)
        defocus = Defocus(layer, seen)
        screen = upload_screen(phase.patch(seen._replace(bottom=seen.top + defocus.length)))
        for columns in slabs(window.shape.range, defocus.length):
            planes = defocus(gather(block, columns, len(names), defocus.length), columns)
            put_screen(planes, screen, columns, rotation_per_phase)
            planes = defocus(planes, columns, back=True)
            scatter(planes, block, columns, window.top - defocus.read.top, out)
        if zero_is_fill:
            _keep_zeros([block[name][window.within(defocus.read)] for name in names], out)
        return dict(zip(names, out, strict=True))

    return Derived(
        [channels],
        compute,
        channels.dtypes,
        needs=lambda window: source_lines(layer, seen_from(window)),
        tile=tall_tile(layer),
        cost=10,
    )


def _keep_zeros(given: list[Array], out: Array) -> None:
    out *= functools.reduce(operator.or_, (channel != 0 for channel in given))


def screen_layers(phase: Surface, rotation_per_phase: float) -> xr.Dataset:
    """The variables of a result's group `screen`."""
    dims = group_dims("screen")
    nodes = zip(dims, (phase.azimuth, phase.range), strict=True)
    rotation = phase.degrees * np.float32(rotation_per_phase)
    variables: dict[str, Any] = {
        "two_way_phase": (dims, np.deg2rad(phase.degrees), {"units": "rad"}),
        "rotation": (dims, rotation, {"units": "degree", "long_name": "one-way Faraday rotation"}),
    }
    coords = {dim: (dim, pixels, {"units": "pixel"}) for dim, pixels in nodes}
    return xr.Dataset(variables, coords)
