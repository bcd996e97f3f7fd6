"""`study signatures`: how rotation, or an azimuth slope, changes what a radar sees of a cover.

After Freeman and Saatchi, IEEE TGRS 42(8), 2004. Everything comes from C = U O Uᴴ plus noise on the
diagonal, and not from the paper's expanded formulas, of which (11c) has a wrong sign.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpupol.coordinates.operations import on_scenes
from gpupol.options.declaration import takes
from gpupol.options.studies import STUDY_SIGNATURES
from gpupol.options.values import PathLike, Values
from gpupol.polarimetry import operators
from gpupol.scenes import attributes
from gpupol.studies.covers import chosen_covers
from gpupol.studies.scene_cover import mean_ground

HH, HV, VH, VV = range(4)
_EFFECTS = {"faraday": operators.faraday, "slope": operators.azimuth_slope}
_DIMS = ("effect", "noise_floor", "cover", "angle")
_POWERS = {"hh": HH, "hv": HV, "vh": VH, "vv": VV}
_PAIRS = {"hh_hv": (HH, HV), "vv_vh": (VV, VH), "hh_vv": (HH, VV), "hv_vh": (HV, VH)}
_NO_PHASE_BELOW = 1e-9

_Measures = dict[str, tuple[np.ndarray, str, str]]
"""Values, unit and description, by name."""


@takes(STUDY_SIGNATURES)
@on_scenes
def study_signatures(
    scene: xr.Dataset | None = None,
    *,
    cover: str | Sequence[str] | None = None,
    cover_file: PathLike | None = None,
    true_angle: Values = tuple(range(91)),
    noise_floor: Values = -30.0,
    predicted_angle: float | None = None,
) -> xr.Dataset:
    """Single-, dual- and quad-pol measures of covers under rotation, and on an azimuth slope.

    Parameters
    ----------
    scene : xarray.Dataset, optional
        A quad-pol scene. Once its own rotation and noise are taken out, its mean covariance
        becomes the land-cover class "scene".

    Returns
    -------
    xarray.Dataset
        Measures on (`effect`, `noise_floor`, `cover`, `angle`), where `effect` is "faraday" or
        "slope". A change is from 0° at the same noise floor. The dynamic ranges have no `cover`.

    Raises
    ------
    UsageError
        If an option is out of bounds, or a class is not known.
    InputError
        If the scene has no data, or the cover file cannot be read.

    Notes
    -----
    The three models of scattering take parameters, which set their powers and correlation:

    - `rough-surface(b)`: HH 1, VV b², `<Shh Svv*>` = b, and no HV. By default b is 1.5.
    - `double-bounce(a,φ)`: HH 1, VV a², `<Shh Svv*>` = a at φ degrees, and no HV. The default is
      0.7 at 180°.
    - `canopy(ε)`: HH and VV 1, `<Shh Svv*>` = ε, and HV (1-ε)/2. By default ε is 1/3.

    The result has these measures:

    - `hh`, `hv`, `vh`, `vv`, and each with `_change`: the power, and its change from 0°, in dB.
    - `hv_hh_ratio`, `vh_vv_ratio`: ratios of power, in dB.
    - `hh_hv`, `vv_vh`, `hh_vv` and `hv_vh`, each with `_correlation` and `_phase_deg`, and
      `hh_vv_phase_change_deg`: a phase is empty where there is no correlation.
    - `hh_coherence`, and so on: the coherence between a pass at 0° and one at the angle.
    - `hh_dynamic_range`, and those of `hv` and `vv`: the spread over the classes, in dB.

    With a scene, `noise_floor` is in the scene's own dB, so set it to match the radiometric
    calibration.

    Examples
    --------
    >>> import gpupol
    >>> study = gpupol.study_signatures(cover="pasture", true_angle=5)
    >>> round(study["hv_change"].sel(effect="faraday").item(), 1)
    1.3
    """
    degrees, floors = (np.array(values, float, ndmin=1) for values in (true_angle, noise_floor))
    covers = chosen_covers(cover, cover_file)
    ground = mean_ground(scene, predicted_angle)
    if ground is not None:
        covers[f"scene {len(covers) + 1}" if "scene" in covers else "scene"] = ground.covariance
    covers = covers or chosen_covers("measured", None)

    operator = np.array([effect(degrees) for effect in _EFFECTS.values()])[:, None, None]
    noise = 10 ** (floors[:, None, None, None, None] / 10) * np.eye(4)
    signal = np.array(list(covers.values()))[:, None]
    before, after = signal + noise, operators.transformed(operator, signal) + noise
    measures = _powers(before, after) | _correlations(before, after)
    measures |= _repeat_pass(operator @ signal, before, after)

    options = {"cover": list(covers), "cover_file": cover_file, "predicted_angle": predicted_angle}
    result = xr.Dataset(
        {
            name: (_DIMS, values, {"units": unit, "long_name": meaning})
            for name, (values, unit, meaning) in measures.items()
        },
        {
            "effect": list(_EFFECTS),
            "noise_floor": ("noise_floor", floors, {"units": "dB"}),
            "cover": list(covers),
            "angle": ("angle", degrees, {"units": "degree"}),
        },
        attributes.result_attrs(
            {},
            "study signatures",
            options,
            results=ground.results if ground else {},
            warnings=ground.warnings if ground else (),
        ),
    )
    for name in ("hh", "hv", "vv"):
        spread = result[name].max("cover") - result[name].min("cover")
        spread.attrs = {"units": "dB", "long_name": f"{name.upper()} dynamic range over the covers"}
        result[f"{name}_dynamic_range"] = spread
    return result


def _power(covariance: np.ndarray, channel: int) -> np.ndarray:
    return covariance[..., channel, channel].real


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _powers(before: np.ndarray, after: np.ndarray) -> _Measures:
    measures = {}
    for name, channel in _POWERS.items():
        level = _decibels(_power(after, channel))
        change = level - _decibels(_power(before, channel))
        measures[name] = level, "dB", name.upper()
        measures[f"{name}_change"] = change, "dB", f"change in {name.upper()}"
    for cross, co in (("hv", "hh"), ("vh", "vv")):
        ratio = measures[cross][0] - measures[co][0]
        measures[f"{cross}_{co}_ratio"] = ratio, "dB", f"{cross.upper()} over {co.upper()}"
    return measures


def _coherence(covariance: np.ndarray, first: int, second: int) -> np.ndarray:
    powers = _power(covariance, first) * _power(covariance, second)
    return covariance[..., first, second] / np.sqrt(np.where(powers > 0, powers, np.nan))


def _phase(coherence: np.ndarray) -> np.ndarray:
    """Degrees in (-180, 180], where rounding cannot choose the end. NaN if there is no phase."""
    degrees = 180 - (180 - np.angle(coherence, deg=True).round(9)) % 360
    return np.where(abs(coherence) > _NO_PHASE_BELOW, degrees, np.nan)


def _correlations(before: np.ndarray, after: np.ndarray) -> _Measures:
    measures = {}
    for name, pair in _PAIRS.items():
        coherence, label = _coherence(after, *pair), name.upper().replace("_", "-")
        measures[f"{name}_correlation"] = abs(coherence), "1", f"{label} correlation"
        measures[f"{name}_phase_deg"] = _phase(coherence), "degree", f"{label} phase"
    start = _phase(_coherence(before, HH, VV))
    turn = _phase(np.exp(1j * np.deg2rad(measures["hh_vv_phase_deg"][0] - start)))
    return measures | {"hh_vv_phase_change_deg": (turn, "degree", "change in HH-VV phase")}


def _repeat_pass(between: np.ndarray, before: np.ndarray, after: np.ndarray) -> _Measures:
    """`between` is the covariance of one pass with the other, whose noise is independent."""
    measures = {}
    for name, channel in _POWERS.items():
        powers = _power(before, channel) * _power(after, channel)
        coherence = abs(between[..., channel, channel]) / np.sqrt(
            np.where(powers > 0, powers, np.nan)
        )
        measures[f"{name}_coherence"] = coherence, "1", f"{name.upper()} repeat-pass coherence"
    return measures
