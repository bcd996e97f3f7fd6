"""`simulate scene`: speckle seen through a known rotation, by a radar with known flaws."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpupol.constants import SPEED_OF_LIGHT
from gpupol.engine import Derived, plan_tile
from gpupol.errors import UsageError
from gpupol.geometry.surface import Surface
from gpupol.options.declaration import takes
from gpupol.options.simulation import SIMULATE_SCENE
from gpupol.options.values import Pair, PairLike, as_number, as_pair
from gpupol.polarimetry.distortion import coverage_warnings
from gpupol.polarimetry.distortion_file import SLANT_RANGE, DistortionLike, distortion_table
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, group_dims, scene_from
from gpupol.simulation.ground import Ground
from gpupol.simulation.measurement import Interference, Measurement
from gpupol.simulation.radar import (
    Dispersed,
    band_taps,
    channel_taps,
    check_slide,
    range_carrier,
    scene_attrs,
)

_TRUTH_NODES = 257
_RIPPLE_CYCLES = (2.5, 1.5)
_ARC_WIDTH = 0.06
"""Its Gaussian's deviation, where the scene runs from -1 to 1."""
_LARGEST_SCENE = 10**11


@takes(SIMULATE_SCENE)
def simulate_scene(
    *,
    shape: PairLike = (1024, 1024),
    angle: float | Sequence[float] = 10.0,
    ripple: float = 0.0,
    arc: float = 0.0,
    cover: str = "mixed",
    snr: float = 20.0,
    distortion: DistortionLike | None = None,
    interference: float | Sequence[float] | None = None,
    range_ambiguity: float | None = None,
    frequency: float = 1.27e9,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
    azimuth_bandwidth: float | None = None,
    azimuth_spacing: float = 4.5,
    doppler_centroid: float = 0.0,
    weighting: float = 1.0,
    dispersive: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate a quad-pol SLC with a known Faraday rotation, and with known flaws if asked.

    Returns
    -------
    xarray.Dataset
        A lazy scene, with the true `angle` in degrees on (`truth_azimuth`, `truth_range`). Its
        pixels depend on the seed, and not on how it is read.

    Raises
    ------
    UsageError
        If an option is out of bounds, or a band does not fit its sampling rate.
    InputError
        If the distortion cannot be read.

    Notes
    -----
    The landscape's fields and forests are the measured classes of Freeman and Saatchi, and its
    water and town are invented. `dispersive` has no term along the aperture, and refuses a squint
    that would slide the range band by a fifth. Use `simulate_echoes` for those.

    Examples
    --------
    >>> import gpupol
    >>> scene = gpupol.simulate_scene(shape=(200, 150), angle=12, cover="landscape")
    >>> round(gpupol.process(scene).attrs["angle_deg"])
    12
    """
    size = as_pair(shape, "--shape")
    if size.area > _LARGEST_SCENE:
        raise UsageError(f"--shape {size} has over {_LARGEST_SCENE:.0e} pixels. Make it smaller.")
    ground, truth = Ground.of(cover, size, seed), _true_surface(size, angle, ripple, arc)
    system = None if distortion is None else distortion_table(distortion)
    delays = system.delays if system else (0.0, 0.0)
    radar = scene_attrs(
        size,
        frequency=frequency,
        range_bandwidth=range_bandwidth,
        range_spacing=range_spacing,
        azimuth_bandwidth=azimuth_bandwidth,
        azimuth_spacing=azimuth_spacing,
        doppler_centroid=doppler_centroid,
        oversampled=dispersive or any(delays),
    )
    if dispersive:
        check_slide(radar)
    sample_rate, line_rate = SPEED_OF_LIGHT / (2 * radar["range_spacing"]), radar["line_rate"]
    band, power = radar["range_bandwidth"], ground.power
    noise = np.ones(4) if system is None or system.noise is None else system.noise
    in_metres = system is not None and system.axis == SLANT_RANGE
    first, step = (radar["near_range"], radar["range_spacing"]) if in_metres else (0, 1)
    edges = first + step * np.array([0, size.range - 1])
    warnings = coverage_warnings(system, edges) if system else []
    model = Measurement(
        size,
        ground,
        truth,
        system,
        range_axis=(first, step),
        noise=np.sqrt(noise / noise.mean() * power / 10 ** (snr / 10)),
        seed=seed,
        dispersed=Dispersed.of(truth.degrees, frequency, sample_rate) if dispersive else None,
        bands=(
            band_taps(
                radar["azimuth_bandwidth"] / line_rate, doppler_centroid / line_rate, weighting
            ),
            channel_taps(band / sample_rate, weighting, *(d * sample_rate for d in delays)),
        ),
        carrier=range_carrier(radar),
        ambiguity=0 if range_ambiguity is None else 10 ** (range_ambiguity / 20),
        interference=_interference(interference, power, band, sample_rate),
    )
    dtypes = dict.fromkeys(CHANNELS, np.complex64)
    source = Derived([], model.block, dtypes, shape=size, tile=plan_tile(size, model.storage_chunk))
    options = {
        **{"shape": size, "angle": angle, "ripple": ripple, "arc": arc, "cover": cover, "snr": snr},
        **{"interference": interference, "range_ambiguity": range_ambiguity},
        **{"weighting": weighting, "dispersive": dispersive, "seed": seed},
        "distortion": system and system.record,
    }
    attrs = attributes.result_attrs(radar, "simulate scene", options, warnings=warnings)
    dims = group_dims("truth")
    nodes = zip(dims, (truth.azimuth, truth.range), strict=True)
    return (
        scene_from(source, attrs, "simulate")
        .assign_coords({dim: (dim, pixels, {"units": "pixel"}) for dim, pixels in nodes})
        .assign(angle=(dims, truth.degrees, {"units": "degree", "long_name": "true rotation"}))
    )


def _true_surface(size: Pair, angle: float | Sequence[float], ripple: float, arc: float) -> Surface:
    coefficients = np.atleast_1d(angle).tolist()
    if not 1 <= len(coefficients) <= 6:
        raise UsageError("--angle takes one to six numbers: the factors of 1, x, y, x², y², xy.")
    rows, cols = (np.linspace(0, n - 1, min(n, _TRUTH_NODES)) for n in size)
    y, x = np.meshgrid(*(np.linspace(-1, 1, len(nodes)) for nodes in (rows, cols)), indexing="ij")
    terms = np.ones_like(x), x, y, x * x, y * y, x * y
    degrees = ripple * np.sin(np.pi * _RIPPLE_CYCLES[0] * y) * np.cos(np.pi * _RIPPLE_CYCLES[1] * x)
    degrees += arc * np.exp(-0.5 * ((y + 0.2 * x + 0.3 - 0.1 * x * x) / _ARC_WIDTH) ** 2)
    degrees += sum(c * term for c, term in zip(coefficients, terms, strict=False))
    return Surface(degrees, rows, cols)


def _interference(
    given: float | Sequence[float] | None, signal: float, band: float, sample_rate: float
) -> Interference | None:
    if given is None:
        return None
    numbers = np.atleast_1d(given).tolist()
    if not 1 <= len(numbers) <= 3:
        raise UsageError("--interference takes one to three numbers: dB, offset and width.")
    decibels, offset, width = numbers + [band / 4, 0][len(numbers) - 1 :]
    as_number(decibels, "The power of --interference", low=-100, high=100)
    as_number(width, "The width of --interference, in Hz,", low=0, high=0.99 * band)
    edge = (band - width) / 2
    as_number(offset, "The offset of --interference, in Hz,", low=-edge, high=edge)
    taps = band_taps(max(width / sample_rate, 1e-9), offset / sample_rate, 1)
    assert taps is not None
    return Interference(math.sqrt(signal * 10 ** (decibels / 10)), taps)
