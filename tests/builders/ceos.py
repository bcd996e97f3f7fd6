"""ALOS level 1.1 products, built from JAXA's record layouts. It imports nothing of gpupol's."""

import struct

import numpy as np

NAMES = {"ALOS": "ALPSRP066490900-P1.1__A", "ALOS2": "ALOS2015976960-140909-HBQR1.1__A"}
NAMES["ALOS4"] = "ALOS40862510250923HBQPRD0809-1.1__-"
PREFIXES = {"ALOS": 412, "ALOS2": 544, "ALOS4": 800}
LINE_RATE = 2122.318
FIRST_SECOND = 16427.052317
"""Of 9 September 2014."""
NEAR_RANGE = 801_234


def _record(number, codes, length, fields):
    """`fields` maps an offset to a width and a value. Numbers are set to the right."""
    content = bytearray(struct.pack(">I4BI", number, *codes, length).ljust(length))
    for offset, (width, value) in fields.items():
        text = value.ljust(width) if isinstance(value, str) else str(value).rjust(width)
        assert len(text) == width
        content[offset : offset + width] = text.encode()
    return bytes(content)


def leader(mission, summary=None, transmit_imbalance=1.0):
    described = {
        396: (16, mission),
        476: (8, -90.0),
        500: (16, 0.2360571),
        710: (16, 16.0),
        1094: (16, "1.1"),
        1238: (16, 1355.9),
        1254: (16, 14000.0),
    }
    length = 4680 if mission == "ALOS4" else 4096
    offsets = (2282, 2330, 2346) if mission == "ALOS4" else (1686, 1734, 1750)
    if mission == "ALOS4":  # each Doppler block has three terms for each of four scans
        starts = (*range(1414, 1798, 16), *range(1830, 2214, 16))
        described |= dict.fromkeys(starts, (16, "0.8326155".rjust(16)))
    described |= {at: (16, value) for at, value in zip(offsets, (3.56, 90.0, -0.1), strict=True)}
    turn = 1.06e-3 * 60 * np.arange(28)
    circle = np.stack([np.cos(turn), 0 * turn, np.sin(turn)], axis=1)
    tangent = np.stack([-np.sin(turn), 0 * turn, np.cos(turn)], axis=1)
    vectors = np.hstack([7.07e6 * circle, 7.07e6 * 1.06e-3 * tangent]).ravel()
    platform = {140: (4, 28), 144: (4, 2014), 148: (4, 9), 152: (4, 9), 204: (64, "ECR")}
    platform |= {160: (22, 15600.0), 182: (22, 60.0)}
    platform |= {386 + 22 * n: (22, f"{value:22.15E}") for n, value in enumerate(vectors)}
    matrices = [1.0, 0, 0, 0, 0, 0, transmit_imbalance, 0, 1.0, 0, 0, 0, 0, 0, 1.0, 0]
    return b"".join(
        [
            _record(1, (11, 192, 18, 18), 720, {}),
            _record(2, (18, 10, 18, 20), length, described | (summary or {})),
            _record(3, (18, 30, 18, 20), 4680, platform),
            _record(4, (18, 40, 18, 20), 8192, {}),
            _record(
                5, (18, 50, 18, 20), 9860, {36 + 16 * n: (16, v) for n, v in enumerate(matrices)}
            ),
        ]
    )


def image(mission, channel, values, *, prf=LINE_RATE, fills=None, invalid=()):
    """`fills` gives some lines' counts of left and right fill pixels."""
    (lines, width), prefix = values.shape, PREFIXES[mission]
    length = prefix + 8 * width
    fields = {180: (6, lines), 186: (6, length), 216: (4, 32), 220: (4, 2), 224: (4, 8)}
    fields |= {232: (4, 1), 236: (8, lines), 248: (8, width), 276: (4, prefix)}
    fields |= {280: (8, 8 * width), 288: (4, 0), 400: (28, "COMPLEX*8"), 428: (4, "C*8")}
    records = [_record(1, (50, 192, 18, 18), 720, fields)]
    for line, pixels in enumerate(values):
        left, right = (fills or {}).get(line, (0, 0))
        second = FIRST_SECOND + line / LINE_RATE
        head = struct.pack(">I4BI", line + 2, 50, 10, 18, 20, length)
        head += struct.pack(">6I", line + 1, 1, left, width - left - right, right, 0)
        head += struct.pack(">3I", 2014, 252, int(second * 1e3))
        head += struct.pack(">4HI", 4, 0, *map("HV".index, channel), round(prf * 1e3))
        head = head.ljust(84, b"\0") + struct.pack(">Q", round(second * 1e6) * (prefix >= 544))
        head += struct.pack(">2I", 0, line in invalid)
        head = head.ljust(116, b"\0") + struct.pack(
            ">I", NEAR_RANGE * (100 if prefix == 800 else 1)
        )
        records.append(head.ljust(prefix, b"\0") + pixels.astype(">c8").tobytes())
    return b"".join(records)


def write_product(folder, channels, mission="ALOS2", *, leader_bytes=None, **lines):
    folder.mkdir(exist_ok=True)
    name = NAMES[mission]
    (folder / f"LED-{name}").write_bytes(leader_bytes or leader(mission))
    (folder / f"VOL-{name}").write_bytes(_record(1, (192, 192, 18, 18), 360, {}))
    (folder / "summary.txt").write_text('Lbi_ProcessLevel="1.1"\n')
    for channel, values in channels.items():
        (folder / f"IMG-{channel}-{name}").write_bytes(image(mission, channel, values, **lines))
    return folder
