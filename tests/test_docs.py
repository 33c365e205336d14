"""The docs' `sh`, `python` and `toml` blocks run as written. `console` blocks are long, or need more than a shell."""

import inspect
import re
import shlex
import shutil
import subprocess
import sys

import pytest
import typer

import api_reference
import reference
from cosim.cli import app
from support import COSIM, ROOT, SCENARIOS

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.stem)
def test_blocks_run(page, tmp_path):
    def run(command, status=0):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", timeout=300)
        assert done.returncode == status, f"{command}\n{done.stdout}{done.stderr}"

    shutil.copytree(SCENARIOS, tmp_path / "scenarios")
    for language, body in BLOCK.findall(text_of(page)):
        if saved := re.match(r"# (\S+\.(py|toml))\n", body):
            (tmp_path / saved[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            (tmp_path / "snippet.py").write_text(body, encoding="utf-8")
            run([sys.executable, "snippet.py"])
        else:
            assert language == "sh", "a TOML block must name its file, and be run"
            for line in body.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                start = {"cosim": COSIM, "python": [sys.executable], "pytest": [sys.executable, "-m", "pytest"]}[
                    program
                ]
                run([*start, *arguments], 3 if "exits 3" in line else 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(page.parent / (target or page.name)), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_generated_pages_are_current():
    for page, text in reference.pages().items():
        assert text_of(page) == text, "run: python docs/reference.py"


def test_all_that_is_public_has_a_docstring():
    things = [*api_reference.exported(), *api_reference.held_types()]
    named = {thing.__name__: thing for thing in things}
    for kind in filter(inspect.isclass, things):
        named |= {f"{kind.__name__}.{name}": member for name, member in api_reference.methods(kind).items()}
    assert {"run", "Run.plant", "Summary.to_dict", "Violation", "Tally"} <= set(named)
    assert [name for name, thing in named.items() if not api_reference.docstring(thing)] == []


def test_every_command_and_option_is_documented():
    page = text_of(ROOT / "docs" / "commands.md")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"cosim {name}" in page
        assert all(parameter.opts[0] in page for parameter in command.params if parameter.opts[0].startswith("--"))
