"""BIOMASS L1a products, laid out as ESA's processor writes them. It imports nothing of gpupol's."""

from xml.etree import ElementTree

import h5py
import numpy as np
import tifffile

NAME = "BIO_S1_SCS__1S_20260423T101500_20260423T101521_I_G03_M03_C03_T010_F001_01_D0NNQP"
STEM = NAME.lower()[:-10]
ORDER = ("HH", "HV", "VH", "VV")
NO_DATA = -9999.0
FIRST_RANGE_TIME, RANGE_STEP, LINE_STEP = 5.0e-3, 1.3e-7, 6.5e-4
LUT_LINES, LUT_SAMPLES = np.array([-2.0, 14, 30]), np.array([0.0, 9, 18, 27])
LUT_DEGREES = np.array([[3.0, 4, 5, 6], [4, 5, np.nan, 7], [5, 6, 7, 8]])
LERC_ZSTD = {"compression": "lerc", "compressionargs": {"level": 1e-4, "compression": "zstd"}}


def annotation(shape, order=ORDER, **changes):
    """The elements that a reader needs. `changes` replaces their text by name; None drops one."""
    estimates = "".join(
        f"""<dcEstimate><azimuthTime>2026-04-23T10:15:{second}.000000</azimuthTime>
        <t0 units="s">5.0e-3</t0>
        <geometryDCPolynomial count="2">{constant} 1e6</geometryDCPolynomial>
        <combinedDCPolynomial count="2">{constant + 5} 1e6</combinedDCPolynomial></dcEstimate>"""
        for second, constant in (("00", 20.0), ("10", 60.0))
    )
    root = ElementTree.fromstring(f"""<mainAnnotation>
      <acquisitionInformation><mission>BIOMASS</mission><productType>SCS</productType>
        <polarisationList count="{len(order)}">
        {"".join(f"<polarisation>{name}</polarisation>" for name in order)}</polarisationList>
        <missionPhaseID>INT</missionPhaseID>
      </acquisitionInformation>
      <sarImage>
        <firstSampleSlantRangeTime units="s">{FIRST_RANGE_TIME}</firstSampleSlantRangeTime>
        <firstLineAzimuthTime>2026-04-23T10:15:00.500000</firstLineAzimuthTime>
        <rangeTimeInterval units="s">{RANGE_STEP}</rangeTimeInterval>
        <azimuthTimeInterval units="s">{LINE_STEP}</azimuthTimeInterval>
        <azimuthPixelSpacing units="m">4.4</azimuthPixelSpacing>
        <numberOfSamples>{shape[1]}</numberOfSamples><numberOfLines>{shape[0]}</numberOfLines>
        <noDataValue>{NO_DATA}</noDataValue>
      </sarImage>
      <instrumentParameters>
        <radarCarrierFrequency units="Hz">435000000.0</radarCarrierFrequency>
      </instrumentParameters>
      <processingParameters><dcMethod>Combined</dcMethod><dcValue units="Hz">-3.0</dcValue>
        <rangeProcessingParameters><processingBandwidth units="Hz">6e6</processingBandwidth>
        </rangeProcessingParameters>
        <azimuthProcessingParameters><processingBandwidth units="Hz">850</processingBandwidth>
        </azimuthProcessingParameters>
        <polarimetricCorrectionFlag>true</polarimetricCorrectionFlag>
        <faradayRotationCorrectionFlag>true</faradayRotationCorrectionFlag>
        <ionosphericPhaseScreenCorrectionFlag>true</ionosphericPhaseScreenCorrectionFlag>
        <groupDelayCorrectionFlag>false</groupDelayCorrectionFlag>
      </processingParameters>
      <dopplerParameters><dcEstimateList count="2">{estimates}</dcEstimateList></dopplerParameters>
      <ionosphereCorrection>
        <ionosphereHeightUsed units="m">380000</ionosphereHeightUsed>
        <faradayRotationCorrectionApplied>true</faradayRotationCorrectionApplied>
        <autofocusShiftsApplied>false</autofocusShiftsApplied>
      </ionosphereCorrection>
      <quality><overallProductQualityIndex>16</overallProductQualityIndex></quality>
    </mainAnnotation>""")
    for name, text in changes.items():
        parent = root.find(f".//{name}/..")
        parent.find(name).text = text
        if text is None:
            parent.remove(parent.find(name))
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def orbit():
    """A circle over the equator and the poles, with the scene near 30° N."""
    vectors, radius, rate = "", 7.044e6, 1.068e-3
    for second in range(0, 60, 10):
        turn = np.deg2rad(30) + rate * second
        position = radius * np.array([np.cos(turn), 0, np.sin(turn)])
        velocity = radius * rate * np.array([-np.sin(turn), 0, np.cos(turn)])
        vectors += f"<OSV><UTC>UTC=2026-04-23T10:{14 + (second + 30) // 60}:"
        vectors += f"{(second + 30) % 60:02}.000000</UTC>"
        for prefix, unit, vector in (("", "m", position), ("V", "m/s", velocity)):
            for axis, value in zip("XYZ", vector, strict=True):
                vectors += f'<{prefix}{axis} unit="{unit}">{value:+.6f}</{prefix}{axis}>'
        vectors += "</OSV>\n"
    return f"""<Earth_Observation_File>
      <Earth_Observation_Header><Variable_Header><Ref_Frame>EARTH_FIXED</Ref_Frame>
      </Variable_Header></Earth_Observation_Header>
      <Data_Block type="xml"><List_of_OSVs count="6">{vectors}</List_of_OSVs></Data_Block>
    </Earth_Observation_File>"""


