"""Products as they arrive: archives, folders, URLs, and files that are something else."""

import functools
import gc
import http.server
import io
import re
import shutil
import tarfile
import tempfile
import threading
import zipfile

import h5py
import numpy as np
import pytest
import tifffile

import gpupol
from gpupol.io.files import archives
from tests.builders import biomass, ceos, nisar, polsarpro
from tests.builders.products import ANGLE, rotated_channels

CHANNELS = rotated_channels()
BUILDERS = {
    "nisar": lambda folder: nisar.write_rslc(folder / "a.h5", CHANNELS, **nisar.FLIGHT),
    "plain nisar": lambda folder: nisar.write_rslc(folder / "a.h5", CHANNELS),
    "biomass": lambda folder: biomass.write_product(folder, CHANNELS),
    "alos": lambda folder: ceos.write_product(folder / "alos", CHANNELS),
    "polsarpro": lambda f: polsarpro.write_folder(f / "S2", polsarpro.scattering(CHANNELS)),
}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "order" / "1234").mkdir(parents=True)
    (tmp_path / "order" / "readme.txt").write_text("Thank you for your order.")
    return tmp_path / "order" / "1234"


def packed(folder, kind):
    if kind != "stored":
        return shutil.make_archive(folder.parent.with_name("a b"), kind, folder.parent)
    with zipfile.ZipFile(path := folder.parent.with_name("a.ZIP"), "w") as archive:
        for file in folder.rglob("*"):
            archive.write(file, file.relative_to(folder.parent))
    return path


def assert_same(found, expected):
    for name in expected.data_vars:
        np.testing.assert_array_equal(found[name], expected[name])
    assert found.attrs | {"provenance": 0} == expected.attrs | {"provenance": 0}


@pytest.mark.parametrize("product", BUILDERS)
def test_a_product_opens_alike_however_it_is_packed(folder, scratch, product):
    expected = gpupol.open(BUILDERS[product](folder))
    assert_same(gpupol.open(folder.parent), expected)
    for kind in ("stored", "tar", "zip", "gztar"):
        assert_same(gpupol.open(packed(folder, kind)), expected)
        assert any(scratch.iterdir()) == (kind in ("zip", "gztar"))
    archives._indexed.cache_clear()
    gc.collect()
    assert not any(scratch.iterdir())


@pytest.mark.parametrize(("inner", "outer"), [("zip", "stored"), ("tar", "zip"), ("tar", "tar")])
def test_an_archive_in_an_archive(folder, tmp_path, inner, outer):
    expected = gpupol.open(product := ceos.write_product(tmp_path / "alos", CHANNELS))
    shutil.make_archive(folder / "product", inner, product)
    assert_same(gpupol.open(packed(folder, outer)), expected)


def test_an_archive_is_processed_and_never_replaced(cli, folder, tmp_path):
    BUILDERS["nisar"](folder)
    archive = packed(folder, "gztar")
    found = cli("process", archive, tmp_path / "out.h5", "--format", "nisar", "--json").json
    assert found["angle_deg"] == pytest.approx(ANGLE, abs=1e-3)
    assert gpupol.open(tmp_path / "out.h5").removed_angle == pytest.approx(ANGLE, abs=1e-3)
    with pytest.raises(gpupol.UsageError, match="input"):
        gpupol.write(gpupol.open(archive), archive, format="nisar", overwrite=True)


def test_one_of_several_products_is_chosen_by_its_path(cli, folder):
    BUILDERS["nisar"](folder)
    assert cli("process", folder, folder / "earlier").code == 0
    assert gpupol.info(gpupol.open(folder))["format"] == "NISAR RSLC"
    shutil.rmtree(folder / "earlier")
    BUILDERS["alos"](folder)
    archive = packed(folder, "zip")
    with pytest.raises(gpupol.InputError, match=r"holds 2 products, such as .*zip/1234/a\.h5"):
        gpupol.open(archive)
    assert gpupol.open(f"{archive}/1234/alos").mission == "ALOS2"
    with pytest.raises(gpupol.InputError, match="does not exist"):
        gpupol.open(f"{archive}/1234/other")


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_member_that_a_tar_holds_twice(folder, tmp_path, mode):
    expected = gpupol.open(product := BUILDERS["polsarpro"](folder))
    with tarfile.open(tmp_path / "a.tar", mode) as archive:
        for file in sorted([*product.iterdir(), product / "s12.bin"]):
            archive.add(file, file.name)
    assert_same(gpupol.open(tmp_path / "a.tar"), expected)


