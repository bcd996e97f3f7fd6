"""`detect`: is a scene rotated, and by enough to matter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpupol import backend
from gpupol.coordinates.operations import on_scenes
from gpupol.engine import Block, Derived, Source, Window
from gpupol.engine.findings import announce
from gpupol.errors import InputError, UsageError
from gpupol.faraday.ambiguity.resolve import AMBIGUOUS_BELOW_HZ, choose_multiple
from gpupol.faraday.detection import indicators
from gpupol.faraday.detection.indicators import Evidence
from gpupol.faraday.detection.jackknife import FEWEST_TILES, Tiles
from gpupol.faraday.detection.verdict import Mode, judge
from gpupol.faraday.estimators.bickel_bates import Sums
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.faraday.model_check.check import ModelCheck, check_model
from gpupol.faraday.model_check.range_band import RangeBand
from gpupol.faraday.tec import expected_angle
from gpupol.geometry.spectrum import is_folded, known_band
from gpupol.options.declaration import takes
from gpupol.options.faraday import DETECT
from gpupol.polarimetry.bases import PAULI
from gpupol.polarimetry.cell_matrices import tile_sums
from gpupol.polarimetry.distortion import Calibration, DistortionLike
from gpupol.polarimetry.matrices import matrix_kind
from gpupol.polarimetry.operators import transformed
from gpupol.polarimetry.survey import survey
from gpupol.scenes import attributes
from gpupol.scenes.channels import CHANNELS, channels_of
from gpupol.scenes.metadata import Metadata

_PURPOSE = "Detecting Faraday rotation"
_DUAL_PAIRS = (("HH", "HV"), ("VV", "VH"))
_SURELY_SMALL_DEG = 30.0
"""A prediction up to this rules out the angles near 90°. A judgement."""
_DEVIATIONS = 2
"""Times the rms bias that a flaw was measured to have, added to the bounds. A judgement."""


@takes(DETECT)
@on_scenes
def detect(
    scene: xr.Dataset,
    *,
    reference: xr.Dataset | None = None,
    crosstalk: float = -35.0,
    stability: float = 0.5,
    false_alarm: float = 0.001,
    predicted_angle: float | None = None,
    distortion: DistortionLike | None = None,
    frequency: float | None = None,
) -> dict[str, Any]:
    """Test a quad-, dual- or single-pol scene for Faraday rotation, reading it once.

    Parameters
    ----------
    scene : xarray.Dataset
        One, two or four channels, or a C4, Y4 or T4 matrix.
    reference : xarray.Dataset, optional
        For a scene with no pair of co- and cross-polar channels: the same ground on the same grid,
        calibrated alike, with no rotation.

    Returns
    -------
    dict
        The fields that the Notes list, the findings of the model check, and `warnings`.

    Raises
    ------
    InputError
        If the scene is symmetrised, too small, or single-pol with no reference.
    UsageError
        If an option is out of range, or does not suit the scene's channels.

    Notes
    -----
    - `mode`, `channels`: `quad-pol`, `dual-pol` or `single-pol`, and the channels used.
    - `verdict`: `rotation` (quad-pol only); `possible rotation`; `no rotation`, which means that
      none shows and that more than 5° is ruled out; `undetermined`.
    - `detected`: true for `rotation` and `possible rotation`.
    - `at_least_deg`, `at_most_deg`: bounds on the size of the rotation, in the part of the scene
      where it is largest. `at_most_deg` is None if the data set none.
    - `limit_3_deg`, `limit_5_deg`: whether the rotation passes 3° and 5°: `exceeded`, `exceeded if
      rotation` (dual- and single-pol), `met` or `undecided`.
    - `slope_could_explain`: true, false, or None if there is nothing to explain.
    - `indicators`: for the whole scene, each with a `value` and its sampling error `std`.
    - `summary`: the verdict in words.

    Quad-pol also reports the HV-VH correlation and phase, which flips to 180° under strong
    rotation, the dual-pol indicators, and `slope_correlation`: that of HH - VV with HV + VH, which
    a slope raises and rotation leaves alone. Unlike the verdict, the indicators weight the ground
    by its power, so `angle_deg` is what `estimate` gives on the same pixels.

    The test also runs on up to 4x4 parts of the scene. A part that sets no upper bound is left out,
    with a warning, only if it has under half the usual power.

    Examples
    --------
    >>> import gpupol
    >>> found = gpupol.detect(gpupol.simulate_scene(shape=(100, 100), angle=12))
    >>> found["verdict"], found["limit_5_deg"]
    ('rotation', 'exceeded')
    """
    leak, rate = 10 ** (crosstalk / 20), false_alarm
    if matrix_kind(scene):
        subject, metadata = EstimatorInput.of(scene, _PURPOSE)
        source, present = subject.source, list(CHANNELS)
    else:
        source, metadata = channels_of(scene, _PURPOSE, None)
        present = list(source.dtypes)
    predicted_angle, residual = _expected(metadata, predicted_angle)
    metadata = metadata.overridden({"frequency": frequency})
    radar = metadata.radar.center_frequency
    mode, names = _mode(present, reference is not None, distortion is not None)
    checked: dict[str, Any] = {}

    if reference is not None:
        pair, names = _with_reference(source, names, reference, radar)
        evidence, flaws = indicators.single_pol(_tiles(pair), names[0], stability, rate), []
    elif mode == "dual-pol":
        pair = source.select({"HH": names[0], "HV": names[1]})
        spectral = metadata.geometry.map_grid is None and not is_folded(scene, metadata)
        found = survey(pair, spectral=spectral, band=known_band(scene, metadata))
        band = RangeBand.of(found, metadata)
        evidence = indicators.dual_pol(
            _tiles(band.survey.cleaned(pair)), names[0], names[1], leak, rate
        )
        checked, flaws = band.results(), band.interference_warnings()
    else:
        subject, system = EstimatorInput.of(scene, _PURPOSE)[0].calibrated(
            distortion, scene, metadata
        )
        tiles, check = _checked_tiles(subject, system, crosstalk, metadata)
        angle = predicted_angle or 0.0
        allowed = math.hypot(leak, check.leakage.crosstalk)
        evidence = indicators.quad_pol(tiles, allowed, rate, angle, _flaw_margin(check, angle))
        checked, flaws = check.results(angle) | subject.notes, system.warnings + check.warnings

    ambiguous, cautions = _ambiguity(evidence, predicted_angle, radar)
    judged, remarks = judge(mode, evidence, ambiguous)
    warnings = [*flaws, *evidence.warnings, *cautions, *remarks, *residual]
    inherited = attributes.with_warnings_of(metadata.attrs, reference)["warnings"]
    return attributes.plain(
        {
            "mode": mode,
            "channels": names,
            **judged,
            "indicators": {
                name: {"value": found.value, "std": found.std}
                for name, found in evidence.indicators.items()
            },
            **checked,
            "backend": backend.current().name,
            "warnings": [*inherited, *announce(warnings)],
        }
    )


def _expected(metadata: Metadata, given: float | None) -> tuple[float | None, list[str]]:
    """A correction vouches for the multiple of 90° only if something fixed it."""
    expected, warnings = expected_angle(metadata, given)
    if warnings and given is None and metadata.attrs.get("multiple_from", "none") == "none":
        return None, ["Rotation was already removed from this scene, so this tests the residual."]
    return expected, warnings


def _mode(present: Sequence[str], referenced: bool, calibrated: bool) -> tuple[Mode, list[str]]:
    """How to test these channels, and those to use."""
    held = " and ".join(present)
    pair = next((list(pair) for pair in _DUAL_PAIRS if set(pair) == set(present)), None)
    if len(present) == 3:
        raise InputError(
            f"The scene has only {', '.join(present)}. That usually means HV was averaged with VH, "
            "which erases the signs of rotation. Use the product with all four channels."
        )
    if calibrated and len(present) < len(CHANNELS):
        raise UsageError(
            f"--distortion needs four channels, and the scene has {held}. Leave it out."
        )
    if pair or len(present) == len(CHANNELS):
        if referenced:
            raise UsageError(
                "--reference is for single-pol scenes. This one has co- and cross-polar "
                "channels, which tell more than a reference can. Leave it out."
            )
        return ("dual-pol", pair) if pair else ("quad-pol", list(present))
    if not referenced:
        raise InputError(
            f"In {held} alone, rotation shows only as a change against a scene that has none. "
            "Give one with --reference, or use a dual- or quad-pol product."
        )
    return "single-pol", list(present)


def _with_reference(
    source: Source,
    names: Sequence[str],
    reference: xr.Dataset,
    radar: float | None,
) -> tuple[Source, list[str]]:
    """One channel of the scene and of its reference, as if they were a dual-pol pair."""
    name = next((name for name in names if name in getattr(reference, "data_vars", ())), names[0])
    other, metadata = channels_of(reference, "The comparison with --reference", [name])
    if other.shape != source.shape:
        raise InputError(
            f"The scene is {source.shape} pixels and its reference {other.shape}. "
            "Resample or crop them to one grid, so that they show the same ground."
        )
    theirs = metadata.radar.center_frequency
    if radar and theirs and not math.isclose(radar, theirs, rel_tol=0.05):
        raise InputError(
            f"The scene is at {radar / 1e6:.0f} MHz and its reference at {theirs / 1e6:.0f} MHz, "
            "where the ground scatters differently. Use a reference from the same band."
        )

    def paired(window: Window, first: Block, second: Block) -> Block:
        xp = backend.current().xp
        # Fill in one image, and not the other, would look like a change of power.
        both = {"HH": first[name], "HV": second[name]}
        return {key: xp.where(z == 0, np.complex64("nan"), z) for key, z in both.items()}

    inputs = [source.select({name: name}), other]
    return Derived(inputs, paired, dict.fromkeys(("HH", "HV"), np.complex64)), [name]


def _checked_tiles(
    subject: EstimatorInput, system: Calibration, crosstalk: float, metadata: Metadata
) -> tuple[Tiles, ModelCheck]:
    """Calibrated, with no interference, delay, unequal noise, or tiles that fail reciprocity."""
    found = subject.survey(system)
    tiles = _tiles(found.cleaned(subject.source, for_cells=True), subject.matrix)
    undo = np.eye(4) if system.matrices is None else np.linalg.inv(system.matrices.operator)
    terms = transformed(undo, tiles.terms)
    sums = Sums.of_pauli(transformed(PAULI, terms), tiles.count)
    check = check_model(found, system, crosstalk, metadata, sums)
    kept = ~check.failing
    terms = transformed(np.linalg.inv(PAULI), check.sums.put_into(transformed(PAULI, terms)))
    return Tiles(terms * kept[..., None, None], tiles.count * kept), check


def _flaw_margin(check: ModelCheck, angle: float) -> float:
    """Degrees. Cross-talk is left out, since the bounds allow for its worst case."""
    errors = (error for cause, error in check.budget(angle).items() if cause != "crosstalk")
    return _DEVIATIONS * math.hypot(*errors)


def _tiles(channels: Source, matrix: str | None = None) -> Tiles:
    tiles = Tiles(*tile_sums(channels, "detect", matrix))
    if tiles.filled < FEWEST_TILES:
        raise InputError(
            f"The scene, {channels.shape} pixels, has data in {tiles.filled} tiles, and telling a "
            f"rotation from noise takes {FEWEST_TILES}. Use a larger part of the product, with "
            "at least 20x20 pixels that are not no-data or zero."
        )
    if not np.diagonal(tiles.total).real.all():
        raise InputError("A channel is zero wherever the others have data. Check the product.")
    return tiles


def _ambiguity(
    evidence: Evidence, predicted: float | None, frequency: float | None
) -> tuple[bool, list[str]]:
    """Whether an angle that looks small might lie near a multiple of 90°, and why."""
    if "angle_deg" in evidence.indicators:
        cautions = choose_multiple(
            evidence.indicators["angle_deg"].value, predicted, frequency
        ).warnings
        return bool(cautions), cautions
    if predicted is not None:
        if abs(predicted) <= _SURELY_SMALL_DEG:
            return False, []
        reason = f"the prediction is {predicted:.0f}°. Only quad-pol data can measure that"
    elif frequency is None:
        reason = "the radar frequency is not known. Give --frequency or --predicted-angle"
    elif frequency < AMBIGUOUS_BELOW_HZ:
        reason = f"at {frequency / 1e6:.0f} MHz such angles are common. Give --predicted-angle"
    else:
        return False, []
    return True, [f"A rotation near a multiple of 90° looks like a small one, and {reason}."]
