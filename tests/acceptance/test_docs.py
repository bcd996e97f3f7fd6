"""The examples in the manual and in the docstrings run, and `help()` describes everything."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gpupol
from gpupol.cli.tree import gpupol_command
from tests.support.commands import leaves

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FUNCTIONS = [name for name in gpupol.__all__ if name.islower()]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shell(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "PYTHONPATH": str(ROOT)}
    command = ["bash", "-euo", "pipefail", "-c", script]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]
    return run.stdout


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, cli):
    """The shell splits each gpupol command into words, but it runs here, to save its start-up."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for part in filter(str.strip, re.split(r"(?m)^(gpupol (?:.*\\\n)*[^|<>\n]*)$", code)):
            if part.startswith("gpupol ") and not set("|<>") & set(part):
                run = cli(*shell(f"printf '%s\\n' {part}").splitlines()[1:])
                assert run.code == 0, (part, run.err)
            else:
                shell(part)


@each_page
def test_links_lead_somewhere(page):
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_describes_the_function_and_its_examples_run(name, tmp_path, monkeypatch):
    function = getattr(gpupol, name)
    text = inspect.getdoc(function)
    described = " ".join(re.findall(r"^([*\w, ]+?)(?: : .*)?\n    \S", text, re.MULTILINE))
    assert set(inspect.signature(function).parameters) <= set(re.findall(r"\w+", described))
    assert {"Returns", "Yields"} & set(text.splitlines())
    assert {"Raises", "Examples"} <= set(text.splitlines())
    assert not re.search(r"docs/|\.md\b|As for `", text)

    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted and not failed


def test_every_option_is_described_in_sentences(cli):
    cli("--help")
    terse = [
        f"{' '.join(path)} {option.opts[0]}"
        for path, command in leaves(gpupol_command)
        for option in command.params
        if option.param_type_name == "option" and not re.fullmatch(r"(\S+ ){2,}\S+\.", option.help)
    ]
    assert terse == []
