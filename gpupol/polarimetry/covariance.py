"""`covariance`: polarimetric matrices from channels."""

from typing import Any

import numpy as np
import xarray as xr

from gpupol.coordinates.operations import on_scenes
from gpupol.engine import TOTALS, Block, Source, Summary, Window
from gpupol.errors import InputError, UsageError
from gpupol.options.declaration import takes
from gpupol.options.polarimetry import COVARIANCE
from gpupol.options.values import Pair, PairLike
from gpupol.polarimetry import matrices
from gpupol.polarimetry.averaging import Averaging, Means
from gpupol.polarimetry.bases import BASES
from gpupol.polarimetry.distortion import DistortionLike, calibrated
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, channels_of, metadata_of, present_channels


@takes(COVARIANCE)
@on_scenes
def covariance(
    scene: xr.Dataset,
    *,
    matrix: str | None = None,
    looks: PairLike | None = None,
    window: PairLike | None = None,
    distortion: DistortionLike | None = None,
) -> xr.Dataset:
    """Form a multilooked covariance or coherency matrix, over the valid pixels.

    Parameters
    ----------
    scene : xarray.Dataset
        Four channels, two for C2, or a C4, Y4 or T4 matrix to convert or average further.

    Returns
    -------
    xarray.Dataset
        The upper triangle (`C11`, `C12`, ...) with a real diagonal, and `count`, the number of
        valid pixels behind each value.

    Raises
    ------
    InputError
        If the scene lacks a channel that the matrix needs, or holds no valid pixel.
    UsageError
        If both `looks` and `window` are given.

    Examples
    --------
    >>> import gpupol
    >>> t3 = gpupol.covariance(gpupol.simulate_scene(shape=(40, 30)), matrix="T3", looks=(10, 5))
    >>> list(t3), t3["T11"].shape
    (['T11', 'T12', 'T13', 'T22', 'T23', 'T33', 'count'], (4, 6))
    """
    stored = matrices.matrix_kind(scene)
    present = present_channels(scene) if isinstance(scene, xr.Dataset) else []
    kind = matrix or ("C2" if len(present) == 2 else "C4")
    names = _dual_pol_pair(present, distortion) if kind == "C2" else CHANNELS
    if stored and not present:
        given, metadata = _full_matrix(scene, stored), metadata_of(scene)
    else:
        (given, metadata), stored = channels_of(scene, f"The {kind} matrix", names), None
    averaging = Averaging.of(looks, window, given.shape)
    given, system = calibrated(given, distortion, scene, metadata)
    weights = None if kind in ("C2", "C4") else BASES[kind]
    if system.matrices or stored:
        distorted = system.matrices.operator if system.matrices else np.eye(4)
        weights = BASES[kind] @ np.linalg.inv(BASES[stored or "C4"] @ distorted)

    def means(part: Window, block: Block) -> Block:
        if stored and weights is not None:
            found = _in_basis(averaging.of_means(part, matrices.as_means(block, stored)), weights)
        else:
            found = averaging.of_channels(part, [block[name] for name in names], weights)
        return {**matrices.as_block(found, kind), TOTALS: found.count.max(keepdims=True)}

    dtypes = matrices.matrix_dtypes(kind)
    source = averaging.source([given], means, dtypes, Summary(_check_some_data))
    averaged = _in_all(scene, averaging) if stored else averaging.option
    attrs = attributes.result_attrs(
        metadata.attrs,
        "covariance",
        {"matrix": kind, **averaging.option, "distortion": system.record},
        results={"matrix": kind, **averaged, "channels": names},
        warnings=system.warnings,
        corrections=["distortion"] * (distortion is not None),
    )
    result = matrices.matrix_from(source, kind, attrs, "covariance")
    # What the provider removed is part of the total angle that `process` gives for the matrix.
    provided = {name: scene[name] for name in scene.data_vars if str(name).startswith("provider_")}
    return result.assign_coords(averaging.coords(source.shape)).assign(provided)


def _full_matrix(scene: xr.Dataset, kind: str) -> Source:
    if not kind.endswith("4"):
        raise InputError(
            f"A {kind} matrix has lost part of the channels, so no other can be formed from it. "
            "Use the channels, or a C4, Y4 or T4 matrix."
        )
    return matrices.matrix_source(scene, kind)


def _in_basis(means: Means, weights: np.ndarray) -> Means:
    """Three rows of weights give the corner of the 4x4 matrix whose last row is zero."""
    if len(weights) == 4:
        return means.transformed(weights)
    padded = means.transformed(np.pad(weights, ((0, 1), (0, 0))))
    return Means(padded.diagonal[:3], [padded.upper[pair] for pair in (0, 1, 3)], means.count)


def _in_all(stored: xr.Dataset, averaging: Averaging) -> dict[str, Any]:
    """The looks and the window behind a matrix that is averaged again."""
    counted = "count" in stored
    earlier = {n: stored.attrs[n] for n in ("looks", "window") if counted and n in stored.attrs}
    if "fit" in stored.attrs:  # after `process`, the looks are those of its map
        earlier.pop("looks", None)
    if averaging.slides and "window" in earlier:
        raise InputError(
            "This matrix was averaged in a sliding window already, and a second one would weight "
            "its pixels unevenly. Use --looks, or a larger --window on the channels."
        )
    if averaging.slides:
        return earlier | averaging.option
    return earlier | {"looks": Pair(*np.multiply(earlier.get("looks", 1), averaging.size).tolist())}


def _dual_pol_pair(present: list[str], distortion: object) -> list[str]:
    """The co-polar channel first."""
    if len(present) != 2:
        raise InputError(
            f"C2 is for two channels, and this scene has {', '.join(present) or 'none'}. "
            "Choose another --matrix."
        )
    if distortion is not None:
        raise UsageError("--distortion cannot be removed from two channels. Leave it out.")
    return sorted(present, key=lambda name: name[0] != name[1])


def _check_some_data(largest_counts: np.ndarray) -> dict[str, Any]:
    if not largest_counts.any():
        raise InputError("The scene is all no-data: no pixel has all its channels. Check it.")
    return {}
