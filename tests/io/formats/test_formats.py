"""What holds for all the outside formats."""

import codecs
import os
import re

import click
import distributed
import numpy as np
import pytest
import tifffile
import xarray as xr

import gpupol
from gpupol import runtime
from gpupol.cli.inputs import opens
from gpupol.engine import Derived, Stored, source_of
from gpupol.scenes.channels import scene_from
from tests.builders import biomass, ceos, nisar, polsarpro
from tests.builders.products import ANGLE, assert_holds, rotated_channels
from tests.reference import model

# Raised inside botocore and moto.
pytestmark = pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow:DeprecationWarning")

CHANNELS = rotated_channels()


def _named(folder, write, suffix):
    folder.mkdir()
    for name, values in CHANNELS.items():
        write(folder / f"{name}.{suffix}", values)
    return folder


BUILDERS = {
    "nisar": lambda path: nisar.write_rslc(path, CHANNELS, **nisar.FLIGHT),
    "ceos": lambda path: ceos.write_product(path, CHANNELS),
    "biomass": lambda path: biomass.write_product(path, CHANNELS),
    "polsarpro": lambda path: polsarpro.write_folder(path, polsarpro.scattering(CHANNELS)),
    "envi": lambda path: _named(path, polsarpro.write_envi, "bin"),
    "tiff": lambda path: _named(path, tifffile.imwrite, "tif"),
}


def test_reader_options_are_checked(cli, tmp_path):
    rslc = BUILDERS["nisar"](tmp_path / "in.h5")
    for options, cause in [
        ({"band": "B"}, "'band' is not a reader option. They are nisar_band, s12"),
        ({"nisar_band": "C"}, "`nisar_band` must be one of A, B"),
        ({"s12": "HV"}, "`s12` is for PolSARpro folders, but the format of .* is NISAR RSLC"),
    ]:
        with pytest.raises(gpupol.UsageError, match=cause):
            gpupol.open(rslc, **options)
    run = cli("info", rslc, "--nisar-band", "b")
    assert (run.code, "has no frequencyB. Use --nisar-band A" in run.err) == (3, True)


def test_each_of_two_inputs_takes_the_options_of_its_format(tmp_path):
    @click.command()
    @click.argument("first")
    @click.argument("second")
    @opens("first", "second")
    def both(first, second):
        return first["HV"], second["HV"]

    rslc, folder = (str(BUILDERS[name](tmp_path / name)) for name in ("nisar", "polsarpro"))
    first, second = both.main([rslc, folder, "--s12", "HV"], standalone_mode=False)
    np.testing.assert_array_equal([first, second], [CHANNELS["HV"], CHANNELS["VH"]])
    with pytest.raises(gpupol.UsageError, match="no input is one"):
        both.main([rslc, rslc, "--s12", "HV"], standalone_mode=False)


def test_an_unknown_product_lists_what_can_be_read(tmp_path):
    (tmp_path / "notes.txt").write_text("HH")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(gpupol.InputError, match=r"It reads zarr, NISAR RSLC.*PolSARpro"):
            gpupol.open(path)


@pytest.mark.parametrize("kind", BUILDERS)
def test_no_file_of_a_product_can_be_overwritten(tmp_path, kind):
    product = BUILDERS[kind](tmp_path / "in")
    corrected = gpupol.correct(gpupol.open(product), angle=1)
    files = [product] if product.is_file() else [f for f in product.rglob("*") if f.is_file()]
    for file in files:
        with pytest.raises(gpupol.UsageError, match="is, or contains, the input"):
            gpupol.write(corrected, file, overwrite=True)


@pytest.mark.parametrize("format", ["nisar", "polsarpro"])
def test_a_refusal_that_comes_after_the_last_block_leaves_nothing(tmp_path, format):
    symmetrised = nisar.write_rslc(tmp_path / "in.h5", CHANNELS | {"VH": CHANNELS["HV"]})
    corrected = gpupol.correct(gpupol.open(symmetrised), angle=1)
    with pytest.raises(gpupol.InputError, match="symmetrised"):
        gpupol.write(corrected, tmp_path / "out", format=format)
    assert list(tmp_path.iterdir()) == [symmetrised]


def test_workers_in_other_processes_read_every_format_and_write_two(tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    expected = model.restore(model.matrix(*CHANNELS.values()), ANGLE)
    here = os.getpid()

    def elsewhere(window, block):
        assert os.getpid() != here
        return block

    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster),
        runtime.override(block_pixels=200),
    ):
        for kind, build in BUILDERS.items():
            scene = gpupol.open(build(tmp_path / kind))
            stored = source_of(scene, CHANNELS)
            assert isinstance(stored, Stored)
            scene = scene_from(Derived([stored], elsewhere, stored.dtypes), scene.attrs)
            format = "nisar" if kind == "nisar" else "polsarpro"
            out = tmp_path / f"{kind}.out"
            gpupol.write(gpupol.correct(scene, angle=ANGLE), out, format=format)
    for kind in BUILDERS:
        written = model.matrix_of(gpupol.open(tmp_path / f"{kind}.out"))
        np.testing.assert_allclose(written, expected, atol=1e-3, err_msg=kind)


