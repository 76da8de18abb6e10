"""Chunks of work in progress, which are gone through several times."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Generic, TypeVar

from metava.errors import InputError

T = TypeVar("T")


class DiskList(Generic[T]):
    """A list that is only added to and iterated, in a nameless file that no one else can reach."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="metava-")  # noqa: SIM115
        weakref.finalize(self, self._file.raw.close)  # Not the buffer, which may fail to empty.
        self._ends = [0]

    def append(self, item: T) -> None:
        """Add an item at the end."""
        try:
            self._file.seek(self._ends[-1])
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"A large job needs up to 2,500 bytes a contract in the temporary folder: {error}. "
                "Set TMPDIR to a folder with room."
            ) from None
        self._ends.append(self._file.tell())

    def __iter__(self) -> Iterator[T]:
        for start in self._ends[:-1]:
            self._file.seek(start)
            yield pickle.load(self._file)
