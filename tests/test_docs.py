"""Runs the examples of the README and the manual, page by page, and checks their links.

A block marked `<!-- slow -->` runs only with METAVA_SLOW_DOCS=1. One marked `<!-- set-up -->`
makes or runs the environment that these tests are already in.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (slow|set-up) -->\n)?^```(sh|python)\n(.*?)^```", re.M | re.S)
WANTED = ("", "slow") if os.environ.get("METAVA_SLOW_DOCS") else ("",)


def examples_of(page):
    return [(kind, code) for mark, kind, code in BLOCK.findall(page.read_text()) if mark in WANTED]


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
@pytest.mark.parametrize("page", [*filter(examples_of, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, cli, monkeypatch):
    for folder in ("data", "experiments", "pipelines"):
        shutil.copytree(ROOT / folder, folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.syspath_prepend(Path.cwd())
    names = {"__name__": "__main__"}
    for kind, code in examples_of(page):
        lines = code.replace("\\\n", "").splitlines()
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif all(re.fullmatch(r"metava [^|<>$&;]*", line) for line in lines):
            for line in lines:  # In this process, to save each its start-up.
                status, _, errors = cli(*shlex.split(line, comments=True)[1:])
                assert status == 0, f"{line}\n{errors}"
        else:
            subprocess.run(["bash", "-ec", code], check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
