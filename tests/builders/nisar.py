"""NISAR RSLC files laid out as ISCE3 writes them. It imports nothing of gpupol's."""

import h5py
import numpy as np

HALF_PAIR = np.dtype([("r", "<f2"), ("i", "<f2")])
FLIGHT = {"chunks": (16, 12), "compression": "gzip", "shuffle": True}
PRODUCT = "science/LSAR/RSLC"
BAND = f"{PRODUCT}/swaths/frequencyA"
ROTATION = f"{PRODUCT}/metadata/calibrationInformation/frequencyA/faradayRotation"


def halves(values):
    return np.ascontiguousarray(values, np.complex64).view("f4").astype("<f2").view(HALF_PAIR)


def as_complex(stored):
    return stored["r"] + np.complex64(1j) * stored["i"] if stored.dtype.names else stored


def write_rslc(path, channels, *, band_b=None, spans=None, file_options=None, **storage):
    """`channels` maps names to arrays of the type to store. `storage` goes to h5py."""
    lines = next(iter(channels.values())).shape[0]
    with h5py.File(path, "w", **(file_options or {})) as file:
        file.attrs["mission_name"] = np.bytes_("NISAR")
        file["science/LSAR/identification/missionId"] = np.bytes_("NISAR")
        file["science/LSAR/identification/lookDirection"] = np.bytes_("Left")
        swaths = file.create_group(f"{PRODUCT}/swaths")
        swaths["zeroDopplerTime"] = 3600.25 + np.arange(lines) / 1520
        swaths["zeroDopplerTime"].attrs["units"] = "seconds since 2026-01-05T00:00:00.000000000"
        swaths["zeroDopplerTimeSpacing"] = 1 / 1520
        _band(swaths.create_group("frequencyA"), channels, 1239e6, spans, storage)
        if band_b:
            _band(swaths.create_group("frequencyB"), band_b, 1293.5e6, None, storage)
        file[ROTATION] = 0.0
        file[ROTATION].attrs["units"] = np.bytes_("radians")
    return path


def _band(group, channels, frequency, spans, storage):
    lines, samples = next(iter(channels.values())).shape
    group["slantRange"] = 900e3 + 6.25 * np.arange(samples)
    group["slantRange"].make_scale()
    for name, values in channels.items():
        image = group.create_dataset(name.upper(), data=values, **storage)
        image.attrs["description"] = np.bytes_(f"Focused RSLC image ({name.upper()})")
        image.dims[1].attach_scale(group["slantRange"])
    group["listOfPolarizations"] = np.array([name.upper() for name in channels][::-1], "S2")
    group["processedCenterFrequency"] = frequency
    group["processedRangeBandwidth"] = 20e6
    group["nominalAcquisitionPRF"] = 1910.0
    group["slantRangeSpacing"] = 6.25
    spans = [np.tile([0, samples], (lines, 1))] if spans is None else spans
    group["numberOfSubSwaths"] = np.uint8(len(spans))
    for number, table in enumerate(spans, 1):
        group[f"validSamplesSubSwath{number}"] = np.asarray(table, np.uint32)
