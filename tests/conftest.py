import gc
import os
import time
from pathlib import Path

import pytest

from metava.cli import main
from metava.engine.conventions import CONVENTIONS
from metava.tracking import store

# The tests run side by side, where idle BLAS threads would only spin in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# With so many libraries loaded, frequent collections cost a tenth of the time.
gc.set_threshold(50_000, 20, 100)

ROOT = Path(__file__).parent.parent
PATIENCE = 900
"""Seconds after which a wait has hung, however busy the machine. No passing test waits them out."""


def slow(*cases):
    """Cases of a test that are left to the slow checks."""
    each = (case if isinstance(case, tuple) else [case] for case in cases)
    return [pytest.param(*values, marks=pytest.mark.slow) for values in each]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="session")
def public():
    """The folder of other people's data, which may not be copied into the project."""
    default = ROOT.parent / "shared" / "reference" / "public"
    folder = Path(os.environ.get("METAVA_REFERENCE", default))
    if not folder.is_dir():
        reason = f"the authors' published files are not in {folder}; set METAVA_REFERENCE"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def data():
    """Reference results and stored-format samples that ship with the tests."""
    return ROOT / "tests" / "data"


@pytest.fixture(scope="session")
def examples():
    """The example inputs that the manual uses."""
    return ROOT / "data"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Every test works in an empty folder and never sees the developer's tracking store."""
    monkeypatch.chdir(tmp_path)
    for name in ("TRACKING_URI", "TRACKING_USERNAME", "EXPERIMENT_NAME", "EXPERIMENT_ID"):
        monkeypatch.delenv(f"MLFLOW_{name}", raising=False)


@pytest.fixture(autouse=True)
def _patient_tracking(monkeypatch):
    """A busy machine must not pass for a store that is silent."""
    for name in ("_CALL_SECONDS", "_OPEN_SECONDS", "_PROBE_SECONDS", "_TIDY_SECONDS"):
        monkeypatch.setattr(store, name, PATIENCE)


@pytest.fixture
def in_double(monkeypatch):
    """Double precision by default, for comparisons far finer than any standard error."""
    monkeypatch.setitem(
        CONVENTIONS, "standard", CONVENTIONS["standard"]._replace(precision="double")
    )


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `code, out, err = cli("value", ...)`."""

    def run(*args):
        capsys.readouterr()
        code = main([str(arg) for arg in args])
        return code, *capsys.readouterr()

    return run
