"""An echo store, checked: which pulses were sent, from where, and what was heard."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import Source, source_of
from gpupol.errors import GpupolError, InputError, UsageError
from gpupol.focusing.compression import Pulse
from gpupol.options.declaration import Number
from gpupol.options.focusing import SIDES
from gpupol.scenes import attributes
from gpupol.scenes.channels import ECHO_GRID, check_channels, pixel_sampling, present_channels
from gpupol.scenes.echoes import V_SUFFIX

FRAMES = ("ecef", "local")
LONGEST_PULSE = 1 << 18
"""Samples."""

_LIMITS = {
    "chirp_rate": Number("Hz/s", -1e20, 1e20),
    "pulse_length": Number("s", 1e-9, 1.0),
    "sample_rate": Number("Hz", 1e4, 1e11),
    **{name: attributes.NUMERIC[name] for name in ("center_frequency", "near_range")},
}
_FASTEST = 2e4
"""m/s. Anything faster has its time or position in another unit."""
_NEIGHBOURS = 256
"""Intervals that are averaged. A judgement: enough to even out a dither, and fewer than in an
aperture from orbit, so that a change of PRF is followed."""


@dataclass(frozen=True)
class Train:
    """Channels that share their pulses."""

    channels: Source
    time: np.ndarray
    position: np.ndarray
    near_range: float
    pulse: Pulse

    @property
    def interval(self) -> float:
        """Mean seconds between pulses."""
        return float(self.time[-1] - self.time[0]) / (self.time.size - 1)

    @cached_property
    def gaps(self) -> np.ndarray:
        """Whether pulses are missing after each one. One missing pulse doubles an interval."""
        steps = np.diff(self.time)
        return steps > 1.9 * np.median(steps)

    @cached_property
    def local_intervals(self) -> np.ndarray:
        """The seconds that each pulse stands for: the mean interval about it, without the gaps."""
        steps, half = np.diff(self.time), _NEIGHBOURS // 2
        usual = steps[~self.gaps].mean()
        mirrored = np.pad(np.where(self.gaps, 0, steps - usual), half, "symmetric")
        window = np.hanning(_NEIGHBOURS)
        return usual + np.convolve(mirrored, window / window.sum(), "valid")


@dataclass(frozen=True)
class Acquisition:
    trains: tuple[Train, ...]
    """One, or H then V. The first sets the image's grid."""
    frame: str
    side: str
    epoch: datetime | None
    """The moment at which `time` is 0."""

    @property
    def channels(self) -> list[str]:
        return [name for train in self.trains for name in train.channels.dtypes]

    @property
    def widest_pulse(self) -> Pulse:
        """An approximation that holds over its band holds for every train."""
        return max((train.pulse for train in self.trains), key=lambda pulse: pulse.bandwidth)


def acquisition_of(echoes: xr.Dataset) -> Acquisition:
    if not isinstance(echoes, xr.Dataset):
        raise UsageError(
            f"Focusing takes an xarray Dataset, not {type(echoes).__name__}. "
            "Make one with gpupol.open or gpupol.simulate_echoes."
        )
    names = present_channels(echoes)
    check_channels({name: echoes[name] for name in names}, "The input")
    if any(set(echoes[name].dims) != set(ECHO_GRID) for name in names):
        raise InputError(
            f"The input's channels are on {echoes[names[0]].dims}, but raw echoes are on "
            f"{ECHO_GRID}. If this is a focused scene, use `gpupol correct --dispersive`."
        )
    if any(str(name).endswith(V_SUFFIX) for name in [*echoes.variables, *echoes.attrs]):
        groups = {
            "": [n for n in names if n[0] == "H"],
            V_SUFFIX: [n for n in names if n[0] == "V"],
        }
    else:
        groups = {"": names}
    trains = tuple(_train(echoes, group, suffix) for suffix, group in groups.items() if group)
    first, last = trains[0].pulse, trains[-1].pulse
    if (first.frequency, first.sample_rate) != (last.frequency, last.sample_rate):
        raise InputError(
            "H and V transmit have different carriers or sample rates, so they cannot share an "
            "image. Select the channels of one of them, and focus those."
        )
    frame, side = _word(echoes.attrs, "frame", FRAMES), _word(echoes.attrs, "look_side", SIDES)
    return Acquisition(trains, frame, side, _epoch(echoes))


