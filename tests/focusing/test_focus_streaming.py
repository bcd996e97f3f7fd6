"""Tiles, parts, stores and gaps: none of them may change a pixel."""

import threading

import cloudpickle
import numpy as np
import pytest
import xarray as xr

import gpupol
from gpupol import runtime
from gpupol.engine import Raster, Stored
from gpupol.options.values import Pair
from gpupol.scenes.echoes import echoes_from
from tests.reference.radar import CHANNELS, GENERAL, Radar, error_db, stacked

RADAR = Radar(doppler_centroid=500, prf=120, azimuth_bandwidth=100, pulses=197, samples=181)
IONOSPHERE = {"slant_tec": 200, "field": (31e3, -14e3, -33e3)}


@pytest.fixture(scope="module")
def echoes():
    clean = RADAR.echoes([(0, 0, GENERAL)], **IONOSPHERE)
    noise = np.random.default_rng(0).normal(size=(4, *clean.HH.shape, 2)) @ [0.1, 0.1j]
    return clean.assign({n: (clean[n] + noise[k]).astype("c8") for k, n in enumerate(CHANNELS)})


@pytest.fixture(scope="module")
def whole(echoes):
    return stacked(gpupol.focus(echoes, **IONOSPHERE))


@pytest.mark.parametrize("pixels", [1 << 11, 1 << 13])
def test_the_image_does_not_depend_on_its_tiles(echoes, whole, pixels):
    with runtime.override(block_pixels=pixels):
        image = gpupol.focus(echoes.chunk(pulse=37, sample=50), **IONOSPHERE)
    assert image.HH.data.npartitions > 3
    assert error_db(stacked(image.compute()), whole) < -90


def test_a_part_is_those_pixels_of_the_whole(echoes, whole):
    part = gpupol.focus(echoes, lines="77:130", samples=slice(None, 101), **IONOSPHERE)
    assert error_db(stacked(part), whole[:, 77:130, :101]) < -90


def test_the_graph_can_be_sent_to_a_worker(echoes, whole):
    lazy = gpupol.focus(echoes.chunk(pulse=100), lines=(90, 99), **IONOSPHERE)
    copy = cloudpickle.loads(cloudpickle.dumps(lazy))
    assert error_db(stacked(copy.compute()), whole[:, 90:99]) < -90


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_plain_xarray_store_goes_through_the_commands(cli, tmp_path, echoes, whole, zarr_format):
    stored = echoes.assign(time=echoes.time.assign_attrs(units="seconds")).transpose("sample", ...)
    stored.to_zarr(tmp_path / "echoes", zarr_format=zarr_format, consolidated=False)
    options = "--method pmf --slant-tec 200 --field 31e3,-14e3,-33e3 --lines 60:140 --samples 50:"
    printed = cli("focus", tmp_path / "echoes", tmp_path / "slc", *options.split(), "--json").json
    image = xr.open_zarr(tmp_path / "slc")
    assert printed["method"] == "pmf"
    assert printed["angle_deg"] == image.removed_angle
    assert image.corrections == ["faraday", "dispersion"]
    assert error_db(stacked(image), whole[:, 60:140, 50:]) < -90
    assert all("units" in variable.attrs for variable in image.variables.values())


def test_process_finds_the_angle_in_a_focused_scene(cli, tmp_path):
    small = ("--clutter", "48x32", "--aperture", 4e3, "--pulse-length", 8e-6, "--snr", 30)
    made = cli("simulate", "echoes", tmp_path / "echoes", *small, "--slant-tec", 8, "--json").json
    line, sample = made["truth"]["centre"]
    part = "--lines", f"{line - 24}:{line + 24}", "--samples", f"{sample - 16}:{sample + 16}"
    assert cli("focus", tmp_path / "echoes", tmp_path / "slc", *part).code == 0
    found = cli("process", tmp_path / "slc", tmp_path / "out", "--looks", "8x8", "--json").json
    assert found["angle_deg"] == pytest.approx(made["truth"]["angle_deg"], abs=0.2)


def test_cropped_echoes_keep_their_ranges():
    echoes = gpupol.simulate_echoes(aperture=3e3, pulse_length=5e-6).compute()
    line, sample = echoes.truth["centre"]
    peak = gpupol.focus(echoes, lines=(line, line + 1), samples=(sample, sample + 1))
    cropped = echoes.isel(pulse=slice(7, None), sample=slice(11, None))
    again = gpupol.focus(cropped, lines=(line - 7, line - 6), samples=(sample - 11, sample - 10))
    assert again.near_range == pytest.approx(peak.near_range, abs=1e-6)
    assert error_db(stacked(again), stacked(peak)) < -80


