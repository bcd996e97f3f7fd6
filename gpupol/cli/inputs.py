"""The arguments that name products to read."""

import functools
from collections.abc import Callable
from typing import Any

import click

import gpupol
from gpupol.cli.running import Fields
from gpupol.errors import UsageError
from gpupol.io import registry

INPUT = click.Path(readable=False)
"""The type of any argument or option that names something to read. OUT may not replace it."""

Command = Callable[..., Fields]


def opens(*names: str) -> Callable[[Command], Command]:
    """Add the reader options, and pass the named parameters as open Datasets.

    A parameter for which the user gave no path stays None.
    """

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def with_products(**own: Any) -> Fields:
            options = {n: value for n in registry.READER_OPTIONS if (value := own.pop(n))}
            paths = {name: own[name] for name in names if own[name] is not None}
            return function(**own | _opened(paths, options))

        for name, option in reversed(registry.READER_OPTIONS.items()):
            choice = click.Choice(option.choices, case_sensitive=False)
            metavar = "|".join(option.choices)
            click.option(registry.flag(name), type=choice, metavar=metavar, help=option.help)(
                with_products
            )
        return with_products

    return decorate


def _opened(paths: dict[str, str], options: dict[str, str]) -> dict[str, Any]:
    """Of several products, each takes the options for its format. None may go unused."""
    if len(paths) == 1 or not options:
        return {name: gpupol.open(path, **options) for name, path in paths.items()}
    taken = {name: registry.options_of(path) for name, path in paths.items()}
    for option in options.keys() - {option for each in taken.values() for option in each}:
        raise UsageError(
            f"{registry.flag(option)} is for {registry.READER_OPTIONS[option].applies_to}, "
            "and no input is one. Leave it out."
        )
    return {
        name: gpupol.open(path, **{key: options[key] for key in options.keys() & taken[name]})
        for name, path in paths.items()
    }


def reads_product(function: Command) -> Command:
    """Add the argument IN, and pass it opened as `product`."""
    return click.argument("product", metavar="IN", type=INPUT)(opens("product")(function))


def named_inputs() -> list[str]:
    """The paths given to the running command's parameters of type `INPUT`."""
    context = click.get_current_context()
    values = [context.params[p.name] for p in context.command.params if p.type is INPUT and p.name]
    return [path for v in values if v for path in ([v] if isinstance(v, str) else v)]
