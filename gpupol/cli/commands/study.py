"""The `study` commands."""

from collections.abc import Callable
from typing import Any

import click

import gpupol
from gpupol.cli import shared
from gpupol.cli.covers import takes_ground
from gpupol.cli.folders import Folder, folder_line, writes_folder
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import study


def _estimator_table(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    parts = [f"On {fields['cover']!r}, the worst over each sweep, in degrees"]
    for name, title in (("bias", "|bias|"), ("std", "std")):
        worst: dict[str, Fields] = {}
        for sweep, rows in fields["sweeps"].items():
            for row in rows:
                line = worst.setdefault(row["estimator"], {title: row["estimator"]})
                values = [abs(v) for v in (line.get(sweep), row[name]) if v is not None]
                line[sweep] = max(values, default=None)
        parts.append(aligned(worst.values(), 3))
    return "\n\n".join([*parts, folder_line(fields)])


def _sweep(option: str, unit: str, default: str) -> Callable[..., Any]:
    return click.option(
        option, type=shared.Numbers(), metavar=f"{unit},...", help=f"A sweep. By default {default}."
    )


@command(study, "estimators", text=_estimator_table)
@click.option("--cover", help="One cover, as in study signatures. By default bare-soil.")
@takes_ground
@click.option("--estimator", default="all", metavar="NAME,...", help="Those to compare.")
@click.option("--angle", default=10.0, metavar="DEG", help="The true angle, where it is not swept.")
@click.option("--looks", default="10x10", metavar="AxR", help="Pixels in a cell.")
@click.option("--cells", default=2000, help="Cells behind each figure.")
@_sweep("--snr", "DB", "0 to 20")
@_sweep("--imbalance", "DB", "0 to 1")
@_sweep("--imbalance-phase", "DEG", "0 to 10")
@_sweep("--crosstalk", "DB", "-40 to -10")
@_sweep("--true-angle", "DEG", "-45 to 45")
@shared.distortion
@click.option("--system-snr", default=20.0, metavar="DB", help="For the sweep of the true angle.")
@shared.seed
@writes_folder
def study_estimators(output: Folder, **options: Any) -> Fields:
    """Bias and scatter of each estimator, under each fault of a radar.

    The ground is a simulated cover, or the scene IN. The first four sweeps each add one fault to a
    perfect radar. The true angle is swept on a typical radar, or on that of --distortion.
    """
    from gpupol.report.studies import estimator_files
    from gpupol.report.tables import records

    result = gpupol.study_estimators(**{k: v for k, v in options.items() if v is not None})
    tables, plots = estimator_files(result)
    sweeps = {name: records(table) for name, table in tables.items()}
    return {**output.write(result, tables, plots), "sweeps": sweeps}


_HEADLINE_ANGLES = (3, 5, 10, 20, 40, 90)
_HEADLINES = {
    "cover": "cover",
    "angle": "angle",
    "hh_change": "ΔHH dB",
    "vv_change": "ΔVV dB",
    "hv_change": "ΔHV dB",
    "hh_hv_correlation": "ρ(HH,HV)",
    "hh_vv_phase_change_deg": "ΔHH-VV °",
    "hh_coherence": "repeat HH",
}


def _signature_table(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    groups: dict[str, list[Fields]] = {}
    angles = {row["angle"] for row in fields["signatures"]}
    shown = angles if len(angles) <= 12 else angles.intersection(_HEADLINE_ANGLES) or angles
    for row in fields["signatures"]:
        if row["angle"] in shown:
            title = f"{row['effect'].capitalize()}, noise floor {row['noise_floor']:g} dB"
            groups.setdefault(title, []).append({v: row[k] for k, v in _HEADLINES.items()})
    parts = [f"{title}\n{aligned(rows)}" for title, rows in groups.items()]
    return "\n\n".join([*parts, folder_line(fields)])


@command(study, "signatures", text=_signature_table)
@click.option(
    "--cover",
    multiple=True,
    help="A name, measured, models, or a sum like '0.7*canopy+0.3*double-bounce'. May be repeated.",
)
@takes_ground
@click.option("--true-angle", type=shared.Numbers(), metavar="DEG,...", help="By default 0 to 90.")
@click.option(
    "--noise-floor", type=shared.Numbers(), default="-30", metavar="DB,...", help="In each channel."
)
@writes_folder
def study_signatures(output: Folder, **options: Any) -> Fields:
    """What rotation, or a slope, does to backscatter.

    By default for six measured L-band covers. The scene IN, if given, is a cover too.
    """
    from gpupol.report.studies import signature_files
    from gpupol.report.tables import records

    result = gpupol.study_signatures(**{k: v for k, v in options.items() if v is not None})
    tables, plots = signature_files(result)
    return {name: records(table) for name, table in tables.items()} | output.write(
        result, tables, plots
    )


def _contamination_table(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    rows = [
        {"": name, **{method: f"{fields[method][name]:.4g}" for method in ("traditional", "pmf")}}
        for name in fields["pmf"]
    ]
    heading = (
        f"Rotation {fields['angle_deg']:.1f}° at the centre of the aperture and band. "
        f"The PMF's TEC is {100 * fields['tec_error']:g}% wrong."
    )
    return "\n".join([heading, aligned(rows), folder_line(fields)])


@command(study, "contamination", text=_contamination_table)
@click.option("--frequency", default=300e6, metavar="HZ", help="Centre frequency.")
@click.option("--range-bandwidth", default=8e6, metavar="HZ", help="Of the chirp.")
@click.option("--platform-height", default=500e3, metavar="M", help="Of the platform.")
@click.option("--incidence", default=60.0, metavar="DEG", help="Over flat ground.")
@click.option("--aperture", default=50e3, metavar="M", help="Length of the synthetic aperture.")
@click.option("--tec", default=50.0, metavar="TECU", help="Vertical electron content.")
@click.option(
    "--field-along-look", default=50e3, metavar="NT", help="Magnetic field along the look."
)
@click.option(
    "--field-along-track", default=0.0, metavar="NT", help="Magnetic field along the track."
)
@click.option("--tec-error", default=0.01, help="Fraction by which the PMF's TEC is wrong.")
@click.option("--power-ratio", default=10.0, help="(HH + VV) / HV, for the biomass error.")
@writes_folder
def study_contamination(output: Folder, **options: Any) -> Fields:
    """Leakage between channels: traditional focusing beside the PMF."""
    from gpupol.report.studies import contamination_files
    from gpupol.report.tables import records

    result = gpupol.study_contamination(**options)
    tables, plots = contamination_files(result)
    return {
        **{row.pop("focusing"): row for row in records(tables["summary"])},
        "tec_error": options["tec_error"],
        **output.write(result, tables, plots),
    }
