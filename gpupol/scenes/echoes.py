"""The layout of an echo store, as a Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpupol.engine import Source, to_dataset
from gpupol.scenes.channels import ECHO_GRID, channel_attrs

V_SUFFIX = "_v"
"""Ends the name of a variable or attribute that differs for the channels that transmit V."""


def echoes_from(
    channels: Source,
    tracks: Mapping[str, tuple[np.ndarray, np.ndarray]],
    attrs: Mapping[str, Any],
    label: str,
) -> xr.Dataset:
    """`tracks` has the pulses' times and positions under "", and under `V_SUFFIX` if V's differ."""
    pulse, sample = ECHO_GRID
    variable_attrs = {name: channel_attrs(name) for name in channels.dtypes}
    echoes = to_dataset(channels, variable_attrs, attrs, dims=ECHO_GRID, label=label)
    for suffix, (time, position) in tracks.items():
        echoes[f"time{suffix}"] = pulse, time, {"units": "s"}
        echoes[f"position{suffix}"] = (pulse, "xyz"), position, {"units": "m"}
    # With this, near_range stays true of echoes that the user crops.
    numbers = sample, np.arange(channels.shape.range), {"units": "pixel"}
    return echoes.assign_coords({sample: numbers})
