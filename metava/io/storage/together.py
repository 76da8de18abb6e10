"""A job's several files, which replace those of an earlier run all together or not at all."""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from metava._types import FilePath
from metava.errors import InputError
from metava.io.storage.output import atomic_path, check_output, hidden_beside, sweeping, writing

_LOCK = ".metava.lock"
_LOCK_SECONDS = 120  # Another run holds it only to rename its files.


@contextmanager
def together() -> Iterator["Drafts"]:
    """Drafts that last as long as the block. Nothing else changes until `Drafts.publish`."""
    with ExitStack() as stack:
        drafts = Drafts(stack)
        try:
            yield drafts
        except InputError as error:
            raise InputError(drafts.in_users_names(str(error))) from None


class Drafts:
    """Files in hidden folders beside their targets, under the names that they will have.

    They stay after `publish`, so they are this run's whatever another has written since.
    """

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._folders: dict[Path, Path] = {}  # The drafts' folder in each of the user's.
        self._stale: dict[Path, Callable[[], bool]] = {}

    def of(self, path: FilePath) -> Path:
        """Where to write `path`. Any file that is written beside it is published beside it."""
        path = Path(path)
        if path.parent not in self._folders:
            self._folders[path.parent] = self._hidden_folder(_behind_links(path))
        return self._folders[path.parent] / path.name

    def remove(self, path: Path, is_stale: Callable[[], bool]) -> None:
        """Have `publish` remove an earlier run's file, if it is stale by then."""
        self._stale[path] = is_stale

    def publish(self) -> None:
        """Put every draft in its place, or none. They all get the same time of modification."""
        from filelock import SoftFileLock, Timeout

        paths = {
            draft: folder / draft.name
            for folder, hidden in self._folders.items()
            for draft in sorted(hidden.iterdir())
        }
        targets = {draft: _behind_links(path) for draft, path in paths.items()}
        neighbours = {target.parent: target for target in targets.values()}
        twins = {folder: self._hidden_folder(target) for folder, target in neighbours.items()}
        ready = {target: twins[target.parent] / target.name for target in targets.values()}
        for draft, target in targets.items():
            with writing(paths[draft]):
                _duplicate(draft, ready[target])
        with ExitStack() as locks:
            for folder in sorted(twins):
                with writing(folder):
                    try:
                        locks.enter_context(SoftFileLock(folder / _LOCK, _LOCK_SECONDS))
                    except Timeout:
                        raise InputError(
                            f"{folder}: another run is writing here. If none is, delete {_LOCK} "
                            "in that folder."
                        ) from None
            now = time.time_ns()
            for draft, target in targets.items():
                check_output(paths[draft], suffixes=None)
                with suppress(OSError):
                    os.utime(ready[target], ns=(now, now))
                with suppress(OSError):  # A private file stays private.
                    shutil.copymode(target, ready[target])
            _swap(ready, [path for path, is_stale in self._stale.items() if is_stale()])

    def in_users_names(self, message: str) -> str:
        """A message about drafts, as one about their targets."""
        for folder, hidden in self._folders.items():
            message = message.replace(f"{hidden}{os.sep}", f"{folder}{os.sep}")
        return message

    def _hidden_folder(self, target: Path) -> Path:
        hidden = hidden_beside(target, "part")
        self._stack.callback(shutil.rmtree, hidden, ignore_errors=True)
        with writing(target):
            hidden.mkdir(0o700, parents=True)
            self._stack.enter_context(sweeping(hidden))
        return hidden


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Write through a link, not over it.


def _duplicate(draft: Path, twin: Path) -> None:
    try:
        twin.hardlink_to(draft)
    except OSError:  # Another disk, or one without links.
        with atomic_path(twin) as copy:
            shutil.copyfile(draft, copy)


def _swap(ready: dict[Path, Path], stale: list[Path]) -> None:
    """The old files all leave before a new one comes, so that even a kill cannot mix them."""
    if len(ready) == 1 and not stale:  # One step does it, and a reader never misses the file.
        ((target, new),) = ready.items()
        with writing(target):
            new.replace(target)
        return
    olds = {path: hidden_beside(path, "old") for path in (*ready, *stale) if path.exists()}
    try:
        for path, old in olds.items():
            with writing(path):
                path.replace(old)
        for target, new in ready.items():
            with writing(target):
                new.replace(target)
    except BaseException:
        for target, new in ready.items():
            if not new.exists():
                target.unlink()
        for path, old in olds.items():
            if old.exists():
                old.replace(path)
        raise
    for old in olds.values():
        with suppress(OSError):
            old.unlink()
