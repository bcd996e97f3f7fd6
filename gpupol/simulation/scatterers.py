"""What a simulated radar looks at, in pixels from the centre of the image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupol.errors import UsageError
from gpupol.ops.common import speckle
from gpupol.options.values import Pair, as_choice, as_number
from gpupol.polarimetry.covers import COVERS

TargetLike = str | Sequence[float | str]
KINDS = {"trihedral": (1, 0, 0, 1), "dihedral": (1, 0, 0, -1), "dihedral-45": (0, 1, 1, 0)}
MOST_CLUTTER = 1 << 20
_FURTHEST = 1e6


class Scatterers(NamedTuple):
    offsets: np.ndarray
    """(scatterer, 2): lines and samples."""
    scattering: np.ndarray
    """(scatterer, 4): HH, HV, VH, VV."""


def point_targets(targets: Sequence[TargetLike]) -> Scatterers:
    parsed = [_target(target) for target in targets]
    offsets = np.reshape([offset for offset, _ in parsed], (-1, 2))
    return Scatterers(offsets, np.reshape([KINDS[kind] for _, kind in parsed], (-1, 4)))


def _target(target: TargetLike) -> tuple[list[float], str]:
    try:
        line, sample, *rest = target.split(",") if isinstance(target, str) else target
        offsets, (kind,) = [float(line), float(sample)], rest or ["trihedral"]
    except (TypeError, ValueError):
        raise UsageError(
            f"Each --target is LINE,SAMPLE or LINE,SAMPLE,KIND, like 0,12,dihedral; got {target!r}."
        ) from None
    checked = [as_number(value, "--target", low=-_FURTHEST, high=_FURTHEST) for value in offsets]
    return checked, as_choice(str(kind).strip(), KINDS, "A --target's kind")


def clutter_patch(size: Pair, cover: str, seed: int) -> Scatterers:
    """An independent scatterer on each pixel, so closer together than the radar resolves."""
    if size.area > MOST_CLUTTER:
        raise UsageError(f"--clutter {size} is more than the limit of {MOST_CLUTTER} scatterers.")
    reciprocal = np.ix_([0, 1, 3], [0, 1, 3])
    root = np.linalg.cholesky(COVERS[cover].covariance[reciprocal])
    hh, hv, vv = root @ speckle(np.random.default_rng(seed), 3, size.area)
    offsets = np.indices(size).reshape(2, -1).T - np.array(size) // 2
    return Scatterers(offsets, np.column_stack([hh, hv, hv, vv]))