def test_members_that_lead_elsewhere_are_never_written(tmp_path, scratch):
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        link = tarfile.TarInfo("a.h5")
        link.type, link.linkname = tarfile.SYMTYPE, str(BUILDERS["nisar"](tmp_path))
        archive.addfile(link)
    with pytest.raises(gpupol.InputError, match="not a product"):
        gpupol.open(tmp_path / "a.tar.gz")
    with tarfile.open(tmp_path / "b.tgz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("../../outside.h5"), io.BytesIO())
    with pytest.raises(gpupol.InputError, match="lies outside the archive"):
        gpupol.open(tmp_path / "b.tgz")
    assert not list(tmp_path.rglob("outside.h5"))


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_expansion_is_limited(folder, scratch, monkeypatch, kind):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED", 0)
    (folder / "a.h5").write_bytes(bytes(10**6))
    with pytest.raises(gpupol.InputError, match="expands to over 50 times"):
        gpupol.open(packed(folder, kind))
    assert sum(file.stat().st_size for file in scratch.rglob("*") if file.is_file()) < 100


@pytest.mark.parametrize("kind", ["zip", "gztar"])
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_archive_is_refused(folder, kind, damage):
    BUILDERS["plain nisar"](folder)
    with open(path := packed(folder, kind), "r+b") as file:  # noqa: PTH123
        middle = file.seek(file.seek(0, 2) // 2)
        file.truncate(middle) if damage == "cut" else file.write(b"gpupol")
    with pytest.raises(gpupol.InputError, match=r"archive .* cannot be read"):
        gpupol.open(path).compute()


@pytest.mark.parametrize("product", ["plain nisar", "alos", "polsarpro"])
def test_a_member_read_in_place_has_its_checksum_compared(folder, monkeypatch, product):
    BUILDERS[product](folder)
    content = bytearray((path := packed(folder, "stored")).read_bytes())
    pixel = CHANNELS["VV"][5, 7:8].astype(">c8" if product == "alos" else "<c8").tobytes()
    content[content.index(pixel) + 1] ^= 1
    path.write_bytes(content)
    monkeypatch.setattr(archives, "_CHECKED_AT_ONCE", 0)
    scene = gpupol.open(path)  # as of a large product, whose pixels opening does not read
    with pytest.raises(gpupol.InputError, match="Bad CRC-32"):
        scene.compute()


def test_a_damaged_annotation_in_a_zip_is_refused_on_opening(folder):
    BUILDERS["biomass"](folder)
    path = packed(folder, "stored")
    path.write_bytes(path.read_bytes().replace(b">435", b">535", 1))
    with pytest.raises(gpupol.InputError, match="Bad CRC-32"):
        gpupol.open(path)


class Ranges(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not wanted or "whole" in self.path:
            return super().do_GET()
        with open(self.translate_path(self.path), "rb") as file:  # noqa: PTH123
            file.seek(int(wanted[1]))
            content = file.read(int(wanted[2]) + 1 - int(wanted[1]))
        self.send_response(206)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return self.wfile.write(content)


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128  # a connection that finds the queue full is retried after a second


@pytest.fixture
def server(folder):
    handler = functools.partial(Ranges, directory=folder)
    with Server(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


@pytest.mark.parametrize("product", ["nisar", "plain nisar"])
def test_a_nisar_file_over_http(cli, folder, server, tmp_path, product):
    assert_same(gpupol.open(f"{server}/{BUILDERS[product](folder).name}"), gpupol.open(folder))
    for out, format in (("a.zarr", "zarr"), ("a.h5", "nisar")):
        found = cli("process", f"{server}/a.h5", tmp_path / out, "--format", format, "--json").json
        assert found["angle_deg"] == pytest.approx(ANGLE, abs=1e-3)


def test_a_store_over_http(cli, folder, server, tmp_path):
    gpupol.write(gpupol.open(BUILDERS["nisar"](tmp_path)), folder / "a.zarr")
    found = cli("process", f"{server}/a.zarr", tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(ANGLE, abs=1e-3)


def test_urls_that_cannot_be_read(cli, folder, server, tmp_path):
    BUILDERS["nisar"](folder).rename(folder / "whole.h5")
    (folder / "login.h5").write_text("<!DOCTYPE html><html>Sign in</html>")
    for name, cause in (("whole", "byte ranges"), ("login", "login page"), ("no", "not exist")):
        run = cli("process", f"{server}/{name}.h5", tmp_path / "out")
        assert (run.code, cause in run.err) == (3, True), run.err


def gunw(path):
    with h5py.File(path, "w") as file:
        file["science/LSAR/identification/productType"] = b"GUNW"


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.h5", gunw, "NISAR GUNW file.*RSLC, GSLC or GCOV"),
        ("a.nc", lambda path: h5py.File(path, "w").close(), "not a NISAR product"),
        ("a.tif", lambda path: tifffile.imwrite(path, CHANNELS["HH"]), "1 complex band, and"),
        ("a.h5", b"", "It is empty"),
        ("a.h5", b"<html>", "login page"),
        ("a.h5.gz", b"\x1f\x8b\x08", "Decompress it"),
        ("download", b"PK\x03\x04", r"End its name in \.zip"),
        ("jplg3190.15i", b"x", "IONEX"),
        ("product.xml", b"<product/>", "save it as BEAM-DIMAP"),
        ("a.xemt", b"<xemt/>", "zip or folder beside it"),
    ],
)
def test_a_refusal_says_what_the_file_is(tmp_path, name, content, words):
    content(tmp_path / name) if callable(content) else (tmp_path / name).write_bytes(content)
    with pytest.raises(gpupol.InputError, match=words):
        gpupol.open(tmp_path / name)
