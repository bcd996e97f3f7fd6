"""BEAM-DIMAP products, laid out as SNAP writes them. It imports nothing of gpupol's."""

import numpy as np

HEADER = """ENVI
description = {{Sentinel Application Platform (SNAP) - Unit: real}}
samples = {1}
lines = {0}
bands = 1
header offset = 0
file type = ENVI Standard
data type = {code}
interleave = bsq
byte order = 1
band names = {{ {name} }}
data gain values = {{1.0}}
data offset values = {{0.0}}
"""
ABSTRACTED = {
    "MISSION": ("", "ALOS2"),
    "antenna_pointing": ("", "right"),
    "first_line_time": ("utc", "15-NOV-2018 12:50:05.140583"),
    "range_spacing": ("m", 2.86),
    "azimuth_spacing": ("m", 3.2),
    "radar_frequency": ("MHz", 1236.5),
    "line_time_interval": ("s", 4.7e-4),
    "srgr_flag": ("flag", 0),
    "map_projection": ("", "-"),
    "is_terrain_corrected": ("flag", 0),
    "slant_range_to_first_pixel": ("m", 798992.1),
    "range_bandwidth": ("MHz", 42.0),
    "azimuth_bandwidth": ("Hz", 99999.0),
}


def _items(table):
    return "\n".join(
        f'<MDATTR name="{name}" unit="{unit}" mode="rw">{value}</MDATTR>'
        for name, (unit, value) in table.items()
    )


def _vector(number):
    turn, time = 0.5 + 1.06e-2 * number, f"15-NOV-2018 12:50:{10 * number:02}.000000"
    position = 7.07e6 * np.array([np.cos(turn), 0, np.sin(turn)])
    velocity = 7.07e6 * 1.06e-3 * np.array([-np.sin(turn), 0, np.cos(turn)])
    names = [f"{axis}_{kind}" for kind in ("pos", "vel") for axis in "xyz"]
    table = {name: ("", value) for name, value in zip(names, [*position, *velocity], strict=True)}
    return (
        f'<MDElem name="orbit_vector{number + 1}">{_items({"time": ("", time)} | table)}</MDElem>'
    )


def write(folder, channels, dtype=">f4", operator="Read", **changes):
    (folder / "scene.data").mkdir(parents=True)
    parts = {
        f"{letter}_{name}": part
        for name, values in channels.items()
        for letter, part in (("i", values.real), ("q", values.imag))
    }
    files = bands = ""
    for index, (name, values) in enumerate(parts.items()):
        values.astype(dtype).tofile(folder / f"scene.data/{name}.img")
        header = HEADER.format(*values.shape, code={">f4": 4, ">i2": 2}[dtype], name=name)
        (folder / f"scene.data/{name}.hdr").write_text(header)
        files += f"""<Data_File><DATA_FILE_PATH href="scene.data/{name}.hdr" />
            <BAND_INDEX>{index}</BAND_INDEX></Data_File>"""
        bands += f"""<Spectral_Band_Info><BAND_INDEX>{index}</BAND_INDEX>
            <BAND_NAME>{name}</BAND_NAME><SCALING_FACTOR>1.0</SCALING_FACTOR>
            <NO_DATA_VALUE_USED>true</NO_DATA_VALUE_USED><NO_DATA_VALUE>0.0</NO_DATA_VALUE>
            </Spectral_Band_Info>"""
    table = {n: (unit, changes.get(n, value)) for n, (unit, value) in ABSTRACTED.items()}
    (folder / "scene.dim").write_text(f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<Dimap_Document name="scene.dim">
  <Raster_Dimensions><NCOLS>{values.shape[1]}</NCOLS><NROWS>{values.shape[0]}</NROWS>
  </Raster_Dimensions>
  <Data_Access>{files}</Data_Access>
  <Image_Interpretation>{bands}<Spectral_Band_Info><BAND_INDEX>{len(parts)}</BAND_INDEX>
    <BAND_NAME>Intensity_HH</BAND_NAME><VIRTUAL_BAND>true</VIRTUAL_BAND></Spectral_Band_Info>
  </Image_Interpretation>
  <Dataset_Sources><MDElem name="metadata">
    <MDElem name="Abstracted_Metadata">{_items(table)}
      <MDElem name="Orbit_State_Vectors">{"".join(map(_vector, range(3)))}</MDElem></MDElem>
    <MDElem name="Processing_Graph"><MDElem name="node.0">{_items({"operator": ("", operator)})}
    </MDElem></MDElem>
  </MDElem></Dataset_Sources>
</Dimap_Document>
""")
    return folder / "scene.dim"