class Watched(Raster):
    """Endless silence that notes what is asked of it."""

    path, dtype, grain, shape = "silence", np.dtype("c8"), Pair(1, 1), Pair(200_000, 20_000)

    def __init__(self):
        self.windows, self.lock = [], threading.Lock()

    def read_into(self, window, out):
        with self.lock:
            self.windows.append(window)
        out[...] = 0


def test_a_tile_reads_only_its_own_pulses_and_samples_a_few_at_a_time():
    radar, raster = Radar(azimuth_bandwidth=1000, prf=1200), Watched()
    time = np.arange(raster.shape.azimuth) / radar.prf
    attrs = radar.echoes([]).attrs
    echoes = echoes_from(Stored({"HH": raster}), {"": (time, radar.position(time))}, attrs, "test")
    image = gpupol.focus(echoes, lines=(100_000, 100_020), samples=(9000, 9010))
    assert not raster.windows
    image.compute()
    distance = image.near_range
    aperture = radar.azimuth_bandwidth * radar.wavelength * distance / (2 * 7500**2) * radar.prf
    tops, bottoms, lefts, rights = np.transpose(raster.windows)
    assert (bottoms - tops).sum() == pytest.approx(aperture, abs=150)
    assert (bottoms - tops).max() <= 2048 < aperture / 4
    assert lefts.min() > 9000 - 72 - 20
    assert (rights - lefts).max() < 144 + 60


def test_a_few_missing_samples_count_as_zero_and_do_not_spread(echoes):
    holed, zeroed = echoes.copy(deep=True), echoes.copy(deep=True)
    holed.HV[90:93], holed.VV[100, 77] = np.nan, np.inf
    for name in CHANNELS:
        zeroed[name][90:93] = zeroed[name][100, 77] = 0
    part = RADAR.around_target(20, 20)
    image = gpupol.focus(holed, **IONOSPHERE, **part)
    assert error_db(stacked(image), stacked(gpupol.focus(zeroed, **IONOSPHERE, **part))) < -120
    assert "missing" in image.warnings[0]


@pytest.mark.parametrize("pixels", [1 << 12, 1 << 19])
def test_pixels_that_no_valid_echo_reaches_are_no_data(echoes, pixels):
    holed = echoes.copy(deep=True)
    holed.HH[:128], holed.HH[:, 170:] = np.nan, np.nan
    with runtime.override(block_pixels=pixels):
        missing = np.isnan(stacked(gpupol.focus(holed, samples=(150, 181))))
    # An aperture is 74 pulses, so line 91 is the first to reach pulse 128.
    assert missing[:, :89].all()
    assert missing[:, :, 20:].all()
    assert not missing[:, 94:, :20].any()


def test_samples_before_the_nadir_are_no_data():
    radar = Radar(closest_range=502e3, pulses=230, samples=401)
    image = gpupol.focus(radar.echoes(), lines=(115, 116)).HH.values[0]
    nadir = 200 - 2e3 / radar.spacing
    assert np.isnan(image[: int(nadir)]).all()
    assert np.isfinite(image[int(nadir) + 22 :]).all()
    assert abs(image[200]) == pytest.approx(1, abs=0.01)


def test_a_missing_centroid_is_measured_and_its_ambiguity_stated():
    radar = Radar(doppler_centroid=-67)
    echoes = radar.echoes()
    del echoes.attrs["doppler_centroid"], echoes.attrs["azimuth_bandwidth"]
    image = gpupol.focus(echoes, **radar.around_target(0, 0))
    assert image.doppler_centroid == pytest.approx(-67, abs=1)
    assert image.azimuth_bandwidth == pytest.approx(0.8 * radar.prf)
    assert "--doppler-centroid" in image.warnings[0]
    assert "--azimuth-bandwidth" in image.warnings[1]


def without(echoes, name):
    return echoes.drop_attrs().assign_attrs({k: v for k, v in echoes.attrs.items() if k != name})


