"""Finished chunks of a long valuation, kept beside its output until that is complete."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from metava._types import FilePath, Floats
from metava.errors import warn

VERSION = 1
_ARRAYS = ("values", "batch_totals")
_CHUNK = re.compile(r"[0-9a-f]{64}\.npz")
_DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class Checkpoint:
    """A folder with one NumPy archive for each chunk.

    An archive is named by a hash of its contracts and of the simulation, so one that was made from
    other inputs or settings is never found. One that is damaged or cut short is valued again.
    """

    def __init__(self, output: FilePath) -> None:
        self.folder = Path(output).with_name(f"{Path(output).name}.chunks")
        self._earlier, self._own = self._files(), set[Path]()

    def load(self, key: str) -> tuple[Floats, ...] | None:
        """A chunk's results, if they were saved."""
        self._own.add(path := self.folder / f"{key}.npz")
        with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as archive:
            if archive["version"] == VERSION:
                return tuple(archive[name] for name in _ARRAYS if name in archive)
        return None

    def save(self, key: str, *arrays: Floats) -> None:
        """Keep a finished chunk. Failing to is no reason to give up the valuation."""
        self._own.add(path := self.folder / f"{key}.npz")
        named: dict[str, Any] = dict(zip(_ARRAYS, arrays, strict=False))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(path, version=VERSION, **named)
        except OSError:
            warn(f"{self.folder}: a finished chunk could not be saved, so it cannot be resumed.")

    def clear(self) -> None:
        """Remove the chunks and an empty folder. If another run is adding some, only our own."""
        files = self._files()
        for path in self._own if files - self._earlier - self._own else files:
            with suppress(OSError):  # The output is complete, and that is what matters.
                path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _files(self) -> set[Path]:
        with suppress(OSError):
            return {path for path in self.folder.iterdir() if _CHUNK.fullmatch(path.name)}
        return set()
