"""Declared options as click options."""

from collections.abc import Callable
from typing import Any

import click

from gpupol.options import declaration as kinds
from gpupol.options.declaration import Option

INPUT = click.Path(readable=False)
"""The type of any argument or option that names something to read. OUT may not replace it."""

Command = Callable[..., dict[str, Any]]


class _Numbers(click.ParamType):
    name = "numbers"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, ...]:
        parts = value.split(",") if isinstance(value, str) else value
        try:
            return tuple(map(float, parts if hasattr(parts, "__iter__") else [parts]))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers separated by commas.", param, ctx)


def with_options(*options: Option) -> Callable[[Command], Command]:
    """Give a command these options. The function that it calls checks their values."""

    def decorate(function: Command) -> Command:
        for option in reversed(options):
            function = click.option(_spelling(option), **_settings(option))(function)
        return function

    return decorate


def as_click(option: Option) -> click.Option:
    return click.Option([_spelling(option)], **_settings(option))


def _spelling(option: Option) -> str:
    negatable = isinstance(option.kind, kinds.Switch) and option.default is not False
    return f"{option.flag}/--no-{option.flag[2:]}" if negatable else option.flag


def _settings(option: Option) -> dict[str, Any]:
    kind = option.kind
    settings: dict[str, Any] = (
        {"required": True} if option.required else {"default": option.default}
    )
    settings["metavar"] = getattr(kind, "metavar", None)
    match kind:
        case kinds.Switch():
            settings["is_flag"] = True
        case kinds.Numbers():
            settings |= {"type": _Numbers(), "metavar": f"{kind.metavar}[,...]"}
        case kinds.Number():
            settings["type"] = float
        case kinds.Count() | kinds.Sign():
            settings["type"] = int
        case kinds.Choice():
            settings["type"] = click.Choice(kind.choices, case_sensitive=not kind.any_case)
            settings["metavar"] = "|".join(kind.choices)
        case kinds.Text():
            settings["type"] = INPUT if isinstance(kind, kinds.File) else str
            if kind.repeatable:
                given = [option.default] if option.default else []
                settings |= {"multiple": True, "default": given}
            elif isinstance(option.default, tuple):
                settings["default"] = "x".join(map(str, option.default))
    return {**settings, "help": option.help}
