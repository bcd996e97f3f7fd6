"""`demo`: simulate a scene, process it, and compare with the truth."""

import os
from typing import Any

import numpy as np

import gpupol
from gpupol.faraday.layers import MAP_DIMS
from gpupol.geometry.surface import Surface
from gpupol.io.files.staging import staged_folder
from gpupol.scenes.channels import group_dims

_ANGLE = (12.0, 3.0, -5.0, 1.0, -1.5, 0.8)
_PLACES = {"top left": (0, 0), "centre": (0.5, 0.5), "bottom right": (1, 1)}


def demo(
    folder: str | os.PathLike[str] = "gpupol-demo", *, overwrite: bool = False
) -> dict[str, Any]:
    """Simulate a rotated landscape, process it, and compare the map with the truth.

    Parameters
    ----------
    folder : path, default "gpupol-demo"
        Where to write `scene.zarr` and `corrected.zarr`, which holds the report.
    overwrite : bool, default False
        Replace an earlier demo in that folder.

    Returns
    -------
    dict
        `comparison` has the true and recovered angle at three places. `rms_error_deg` is the map's
        error, and `map_std_deg` the error that it stated. `output` is the folder.

    Raises
    ------
    UsageError
        If the folder exists and may not be replaced.

    Examples
    --------
    >>> import gpupol
    >>> gpupol.demo("demo")["rms_error_deg"] < 0.01
    True
    """
    with staged_folder(folder, overwrite=overwrite) as staging:
        simulated = gpupol.simulate_scene(shape=(1536, 1280), angle=_ANGLE, cover="landscape")
        gpupol.write(simulated, staging / "scene.zarr")
        scene = gpupol.open(staging / "scene.zarr")
        result = gpupol.process(scene)
        gpupol.write(result, staging / "corrected.zarr", report=True)
    truth = Surface(scene["angle"].data, *(scene[dim].data for dim in group_dims("truth")))
    true, recovered = truth.at(*(result[dim].data for dim in MAP_DIMS)), result["angle"].data
    comparison = {}
    for name, fractions in _PLACES.items():
        cell = tuple(round(f * (n - 1)) for f, n in zip(fractions, true.shape, strict=True))
        comparison[name] = {"true_deg": float(true[cell]), "recovered_deg": float(recovered[cell])}
    return {
        "comparison": comparison,
        "rms_error_deg": float(np.sqrt(np.mean((recovered - true) ** 2))),
        "map_std_deg": result.attrs["map_std_deg"],
        "output": os.fspath(folder),
        "warnings": result.attrs["warnings"],
    }