BAD_ECHOES = {
    "lack the attribute chirp_rate": lambda e: without(e, "chirp_rate"),
    "frame is None": lambda e: without(e, "frame"),
    "look_side is 'up'": lambda e: e.assign_attrs(look_side="up"),
    "center_frequency is 435": lambda e: e.assign_attrs(center_frequency=435),
    "is a band of 0 Hz": lambda e: e.assign_attrs(chirp_rate=0),
    "is a band of 6e\\+07": lambda e: e.assign_attrs(pulse_length=2e-4),
    "no `position`": lambda e: e.drop_vars("position"),
    "is float32": lambda e: e.assign(position=e.position.astype("f4")),
    "has gaps": lambda e: e.assign(time=e.time.where(e.time != e.time[3])),
    "always increase": lambda e: e.isel(pulse=slice(None, None, -1)),
    "must be moving": lambda e: e.assign(time=e.time / 1000),
    "is in ms": lambda e: e.assign(time=e.time.assign_attrs(units="ms")),
    "epoch is 'noon'": lambda e: e.assign_attrs(epoch="noon"),
    "at least two pulses": lambda e: e.isel(pulse=[0]),
    "no ground": lambda e: e.assign_attrs(near_range=1e5),
    "in the ecef frame": lambda e: e.assign_attrs(frame="ecef"),
    "from broadside": lambda e: e.assign_attrs(doppler_centroid=2e4),
    "raw echoes are on": lambda e: e.rename(pulse="azimuth", sample="range"),
    "no valid sample": lambda e: e.assign(HH=e.HH * np.nan),
    "too noisy or empty": lambda e: without(e, "doppler_centroid").assign(HH=e.HH * 0)[
        ["HH", "time", "position"]
    ],
}


@pytest.mark.parametrize(("message", "spoil"), BAD_ECHOES.items(), ids=BAD_ECHOES)
def test_bad_echoes_are_refused_with_the_reason(echoes, message, spoil):
    with pytest.raises(gpupol.InputError, match=message):
        gpupol.focus(spoil(echoes), lines=(0, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pmf"}, "`slant_tec`.*`field`"),
        ({"method": "fast"}, "`method`"),
        ({"slant_tec": 10}, "`field`"),
        ({"field": (0, 0, 5e4)}, "`slant_tec`"),
        ({"slant_tec": 1e17, "field": (0, 0, 5e4)}, "TECU"),
        ({"slant_tec": 10, "field": (0, 0, 5e-5)}, "in nT"),
        ({"slant_tec": 10, "field": "1,2"}, "three numbers"),
        ({"faraday_sign": 0}, "`faraday_sign`"),
        ({"lines": "5:5"}, "`lines`"),
        ({"lines": (0, 198)}, "within 0:197"),
        ({"samples": "-3:9"}, "`samples`"),
        ({"samples": slice(0, 9, 2)}, "`samples`"),
        ({"weighting": 0.1}, "`weighting`"),
    ],
)
def test_bad_options_are_refused_by_name(echoes, options, message):
    with pytest.raises(gpupol.UsageError, match=message):
        gpupol.focus(echoes, **options)


def test_rotation_needs_four_channels(echoes):
    dual = echoes.drop_vars(["VH", "VV"])
    with pytest.raises(gpupol.InputError, match="all four channels"):
        gpupol.focus(dual, method="pmf", **IONOSPHERE)
    image = gpupol.focus(dual, lines=(0, 1), **IONOSPHERE)
    assert image.corrections == []
    assert "four channels" in image.warnings[0]


@pytest.mark.parametrize("limits", [{"threads": 1}, {"threads": 16, "memory": "360MB"}])
def test_a_resumed_image_is_identical_whatever_the_budget(tmp_path, limits):
    gpupol.write(gpupol.simulate_echoes(aperture=3e3, shape="700x200", snr=20), tmp_path / "in")

    def write(name, **options):
        image = gpupol.focus(gpupol.open(tmp_path / "in"), samples="60:124", **IONOSPHERE)
        gpupol.write(image, tmp_path / name, **options)
        return stacked(gpupol.open(tmp_path / name))

    def stop(label, done, total):
        if done == 1:
            raise KeyboardInterrupt

    with gpupol.configure(threads=1), runtime.override(block_pixels=1 << 13):
        unbroken = write("unbroken")
        with gpupol.configure(progress=stop), pytest.raises(KeyboardInterrupt):
            write("cut")
    with gpupol.configure(**limits):
        np.testing.assert_array_equal(write("cut", resume=True), unbroken)
