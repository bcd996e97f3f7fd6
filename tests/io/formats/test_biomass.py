import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xmlschema

import gpupol
from tests.builders import biomass
from tests.builders.products import ANGLE, SHAPE, assert_holds, rotated_channels

CHANNELS = rotated_channels()
for channel in CHANNELS.values():
    channel[:3, :5] = np.nan
MAIN = f"annotation/{biomass.STEM}_annot.xml"
ORBIT = f"annotation/navigation/{biomass.STEM}_orb.xml"
TABLE = f"annotation/{biomass.STEM}_lut.nc"
PHASE = f"measurement/{biomass.STEM}_i_phase.tiff"
LOSSLESS = {"compression": "zstd", "compressionargs": None}


@pytest.fixture
def product(tmp_path):
    return biomass.write_product(tmp_path, CHANNELS)


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("tiff", "error"),
    [
        ({}, 6e-4),
        ({"tile": None, "rowsperstrip": 8}, 6e-4),
        (LOSSLESS, 1e-6),
        (LOSSLESS | {"planarconfig": "contig", "compression": "deflate", "predictor": 3}, 1e-6),
        ({"compression": None, "compressionargs": None, "extratags": [], "bigtiff": True}, 1e-6),
    ],
)
def test_amplitude_and_phase_become_channels(tmp_path, tiff, error):
    assert_holds(biomass.write_product(tmp_path, CHANNELS, tiff=tiff), CHANNELS, atol=error)


def test_channels_are_taken_by_name(cli, tmp_path):
    folder = biomass.write_product(tmp_path, dict(reversed(CHANNELS.items())))
    found = cli("process", folder, tmp_path / "out", "--json").json
    assert found["angle_deg"] == pytest.approx(ANGLE, abs=1e-3)


@pytest.mark.parametrize("name", [MAIN, ORBIT, PHASE, f"{biomass.NAME.lower()}.xml", "measurement"])
def test_any_main_file_opens_the_product(product, name):
    assert gpupol.info(gpupol.open(product / name))["shape"] == list(SHAPE)


def test_metadata(product):
    attrs = gpupol.open(product).attrs
    expected = {
        "center_frequency": 435e6,
        "range_bandwidth": 6e6,
        "azimuth_bandwidth": 850,
        "near_range": 749_481.145,
        "range_spacing": 19.48651,
        "azimuth_spacing": 4.4,
        "line_rate": 1538.4615,
        "doppler_centroid": 25 + 14 * 0.13,
    }
    assert {name: attrs[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert (attrs["start_time"], attrs["look_side"]) == ("2026-04-23T10:15:00.500000Z", "left")
    assert attrs["corrections"] == ["faraday", "distortion", "phase_screen"]
    assert attrs["orbit"]["epoch"] == "2026-04-23T10:14:30.000000Z"
    assert attrs["orbit"]["time"] == [0, 10, 20, 30, 40, 50]
    assert np.linalg.norm(attrs["orbit"]["velocity"][3]) == pytest.approx(7523, abs=1)
    assert not {"faraday_sign", "removed_angle"} & attrs.keys()


@pytest.mark.parametrize(("method", "centroid"), [("Fixed", -3), ("Geometry", 21.82)])
def test_the_doppler_centroid_is_the_one_that_was_used(tmp_path, method, centroid):
    attrs = gpupol.open(biomass.write_product(tmp_path, CHANNELS, dcMethod=method)).attrs
    assert attrs["doppler_centroid"] == pytest.approx(centroid)


@pytest.mark.parametrize("applied", ["false", None])
def test_a_correction_that_was_only_requested_does_not_count(tmp_path, applied):
    folder = biomass.write_product(tmp_path, CHANNELS, faradayRotationCorrectionApplied=applied)
    attrs = gpupol.open(folder).attrs
    assert "faraday" not in attrs["corrections"]
    assert "taken to be still there" in attrs["warnings"][0]


def test_the_angle_layer_is_in_degrees_and_pixels_and_survives_conversion(cli, product, tmp_path):
    assert cli("convert", product, tmp_path / "out").code == 0
    assert cli("process", product, tmp_path / "processed").code == 0
    for path in (product, tmp_path / "out", tmp_path / "processed"):
        layer = gpupol.open(path)["provider_angle"]
        assert (layer.dims, layer.units) == (("provider_azimuth", "provider_range"), "degree")
        np.testing.assert_allclose(layer, biomass.LUT_DEGREES, rtol=1e-6)
        np.testing.assert_allclose(layer["provider_azimuth"], biomass.LUT_LINES, atol=0.01)
        np.testing.assert_allclose(layer["provider_range"], biomass.LUT_SAMPLES, atol=0.01)


def test_the_table_and_the_orbit_are_optional(product):
    (product / TABLE).unlink()
    (product / ORBIT).unlink()
    scene = gpupol.open(product)
    assert (list(scene), scene.attrs.get("orbit")) == (list(CHANNELS), None)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<VX.*?</VX>", "", "OSV 1 of .*_orb.xml lacks VX"),
        ("<UTC>[^<]*14:50.000000</UTC>", "", "OSV 3 of .*_orb.xml lacks UTC"),
        ("(?s)<OSV>.*</OSV>", "", "has no List_of_OSVs/OSV"),
        ("14:50", "14:10", "state vectors cannot be used"),
    ],
)
def test_an_orbit_that_is_left_out_is_reported(product, old, new, cause):
    (product / ORBIT).write_text(re.sub(old, new, biomass.orbit(), count=1))
    attrs = gpupol.open(product).attrs
    assert "orbit" not in attrs
    assert re.search(f"orbit is left out: .*{cause}", attrs["warnings"][0])


