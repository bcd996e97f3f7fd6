"""IONEX: every real file against a plain reading of it, and files built to order."""

import gzip
import re
from datetime import UTC, datetime, timedelta

import ncompress
import numpy as np
import pytest
import unlzw3

import gpupol
from gpupol.ionosphere import ionex
from gpupol.ionosphere.ionex import read_ionex

REAL = [
    "gnss-lab/ionex_file.00i",
    "spinifex/IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz",
    "spinifex/casg0010.99i.Z",
    "spinifex/codg0080.20i.Z",
]
DAY = datetime(2020, 3, 1, tzinfo=UTC)


def plain_reading(path):
    """Epoch and values of each map, by splitting on spaces."""
    expand = {".gz": gzip.decompress, ".Z": unlzw3.unlzw}.get(path.suffix, bytes)
    text = expand(path.read_bytes()).decode("latin-1")
    for body in re.findall(r"START OF TEC MAP *\n(.*?)\n[^\n]*END OF TEC MAP", text, re.DOTALL):
        epoch, *lines = body.splitlines()
        year, month, day, hour, minute, second = (int(float(word)) for word in epoch.split()[:6])
        time = datetime(year, month, day, tzinfo=UTC) + timedelta(
            0, hour * 3600 + minute * 60 + second
        )
        values = [int(word) for line in lines if "LAT" not in line for word in line.split()]
        yield time, np.reshape(values, (71, 73))


@pytest.mark.parametrize("name", REAL)
def test_every_real_file(data, name):
    maps, expected = read_ionex(data / name), list(plain_reading(data / name))
    assert len(maps.maps) == len(expected) >= 12
    assert maps.shell_height in (350e3, 450e3)
    lat, lon = np.meshgrid(np.arange(87.5, -88, -2.5), np.arange(-180, 180, 5), indexing="ij")
    for time, values in expected:
        known = values[:, :-1] != 9999
        np.testing.assert_allclose(
            maps.vertical_tec(time, lat[known], lon[known]), values[:, :-1][known] / 10
        )


def test_a_real_file_cut_short_is_refused(data):
    with pytest.raises(gpupol.InputError, match="truncated"):
        read_ionex(data / "spinifex" / "uqrg0010.25i.truncated.zip")


def sunlit(time, lat, lon):
    """Fixed to the Sun, and linear in latitude, so that interpolation should be exact on it."""
    hours = (time - DAY) / timedelta(hours=1)
    return 30 + lat / 10 + np.abs((lon + 15 * hours) % 360 - 180) / 10


def ionex_text(start=DAY, hours=(0, 2, 4), tec=sunlit):
    def line(content, label):
        return f"{content:<60}{label}\n"

    text = line("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE")
    text += line(f"{len(hours):6}", "# OF MAPS IN FILE")
    text += line("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT")
    text += line("    60.0 -60.0 -30.0", "LAT1 / LAT2 / DLAT")
    text += line("  -180.0 180.0  15.0", "LON1 / LON2 / DLON")
    text += line("    -2", "EXPONENT") + line("", "END OF HEADER")
    for kind, factor in (("TEC", 100), ("RMS", 1)):
        for number, time in enumerate((start + timedelta(hours=hour) for hour in hours), 1):
            text += line(f"{number:6}", f"START OF {kind} MAP")
            text += line("".join(f"{n:6}" for n in time.timetuple()[:6]), "EPOCH OF CURRENT MAP")
            for lat in range(60, -61, -30):
                text += line(f"  {lat:6.1f}-180.0 180.0  15.0 450.0", "LAT/LON1/LON2/DLON/H")
                row = [f"{round(factor * tec(time, lat, lon)):5}" for lon in range(-180, 181, 15)]
                text += "".join(row[:16]) + "\n" + "".join(row[16:]) + "\n"
            text += line(f"{number:6}", f"END OF {kind} MAP")
    return text


