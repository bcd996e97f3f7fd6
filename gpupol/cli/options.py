"""Declared options as click options."""

from collections.abc import Callable
from typing import Any

import click

from gpupol.cli.inputs import INPUT, Command
from gpupol.options import declaration as kinds
from gpupol.options.declaration import Option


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
            function = _as_click(option)(function)
        return function

    return decorate


def _as_click(option: Option) -> Callable[[Command], Command]:
    flag, kind = option.flag, option.kind
    settings: dict[str, Any] = (
        {"required": True} if option.required else {"default": option.default}
    )
    settings["metavar"] = getattr(kind, "metavar", None)
    match kind:
        case kinds.Switch():
            flag += "" if option.default is False else f"/--no-{flag[2:]}"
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
                given = [] if option.default is None else [option.default]
                settings |= {"multiple": True, "default": given}
            elif isinstance(option.default, tuple):
                settings["default"] = "x".join(map(str, option.default))
    return click.option(flag, help=option.help, **settings)
