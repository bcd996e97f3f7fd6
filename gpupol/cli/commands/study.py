"""The `study` commands."""

from collections.abc import Callable
from typing import Any

import click

import gpupol
from gpupol.cli.folders import Folder, folder_line, writes_folder
from gpupol.cli.inputs import INPUT, Command, opens
from gpupol.cli.options import with_options
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import study
from gpupol.options.declaration import Option
from gpupol.options.focusing import STUDY_CONTAMINATION
from gpupol.options.studies import STUDY_ESTIMATORS, STUDY_SIGNATURES, Steps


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


def _studies_scene(*options: Option) -> Callable[[Command], Command]:
    """Add the optional argument IN, passed opened as `scene`, and these options."""

    def briefly(option: Option) -> Option:
        # click would list every value of a default sweep.
        if not isinstance(option.default, Steps):
            return option
        return option.but(help=f"{option.help} The default is {option.default!r}.", default=None)

    def decorate(function: Command) -> Command:
        scene = click.argument("scene", metavar="[IN]", type=INPUT, required=False)
        return scene(with_options(*map(briefly, options))(opens("scene")(function)))

    return decorate


@command(study, "estimators", text=_estimator_table)
@_studies_scene(*STUDY_ESTIMATORS)
@writes_folder
def study_estimators(output: Folder, **options: Any) -> Fields:
    """Find the bias and scatter of each estimator, under each fault of a radar.

    The scatterers are a simulated land-cover class, or the scene IN. The first four sweeps each add
    one fault to a perfect radar.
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
@_studies_scene(*STUDY_SIGNATURES)
@writes_folder
def study_signatures(output: Folder, **options: Any) -> Fields:
    """Show what rotation, or an azimuth slope, does to backscatter.

    The default is six land-cover classes measured at L-band. The scene IN is a class too.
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
@with_options(*STUDY_CONTAMINATION)
@writes_folder
def study_contamination(output: Folder, **options: Any) -> Fields:
    """Compare the leakage between channels of traditional focusing and of the PMF."""
    from gpupol.report.studies import contamination_files
    from gpupol.report.tables import records

    result = gpupol.study_contamination(**options)
    tables, plots = contamination_files(result)
    return {
        **{row.pop("focusing"): row for row in records(tables["summary"])},
        "tec_error": options["tec_error"],
        **output.write(result, tables, plots),
    }
