"""`covariance`: polarimetric matrices from channels."""

from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import TOTALS, Block, Summary, Window
from gpupol.errors import InputError, UsageError
from gpupol.options.declaration import takes
from gpupol.options.polarimetry import COVARIANCE
from gpupol.options.values import PairLike
from gpupol.polarimetry.averaging import Averaging
from gpupol.polarimetry.bases import BASES
from gpupol.polarimetry.distortion import DistortionLike, calibration
from gpupol.polarimetry.matrices import as_block, matrix_dtypes, matrix_from
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, channels_of, present_channels


@takes(COVARIANCE)
def covariance(
    scene: xr.Dataset,
    *,
    matrix: str | None = None,
    looks: PairLike | None = None,
    window: PairLike | None = None,
    distortion: DistortionLike | None = None,
) -> xr.Dataset:
    """Mean products of a scene's channels, over its valid pixels.

    Parameters
    ----------
    scene : xarray.Dataset
        Four channels, or two for C2.

    Returns
    -------
    The upper triangle (`C11`, `C12`, ...) with a real diagonal, and `count`.
    """
    present = present_channels(scene) if isinstance(scene, xr.Dataset) else []
    kind = matrix or ("C2" if len(present) == 2 else "C4")
    names = _dual_pol_pair(present, distortion) if kind == "C2" else CHANNELS
    channels, metadata = channels_of(scene, f"The {kind} matrix", names)
    averaging, system = (
        Averaging.of(looks, window, channels.shape),
        calibration(distortion, metadata),
    )
    weights = None if kind in ("C2", "C4") else BASES[kind]
    if system.matrices:
        weights = BASES[kind] @ np.linalg.inv(system.matrices.operator)

    def means(part: Window, block: Block) -> Block:
        found = averaging.of_channels(part, [block[name] for name in names], weights)
        return {**as_block(found, kind), TOTALS: found.count.max(keepdims=True)}

    source = averaging.source([channels], means, matrix_dtypes(kind), Summary(_check_some_data))
    attrs = attributes.result_attrs(
        metadata.attrs,
        "covariance",
        {"matrix": kind, **averaging.option, "distortion": system.matrices},
        results={"matrix": kind, **averaging.option, "channels": names},
        warnings=system.warnings,
        corrections=["distortion"] * (distortion is not None),
    )
    result = matrix_from(source, kind, attrs, "covariance")
    return result.assign_coords(averaging.coords(source.shape))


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
