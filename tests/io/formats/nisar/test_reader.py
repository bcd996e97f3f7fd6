import pickle
import zlib

import h5py
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from gpupol.engine import source_of
from gpupol.io.files import hdf5
from gpupol.io.rasters import hdf5_chunks
from tests.builders import nisar
from tests.builders.products import SHAPE, assert_holds, rotated_channels
from tests.reference import model

CHANNELS = rotated_channels()
STORAGE = {
    "contiguous": {},
    "chunked": {"chunks": (16, 12)},
    "gzip": {"chunks": (7, 29), "compression": "gzip"},
    "flight": nisar.FLIGHT,
    "checksummed": nisar.FLIGHT | {"fletcher32": True},
    "paged": nisar.FLIGHT | {"file_options": {"fs_strategy": "page", "libver": "latest"}},
}
BY_LIBRARY = {
    "lzf": {"chunks": (16, 12), "compression": "lzf"},
    "user block": nisar.FLIGHT | {"file_options": {"userblock_size": 1024}},
}


@pytest.fixture
def rslc(tmp_path):
    return nisar.write_rslc(tmp_path / "rslc.h5", CHANNELS, **nisar.FLIGHT)


def test_the_real_chip_gives_its_known_angle_and_metadata(palsar_chip, cli, tmp_path):
    found = cli("process", palsar_chip, tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(1.269, abs=1e-3)
    scene = gpupol.open(palsar_chip)
    assert abs(scene["HH"]).argmax(...) == {"azimuth": 50, "range": 25}
    attrs = scene.attrs
    assert attrs["start_time"] == "2006-07-20T03:15:55.543234Z"
    assert attrs["line_rate"] == pytest.approx(1 / 0.000522)
    assert (attrs["mission"], attrs["look_side"]) == ("ALOS", "right")
    assert attrs["center_frequency"] == pytest.approx(1270e6, rel=1e-6)
    assert attrs["near_range"] == pytest.approx(754647.707)
    assert attrs["doppler_centroid"] == pytest.approx(67, abs=0.5)
    assert attrs["orbit"]["epoch"].startswith("2006-07-20T00:00:00")
    assert "range_bandwidth" not in attrs
    assert "20 MHz, is more than its sampling rate of 16.8 MHz" in attrs["warnings"][0]


@pytest.mark.parametrize(
    ("name", "band"), [("REE_RSLC_out17.h5", "A"), ("SanAnd_129.h5", "A"), ("SanAnd_129.h5", "B")]
)
def test_older_real_files_read_as_h5py_reads_them(data, name, band):
    with h5py.File(data / "isce3" / name) as file:
        group = file[f"science/LSAR/SLC/swaths/frequency{band}"]
        expected = nisar.as_complex(group["HH"][()])
        frequency = group["processedCenterFrequency"][()]
    with gpupol.runtime.override(block_pixels=3000):
        scene = gpupol.open(data / "isce3" / name, nisar_band=band)
    np.testing.assert_array_equal(scene["HH"], expected)
    assert scene.attrs["center_frequency"] == frequency


def test_channels_that_are_listed_but_absent(data, cli, tmp_path):
    path = data / "isce3" / "SanAnd_129.h5"
    described = cli("info", path, "--json").json
    assert described["channels"] == ["HH"]
    assert "holds only HH, so it is read as single-pol" in described["warnings"][0]
    assert "valid-sample ranges leave no pixel" in described["warnings"][1]
    run = cli("process", path, tmp_path / "out")
    assert run.code == 3
    assert "HV, VH, VV are missing" in run.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("storage", [*STORAGE, *BY_LIBRARY])
@pytest.mark.parametrize("kind", ["<c8", ">c8", "<c16", "half"])
def test_every_layout_gives_the_stored_pixels(tmp_path, storage, kind):
    hv = CHANNELS["HV"].copy()
    hv[3, 4] = complex(np.nan, np.nan)
    stored = nisar.halves(hv) if kind == "half" else hv.astype(kind)
    path = nisar.write_rslc(tmp_path / "a.h5", {"HV": stored}, **(STORAGE | BY_LIBRARY)[storage])
    assert_holds(path, {"HV": nisar.as_complex(stored)})


@pytest.mark.parametrize("storage", STORAGE)
def test_usual_layouts_are_read_without_the_library(tmp_path, monkeypatch, storage):
    scene = gpupol.open(nisar.write_rslc(tmp_path / "a.h5", CHANNELS, **STORAGE[storage]))
    monkeypatch.delattr(hdf5, "opened")
    np.testing.assert_array_equal(scene["VH"], CHANNELS["VH"])


def test_unwritten_and_unfiltered_chunks(tmp_path):
    path = nisar.write_rslc(tmp_path / "a.h5", {"HH": CHANNELS["HH"]})
    expected = np.full(SHAPE, np.nan, np.complex64)
    expected[16:32, :12] = CHANNELS["HH"][16:32, :12]
    with h5py.File(path, "r+") as file:
        del file[nisar.BAND]["HH"]
        image = file[nisar.BAND].create_dataset(
            "HH", SHAPE, "c8", fillvalue=np.complex64(np.nan), **nisar.FLIGHT
        )
        content = zlib.compress(expected[16:32, :12].tobytes())
        image.id.write_direct_chunk((16, 0), content, filter_mask=0b01)
    assert_holds(path, {"HH": expected})


@given(st.integers(0, 2**32), st.integers(1, 4))
def test_only_the_valid_samples_of_each_sub_swath_are_data(tmp_path, seed, count):
    spans = np.random.default_rng(seed).integers(0, SHAPE[1] + 5, (count, SHAPE[0], 2))
    spans[:, 10:20] = spans[:, 10:11]
    path = nisar.write_rslc(tmp_path / "a.h5", {"VV": CHANNELS["VV"]}, spans=spans)
    samples = np.arange(SHAPE[1])
    valid = ((spans[..., :1] <= samples) & (samples < spans[..., 1:])).any(axis=0)
    with gpupol.runtime.override(block_pixels=12 if count == 1 else 300):
        read = gpupol.open(path)["VV"].compute(scheduler="synchronous")
    np.testing.assert_array_equal(read, np.where(valid, CHANNELS["VV"], np.nan))


@pytest.mark.parametrize(
    "units",
    [
        "seconds since 2026-01-05 00:00:01",
        np.bytes_("seconds since 2026-01-05T00:00:01.000000000"),
        np.array([b"seconds since 2026-01-05 00:00:01Z"]),
    ],
)
def test_epochs_as_they_are_written(rslc, units):
    with h5py.File(rslc, "r+") as file:
        file[nisar.PRODUCT]["swaths/zeroDopplerTime"].attrs["units"] = units
    assert gpupol.open(rslc).attrs["start_time"] == "2026-01-05T01:00:01.250000Z"


def test_a_rotation_already_removed_is_in_degrees(rslc):
    assert "corrections" not in gpupol.open(rslc).attrs
    with h5py.File(rslc, "r+") as file:
        file[nisar.ROTATION][()] = -np.pi / 36
    attrs = gpupol.open(rslc).attrs
    assert (attrs["corrections"], attrs["removed_angle"]) == (["faraday"], pytest.approx(-5))


def _replaced(name, values):
    def change(file):
        del file[nisar.BAND][name]
        file[nisar.BAND][name] = values

    return change


def _enormous(shape, chunks):
    def change(file):
        del file[nisar.PRODUCT]
        file.create_dataset(f"{nisar.BAND}/HH", shape, "c8", chunks=chunks, compression="gzip")

    return change


def _in_days(file):
    file[nisar.PRODUCT]["swaths/zeroDopplerTime"].attrs["units"] = "days since 2026-01-05"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (_replaced("HV", np.ones(SHAPE, "f4")), "real-valued HV"),
        (_replaced("HV", np.ones((5, 5), "c8")), "unequal shape"),
        (_replaced("HV", np.ones(5, "c8")), "must be 2-D"),
        (_replaced("slantRange", np.ones(5)), "5 values of slantRange"),
        (_replaced("validSamplesSubSwath1", np.ones((5, 2))), "crop that table"),
        (_enormous((10**9, 10**9), (512, 512)), "the limits are"),
        (_enormous((20000, 20000), (20000, 20000)), "decodes at most"),
        (_in_days, "days since"),
    ],
)
def test_files_that_contradict_themselves_are_refused(rslc, change, cause):
    with h5py.File(rslc, "r+") as file:
        change(file)
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.open(rslc)


