"""`scintillation apply`: put a random screen, and the rotation that goes with it, on a scene."""

import math

import numpy as np
import xarray as xr

from gpupol.backend.cpu_fft import fast_length
from gpupol.constants import SHELL_HEIGHT
from gpupol.coordinates.operations import on_scenes
from gpupol.engine.budget import require_bytes
from gpupol.geometry.surface import Surface
from gpupol.geometry.thin_shell import as_screen_height, track_of
from gpupol.ionosphere import field as coupling
from gpupol.ionosphere.field import central_field
from gpupol.options.declaration import takes
from gpupol.options.scintillation import APPLY
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, channels_of, scene_from
from gpupol.scintillation.screens.draw import draw_screen
from gpupol.scintillation.screens.geometry import ScreenGeometry
from gpupol.scintillation.screens.refocus import screen_layers, through_screen
from gpupol.scintillation.screens.spectrum import Irregularities, PowerLaw, total_variance

_NODE_METRES = 50.0
_MOST_NODES = 1 << 23
_BYTES_PER_NODE = 40
_MARGIN = 1.5
"""Outer scales of screen drawn beyond what is seen, so that opposite edges are unrelated."""
_MOST_LOST_VARIANCE = 0.1
"""rad², which would cost 5% of coherence."""


@takes(APPLY)
@on_scenes
def scintillation_apply(
    scene: xr.Dataset,
    *,
    ckl: float,
    nu: float = 1.35,
    outer_scale: float = 10e3,
    a: float = 1.0,
    b: float = 1.0,
    dip: float | None = None,
    field_azimuth: float | None = None,
    screen_height: float = SHELL_HEIGHT,
    seed: int = 0,
    field_along_look: float | None = None,
    faraday_sign: int | None = None,
    frequency: float | None = None,
    near_range: float | None = None,
    range_spacing: float | None = None,
    azimuth_spacing: float | None = None,
    platform_height: float | None = None,
    doppler_centroid: float | None = None,
    line_rate: float | None = None,
) -> xr.Dataset:
    """Put a random phase screen, and the Faraday rotation that goes with it, on a scene.

    Parameters
    ----------
    scene : xarray.Dataset
        One or more channels. With fewer than four it gets the phase but no rotation.

    Returns
    -------
    xarray.Dataset
        The scene, with `two_way_phase` and `rotation` on (`screen_azimuth`, `screen_range`).

    Raises
    ------
    InputError
        If the scene is geocoded, or lacks its geometry or the field along the line of sight.

    Examples
    --------
    >>> import gpupol
    >>> clean = gpupol.simulate_scene(shape=(256, 16), frequency=435e6)
    >>> blurred = gpupol.scintillation_apply(clean, ckl=1e33, field_along_look=50000)
    >>> blurred["two_way_phase"].dims
    ('screen_azimuth', 'screen_range')
    """
    channels, metadata = channels_of(scene, "Applying a phase screen", None)
    metadata = metadata.overridden(locals())
    track, warnings = track_of(metadata, channels.shape)
    layer = ScreenGeometry.at(track, as_screen_height(screen_height, track.platform_height))
    known = central_field(metadata, channels.shape, screen_height)
    if dip is None and field_azimuth is None:
        dip, field_azimuth = known.dip, known.azimuth
    irregularities = Irregularities(nu, outer_scale, a, b, dip, field_azimuth)
    if len(channels.dtypes) == len(CHANNELS):
        field = coupling.needed_along_look(known)
    else:
        field = 0.0
        warnings.append("Rotation needs all four channels, so only the phase was applied.")
    rotation_per_phase = coupling.rotation_per_phase(metadata, field, track.frequency)

    spectrum = irregularities.spectrum(ckl, track.frequency, layer.zenith)
    screen, lost = _draw(layer, spectrum, seed)
    if lost > _MOST_LOST_VARIANCE:
        warnings.append(
            f"{lost:.2g} rad² of two-way phase lies at scales finer than the screen's grid, "
            "and is left out."
        )
    attrs = attributes.result_attrs(
        metadata.attrs,
        "scintillation apply",
        {"ckl": ckl, **irregularities._asdict(), "screen_height": screen_height, "seed": seed},
        results={
            "screen_height_m": screen_height,
            "phase_std": math.radians(screen.degrees.std()),
            "field_along_look_nt": field,
        },
        warnings=warnings,
    )
    attrs["corrections"] = [done for done in attrs["corrections"] if done != "phase_screen"]
    source = through_screen(channels, layer, screen, rotation_per_phase)
    return scene_from(source, attrs, "apply").assign(screen_layers(screen, rotation_per_phase))


def _draw(layer: ScreenGeometry, spectrum: PowerLaw, seed: int) -> tuple[Surface, float]:
    """Two-way degrees over all that the scene sees, and the variance too fine for its nodes."""
    cols = np.arange(layer.track.shape.range + 1)
    across = layer.across(cols) - layer.across(cols[:1])
    extent = np.array([len(layer.lines) * layer.line_spacing, across[-1]])
    outer_scale = 2 * math.pi / spectrum.q0
    alike = outer_scale * np.sqrt(spectrum.form.diagonal())
    drawn = extent + np.minimum(_MARGIN * alike, np.maximum(extent, _MARGIN * outer_scale))
    step = max(min(_NODE_METRES, outer_scale / 100), math.sqrt(drawn.prod() / _MOST_NODES))
    kept = np.ceil(extent / step).astype(int) + 1
    grid = tuple(fast_length(int(n) + 2) for n in drawn / step)
    require_bytes(math.prod(grid) * _BYTES_PER_NODE, "The screen", "crop the scene")

    variances = spectrum.bin_variances(grid, (step, step))
    one_way = draw_screen(variances, seed)[: kept[0], : kept[1]]
    rows = layer.lines.start + np.arange(kept[0]) * step / layer.line_spacing
    # The last node lies past the swath's edge, where `interp` would stop.
    beyond = cols[-1] + step / (across[-1] - across[-2])
    node_cols = np.interp(np.arange(kept[1]) * step, [*across, across[-1] + step], [*cols, beyond])
    lost = 4 * (total_variance(spectrum) - variances.sum())
    return Surface(2 * np.rad2deg(one_way), rows, node_cols), lost
