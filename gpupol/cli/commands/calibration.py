"""The `calibrate` command."""

import textwrap
from typing import Any

import click

import gpupol
from gpupol.cli.inputs import INPUT, opens
from gpupol.cli.options import with_options
from gpupol.cli.outputs import overwrite_option
from gpupol.cli.running import Fields, command
from gpupol.cli.tree import gpupol_command
from gpupol.options.calibration import CALIBRATE


def _as_report(fields: Fields) -> str:
    from gpupol.report.tables import aligned

    radar = [
        {
            "at mid-swath": side,
            **{
                name: f"{entry['db']:.2f} dB at {entry['phase_deg']:.1f}°"
                for name, entry in fields[side].items()
                if name != "delay_ns"
            },
            "delay_ns": fields[side].get("delay_ns", 0.0),
        }
        for side in ("receive", "transmit")
    ]
    parts = [{"part": name, **part} for name, part in fields["parts"].items()]
    noise = ", ".join(
        f"{name} {level:.1f} ± {fields['noise_std_db'][name]:.1f} dB"
        for name, level in fields["noise_db"].items()
    )
    if spread := fields["delay_std_ns"]:
        delays = f"±{spread['difference']:.2f} ns in their difference, ±{spread['sum']:.2f} in sum"
    else:
        delays = "not measured, for lack of a range spectrum or of --range-spacing"
    written = f"Written to {fields['output']}" if fields["output"] else "--output FILE saves it."
    summary = textwrap.fill(fields["summary"], 100)
    return "\n\n".join(
        [
            aligned(radar),
            f"Delays: {delays}\nNoise, at most: {noise}",
            aligned(parts, 3),
            summary,
            written,
        ]
    )


@command(gpupol_command, text=_as_report)
@click.argument("scenes", metavar="IN...", type=INPUT, nargs=-1, required=True)
@click.option("--output", metavar="FILE", help="The TOML distortion file to write.")
@overwrite_option
@opens("scenes")
@with_options(*CALIBRATE)
def calibrate(scenes: Any, **options: Any) -> Fields:
    """Estimate the radar's cross-talk, channel imbalance, delay and noise.

    The scenes IN are quad-pol, from one beam. Give the file that is written to --distortion.
    """
    return gpupol.calibrate(scenes, **options)