def _dummy(kind):
    """Any valid text of a simple type."""
    guesses = ["0", "1", "false", "2026-01-01T00:00:00.000000", "0001", "BIOMASS", "OPER"]
    guesses += [f"{scale}=2026-01-01T00:00:00" for scale in ("UTC", "TAI", "UT1")]
    guesses += [f"{guess}.000000" for guess in guesses] + ["AUX_ORB___", "bio_a_orb"]
    return next(g for g in [*map(str, kind.enumeration or ()), *guesses] if kind.is_valid(g))


def _complete(element, declared):
    """Add whatever else the schema requires. What is already there stays as it is."""
    kind = declared.type
    for name, attribute in getattr(kind, "attributes", {}).items():
        if attribute.use == "required" and name not in element.attrib:
            element.set(name, attribute.fixed or _dummy(attribute.type))
    if kind.has_simple_content():
        element.text = element.text or _dummy(kind if kind.is_simple() else kind.content)
        return
    position = 0
    for child in kind.content.iter_elements():
        for _ in range(child.min_occurs - len(element.findall(child.name))):
            element.insert(position, ElementTree.Element(child.name))
        for found in element.findall(child.name):
            _complete(found, child)
            position += 1


@pytest.mark.parametrize(
    ("name", "xsd"), [(MAIN, "bio-l1ab-main-annotation.xsd"), (ORBIT, "bio-aux-orbit.xsd")]
)
def test_the_test_annotations_fit_esas_schemas(product, data, name, xsd):
    before = gpupol.open(product).attrs
    schema = xmlschema.XMLSchema(data / "biomass-xsd" / xsd, allow="local")
    tree = ElementTree.parse(product / name)
    _complete(tree.getroot(), schema.elements[tree.getroot().tag])
    schema.validate(tree)
    tree.write(product / name)
    assert gpupol.open(product).attrs == before


_BOMB = "<!DOCTYPE a [<!ENTITY b 'bbbb'><!ENTITY c '&b;&b;&b;'>]><mainAnnotation>"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: replace(p / MAIN, ">SCS<", ">DGM<"), "DGM product, which has no phase"),
        (lambda p: replace(p / MAIN, "productType>", "other>"), "lacks .*/productType"),
        (lambda p: replace(p / MAIN, "numberOfLines>", "other>"), "lacks .*/numberOfLines"),
        (lambda p: replace(p / MAIN, "Samples>29<", "Samples><"), "lacks .*/numberOfSamples"),
        (lambda p: replace(p / MAIN, "Lines>37<", "Lines>38<"), "annotation describes 38x29"),
        (lambda p: replace(p / MAIN, "<mainAnnotation>", _BOMB), "DOCTYPE"),
        (lambda p: replace(p / MAIN, "</mainAnnotation>", ""), "not well-formed"),
        (lambda p: replace(p / MAIN, ">4.4<", ">4,4<"), "azimuthPixelSpacing as '4,4'"),
        (lambda p: replace(p / MAIN, '"Hz">435000000.0', '"MHz">435'), "in Hz, not in MHz"),
        (lambda p: replace(p / MAIN, "Applied>true", "Applied>yes"), "true or false"),
        (lambda p: replace(p / MAIN, "T10:15:00.500000", ""), "a time like"),
        (lambda p: replace(p / ORBIT, "EARTH_FIXED", "TRUE_DATE"), "must be EARTH_FIXED"),
        (lambda p: (p / MAIN).unlink(), "lacks its annotation"),
        (lambda p: (p / PHASE).unlink(), "lacks its phase"),
        (lambda p: (p / PHASE).write_bytes((p / PHASE).read_bytes()[:-9]), "tiff is truncated"),
        (lambda p: (p / TABLE).write_bytes((p / TABLE).read_bytes()[:-9]), "nc is truncated"),
    ],
)
def test_faults_are_named(product, change, cause):
    change(product)
    with pytest.raises(gpupol.InputError, match=cause):
        gpupol.open(product)


