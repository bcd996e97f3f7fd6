"""The steps between the azimuth FFTs that carry a scene to a phase screen and back.

They work on planes: a narrow slab of columns on (plane, line, column), padded with zeros. With
`circular` the planes are P, Q, HH - VV and HV + VH, or the first of those, in which a Faraday
rotation is only a phase on P and Q. Without it they are the channels as they come.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Launch, Reads, Scalar, Size, Updates, Writes
from gpupol.ops import common
from gpupol.ops.derotate import DEROTATE, Patch

_PLANES = ("count", "length", "width")
_PATCH = (
    Reads("nodes", np.float32, ("node_rows", "node_cols")),
    Reads("row_node", np.int32, ("length",)),
    Reads("row_weight", np.float32, ("length",)),
    Reads("col_node", np.int32, ("width",)),
    Reads("col_weight", np.float32, ("width",)),
)


def gather(block: Mapping[str, Array], columns: range, count: int, length: int) -> Array:
    """`count` planes of `length` lines from some columns of a block. No data becomes zero."""
    backend = current()
    planes = backend.empty((count, length, len(columns)), np.complex64)
    backend.launch(GATHER_PLANES, **_channels(block), planes=planes, first_col=columns.start)
    return planes


def scatter(
    planes: Array, block: Mapping[str, Array], columns: range, first_row: int, out: Array
) -> None:
    """Undo `gather`, into `out` on (channel, row, column). The block's no-data comes back."""
    current().launch(
        SCATTER_PLANES,
        **_channels(block),
        planes=planes,
        out=out,
        first_row=first_row,
        first_col=columns.start,
    )


def upload_screen(phase: Patch) -> dict[str, Array]:
    """A block's two-way phase in degrees, once for all its slabs."""
    return {p.name: current().upload(getattr(phase, p.name), p.dtype) for p in _PATCH}


def put_screen(
    planes: Array, screen: Mapping[str, Array], columns: range, rotation_per_phase: float
) -> None:
    """Multiply by the phase, and rotate by the angle that goes with it."""
    own = {name: screen[name][columns.start : columns.stop] for name in ("col_node", "col_weight")}
    current().launch(
        SCREEN_PLANES, planes=planes, **{**screen, **own}, twist_ratio=2 * rotation_per_phase
    )


def _channels(block: Mapping[str, Array]) -> dict[str, Any]:
    """A block with fewer than four channels repeats them, which leaves its no-data as it is."""
    if len(block) == len(common.QUAD):
        return {**{name: block[name.upper()] for name in common.QUAD}, "circular": True}
    return {**dict(zip(common.QUAD, [*block.values()] * 4, strict=False)), "circular": False}


def _gather(*, planes: np.ndarray, first_col: int, circular: int, **quad: np.ndarray) -> None:
    hh, hv, vh, vv = (quad[n][:, first_col : first_col + planes.shape[2]] for n in common.QUAD)
    odd, turned = hh + vv, 1j * (vh - hv)
    values = (odd + turned, odd - turned, hh - vv, hv + vh) if circular else (hh, hv, vh, vv)
    valid = np.isfinite(odd + hv + vh)
    planes[:, len(hh) :] = 0
    for plane, value in zip(planes, values, strict=False):
        plane[: len(hh)] = np.where(valid, value, 0)


def _scatter(
    *,
    planes: np.ndarray,
    out: np.ndarray,
    first_row: int,
    first_col: int,
    circular: int,
    **quad: np.ndarray,
) -> None:
    rows = slice(first_row, first_row + out.shape[1])
    cols = slice(first_col, first_col + planes.shape[2])
    values = list(planes[:, rows])
    if circular:
        p, q, even, cross = values
        odd, skew = (p + q) / 2, (p - q) / 2j
        values = [(odd + even) / 2, (cross - skew) / 2, (cross + skew) / 2, (odd - even) / 2]
    valid = np.isfinite(sum(channel[rows, cols] for channel in quad.values()))
    for channel, value in zip(out, values, strict=True):
        channel[:, cols] = np.where(valid, value, complex(np.nan, np.nan))


def _turn(planes: np.ndarray, phase: np.ndarray, twist: np.ndarray) -> None:
    planes *= np.exp(2j * np.pi * phase)
    opposed = np.exp(2j * np.pi * twist)
    planes[:1] *= opposed
    planes[1:2] *= opposed.conj()


