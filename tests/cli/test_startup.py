"""What a new process imports, compiles and needs to write."""

import os
import subprocess
import sys
from itertools import chain
from pathlib import Path

import pytest

import metava

MODELLING = {"mlflow", "sklearn", "statsmodels", "copulae", "matplotlib", "dask"}
HEAVY = MODELLING | {"numpy", "pandas", "numba", "scipy", "QuantLib", "pyarrow"}


def run(*args, **environment):
    command = [sys.executable, "-X", "importtime", "-m", "metava", *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("command", [[], ["estimate"], ["risk", "shapley"]], ids=str)
def test_help_imports_no_heavy_library(command):
    out, modules = run(*command, "--help")
    assert "usage: metava" in out
    assert "argparse" in modules
    assert not modules & HEAVY


def test_value_compiles_once_and_imports_no_modelling_library(examples):
    command = ["value", examples / "inforce.csv", "-o", "out.csv", "--paths", 8]
    assert "? (95%)" in run(*command, PYTHONIOENCODING="ascii")[0]
    out, modules = run(*command, NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in out
    assert "data saved" not in out
    assert not modules & {*MODELLING, "pydantic"}


def test_an_estimates_report_needs_no_matplotlib():
    check = "import sys, metava.reports.estimate; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True, cwd=Path(metava.__file__).parents[1])


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    """A file in each cache folder's place stops even the superuser."""
    (tmp_path / "__pycache__").touch()
    source = "from metava.lanes.jit import kernel\n"
    source += "@kernel\ndef double(x): return 2 * x\nprint(double(21))"
    (tmp_path / "installed.py").write_text(source)
    nowhere = str(tmp_path / "__pycache__" / "below")
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], nowhere)
    out = subprocess.check_output([sys.executable, "installed.py"], env=os.environ | folders)
    assert out.split() == [b"42"]


def test_every_public_name_exists_and_is_documented():
    assert sorted(metava.__all__) == sorted(chain(*metava._HOMES.values()))
    assert all(getattr(metava, name).__doc__ for name in metava.__all__)
