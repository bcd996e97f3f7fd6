"""Into and out of the circular channels P and Q, either side of a filter in their spectrum."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupol.backend import Array, current
from gpupol.backend.kernel import Kernel, Launch, Reads, Scalar, Size, Writes
from gpupol.ops import common
from gpupol.ops.derotate import DEROTATE, PATCH, Patch

_PADDED = ("padded_rows", "padded_cols")


def to_circular(
    block: Mapping[str, Array], padded: tuple[int, int], inverses: np.ndarray | None = None
) -> Array:
    """P and Q on (2, *padded), with zeros for no data and after the block's end."""
    if any(size < length for size, length in zip(padded, block["HH"].shape, strict=True)):
        raise ValueError(f"a block of {block['HH'].shape} does not fit in {padded}")
    backend = current()
    pair = backend.empty((2, *padded), np.complex64)
    backend.launch(TO_CIRCULAR, **common.quad_arguments(block, inverses), pair=pair)
    return pair


def add_circular(
    block: Mapping[str, Array], changes: Array, variable: Patch, part: tuple[slice, slice]
) -> dict[str, Array]:
    """A `part` of the block, with a polynomial in `variable` added to its P and Q.

    `changes` holds the coefficients, on (power, 2, *padded) as `to_circular` lays a block out.
    """
    backend = current()
    shape = block["HH"][part].shape
    result = {name: backend.empty(shape, np.complex64) for name in common.QUAD}
    backend.launch(
        ADD_CIRCULAR,
        **{name: block[name.upper()] for name in common.QUAD},
        changes=changes,
        **{p.name: backend.upload(getattr(variable, p.name), p.dtype) for p in PATCH},
        **{f"out_{name}": channel for name, channel in result.items()},
        top=part[0].start,
        left=part[1].start,
    )
    return {name.upper(): channel for name, channel in result.items()}


def _to_circular(
    *, inverses: np.ndarray, pair: np.ndarray, calibrate: int, **channels: np.ndarray
) -> None:
    hh, hv, vh, vv = (channels[name] for name in common.QUAD)
    if calibrate:
        hh, hv, vh, vv = common.remove_distortion(hh, hv, vh, vv, inverses)
    odd, skew = hh + vv, vh - hv
    valid = np.isfinite(np.abs(odd) ** 2 + np.abs(skew) ** 2)
    pair[...] = 0
    pair[:, : hh.shape[0], : hh.shape[1]] = np.where(valid, [odd + 1j * skew, odd - 1j * skew], 0)


def _add_circular(*, changes: np.ndarray, top: int, left: int, **arrays: np.ndarray) -> None:
    variable = Patch(*(arrays[name] for name in Patch._fields)).values()
    part = slice(top, top + variable.shape[0]), slice(left, left + variable.shape[1])
    hh, hv, vh, vv = (arrays[name][part] for name in common.QUAD)
    change = changes[-1, :, *part]
    for term in changes[-2::-1]:
        change = change * variable + term[:, *part]
    p, q = np.where((hh != 0) | (hv != 0) | (vh != 0) | (vv != 0), change, 0)
    odd, skew = (p + q) / 2, (p - q) / 2j
    arrays["out_hh"][...], arrays["out_vv"][...] = hh + odd / 2, vv + odd / 2
    arrays["out_hv"][...], arrays["out_vh"][...] = hv - skew / 2, vh + skew / 2


def _padded_geometry(arguments: Mapping[str, Any]) -> Launch:
    return common.thread_per_pixel(
        {"rows": arguments["padded_rows"], "cols": arguments["padded_cols"]}
    )


def _to_circular_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    pair = np.empty((2, rows + int(rng.integers(3)), cols + 11), np.complex64)
    return {**common.example_quad(rng, rows, cols), "pair": pair}


def _add_circular_example(rng: np.random.Generator, rows: int, cols: int) -> dict[str, Any]:
    result = DEROTATE.example(rng, rows, cols)
    wide = {name: common.speckle(rng, rows + 3, cols + 9) for name in common.QUAD}
    for channel in wide.values():
        channel.flat[5::41], channel.flat[7::53] = 0, np.nan
    return {
        **wide,
        "changes": common.speckle(rng, int(rng.integers(1, 4)), 2, rows + 4, cols + 13),
        **{name: result[name] for name in (*Patch._fields, *DEROTATE.outputs)},
        "nodes": result["nodes"] / np.float32(320),
        "top": 2,
        "left": 5,
    }


TO_CIRCULAR = Kernel(
    name="to_circular",
    file="circular",
    parameters=(
        *common.QUAD_CHANNELS,
        common.INVERSES,
        Writes("pair", np.complex64, (2, *_PADDED)),
        *map(Size, ("rows", "cols", *_PADDED)),
        Scalar("calibrate", np.int32),
    ),
    numpy=_to_circular,
    geometry=_padded_geometry,
    example=_to_circular_example,
)

ADD_CIRCULAR = Kernel(
    name="add_circular",
    file="circular",
    parameters=(
        *(Reads(name, np.complex64, ("wide_rows", "wide_cols")) for name in common.QUAD),
        Reads("changes", np.complex64, ("terms", 2, *_PADDED)),
        *PATCH,
        *(Writes(f"out_{name}", np.complex64, ("rows", "cols")) for name in common.QUAD),
        *map(Size, ("rows", "cols", "wide_cols", "terms", *_PADDED, "node_cols")),
        *(Scalar(name, np.int64) for name in ("top", "left")),
    ),
    numpy=_add_circular,
    geometry=common.thread_per_pixel,
    example=_add_circular_example,
)