def _filter(
    *,
    planes: np.ndarray,
    phase: np.ndarray,
    slope: np.ndarray,
    twist: np.ndarray,
    offset: np.ndarray,
    sign: float,
    gain: float,
) -> None:
    planes *= gain
    _turn(planes, sign * (phase[:, None] + slope[:, None] * offset), sign * twist[:, None])


def _screen(*, planes: np.ndarray, twist_ratio: float, **patch: np.ndarray) -> None:
    turns = Patch(**patch).values() / 360
    _turn(planes, turns, turns * twist_ratio)


def _thread_per_sample(rows: str) -> Callable[[Mapping[str, Any]], Launch]:
    def geometry(arguments: Mapping[str, Any]) -> Launch:
        samples = int(arguments[rows]) * int(arguments["width"])
        return Launch((common.ceil_div(samples, common.THREADS),), (common.THREADS,))

    return geometry


def _gather_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    quad = common.example_quad(rng, rows, cols)
    circular, first_col = quad["calibrate"], cols // 8
    count = 4 if circular else int(rng.integers(1, 4))
    return {
        **{name: quad[name] for name in common.QUAD},
        "planes": common.speckle(rng, count, rows + 3, cols - first_col),
        "first_col": first_col,
        "circular": circular,
    }


def _scatter_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    arguments = _gather_example(rng, rows, cols)
    out = np.zeros((len(arguments["planes"]), rows - rows // 3, cols), np.complex64)
    return {**arguments, "out": out, "first_row": rows // 4}


def _filter_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    phase, slope, twist = rng.uniform(-1, 1, (3, rows)).astype(np.float32)
    return {
        "planes": common.speckle(rng, int(rng.integers(1, 5)), rows, cols),
        **{"phase": phase, "slope": slope, "twist": twist},
        "offset": rng.uniform(-3, 3, cols).astype(np.float32),
        "sign": -1.0,
        "gain": 0.7,
    }


def _screen_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    surface = DEROTATE.example(rng, rows, cols)
    return {
        "planes": common.speckle(rng, int(rng.integers(1, 5)), rows, cols),
        **{p.name: surface[p.name] for p in _PATCH},
        "twist_ratio": 0.03,
    }


GATHER_PLANES = Kernel(
    name="gather_planes",
    file="planes",
    parameters=(
        *common.QUAD_CHANNELS,
        Writes("planes", np.complex64, _PLANES),
        *map(Size, ("rows", "cols", *_PLANES)),
        Scalar("first_col", np.int64),
        Scalar("circular", np.int32),
    ),
    numpy=_gather,
    geometry=_thread_per_sample("length"),
    example=_gather_example,
)

SCATTER_PLANES = Kernel(
    name="scatter_planes",
    file="planes",
    parameters=(
        *common.QUAD_CHANNELS,
        Reads("planes", np.complex64, _PLANES),
        Updates("out", np.complex64, ("count", "out_rows", "cols")),
        *map(Size, ("cols", *_PLANES, "out_rows")),
        *(Scalar(name, np.int64) for name in ("first_row", "first_col")),
        Scalar("circular", np.int32),
    ),
    numpy=_scatter,
    geometry=_thread_per_sample("out_rows"),
    example=_scatter_example,
)

FILTER_PLANES = Kernel(
    name="filter_planes",
    file="planes",
    parameters=(
        Updates("planes", np.complex64, _PLANES),
        *(Reads(name, np.float32, ("length",)) for name in ("phase", "slope", "twist")),
        Reads("offset", np.float32, ("width",)),
        *map(Size, _PLANES),
        *(Scalar(name, np.float32) for name in ("sign", "gain")),
    ),
    numpy=_filter,
    geometry=_thread_per_sample("length"),
    example=_filter_example,
)
"""Scales, turns by sign × (phase + slope × offset), and P and Q by ±sign × twist as well."""

SCREEN_PLANES = Kernel(
    name="screen_planes",
    file="planes",
    parameters=(
        Updates("planes", np.complex64, _PLANES),
        *_PATCH,
        *map(Size, (*_PLANES, "node_cols")),
        Scalar("twist_ratio", np.float32),
    ),
    numpy=_screen,
    geometry=_thread_per_sample("length"),
    example=_screen_example,
)
