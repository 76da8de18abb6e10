import os
import threading
from pathlib import Path

import numpy as np
import pytest

from metava.compute.checkpoint import Checkpoint
from metava.errors import InputError
from metava.io.storage import together as module
from metava.io.storage.output import write_text
from metava.io.storage.together import together

OLD = {"a.csv": "old", "b.csv": "old", "stale.csv": "old", "mine.txt": "mine"}
NEW = {"a.csv": "new", "b.csv": "new", "c.csv": "new", "mine.txt": "mine"}


@pytest.fixture(autouse=True)
def _earlier_run(_own_folder):
    for name, text in OLD.items():
        write_text(text, Path("out", name))


def found():
    return {path.name: path.is_dir() or path.read_text() for path in Path("out").iterdir()}


def job(text="new", before_publishing=lambda: None):
    with together() as drafts:
        for name in ("a.csv", "b.csv", "c.csv"):
            drafts.of(Path("out", name)).write_text(text)
        drafts.remove(Path("out/stale.csv"), Path("out/stale.csv").exists)
        before_publishing()
        drafts.publish()


@pytest.mark.parametrize("step", range(6))
@pytest.mark.parametrize("error", [PermissionError, KeyboardInterrupt])
def test_a_failure_at_any_rename_is_undone_and_old_never_stands_beside_new(
    monkeypatch, step, error
):
    rename, calls = Path.replace, []

    def failing(source, target):
        calls.append(target)
        if len(calls) - 1 != step or error is KeyboardInterrupt:  # Ctrl-C comes just after.
            rename(source, target)
        visible = {text for name, text in found().items() if not name.startswith(".")}
        assert not visible >= {"old", "new"}  # As a kill would leave it.
        if len(calls) - 1 == step:
            raise error

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(KeyboardInterrupt if error is KeyboardInterrupt else InputError):
        job()
    assert found() == OLD


def test_a_folder_that_has_come_in_the_way_changes_nothing():
    with pytest.raises(InputError, match=r"out.c\.csv: this is a folder"):
        job(before_publishing=Path("out/c.csv").mkdir)
    assert found() == OLD | {"c.csv": True}


def test_a_file_that_has_become_read_only_changes_nothing(monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, _: Path(path).name != "b.csv")  # Even for root.
    with pytest.raises(InputError, match=r"b\.csv: this file is read-only"):
        job()
    assert found() == OLD


@pytest.mark.parametrize("hard_links", [True, False])
def test_links_and_permissions_are_kept(monkeypatch, hard_links):
    def refuse(*_):
        raise OSError

    if not hard_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    Path("out/b.csv").rename("elsewhere.csv").chmod(0o600)
    Path("out/b.csv").symlink_to("../elsewhere.csv")
    job()
    assert found() == NEW and Path("out/b.csv").is_symlink()
    assert Path("elsewhere.csv").stat().st_mode & 0o777 == 0o600
    assert sorted(path.name for path in Path().iterdir()) == ["elsewhere.csv", "out"]


def test_a_killed_runs_drafts_are_removed_and_a_live_ones_are_not():
    write_text("half", "out/.a.0123abcd.part/a.csv")
    job(before_publishing=lambda: job("another's"))
    assert found() == NEW


def test_a_run_does_not_rename_while_another_does(monkeypatch):
    swap, refusals = module._swap, []

    def another():
        with pytest.raises(InputError, match="another run is writing here") as refusal:
            job("another's")
        refusals.append(refusal)

    def interleaved(*files):
        monkeypatch.setattr(module, "_swap", swap)
        monkeypatch.setattr(module, "_LOCK_SECONDS", 0)
        thread = threading.Thread(target=another)
        thread.start()
        thread.join()
        swap(*files)

    monkeypatch.setattr(module, "_swap", interleaved)
    job()
    assert refusals and found() == NEW


def test_a_run_clears_stale_chunks_but_not_a_live_runs_or_the_users_files():
    def save(checkpoint, letter):
        checkpoint.save(letter * 64, np.ones(1), np.ones(1))

    save(Checkpoint("out.csv"), "0")
    Path("out.csv.chunks/mine.npz").touch()
    first, second = Checkpoint("out.csv"), Checkpoint("out.csv")
    save(first, "a")
    save(second, "b")
    first.clear()
    assert second.load("b" * 64) and not Path("out.csv.chunks", "a" * 64 + ".npz").exists()
    second.clear()
    assert [path.name for path in second.folder.iterdir()] == ["mine.npz"]
