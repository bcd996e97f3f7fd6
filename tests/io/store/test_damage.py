"""Nothing damaged passes."""

import json
import os
import shutil
import tracemalloc
from pathlib import Path

import google_crc32c
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpupol
from gpupol import runtime
from gpupol.backend import host
from gpupol.io.files import checksums
from gpupol.io.files.checksums import crc32c
from tests.builders.stores import flip_a_bit, plain_zarr, rotated
from tests.reference import model


def test_the_checksum_is_the_standard_one():
    # RFC 3720, appendix B.4.
    assert crc32c(bytes(32)) == 0x8A9136AA
    assert crc32c(bytes(range(16, 32)), crc32c(bytes(range(16)))) == 0x46DD794E


@pytest.mark.parametrize("absent", [(), ("_own_library",), ("_own_library", "_googles_library")])
def test_the_checksum_is_googles_at_any_size_and_alignment(absent, monkeypatch):
    if getattr(host(), "instruction_set", None) == "avx2":
        assert hasattr(checksums._own_library(), "crc32c_extend")
    for name in absent:
        monkeypatch.setattr(checksums, name, object)
    monkeypatch.setattr(checksums, "_extend", checksums._extend.__wrapped__)
    for size in 1, 7, 9, 12_287, 12_288, 12_289, 100_003:
        content = np.random.default_rng(size).integers(256, size=size + 3, dtype=np.uint8)[3:]
        assert crc32c(content, 0xDEADBEEF) == google_crc32c.extend(0xDEADBEEF, content.tobytes())


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "zstd"])
def result(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("damage")
    with runtime.override(block_pixels=700):
        scene = gpupol.open(plain_zarr(folder / "in"))
        gpupol.write(gpupol.process(scene), folder / "out", compress=request.param)
    return folder / "out"


@settings(max_examples=12)
@given(data=st.data(), block_pixels=st.sampled_from([300, 700, 1 << 19]))
def test_one_flipped_bit_in_any_chunk_is_refused(result, data, block_pixels):
    chunks = sorted(file for file in result.rglob("*") if "c" in file.parts and file.is_file())
    of_images = [chunk for chunk in chunks if chunk.parts[-4] in model.CHANNELS]
    chunk = data.draw(st.sampled_from(of_images) | st.sampled_from(chunks))
    byte = data.draw(st.integers(0, chunk.stat().st_size - 1))
    flip_a_bit(chunk, byte)
    try:
        with runtime.override(block_pixels=block_pixels), pytest.raises(gpupol.InputError):
            gpupol.open(result).load()
    finally:
        flip_a_bit(chunk, byte)


def test_zarr_itself_verifies_our_checksums(result, tmp_path):
    copy = shutil.copytree(result, tmp_path / "copy")
    xr.open_zarr(copy).load()
    flip_a_bit(copy / "HV/c/1/0", 77)
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(copy).load()


def test_a_lost_array_or_root_is_noticed(result, tmp_path):
    copy = shutil.copytree(result, tmp_path / "copy")
    shutil.rmtree(copy / "faraday/azimuth")
    assert "such as faraday/azimuth" in gpupol.open(copy).attrs["warnings"][-1]
    (copy / "zarr.json").unlink()
    with pytest.raises(gpupol.InputError, match="copy the store again"):
        gpupol.open(copy)


def test_a_store_with_checksums_from_an_earlier_version_opens_whole(tmp_path):
    """A noise-free scene rotated by 12°, on a map grid, and what `process` made of it."""
    shutil.unpack_archive(Path(__file__).parents[2] / "released/format-1-checksums.zip", tmp_path)
    scene, corrected = (gpupol.open(tmp_path / name) for name in ("scene", "process"))
    m = model.matrix_of(scene)
    assert model.bickel_bates(m) == pytest.approx(12, abs=1e-4)
    np.testing.assert_allclose(model.matrix_of(corrected), model.restore(m, 12), atol=1e-5)
    np.testing.assert_array_equal(corrected["faraday_x"], [500_025, 500_075, 500_125])
    assert corrected["angle"].dims == ("faraday_azimuth", "faraday_range")
    flip_a_bit(tmp_path / "scene/VH/c/0/0", 3)
    with pytest.raises(gpupol.InputError, match="checksum"):
        gpupol.open(tmp_path / "scene").load()


@pytest.mark.parametrize(
    ("layout", "key", "lost"),
    [
        ({}, "c/1/1", 1),
        ({"zarr_format": 2}, "1.1", 1),
        ({"chunks": (8, 10), "shards": (32, 20)}, "c/1/1", 8),
    ],
)
def test_a_chunk_absent_from_only_some_channels_gets_a_warning(cli, tmp_path, layout, key, lost):
    store = plain_zarr(tmp_path / "in", **layout)
    assert cli("info", store, "--json").json["warnings"] == []
    (store / "HV" / key).unlink()
    warnings = cli("estimate", store, tmp_path / "out", "--json").json["warnings"]
    assert any(
        f"absent from only some channels ({lost} from HV)" in warning for warning in warnings
    )
    for name in ("HH", "VH", "VV"):
        (store / name / key).unlink()
    assert cli("info", store, "--json").json["warnings"] == []


@pytest.mark.parametrize(("index", "scheme"), [("end", ""), ("start", ""), ("end", "local://")])
def test_a_chunk_absent_inside_a_shard_gets_a_warning(tmp_path, index, scheme):
    shards = {"shape": (32, 20), "index_location": index}
    store = plain_zarr(tmp_path / "in", chunks=(8, 10), shards=shards, fill_value=0)

    def warnings_without(*names):
        for name in names:  # zarr drops a chunk that is all fill value
            zarr.open_array(store / name, mode="r+")[8:16, 10:20] = 0
        return gpupol.info(gpupol.open(f"{scheme}{store}"))["warnings"]

    assert warnings_without() == []
    assert "(1 from HV)" in warnings_without("HV")[0]
    assert warnings_without("HH", "VH", "VV") == []


def at_the_start_of(stage, action):
    def progress(label, done, total):
        if (label, done) == (stage, 0):
            action()

    return gpupol.configure(progress=progress)


@pytest.mark.parametrize("format", ["zarr", "polsarpro"])
def test_an_input_replaced_between_the_passes_is_refused(tmp_path, format):
    source = plain_zarr(tmp_path / "in", compressors=None)
    other = plain_zarr(tmp_path / "other", rotated(degrees=32), compressors=None)
    result = gpupol.process(gpupol.open(source))
    shutil.rmtree(source)
    other.rename(source)
    for use in (lambda: gpupol.write(result, tmp_path / "out", format=format), result.compute):
        with pytest.raises(gpupol.InputError, match=r"changed.*after it was opened"):
            use()
    assert [entry.name for entry in tmp_path.iterdir()] == ["in"]


def test_an_input_truncated_during_a_pass_is_refused(tmp_path):
    gpupol.write(gpupol.open(plain_zarr(tmp_path / "in")), tmp_path / "own")
    cut = at_the_start_of("write", lambda: os.truncate(tmp_path / "own/VV/c/0/0", 100))
    with cut, pytest.raises(gpupol.InputError, match="truncated"):
        gpupol.write(gpupol.process(gpupol.open(tmp_path / "own")), tmp_path / "out")


def test_a_group_may_be_added_to_the_store_being_read(tmp_path):
    store = plain_zarr(tmp_path / "in")
    corrected = gpupol.correct(gpupol.open(store), angle=12)
    corrected.to_zarr(store, group="corrected", consolidated=False)
    assert abs(float(gpupol.estimate(gpupol.open(store / "corrected"))["angle_deg"])) < 0.3


def header_only(path, shape, chunks, **options):
    group = zarr.create_group(path)
    for name in model.CHANNELS:
        group.create_array(name, shape=shape, chunks=chunks, dtype="c8", **options)
    return path


@pytest.mark.parametrize(
    ("shape", "chunks", "words"),
    [
        ((10**9, 10), (10, 10), "limits"),
        ((10**6, 10**6), (512, 512), "limits"),
        ((10**5, 10**5), (10**4, 10**4), "smaller chunks"),
    ],
)
def test_sizes_beyond_the_limits_are_refused(cli, tmp_path, shape, chunks, words):
    run = cli("info", header_only(tmp_path / "in", shape, chunks))
    assert run.code == 3 and words in run.err


def test_a_huge_coordinate_is_refused_before_it_is_read(result, tmp_path):
    header = shutil.copytree(result, tmp_path / "copy") / "faraday/angle/zarr.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"shape": [10**6, 10**6]}))
    with pytest.raises(gpupol.InputError, match="at most"):
        gpupol.open(tmp_path / "copy")


def test_describing_a_huge_store_builds_nothing_for_each_block(tmp_path):
    store = header_only(tmp_path / "in", (300_000, 300_000), (16, 16))
    tracemalloc.start()
    try:
        assert gpupol.info(gpupol.open(store))["shape"] == [300_000, 300_000]
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()
