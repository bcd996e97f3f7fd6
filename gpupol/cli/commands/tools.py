"""The `demo` and `doctor` commands."""

from collections.abc import Iterator

import click

import gpupol
from gpupol.cli.outputs import overwrite_option
from gpupol.cli.running import Fields, command, exit_after_printing
from gpupol.cli.tree import gpupol_command
from gpupol.errors import ResourceError


def _as_table(fields: Fields) -> str:
    rows = [
        f"{place:<14}{angles['true_deg']:>9.3f}°{angles['recovered_deg']:>11.3f}°"
        for place, angles in fields["comparison"].items()
    ]
    return "\n".join(
        [
            f"{'':<14}{'true':>10}{'recovered':>12}",
            *rows,
            f"The map is off by {fields['rms_error_deg']:.4f}° rms; its own estimate of that is "
            f"{fields['map_std_deg']:.4f}°. Backend: {fields['backend']}.",
            f"Pictures are in {fields['output']}/corrected.zarr/report",
        ]
    )


@command(gpupol_command, text=_as_table)
@click.argument("folder", metavar="[DIR]", default="gpupol-demo")
@overwrite_option
def demo(folder: str, overwrite: bool) -> Fields:
    """Simulate a scene, process it, and compare with the truth."""
    return gpupol.demo(folder, overwrite=overwrite)


def _as_report(fields: Fields) -> str:
    lines = [f"gpupol {fields['version']} on Python {fields['python']}", _choice(fields), ""]
    for name, report in fields["backends"].items():
        first, *rest = _backend_lines(report)
        lines += [f"{name:<7}{first}", *(f"{'':<7}{line}" for line in rest)]
    return "\n".join([*lines, "", _verdict(fields)])


def _choice(fields: Fields) -> str:
    if fields["forced"]:
        return f"Backend: {fields['forced']}, forced by --backend or GPUPOL_BACKEND."
    return f"Backend: {fields['backend']}, the fastest that can run here."


def _backend_lines(report: Fields) -> Iterator[str]:
    if not report["available"]:
        yield f"not available: {report['reason']}"
        yield f"To fix it: {report['fix']}"
        return
    yield "available"
    width = max(map(len, [*report["details"], *report["checks"]]), default=0)
    for name, value in report["details"].items():
        yield f"{name:<{width}}  {value}"
    for name, check in report["checks"].items():
        found = (
            check.get("failure") or f"error {check['error']:.1e}, limit {check['tolerance']:.0e}"
        )
        yield f"{name:<{width}}  {'ok' if check['passed'] else 'FAILED'}: {found}"


def _verdict(fields: Fields) -> str:
    if not fields["passed"]:
        return "This installation FAILED. Do not use a backend that fails: choose with --backend."
    checked = any(report.get("checks") for report in fields["backends"].values())
    return "Every check agrees with numpy." if checked else "Only numpy runs: nothing to compare."


@command(gpupol_command, text=_as_report)
def doctor() -> Fields:
    """Say which backend is used and why, and check every kernel on it."""
    report = gpupol.doctor()
    if not report["passed"]:
        exit_after_printing(ResourceError.exit_code)
    return {**report, "backend": report["backend"] or "none"}