@pytest.mark.parametrize("kept", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(palsar_chip, cli, tmp_path, kept):
    content = palsar_chip.read_bytes()
    (tmp_path / "cut.h5").write_bytes(content[: int(len(content) * kept)])
    run = cli("process", tmp_path / "cut.h5", tmp_path / "out")
    assert run.code == 3
    assert "cut.h5 is truncated" in run.err
    assert [entry.name for entry in tmp_path.iterdir()] == ["cut.h5"]


@pytest.mark.parametrize(
    ("storage", "cause"),
    [(nisar.FLIGHT, "cannot be decompressed"), ({"fletcher32": True}, "checksum is wrong")],
)
@pytest.mark.parametrize("inflater", [hdf5_chunks.zlib, zlib])
def test_one_flipped_bit_is_found(tmp_path, monkeypatch, storage, cause, inflater):
    monkeypatch.setattr(hdf5_chunks, "zlib", inflater)
    path = nisar.write_rslc(tmp_path / "a.h5", CHANNELS, **storage)
    with h5py.File(path) as file:
        chunk = file[nisar.BAND]["HV"].id.get_chunk_info(0)
    content = bytearray(path.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(content)
    scene = gpupol.open(path)
    with pytest.raises(gpupol.InputError, match=cause):
        scene.compute()


@pytest.mark.parametrize("inflater", [hdf5_chunks.zlib, zlib])
def test_a_chunk_is_never_inflated_past_its_size(rslc, monkeypatch, inflater):
    monkeypatch.setattr(hdf5_chunks, "zlib", inflater)
    assert_holds(rslc, CHANNELS)
    with h5py.File(rslc, "r+") as file:
        file[nisar.BAND]["HH"].id.write_direct_chunk((0, 0), zlib.compress(bytes(10**6)))
    with pytest.raises(gpupol.InputError, match="cannot be decompressed"):
        gpupol.open(rslc).compute()


def test_a_file_that_is_rewritten_after_opening_is_not_misread(rslc):
    scene = gpupol.open(rslc)
    nisar.write_rslc(rslc, rotated_channels(seed=1))
    with pytest.raises(gpupol.InputError, match="changed after it was opened"):
        scene.compute()


@pytest.mark.parametrize("storage", ["contiguous", "flight", "lzf"])
def test_rasters_pickle_and_keep_no_file_open(tmp_path, storage):
    stored = {name: nisar.halves(values) for name, values in CHANNELS.items()}
    path = nisar.write_rslc(tmp_path / "a.h5", stored, **(STORAGE | BY_LIBRARY)[storage])
    scene = gpupol.open(path)
    scene.compute()
    assert pickle.loads(pickle.dumps(source_of(scene, CHANNELS))).paths() == {str(path)}
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


def test_plain_chunks_are_used_in_place_and_still_masked(tmp_path):
    channels = {
        name: model.noise(np.random.default_rng(0), (37, 41)).astype("c8") for name in ("HH", "HV")
    }
    spans = np.tile([14, 41], (37, 1))
    path = nisar.write_rslc(tmp_path / "a.h5", channels, spans=[spans], chunks=(16, 12))
    with runtime.override(block_pixels=16 * 12):
        scene = gpupol.open(path)
    assert scene["HV"].data.chunksize == (16, 12)
    np.testing.assert_array_equal(scene["HV"][:, 14:], channels["HV"][:, 14:])
    assert np.isnan(scene["HV"][:, :14]).all()


def test_an_orbit_that_is_left_out_is_reported(tmp_path):
    nisar.write_rslc(tmp_path / "a.h5", CHANNELS)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["science/LSAR/RSLC/metadata/orbit/position"] = np.ones((4, 3))
    attrs = gpupol.open(tmp_path / "a.h5").attrs
    assert "orbit" not in attrs and "orbit is left out" in attrs["warnings"][0]
