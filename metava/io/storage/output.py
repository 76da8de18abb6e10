"""Writing files: whole or not at all, and never over an input."""

import glob
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from metava._types import FilePath
from metava.errors import InputError
from metava.io.config import named_files
from metava.io.tables.writers import WRITERS, check_sheet_size


def check_output(
    path: FilePath, *inputs: object, suffixes: Collection[str] | None = WRITERS, rows: int = 0
) -> None:
    """Refuse, before any work is done, an output that could not or should not be written.

    Args:
        inputs: The files and folders that the job reads; a TOML file stands also for the files
            that it names. Anything but a path is passed over.
        suffixes: What the name may end in: by default those of tables, and anything if None.
        rows: How many rows will be written, where that is known.
    """
    if suffixes is not None and _suffix(path, suffixes) == ".xlsx":
        check_sheet_size(rows, path)
    target = Path(os.path.realpath(path))
    given = (s for item in inputs for s in (item if isinstance(item, list | tuple) else [item]))
    paths = [Path(s) for s in given if isinstance(s, str | os.PathLike) and Path(s).exists()]
    for source in paths if target.suffix == ".parquet" else ():
        if source.is_dir() and target.is_relative_to(source.resolve()):
            raise InputError(
                f"{path}: this would be a part of the input {source}. Write elsewhere."
            )
    with writing(path):
        if target.exists():
            _check_replaceable(path, target, paths)
        folder = next(parent for parent in target.parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(f"{path}: cannot write in {folder}. Choose another folder.")


def _check_replaceable(path: FilePath, target: Path, paths: list[Path]) -> None:
    if not target.is_file():
        raise InputError(f"{path}: this is a folder or a device. Give the name of a file.")
    named = [file for s in paths if s.suffix.lower() == ".toml" for file in named_files(s)]
    for source in paths + named:
        if target.samefile(source) or target.parent.samefile(source):
            raise InputError(f"{path}: this would overwrite the input {source}. Give another name.")
    if not os.access(target, os.W_OK):
        raise InputError(f"{path}: this file is read-only. Give another name.")


def hidden_beside(target: Path, ending: str) -> Path:
    """A name that no other run will choose."""
    return target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.{ending}")


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """A temporary file beside `path`, with its suffix, which replaces it if the block succeeds."""
    target = Path(os.path.realpath(path))  # Write through a link, not over it.
    draft = hidden_beside(target, f"part{target.suffix}")
    with writing(path):
        if target.exists():
            _check_replaceable(path, target, [])
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
    try:
        with suppress(OSError):  # A private file stays private.
            shutil.copymode(target, draft)
        yield draft
        with writing(path):
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def table_writer(path: FilePath) -> Iterator[Callable[[pd.DataFrame], None]]:
    """A function that appends rows to the table `path`, which appears when the block ends.

    The format follows the suffix. The index is not written, and text cannot become a formula.
    """
    make = WRITERS[_suffix(path, WRITERS)]
    with atomic_path(path) as draft, sweeping(draft):
        writer = make(draft, path)

        def write(frame: pd.DataFrame) -> None:
            with writing(path):
                writer.write(frame)

        try:
            yield write
        except BaseException:
            with suppress(OSError):
                writer.abandon()
            raise
        with writing(path):
            writer.close()


@contextmanager
def sweeping(draft: Path) -> Iterator[None]:
    """Lock our draft; then delete its target's unlocked ones, which killed runs left behind."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    stem, _, ending = re.split(r"\.([0-9a-f]{8})(?=\.part(?:\.[^.]*)?$)", draft.name)
    drafts = glob.escape(stem) + "." + "[0-9a-f]" * 8 + glob.escape(ending)

    @contextmanager
    def opened(path: Path) -> Iterator[int]:  # `open` refuses a folder.
        descriptor = os.open(path, os.O_RDONLY)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    with opened(draft) as ours:
        with suppress(OSError):
            fcntl.flock(ours, fcntl.LOCK_EX)
        yield
        for other in draft.parent.glob(drafts):
            with suppress(OSError), opened(other) as theirs:
                fcntl.flock(theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # A new, empty one may be just about to be locked.
                found = other.stat()
                if other.is_dir():
                    if any(other.iterdir()):
                        shutil.rmtree(other)
                elif found.st_size or time.time() - found.st_mtime > 60:
                    other.unlink()


def write_table(frame: pd.DataFrame, path: FilePath) -> None:
    """Write a whole table, as `table_writer` does."""
    with table_writer(path) as write:
        write(frame)


def write_text(text: str, path: FilePath) -> None:
    """Write text as UTF-8."""
    with atomic_path(path) as draft, writing(path):
        draft.write_bytes(text.encode())


def _suffix(path: FilePath, known: Collection[str]) -> str:
    for suffix in known:
        if Path(path).name.lower().endswith(suffix):
            return suffix
    raise InputError(f"{path}: the name must end in one of {', '.join(known)}.")


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Explain an error of the system's as one about `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror or error}. Check that the folder is "
            "writable and has room, and that no other program has the file open."
        ) from None
