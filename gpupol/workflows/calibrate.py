"""`calibrate`: a radar's distortion file, from its own scenes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpupol.calibration import Blocks, SelfCalibration, self_calibrate
from gpupol.calibration.reflector_file import pixels_of, read_reflectors
from gpupol.calibration.swath import Swath
from gpupol.calibration.trihedrals import as_pixels, cells_reached, measure_trihedrals
from gpupol.constants import SPEED_OF_LIGHT
from gpupol.coordinates.crops import flipped_axes, with_own_attrs
from gpupol.coordinates.layouts import as_scene
from gpupol.engine.datasets import GRID
from gpupol.engine.findings import announce
from gpupol.errors import InputError, UsageError
from gpupol.faraday.estimators.inputs import EstimatorInput
from gpupol.io.files.staging import check_writable, input_paths, staged_file
from gpupol.options.calibration import CALIBRATE
from gpupol.options.declaration import takes
from gpupol.options.faraday import CROSSTALK
from gpupol.options.values import Pair, PathLike
from gpupol.polarimetry.cell_matrices import tile_sums
from gpupol.polarimetry.distortion import Calibration
from gpupol.polarimetry.distortion_file import (
    DistortionLike,
    DistortionTable,
    as_toml,
    distortion_table,
)
from gpupol.polarimetry.survey import Survey
from gpupol.scenes import attributes
from gpupol.scenes.channels import check_dataset, pixel_sampling
from gpupol.scenes.metadata import Metadata

_PURPOSE = "Calibration"


@takes(CALIBRATE)
def calibrate(
    scenes: xr.Dataset | Sequence[xr.Dataset],
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    reflectors: PathLike | None = None,
    trihedral: Any = None,
    symmetry: bool = False,
    crosstalk: float = -30.0,
    distortion: DistortionLike | None = None,
    known_angle: float | Sequence[float] | None = None,
    known_angle_std: float = 0.1,
    frequency: float | None = None,
    range_bandwidth: float | None = None,
    range_spacing: float | None = None,
) -> dict[str, Any]:
    """Estimate a radar's cross-talk, channel imbalance, H-V delay and noise from its scenes.

    The Faraday angle is estimated with them. Only what the data determine is applied. One part of
    the cross-talk is exactly a rotation, so the angle keeps an undetermined constant.

    Parameters
    ----------
    scenes : xarray.Dataset, or a sequence of them
        Quad-pol scenes, or C4, Y4 or T4 matrices, from one beam of one radar. Each is read once.
        Scenes with different Faraday angles determine more than one does.
    output : path, optional
        The TOML distortion file to write.
    overwrite : bool, default False
        Replace that file if it exists.

    Returns
    -------
    dict
        `distortion` is what the file holds, and can be given to any function's `distortion`.
        `receive` and `transmit` are its values at mid-swath. `parts` has each part's
        value and standard deviation, and whether the data set it; `undetermined` names those that
        they did not. `image_crosstalk_db`, `image_copolar_std_db`, `image_copolar_std_deg` and
        `angle_systematic_deg` are the errors that stay. `summary` says this in words.
        `noise_db` is an upper bound on each channel's noise. `noise_std_db` is the deviation of
        its differences between channels, which `distortion` holds only if they are sure.
        `delay_std_ns` is that of the delays.

    Raises
    ------
    InputError
        If a scene is not quad-pol, is symmetrised or too small, or a file cannot be read.
    UsageError
        If an option is out of bounds, or the output would replace something.

    Notes
    -----
    `noise_db` holds whatever the model does not explain: 1 to 2 dB more under a wave in the angle
    or a range ambiguity. Other runs use only its differences between channels. The file gets those
    only if the `misfit` is under 2 and one exceeds four deviations.

    Examples
    --------
    >>> import gpupol
    >>> radar = {"receive": {"imbalance": {"db": 0, "phase_deg": -59}}}
    >>> scene = gpupol.simulate_scene(shape=256, angle=(10, 0, 3), distortion=radar)
    >>> found = gpupol.calibrate(scene, output="radar.toml")
    >>> abs(found["receive"]["imbalance"]["phase_deg"] + 59) < 2
    True
    """
    keywords = dict(locals())
    several = list(scenes) if isinstance(scenes, list | tuple) else [scenes]
    if not several:
        raise UsageError("There is no scene to calibrate. Give at least one.")
    opened = [_Scene.of(scene, keywords) for scene in several]
    inputs = [path for scene in opened for path in input_paths(scene.dataset)]
    inputs += [str(p) for p in (reflectors, distortion) if isinstance(p, str | os.PathLike)]
    if output is not None:
        check_writable(output, folder=False, overwrite=overwrite, inputs=inputs)
    given = None if distortion is None else distortion_table(distortion)
    angles = _known_angles(known_angle, known_angle_std, len(opened))
    places, warnings = _trihedral_pixels(opened, reflectors, trihedral)
    swath = Swath.of([(scene.dataset, scene.metadata) for scene in opened], given)

    blocks, surveys = [], []
    for scene, pixels, angle, edges in zip(opened, places, angles, swath.edges, strict=True):
        own, sample, doubts = scene.measured(pixels)
        blocks.append(replace(own, known_angle=angle, swath=edges))
        surveys.append(sample)
        warnings += doubts
    prior = opened[0].system.matrices
    found = self_calibrate(blocks, prior=prior, crosstalk_db=crosstalk, symmetry=symmetry)
    delays, delay_results, doubts = _delays(opened, surveys)
    table = swath.table(found, given, prior, delays)
    if found.results["varies_in_range"] and not swath.has_range:
        doubts.append(
            "The distortion varies across the scene, but a geocoded scene has no range to "
            "tabulate it by, so the result is its middle value. Use a slant-range product."
        )
    warnings = list(dict.fromkeys([*warnings, *_mixed_radars(opened), *doubts, *found.warnings]))

    middle = table.at(sum(swath.span) / 2)
    results = {
        **found.results,
        **DistortionTable(middle, delays=table.delays).as_mapping(),
        **delay_results,
        "summary": " ".join([found.results["summary"], *_advice(found)]),
        "distortion": table.as_mapping(),
        "output": output,
        "warnings": announce(warnings),
    }
    if output is not None:
        with staged_file(output, overwrite=overwrite, inputs=inputs) as path:
            notes = ["Made by gpupol calibrate.", results["summary"], *warnings]
            path.write_text(as_toml(results["distortion"], notes), encoding="utf-8")
    return attributes.plain(results)


@dataclass(frozen=True)
class _Scene:
    dataset: xr.Dataset
    metadata: Metadata
    pixels: EstimatorInput
    """With the range terms and delay of an earlier calibration removed."""
    system: Calibration

    @classmethod
    def of(cls, given: Any, keywords: Mapping[str, Any]) -> "_Scene":
        dataset = as_scene(given)
        check_dataset(dataset, _PURPOSE)
        dataset = with_own_attrs(dataset.isel(flipped_axes(dataset)))
        raw, metadata = EstimatorInput.of(dataset, _PURPOSE)
        metadata = metadata.overridden(keywords)
        return cls(dataset, metadata, *raw.calibrated(keywords["distortion"], dataset, metadata))

    def measured(self, places: dict[str, Pair]) -> tuple[Blocks, Survey, list[str]]:
        """Without its interference and its delay, which R and T cannot express."""
        source, matrix = self.pixels.source, self.pixels.matrix
        if places and matrix:
            raise InputError(f"A trihedral needs the channels, and this is a {matrix} matrix.")
        sample = self.pixels.survey(self.system)
        trihedrals, warnings = measure_trihedrals(sample.aligned(source), places)
        sums, count = tile_sums(sample.cleaned(source), "calibrate", matrix)
        looks = count / self.pixels.overlap * self._looks_in_a_pixel()
        looks[cells_reached(trihedrals, source.shape, count.shape)] = 0
        blocks = Blocks.of(sums / np.maximum(count, 1)[..., None, None], looks)
        if "faraday" in self.metadata.removed:
            warnings.append(
                "A Faraday rotation was already removed from a scene, which turned its distortion "
                "by the same angle. The result is right for that product, and for no other."
            )
        warnings = [*self.metadata.warnings, *self.system.warnings, *warnings]
        return replace(blocks, trihedrals=tuple(trihedrals)), sample, warnings

    def _looks_in_a_pixel(self) -> float:
        """The share of the spectrum that the bands fill. The misfit makes up for weighting."""
        radar, share = self.metadata.radar, 1.0
        if radar.range_bandwidth and radar.range_spacing:
            share *= min(2 * radar.range_bandwidth * radar.range_spacing / SPEED_OF_LIGHT, 1)
        if radar.azimuth_bandwidth and radar.line_rate:
            share *= min(radar.azimuth_bandwidth / radar.line_rate, 1)
        return share


def _advice(found: SelfCalibration) -> Iterator[str]:
    if not found.noise_differs:
        yield "No difference between the channels' noise is sure, so none was put in the file."
    # The file can raise the constant that --crosstalk gives, but not lower it.
    decibels = round(20 * np.log10(np.deg2rad(found.angle_std) * np.sqrt(8)))
    if decibels < CROSSTALK.default:
        yield f"With this distortion, give --crosstalk {decibels} to state so small a constant."


def _known_angles(
    degrees: float | Sequence[float] | None, deviation: float, count: int
) -> list[tuple[float, float] | None]:
    if degrees is None:
        return [None] * count
    if np.size(degrees) != count:
        raise UsageError(f"--known-angle needs one angle for each of the {count} scenes.")
    return [(float(angle), deviation) for angle in np.ravel(degrees)]


def _trihedral_pixels(
    scenes: Sequence[_Scene], survey_file: PathLike | None, given: Any
) -> tuple[list[dict[str, Pair]], list[str]]:
    """For each scene, where to look, counted from its own corner."""
    places: list[dict[str, Pair]] = [{} for _ in scenes]
    warnings = []
    if survey_file is not None:
        listed = read_reflectors(survey_file)
        places = [pixels_of(listed, scene.metadata, scene.pixels.source.shape) for scene in scenes]
        if not any(places):
            warnings.append(
                f"No reflector of {survey_file} was used: none is in a scene, surveyed before it "
                "and valid for polarimetry. Check the file."
            )
    for number, *pixel in as_pixels(given, len(scenes)):
        scene, name = scenes[number - 1], f"at {pixel[0]},{pixel[1]}"
        samplings = [pixel_sampling(scene.dataset, dim) for dim in GRID]
        own = Pair(*(round((n - a) / (b or 1)) for n, (a, b) in zip(pixel, samplings, strict=True)))
        if not all(0 <= n < size for n, size in zip(own, scene.pixels.source.shape, strict=True)):
            raise UsageError(f"The --trihedral {name} is outside the scene. Give the line first.")
        places[number - 1][name] = own
    return places, warnings


def _delays(
    scenes: Sequence[_Scene], surveys: Sequence[Survey]
) -> tuple[np.ndarray, dict[str, Any], list[str]]:
    """Seconds on receive and on transmit, from each scene's by its weight."""
    values, deviations, warnings = [], [], []
    for scene, sample in zip(scenes, surveys, strict=True):
        delay, spacing = sample.delay, scene.metadata.radar.range_spacing
        if pixel_sampling(scene.dataset, "range")[1] != 1:
            warnings.append(
                "A scene is thinned in range, so it gives no delay. Use every range sample."
            )
        elif spacing and sample.interference is not None:
            seconds = 2 * spacing / SPEED_OF_LIGHT
            pair = delay.receive - delay.transmit, delay.receive + delay.transmit
            values.append(np.multiply(pair, seconds))
            deviations.append(np.multiply(delay.std, seconds))
        elif delay:
            warnings.append(
                f"V is late by {delay.receive:.2f} samples on receive and {delay.transmit:.2f} on "
                "transmit. To put that delay in the result, give --range-spacing."
            )
    if not values:
        return np.zeros(2), {"delay_std_ns": None}, warnings
    weights = np.array(deviations) ** -2
    difference, total = np.average(values, axis=0, weights=weights)
    spread = dict(zip(("difference", "sum"), 1e9 * weights.sum(axis=0) ** -0.5, strict=True))
    return (
        np.array([total + difference, total - difference]) / 2,
        {"delay_std_ns": spread},
        warnings,
    )


def _mixed_radars(scenes: Sequence[_Scene]) -> list[str]:
    known = {scene.metadata.radar.center_frequency for scene in scenes}
    megahertz = sorted({round(hertz / 1e6) for hertz in known if hertz})
    if len(megahertz) < 2:
        return []
    return [
        f"The scenes have different frequencies ({', '.join(map(str, megahertz))} MHz), and were "
        "taken to have one distortion. Calibrate each mode of the radar on its own."
    ]
