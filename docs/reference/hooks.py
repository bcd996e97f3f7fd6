"""Gives the reference pages the whole public interface, when the site is built."""

from typing import Any

import gpupol
from gpupol import cli

_COMMANDS = """
::: mkdocs-click
    :module: gpupol.cli.tree
    :command: gpupol_command
    :prog_name: gpupol
    :depth: 1
"""


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri == "reference/commands.md":
        cli.load_commands()
        return markdown + _COMMANDS
    if page.file.src_uri == "reference/api.md":
        members = [getattr(gpupol, name) for name in sorted(gpupol.__all__, key=str.swapcase)]
        return markdown + "".join(f"\n::: {m.__module__}.{m.__name__}\n" for m in members)
    return markdown
