"""Every sh and python example in the manual runs, in order, and every link leads somewhere."""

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
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def as_script(page):
    """One shell script. Neighbouring Python examples share an interpreter."""
    parts = [
        f"python - <<'PYTHON'\n{code}PYTHON\n" if language == "python" else code
        for language, code in examples(page)
    ]
    return "".join(parts).replace("PYTHON\npython - <<'PYTHON'\n", "")


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "GPUPOL_SOURCE": str(ROOT),
    }
    command = ["bash", "-euxo", "pipefail", "-c", as_script(page)]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]


@each_page
def test_links_lead_somewhere(page):
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_commands_page_lists_the_whole_public_surface(cli):
    cli("--help")
    text = (ROOT / "docs" / "commands.md").read_text()
    assert [name for name in gpupol.__all__ if f"`{name}`" not in text] == []
    commands = [" ".join(path) for path, _ in leaves(gpupol_command)]
    assert [name for name in commands if not re.search(f"`{name}[ `]", text)] == []