def read(tmp_path, *contents):
    paths = [tmp_path / f"{number}.20i" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_ionex(paths)


def test_maps_turn_with_the_sun_across_midnight_and_the_dateline(tmp_path):
    maps = read(tmp_path, ionex_text(hours=(25, 27)), ionex_text(hours=(21, 23)))
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(-60, 60, 200), rng.uniform(-360, 360, 200)
    for hours in (21, 22.3, 23.99, 24.5, 27):
        time = DAY + timedelta(hours=hours)
        np.testing.assert_allclose(maps.vertical_tec(time, lat, lon), sunlit(time, lat, lon))
    assert maps.vertical_tec(time, 89, 0) == pytest.approx(sunlit(time, 60, 0))


@pytest.mark.parametrize("hours", [-0.1, 10, 24.1])
def test_a_time_with_no_map_either_side_is_refused(tmp_path, hours):
    maps = read(tmp_path, ionex_text(), ionex_text(hours=(22, 24)))
    with pytest.raises(gpupol.InputError, match="none either side"):
        maps.vertical_tec(DAY + timedelta(hours=hours), 0, 0)


def test_a_missing_value_is_never_a_number(tmp_path):
    maps = read(tmp_path, ionex_text(tec=lambda time, lat, lon: 99.99 if lat == 60 else 20))
    assert maps.vertical_tec(DAY, 30, 7) == pytest.approx(20)
    with pytest.raises(gpupol.InputError, match="no value at latitude 31"):
        maps.vertical_tec(DAY, 31, 7)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "   \n\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: ncompress.compress(text.encode()),
    ],
)
def test_however_it_was_saved(tmp_path, saved):
    assert read(tmp_path, saved(ionex_text())).vertical_tec(DAY, 30, 15) == pytest.approx(49.5)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, lambda b: ncompress.compress(b)])
def test_decompression_stops_at_the_limit(tmp_path, monkeypatch, compress):
    monkeypatch.setattr(ionex, "MOST_BYTES", 1 << 20)
    with pytest.raises(gpupol.InputError, match="over 1 MiB"):
        read(tmp_path, compress(bytes(3 << 20)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("  -180.0 180.0  15.0 ", "  -180.0 180.0   0.1 ", "larger than the file"),
        ("    60.0 -60.0 -30.0", "    60.0 -60.0  30.0", "impossible"),
        ("   450.0 450.0   0.0", "   200.0 800.0  50.0", "one shell"),
        ("HGT1 / HGT2 / DHGT", "COMMENT", "no 'HGT1"),
        ("\n 3600", "\n3600", "columns wide"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(tmp_path, old, new, words):
    assert old in ionex_text()
    with pytest.raises(gpupol.InputError, match=words):
        read(tmp_path, ionex_text().replace(old, new, 1))


@pytest.mark.parametrize("compress", [bytes, gzip.compress, lambda b: ncompress.compress(b)])
def test_fuzzed_files_are_read_or_refused(tmp_path, compress):
    rng, whole, refused = np.random.default_rng(0), compress(ionex_text().encode()), 0
    for _ in range(200):
        content = bytearray(whole[: rng.integers(len(whole))] if rng.random() < 0.2 else whole)
        for place in rng.integers(len(content), size=3) if content else ():
            content[place] = rng.choice(list(b"0189-. \ne\0\xff"))
        try:
            maps = read(tmp_path, bytes(content))
            assert np.isfinite(maps.vertical_tec(maps.maps[0].epoch, 10, 20))
        except gpupol.InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize("before", ["    60.0-180.0", "START OF TEC MAP"])
def test_an_exponent_holds_until_the_next_and_comments_may_stand_anywhere(tmp_path, before):
    lines = ionex_text(tec=lambda *_: 2).splitlines(keepends=True)
    at = [n for n, line in enumerate(lines) if before in line][1]
    lines[at:at] = [f"{'    -1':<60}EXPONENT\n", f"{'rescaled':<60}COMMENT\n"]
    maps = read(tmp_path, "".join(lines)).maps
    assert [one.tecu.mean() for one in maps] == pytest.approx([2, 20, 20])