@pytest.mark.parametrize("storage", [{}, nisar.FLIGHT, {"compression": "lzf"}])
def test_nisar_from_s3_and_back(s3, url, tmp_path, storage):
    s3.put(str(nisar.write_rslc(tmp_path / "in.h5", CHANNELS, **storage)), f"{url}/scène 1.h5")
    with runtime.override(block_pixels=200):
        scene = gpupol.open(f"{url}/scène 1.h5")
        gpupol.write(scene, f"{url}/out.h5", format="nisar")
    s3.get(f"{url}/out.h5", str(tmp_path / "out.h5"))
    assert_holds(tmp_path / "out.h5", CHANNELS)
    s3.pipe(f"{url}/scène 1.h5", (tmp_path / "in.h5").read_bytes()[:-1])
    with pytest.raises(gpupol.InputError, match="changed after it was opened"):
        scene.compute()
    with pytest.raises(gpupol.InputError, match="truncated"):
        gpupol.open(f"{url}/scène 1.h5")


def test_other_formats_must_be_local(s3, url, tmp_path):
    s3.put(str(BUILDERS["polsarpro"](tmp_path / "S2")), f"{url}/S2", recursive=True)
    with pytest.raises(gpupol.InputError, match="Copy any other format to a local disk"):
        gpupol.open(f"{url}/S2")


TEXTS = {
    "config": ("polsarpro", "config.txt"),
    "envi": ("envi", "HV.bin.hdr"),
    "annotation": ("biomass", "annotation/*_annot.xml"),
    "orbit": ("biomass", "annotation/navigation/*"),
}
SAVED = {
    "windows": lambda text: codecs.BOM_UTF8 + text.replace("\n", " \r\n").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "indented": lambda text: ("\n\n" + text.replace("\n", "\n\n\t")).encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", TEXTS)
def test_text_as_people_save_it(tmp_path, text, saved):
    kind, pattern = TEXTS[text]
    product = BUILDERS[kind](tmp_path / "in")
    before, file = gpupol.open(product).compute(), next(product.glob(pattern))
    file.write_bytes(SAVED[saved](file.read_text()))
    xr.testing.assert_identical(gpupol.open(product).compute(), before)


def test_xml_in_the_code_page_that_it_declares(tmp_path):
    product = BUILDERS["biomass"](tmp_path / "in")
    file = next(product.glob(TEXTS["annotation"][1]))
    text = file.read_text().replace("UTF-8", "cp1251").replace("BIOMASS", "Биомасса")
    file.write_bytes(text.encode("cp1251"))
    assert gpupol.open(product).attrs["mission"] == "Биомасса"


_WORDS = [
    b"",
    b" ",
    b"0",
    b"-1",
    b"99999999",
    b"1e308",
    b"1e-320",
    b"nan",
    b"\xff\x00",
    b"{",
    b"\n",
]
FUZZED = {name: (*where, None) for name, where in TEXTS.items()} | {
    "leader": ("ceos", "LED*", [(0, 12), (720, 732), (1110, 2610), (4816, 5400)]),
    "image": ("ceos", "IMG-HH*", [(0, 12), (180, 292), (720, 840)]),
    "tiff": ("biomass", "measurement/*abs*", [(0, 700)]),
}


def _mutated(content, rng, spans):
    """Text has a number replaced, or is cut anywhere. Binary files keep their length."""
    word = _WORDS[rng.integers(len(_WORDS))]
    if spans:
        start = rng.integers(*spans[rng.integers(len(spans))])
        word = word if rng.random() < 0.5 else rng.bytes(1)
        return content[:start] + word + content[start + len(word) :]
    if rng.random() < 0.3:
        start = rng.integers(len(content))
        return content[:start] + word + content[start + rng.integers(4) :]
    number = rng.choice(list(re.finditer(rb"[0-9][0-9.e+-]*", content)))
    return content[: number.start()] + word + content[number.end() :]


@pytest.mark.parametrize("target", FUZZED)
def test_damage_gives_a_message_or_a_scene_and_never_a_crash(tmp_path, target):
    kind, pattern, spans = FUZZED[target]
    product = BUILDERS[kind](tmp_path / "in")
    file, rng = next(product.glob(pattern)), np.random.default_rng(6)
    content, refused = file.read_bytes(), 0
    for _ in range(int(os.environ.get("GPUPOL_FUZZ_ROUNDS", 60))):
        file.write_bytes(_mutated(content, rng, spans))
        try:
            scene = gpupol.open(product)
            hv = scene["HV"].compute(scheduler="synchronous")
        except gpupol.InputError:
            refused += 1
            continue
        gpupol.info(scene)
        if target != "tiff":  # TIFF has no checksum
            np.testing.assert_allclose(hv, CHANNELS["HV"], atol=1e-3)
    assert refused
