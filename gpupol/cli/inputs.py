"""The arguments that name products to read."""

import functools
from collections.abc import Callable
from typing import Any

import click

import gpupol
from gpupol.cli.options import INPUT, Command, with_options
from gpupol.cli.running import Fields
from gpupol.errors import UsageError
from gpupol.io import registry
from gpupol.options.declaration import flag_of
from gpupol.options.reading import CROP, READING


def opens(*names: str) -> Callable[[Command], Command]:
    """Add the reader options, and pass the named parameters as open Datasets.

    A parameter for which the user gave no path stays None, and one with several gives a list.
    """

    def decorate(function: Command) -> Command:
        # `focus` has options of these names, for the image that it makes.
        own_options = {option.name for option in getattr(function, "__click_params__", ())}
        crop = () if "lines" in own_options else CROP

        @functools.wraps(function)
        def with_products(**own: Any) -> Fields:
            reading, part = (
                {option.name: value for option in table if (value := own.pop(option.name))}
                for table in (READING, crop)
            )
            given = {name: own[name] for name in names if own[name] is not None}
            paths = [p for v in given.values() for p in ([v] if isinstance(v, str) else v)]
            opened = _opened(paths, reading, part)
            for name, value in given.items():
                own[name] = opened[value] if isinstance(value, str) else [opened[p] for p in value]
            return function(**own)

        return with_options(*READING, *crop)(with_products)

    return decorate


def _opened(paths: list[str], reading: dict[str, Any], part: dict[str, Any]) -> dict[str, Any]:
    """Of several products, each takes the options for its format. None may go unused."""
    if part and not paths:
        raise UsageError(f"{flag_of(min(part))} cuts a scene, and none was given. Drop it.")
    taken = dict.fromkeys(paths, reading)
    if len(paths) != 1 and reading:
        taken = {
            path: {name: reading[name] for name in reading.keys() & registry.options_of(path)}
            for path in paths
        }
    for option in READING:
        if option.name in reading and not any(option.name in each for each in taken.values()):
            raise UsageError(
                f"{option.flag} is for {option.applies_to}, and no input is one. Leave it out."
            )
    return {path: gpupol.open(path, **part, **options) for path, options in taken.items()}


def reads_product(function: Command) -> Command:
    """Add the argument IN, and pass it opened as `product`."""
    return click.argument("product", metavar="IN", type=INPUT)(opens("product")(function))


def named_inputs() -> list[str]:
    """The paths given to the running command's parameters of type `INPUT`."""
    context = click.get_current_context()
    values = [context.params[p.name] for p in context.command.params if p.type is INPUT and p.name]
    return [path for v in values if v for path in ([v] if isinstance(v, str) else v)]