def _train(echoes: xr.Dataset, names: list[str], suffix: str) -> Train:
    def number(name: str) -> float:
        key = name + suffix if name + suffix in echoes.attrs else name
        return _number(echoes.attrs, key, _LIMITS[name])

    def variable(name: str) -> xr.DataArray:
        key = name + suffix if name + suffix in echoes.variables else name
        if key not in echoes.variables or ECHO_GRID[0] not in echoes[key].dims:
            raise InputError(f"The echoes have no `{key}` for each pulse. Add it, as float64.")
        return echoes[key].transpose(ECHO_GRID[0], ...)

    first, step = pixel_sampling(echoes, ECHO_GRID[1])
    if step != 1:
        raise InputError("The echoes were thinned or reordered in `sample`. Only crop them.")
    pulse = Pulse(*map(number, ("center_frequency", "chirp_rate", "pulse_length", "sample_rate")))
    check_pulse(pulse)
    time, position = _seconds(variable("time")), variable("position").to_numpy()
    _check_track(time, position)
    channels = source_of(echoes[names].transpose(*ECHO_GRID), names, np.complex64)
    near_range = number("near_range") + first * pulse.spacing
    return Train(channels, time.astype(float), position.astype(float), near_range, pulse)


def _number(attrs: Mapping[str, Any], name: str, kind: Number) -> float:
    unit, low, high = kind.unit, kind.low, kind.high
    value = attrs.get(name)
    if value is None:
        raise InputError(f"The echoes lack the attribute {name} ({unit}). Add it to the store.")
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(
            f"The echoes' {name} is {value!r}, but it must be a number from {low:g} to {high:g} "
            f"{unit}. Correct that attribute."
        )
    return float(value)


def _word(attrs: Mapping[str, Any], name: str, choices: tuple[str, str]) -> str:
    word = str(attrs.get(name)).strip().lower()
    if word not in choices:
        raise InputError(
            f"The echoes' attribute {name} is {attrs.get(name)!r}. "
            f"Set it to {choices[0]!r} or {choices[1]!r}."
        )
    return word


def check_pulse(pulse: Pulse, error: type[GpupolError] = InputError) -> None:
    widest = min(pulse.sample_rate, pulse.frequency)
    if not attributes.NUMERIC["range_bandwidth"].low <= pulse.bandwidth <= 1.001 * widest:
        raise error(
            f"chirp_rate × pulse_length is a band of {pulse.bandwidth:g} Hz, but must be from 1e4 "
            f"to {widest:g} Hz, the lesser of sample_rate and center_frequency. Check their units."
        )
    if not 2 <= pulse.samples <= LONGEST_PULSE:
        raise error(
            f"pulse_length × sample_rate is {pulse.samples:g} samples, but must be from 2 to "
            f"{LONGEST_PULSE}. Check their units."
        )


def _check_track(time: np.ndarray, position: np.ndarray) -> None:
    if time.ndim != 1 or position.shape != (time.size, 3) or time.size < 2:
        raise InputError(
            f"The echoes have `time` of shape {time.shape} and `position` of shape "
            f"{position.shape}. They must be (pulse,) and (pulse, 3), for at least two pulses."
        )
    for name, values in (("time", time), ("position", position)):
        if values.dtype.kind not in "fiu" or (values.dtype.kind == "f" and values.itemsize < 8):
            raise InputError(
                f"The echoes' `{name}` is {values.dtype}, which cannot hold the phase of a long "
                "range. Compute and store it as float64."
            )
        if not np.isfinite(values).all():
            raise InputError(f"The echoes' `{name}` has gaps. Fill them, or drop those pulses.")
    if not (time[1:] > time[:-1]).all():
        raise InputError("The echoes' `time` does not always increase. Sort the pulses by it.")
    speed = np.linalg.norm(np.diff(position.astype(float), axis=0), axis=1) / np.diff(time)
    if not 0 < speed.min() <= speed.max() <= _FASTEST:
        raise InputError(
            f"The antenna moves at {speed.min():g} to {speed.max():g} m/s, but must be moving, at "
            f"up to {_FASTEST:g}. Give `time` in seconds and `position` in metres."
        )


def _seconds(time: xr.DataArray) -> np.ndarray:
    """Plain seconds, also where xarray has decoded them. Dates count from their first midnight."""
    values = time.to_numpy()
    if values.dtype.kind == "M":
        values = values - values.flat[0].astype("datetime64[D]")
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def _epoch(echoes: xr.Dataset) -> datetime | None:
    time = echoes["time"] if "time" in echoes.variables else echoes["time" + V_SUFFIX]
    if time.dtype.kind == "M":
        midnight = time.to_numpy().flat[0].astype("datetime64[D]").astype("datetime64[s]")
        return midnight.item().replace(tzinfo=UTC)
    unit, *since = re.split(r"\s+since\s+", str(time.attrs.get("units", "s")).strip())
    if unit.lower() not in ("s", "sec", "second", "seconds", "1"):
        raise InputError(f"The echoes' `time` is in {unit}. Store it as float64 seconds.")
    text = since[0] if since else echoes.attrs.get("epoch")
    try:
        return None if text is None else attributes.as_utc(text)
    except ValueError:
        raise InputError(
            f"The echoes' epoch is {text!r}. Write it like 2025-01-31T00:00:00Z, or remove it."
        ) from None