def write_product(folder, channels, *, tiff=None, **changes):
    root, order = folder / NAME, list(channels)
    (root / "annotation" / "navigation").mkdir(parents=True)
    (root / "measurement").mkdir()
    values = np.stack(list(channels.values()))
    items = f'<Item name="PolarisationsSequence">{" ".join(order)}</Item>'
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"), (42113, "s", 0, "-9999")]
    options = {"tile": (16, 16), "planarconfig": "separate", "extratags": tags, **LERC_ZSTD}
    options |= tiff or {}
    for part, planes in (("abs", np.abs(values)), ("phase", np.angle(values))):
        planes = np.where(np.isnan(values), NO_DATA, planes).astype(np.float32)
        planes = planes if options["planarconfig"] == "separate" else np.moveaxis(planes, 0, -1)
        path = root / "measurement" / f"{STEM}_i_{part}.tiff"
        tifffile.imwrite(path, planes, photometric="minisblack", metadata=None, **options)
    (root / f"{NAME.lower()}.xml").write_text(
        '<bio:EarthObservation xmlns:bio="http://earth.esa.int/biomass/1.0" '
        'xmlns:sar="http://www.opengis.net/sar/2.1"><bio:Acquisition><sar:antennaLookDirection>'
        "LEFT</sar:antennaLookDirection></bio:Acquisition></bio:EarthObservation>"
    )
    main = annotation(values.shape[1:], sorted(order), **changes)
    (root / "annotation" / f"{STEM}_annot.xml").write_bytes(main)
    (root / "annotation" / "navigation" / f"{STEM}_orb.xml").write_text(orbit())
    with h5py.File(root / "annotation" / f"{STEM}_lut.nc", "w") as table:
        table.attrs["referenceAzimuthTime"] = np.bytes_("2026-04-23T10:15:00.000000")
        table["relativeAzimuthTimeSLC"] = np.float32(0.5 + LUT_LINES * LINE_STEP)
        table["slantRangeTimeSLC"] = np.float32(FIRST_RANGE_TIME + LUT_SAMPLES * RANGE_STEP)
        layer = np.nan_to_num(np.deg2rad(LUT_DEGREES), nan=NO_DATA).astype(np.float32)
        table["ionosphereCorrection/faradayRotation"] = layer
        table["ionosphereCorrection/faradayRotation"].attrs["_FillValue"] = np.float32([NO_DATA])
    return root
