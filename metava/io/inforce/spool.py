"""Holding checked contracts until all have been checked, without holding them in memory."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np
import pandas as pd

from metava.errors import InputError


class Spool:
    """Frames in order: the first `limit` cells in memory, and the rest in a nameless file."""

    def __init__(self, limit: float) -> None:
        self.room = limit
        self.frames: list[pd.DataFrame] = []
        self.stored: list[tuple[int, pd.Series]] = []  # Where each starts, and its types.
        self.file: IO[bytes] | None = None

    def append(self, frame: pd.DataFrame) -> None:
        """Add a frame at the end."""
        self.room -= frame.size
        if self.room >= 0:
            self.frames.append(frame)
            return
        try:
            if self.file is None:
                self.file = tempfile.TemporaryFile(prefix="metava-")  # noqa: SIM115
                weakref.finalize(self, self.file.close)
            self.stored.append((self.file.tell(), frame.dtypes))
            for _, column in frame.items():
                np.save(self.file, column.cat.codes if column.dtype == "category" else column)
            self.file.flush()
        except OSError as error:
            raise InputError(
                f"A large portfolio needs 300 bytes a contract in the temporary folder: {error}. "
                "Set TMPDIR to a folder with room."
            ) from None

    def __iter__(self) -> Iterator[pd.DataFrame]:
        yield from self.frames
        for start, kinds in self.stored:
            assert self.file is not None
            self.file.seek(start)
            columns = {name: np.load(self.file) for name in kinds.index}
            for name, kind in kinds.items():
                if kind == "category":
                    columns[name] = pd.Categorical.from_codes(columns[name], dtype=kind)
            yield pd.DataFrame(columns)
