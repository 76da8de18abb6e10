"""Runs the manual's examples, page by page, and checks its numbers, links and length.

A block marked `<!-- slow -->`, and every block of the validation pages, runs only with
METAVA_SLOW_DOCS=1. One marked `<!-- set-up -->` makes the environment that these tests are in.
One marked `<!-- prints -->` has lines that the block before it must print.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import metava

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (slow|set-up|prints) -->\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
SLOW = bool(os.environ.get("METAVA_SLOW_DOCS"))
TRACKED = {"estimate", "stress", "proxy", "explain", "hedge", "study", "benchmark", "risk"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples_of(page):
    examples, wanted = [], False
    for mark, kind, code in BLOCK.findall(page.read_text()):
        if mark != "prints":
            is_slow = mark == "slow" or page.parent.name == "validation"
            wanted = kind in ("sh", "python") and mark != "set-up" and (SLOW or not is_slow)
        if wanted:
            examples.append((mark if mark == "prints" else kind, code))
    return examples


def parsed(line):
    return NUMBER.sub("#", line).split(), [float(x.replace(",", "")) for x in NUMBER.findall(line)]


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
@pytest.mark.parametrize("page", [*filter(examples_of, PAGES)], ids=name_of)
def test_the_examples_run(page, cli, monkeypatch):
    for folder in ("data", "experiments", "pipelines"):
        shutil.copytree(ROOT / folder, folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.syspath_prepend(Path.cwd())
    names, printed = {"__name__": "__main__"}, ""
    for kind, code in examples_of(page):
        lines = code.replace("\\\n", "").splitlines()
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif kind == "prints":
            found = [parsed(line) for line in printed.splitlines()]
            for words, numbers in map(parsed, filter(None, lines)):
                assert (words, pytest.approx(numbers, rel=0.01)) in found, printed
        elif lines[0].startswith("cd "):
            monkeypatch.chdir(code.removeprefix("cd ").strip())
        elif all(re.fullmatch(r"metava [^|<>$&;]*", line) for line in lines):
            for line in lines:  # In this process, to save each its start-up.
                arguments = shlex.split(line, comments=True)[1:]
                if arguments[0] in TRACKED:
                    arguments.append("--no-track")  # A store for each page would take seconds.
                status, printed, errors = cli(*arguments)
                assert status == 0, f"{line}\n{errors}"
                assert page.name != "tutorial.md" or "warning" not in errors
        else:
            subprocess.run(["bash", "-ec", code], check=True)


def test_the_worked_contract_has_the_engines_numbers(examples):
    text = (ROOT / "docs/reference/worked-contract.md").read_text()
    files = {key: examples / f"worked/{key}.toml" for key in ("products", "market", "behaviour")}
    flows = metava.cashflows(examples / "worked/contract.csv", 1, **files)
    rows = re.findall(r"^\| `(\w+)` \| (.*) \|$", text, re.M)
    assert len(rows) == 16
    for column, row in rows:
        cells = row.split(" | ")
        decimals = len(cells[0].partition(".")[2])
        assert [f"{number:z,.{decimals}f}" for number in flows[column]] == cells, column
    assert f"**{flows['present_value'].sum():,.2f}**" in text


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in PAGES) < 26_000
