"""Finished chunks of a long valuation, kept beside its output until that is complete."""

import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from metava._types import FilePath, Floats
from metava.errors import InputError, warn
from metava.io.storage.output import atomic_path

VERSION = 1
_DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


class Checkpoint:
    """A folder with one NumPy archive for each chunk.

    An archive is named by a hash of its contracts and of the simulation, so one that was made from
    other inputs or settings is never found. A damaged one is valued again.
    """

    def __init__(self, output: FilePath) -> None:
        self.folder = Path(output).with_name(f"{Path(output).name}.chunks")

    def load(self, key: str) -> tuple[Floats, Floats] | None:
        """A chunk's values and batch totals, if they were saved."""
        path = self.folder / f"{key}.npz"
        with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as archive:
            if archive["version"] == VERSION:
                return archive["values"], archive["batch_totals"]
        return None

    def save(self, key: str, values: Floats, batch_totals: Floats) -> None:
        """Keep a finished chunk. Failing to is no reason to give up the valuation."""
        try:
            with atomic_path(self.folder / f"{key}.npz") as path, path.open("wb") as file:
                np.savez(file, version=VERSION, values=values, batch_totals=batch_totals)
        except (InputError, OSError):
            warn(f"{self.folder}: a finished chunk could not be saved, so it cannot be resumed.")

    def clear(self) -> None:
        """Remove the chunks, and the folder unless someone else has put files in it."""
        for path in self.folder.glob("*.npz*"):
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()
