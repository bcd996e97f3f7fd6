"""What every command shares: its run-time options, its printed result and its exit code."""

import functools
import json
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import click

from gpupol import runtime
from gpupol.cli import startup
from gpupol.cli.config import json_in_unread_file, load_config, without_overruled
from gpupol.cli.console import LOG_FORMATS, Console, as_text
from gpupol.cli.options import as_click
from gpupol.errors import GpupolWarning, explained
from gpupol.options.running import CONFIGURE

Fields = dict[str, Any]


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM. It unwinds like an error, so that locks are freed and work is kept."""


def command(
    group: click.Group, name: str | None = None, *, text: Callable[[Fields], str] = as_text
) -> Callable[[Callable[..., Fields]], click.Command]:
    """Add a command whose function returns its result. `text` words that result for a person."""

    def add(function: Callable[..., Fields]) -> click.Command:
        @functools.wraps(function)
        def invoke(**_: Any) -> None:
            context = click.get_current_context()
            context.params = without_overruled(context)
            console: Console = context.obj
            own = dict(context.params)
            as_json, scheduler, gpus = map(own.pop, ("as_json", "scheduler", "gpus"))
            limits = {name: own.pop(name) for name in ("backend", "threads", "memory")}
            _limit_library_threads(limits["threads"])
            used: set[str] = set()
            with (
                runtime.configure(**limits, progress=console.progress),
                runtime.override(backends_used=used),
                _cluster(scheduler, gpus),
            ):
                fields = _completed(function(**own), console, used)
            click.echo(json.dumps(fields) if as_json else text(fields))

        added = group.command(name)(invoke)
        added.params += [*map(as_click, CONFIGURE), *_shared_options()]
        return added

    return add


def exit_after_printing(code: int) -> None:
    """For a command whose result reports a failure."""

    def leave() -> None:
        raise click.exceptions.Exit(code)

    click.get_current_context().call_on_close(leave)


def _shared_options() -> list[click.Parameter]:
    return [
        click.Option(
            ["--scheduler"], metavar="ADDRESS", help="Run on the dask cluster with this scheduler."
        ),
        click.Option(["--gpus"], is_flag=True, help="Start one worker for each GPU."),
        click.Option(
            ["--config"],
            metavar="FILE",
            is_eager=True,
            expose_value=False,
            callback=load_config,
            help="Take options from a TOML file. The command line overrides them.",
        ),
        click.Option(
            ["--log-format"],
            type=click.Choice(LOG_FORMATS),
            expose_value=False,
            callback=_set_log_format,
            help="The format of standard error. By default it is text on a terminal, and JSON "
            "lines otherwise.",
        ),
        click.Option(
            ["--json", "as_json"], is_flag=True, help="Print the result as one JSON object."
        ),
    ]


def _set_log_format(context: click.Context, parameter: click.Parameter, value: str | None) -> None:
    context.obj.log_format = value or context.obj.log_format


def _limit_library_threads(threads: int | None) -> None:
    """Pools of their own would overrun --threads. They read these settings once, at import."""
    if "numpy" not in sys.modules:
        for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        if threads and threads > 0:
            os.environ.setdefault("ZARR_THREADING__MAX_WORKERS", str(threads))


def _cluster(scheduler: str | None, gpus: bool) -> AbstractContextManager[None]:
    if scheduler is None and not gpus:
        startup.import_libraries()
        return nullcontext()
    from gpupol.engine import cluster

    return cluster.connected(scheduler, gpus)


def _completed(fields: Mapping[str, Any], console: Console, used: set[str]) -> Fields:
    from gpupol import backend
    from gpupol.scenes import attributes

    for warning in fields.get("warnings", ()):
        console.warn(warning)
    name = "+".join(sorted(used)) or fields.get("backend") or backend.suited_to(0).name
    return attributes.plain({**fields, "backend": name, "warnings": console.warnings})


@contextmanager
def _signals_unwind() -> Iterator[None]:
    def stop(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends the run at once
        raise _Stopped(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run(root: click.Group, arguments: Sequence[str] | None) -> int:
    """Run the command line, and turn whatever goes wrong into a message and an exit code."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    # The console shows them from the log, worded with flags.
    with Console() as console, warnings.catch_warnings(action="ignore", category=GpupolWarning):
        try:
            with _signals_unwind():
                return root.main(arguments, "gpupol", standalone_mode=False, obj=console) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return error.exit_code
        except (Exception, _Stopped) as error:
            if isinstance(error, click.NoSuchOption | click.BadOptionUsage):
                console.json_in_config = json_in_unread_file(arguments)
            message, code = _explained(error)
            message = " ".join([message, *getattr(error, "__notes__", ())])
        console.fail(message, code)
    if "--json" in arguments or console.json_in_config:
        click.echo(json.dumps({"error": message, "exit_code": code}))
    return code


def _explained(error: BaseException) -> tuple[str, int]:
    if os.environ.get("GPUPOL_TRACEBACK"):
        traceback.print_exception(error)
    match error:
        case click.UsageError(ctx=click.Context() as context):
            return f"{error.format_message()} See {context.command_path} --help.", error.exit_code
        case click.ClickException():
            return error.format_message(), error.exit_code
        case _Stopped():
            return f"Stopped by {signal.Signals(error.args[0]).name}.", 128 + error.args[0]
    return explained(error)