def test_a_symmetrised_stack_is_refused(tmp_path):
    channels = {"HH": CHANNELS["HH"], "XX": CHANNELS["HV"], "VV": CHANNELS["VV"]}
    with pytest.raises(gpupol.InputError, match="HV was averaged with VH"):
        gpupol.open(biomass.write_product(tmp_path, channels, productType="STA"))


def test_the_providers_layers_and_height_as_esas_writer_stores_them(data):
    scene = gpupol.open(next((data.parent / "cases/products/biomass-corrected").iterdir()))
    assert scene.shell_height == 380e3
    assert scene.corrections == ["faraday", "distortion", "phase_screen", "group_delay"]
    np.testing.assert_allclose(scene.provider_angle, 59.5, rtol=1e-6)
    np.testing.assert_allclose(scene.provider_phase_screen, 3)
    # A two-way phase of 3 radians at 435 MHz, as a path and as electrons.
    path = 3 * 299792458 / 435e6 / (4 * np.pi)
    np.testing.assert_allclose(scene.provider_range_shift, path, rtol=1e-5)
    np.testing.assert_allclose(scene.provider_tec, path * 435e6**2 / 40.31e16, rtol=1e-3)
    assert not scene.provider_azimuth_shift.any()


@pytest.mark.parametrize(
    ("changes", "corrections", "warning"),
    [
        ({"overallProductQualityIndex": str(1 << 28)}, [], "geomagnetic equator"),
        ({"overallProductQualityIndex": str(1 << 24)}, ["phase_screen"], "380 km is a fallback"),
        ({"overallProductQualityIndex": str(1 << 25)}, ["phase_screen"], "380 km is a fallback"),
        ({"missionPhaseID": "COM"}, ["phase_screen"], "commissioning"),
        ({"autofocusShiftsApplied": "true"}, ["phase_screen", "autofocus"], ""),
    ],
)
def test_what_was_done_is_believed_over_what_was_asked(tmp_path, changes, corrections, warning):
    scene = gpupol.open(biomass.write_product(tmp_path, CHANNELS, **changes))
    assert scene.corrections == ["faraday", "distortion", *corrections]
    assert [warning in text for text in scene.warnings] == [True] * bool(warning)


def test_an_unknown_height_is_left_out(tmp_path):
    folder = biomass.write_product(tmp_path, CHANNELS, ionosphereHeightUsed="-1")
    assert "shell_height" not in gpupol.open(folder).attrs


def test_products_downloaded_into_one_flat_folder(product, tmp_path):
    flat, expected = tmp_path / "flat", gpupol.open(product).attrs
    flat.mkdir()
    files = [file for file in product.rglob("*") if file.is_file()]
    for file in files:
        (flat / file.name).write_bytes(file.read_bytes())
    found = assert_holds(flat, CHANNELS, atol=6e-4)
    assert found.attrs | {"provenance": 0} == expected | {"provenance": 0}
    assert "provider_angle" in found

    for file in files:
        file.rename(flat / file.name.replace("_f001", "_f002"))
    with pytest.raises(gpupol.InputError, match="give a file of the product that you want"):
        gpupol.open(flat)
    assert gpupol.open(flat / f"{biomass.STEM}_annot.xml").orbit == expected["orbit"]


def test_a_polsarpro_folder_keeps_the_providers_angle(product, tmp_path):
    gpupol.write(gpupol.open(product, lines="4:"), tmp_path / "S2", format="polsarpro")
    layer = gpupol.open(tmp_path / "S2")["provider_angle"]
    np.testing.assert_allclose(layer, biomass.LUT_DEGREES, rtol=1e-6)
    np.testing.assert_allclose(layer["provider_azimuth"], biomass.LUT_LINES - 4, atol=0.01)
