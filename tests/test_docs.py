"""Every `sh` and `python` block of the README and the docs runs, in page order, in one empty folder a page."""

import contextlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from combsig.cli.main import main
from combsig.keywords import keywords_of
from combsig.options import SolveOptions
from combsig.results.result import RESULT_COLUMNS, SUMMARY_KEYS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
# .ci/run runs the make targets, and test_install.py the installs.
SET_UP = ("make", "pip", "python3", ".", "source")


def run_line(line, monkeypatch):
    words = shlex.split(line, comments=True)
    if words[:1] == ["combsig"]:
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as ending:
            main()
        assert ending.value.code == 0, line
    elif words and words[0] not in SET_UP:
        subprocess.run(line, shell=True, check=True)


def has_examples(page):
    return any(kind in ("sh", "python") for kind, _, _ in BLOCK.findall(page.read_text(encoding="utf-8")))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    names = {}
    with contextlib.chdir(tmp_path):
        for kind, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
            if title:
                Path(title).parent.mkdir(parents=True, exist_ok=True)
                Path(title).write_text(text, encoding="utf-8")
            elif kind == "python":
                exec(compile(text, page.name, "exec"), names)
            elif kind == "sh":
                for line in text.replace("\\\n", " ").splitlines():
                    run_line(line, monkeypatch)


def test_links_lead_somewhere():
    pages = [*PAGES, *(page for top in ("data", "io", "maps", "benchmarks") for page in (ROOT / top).rglob("*.md"))]
    broken = []
    for page in pages:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {path}#{anchor}")
    assert not broken


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_results_page_matches_the_result_columns():
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    described = [row for table in (*RESULT_COLUMNS.values(), SUMMARY_KEYS) for row in table.items()]
    assert re.findall(r"^\| `(\w+)` \| (.*) \|$", page, re.MULTILINE) == described


def test_running_page_has_every_option():
    page = (ROOT / "docs/running.md").read_text(encoding="utf-8")
    options = keywords_of(SolveOptions)
    assert [name for name in options if not re.search(f"`--(no-)?{name.replace('_', '-')}[` ]", page)] == []


@pytest.mark.parametrize("group", ["", "import", "export"])
def test_help_cuts_no_summary_short(group, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    run_line(f"combsig {group} --help", monkeypatch)
    assert "..." not in capsys.readouterr().out.split("Commands:")[1]
