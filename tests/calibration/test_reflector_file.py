import numpy as np
import pytest

import gpupol
from gpupol.calibration.reflector_file import pixels_of, read_reflectors
from gpupol.geometry import wgs84
from gpupol.options.values import Pair
from gpupol.scenes.channels import metadata_of

HEADER = (
    '"Corner reflector ID","Latitude (deg)","Longitude (deg)","Height above ellipsoid (m)",'
    '"Azimuth (deg)","Tilt / Elevation angle (deg)","Side length (m)"\n'
)
RIO_BRANCO = "-9.713117,-68.172822,0,180,0,2.5"


def _read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "reflectors.csv").write_text(text, encoding)
    return read_reflectors(tmp_path / "reflectors.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        HEADER + "A,0,90,100.5,180,0,2.5\n",
        "# survey\nA,0,90,100.5,180,0,2.5\n",
        "A, 0, 90, 100.5, 180, 0, 2.5, 2020-01-01T00:00:00.000000000, 7, 0, 0, 0\n",
        "Survey of 2020\nHeight (m);Lon;Lat;Name\n100,5;90;0;A\n;;;\n",
    ],
)
def test_each_form_gives_the_position(tmp_path, text, encoding):
    (found,) = _read(tmp_path, text, encoding)
    assert (found.name, found.usable) == ("A", True)
    np.testing.assert_allclose(found.position, [0, 6378137 + 100.5, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "lists no reflector"),
        (HEADER, "lists no reflector"),
        (HEADER + "A,120,9,0,180,0,2.5", "Line 2 .* latitude"),
        (HEADER + "A,nan,9,0,180,0,2.5", "latitude"),
        (HEADER + "A,10,9", "height"),
        (HEADER + "A,9,71,68,17,0,180,0,2,5", "more cells"),
        ("id;lat;lon;height\nA;1;2;1,234", "decimal point"),
        ("id,lat,lon,height,date\nA,1,2,3,01/02/2024", "ISO 8601"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, words):
    with pytest.raises(gpupol.InputError, match=words):
        _read(tmp_path, text)


def test_the_last_survey_before_the_scene_decides(tmp_path, palsar_chip):
    metadata = metadata_of(gpupol.open(palsar_chip))
    surveys = [
        ("mended", 2005, 7), ("mended", 2004, 0), ("mended", 2020, 0),
        ("fallen", 2004, 7), ("fallen", 2005, 5), ("later", 2020, 7),
    ]  # fmt: skip
    lines = [f"{name},{RIO_BRANCO},{year}-01-01,{valid},0,0,0" for name, year, valid in surveys]
    lines.append("elsewhere,-9.8,-68.17,0,180,0,2.5,2005-01-01,7,0,0,0")
    listed = _read(tmp_path, "\n".join(lines))
    mirrored = wgs84.sight(metadata.replace(look_side="left"), [50], [25]).ground[0, 0]
    listed.append(listed[0]._replace(name="across the track", position=mirrored))
    assert pixels_of(listed, metadata, Pair(100, 50)) == {"mended": (50, 25)}
    with pytest.raises(gpupol.InputError, match="trihedral"):
        pixels_of(listed, metadata.without("orbit"), Pair(100, 50))
