"""`--config`: a command's options, from a TOML file."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from gpupol.errors import GpupolError, InputError, UsageError

_SEPARATORS = {"AxR": "x", "A:B": ":"}


def load_config(context: click.Context, parameter: click.Parameter, path: str | None) -> None:
    """Make the file's values the defaults, so that the command line still wins."""
    if path is None:
        return
    tables, names = _tables(path), context.command_path.split()[1:]
    context.obj.json_in_config = _asks_for_json(tables, names)
    root = context.find_root().command
    context.default_map = _defaults(tables, root, names, context.command, Path(path))


def json_in_unread_file(arguments: Sequence[str]) -> bool:
    """Whether --config asks for JSON, on a command line that failed to parse."""
    words = [part for argument in arguments for part in argument.split("=", 1)]
    with suppress(ValueError, IndexError, GpupolError):
        return _asks_for_json(_tables(words[words.index("--config") + 1]), arguments)
    return False


def _tables(path: str) -> dict[str, Any]:
    from gpupol.text import read_text

    try:
        return tomllib.loads(read_text(Path(path), "configuration file"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. It takes lines like: looks = "20x10"'
        ) from error


def _asks_for_json(table: Mapping[str, Any], names: Sequence[str], outer: bool = False) -> bool:
    """Found apart from the other keys, so that a slip in one of them is printed as JSON too."""
    asked = table.get("json", outer) is True
    inner = table.get(names[0]) if names else None
    return _asks_for_json(inner, names[1:], asked) if isinstance(inner, dict) else asked


def _defaults(
    table: Mapping[str, Any], node: Any, names: list[str], running: click.Command, file: Path
) -> dict[str, Any]:
    """A table is named for a command or group, and its keys serve whichever of those has them."""
    commands = getattr(node, "commands", {})
    options = _options(running)
    values, nested = {}, {}
    for key, value in table.items():
        if isinstance(value, dict):
            _check_known(key, commands, f"{file} has the table [{key}], which is no command")
            if names and key == names[0]:
                nested = _defaults(value, commands[key], names[1:], running, file)
            else:
                _check_other(value, commands[key], file)
        elif option := options.get(name := key.replace("_", "-")):
            values[str(option.name)] = _as_typed(option, value, f"{file}: {key}", file)
        else:
            known = {spelling for leaf in _leaves(node) for spelling in _options(leaf)}
            _check_known(name, known, f"{file} has {key!r}, which is no option of {node.name}")
    beaten = beaten_by(nested, running)
    return {name: value for name, value in values.items() if name not in beaten} | nested


def _check_other(table: Mapping[str, Any], node: Any, file: Path) -> None:
    """A slip in another command's table is reported now, not on the day that command runs."""
    leaves = getattr(node, "commands", {})
    for name, leaf in leaves.items() or [("", node)]:
        _defaults(table, node, [name], leaf, file)


def _leaves(node: click.Command) -> list[click.Command]:
    if not isinstance(node, click.Group):
        return [node]
    return [leaf for member in node.commands.values() for leaf in _leaves(member)]


def _options(command: click.Command) -> dict[str, click.Option]:
    return {
        spelling.removeprefix("--"): option
        for option in command.params
        if isinstance(option, click.Option) and option.name != "config"
        for spelling in option.opts
    }


def _check_known(name: str, known: Iterable[str], problem: str) -> None:
    if name not in known:
        close = difflib.get_close_matches(name.lower(), list(known), 1, 0.5)
        raise UsageError(
            f"{problem}. " + (f"Did you mean {close[0]!r}?" if close else "See --help.")
        )


def _as_typed(option: click.Option, value: Any, where: str, file: Path) -> Any:
    """As it would be typed on the command line, so that it meets the same checks."""
    if option.is_flag != isinstance(value, bool):
        raise UsageError(f"{where} must {'' if option.is_flag else 'not '}be true or false.")
    if option.is_flag:
        return value
    items = value if isinstance(value, list) else [value]
    # A repeatable option takes a list of uses, but a list that starts with a number is one use.
    repeated = option.multiple and not (items and isinstance(items[0], int | float))
    words = [_word(option, use, file) for use in (items if repeated else [items])]
    return words if option.multiple else words[0]


def _word(option: click.Option, value: Any, file: Path) -> str:
    parts = [str(item) for item in (value if isinstance(value, list) else [value])]
    if isinstance(option.type, click.Path):
        parts = [p if "://" in p else str(file.parent / Path(p).expanduser()) for p in parts]
    return _SEPARATORS.get(option.metavar or "", ",").join(parts)


_RIVALS = (
    ("looks", "window"),
    ("angle", "map"),
    ("tec", "ionex", "iri", "predicted_angle"),
    ("ckl", "ckl_table"),
    ("scheduler", "gpus"),
)
# Other commands take these together.
_RIVALS_IN = {
    "focus": (("slant_tec", "tec", "ionex", "iri"),),
    "estimators": (("scene", "cover"), ("scene", "cover_file")),
}


def beaten_by(chosen: dict[str, Any], command: click.Command) -> set[str]:
    """The parameters that cannot go with the chosen ones."""
    made = {name for name, value in chosen.items() if value is not False}
    groups = (*_RIVALS, *_RIVALS_IN.get(str(command.name), ()))
    beaten = {name for group in groups if made.intersection(group) for name in group}
    if chosen.get("format", "zarr") != "zarr":
        beaten.add("compress")
    return beaten - chosen.keys()


def without_overruled(context: click.Context) -> dict[str, Any]:
    """The parameters, with those from the file unset where the command line has a rival."""
    source, values = context.get_parameter_source, context.params
    typed = {n: value for n, value in values.items() if source(n) is ParameterSource.COMMANDLINE}
    beaten = beaten_by(typed, context.command)
    return values | {
        str(option.name): () if option.multiple else False if option.is_flag else None
        for option in context.command.params
        if isinstance(option, click.Option)
        and option.name in beaten
        and source(option.name) is ParameterSource.DEFAULT_MAP
    }
