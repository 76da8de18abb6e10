"""Holding checked contracts until all have been checked, without holding them in memory."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import pandas as pd
import pyarrow as pa

from metava.errors import InputError


class Spool:
    """Frames in order: the first `limit` cells in memory, and the rest in a nameless file."""

    def __init__(self, limit: float) -> None:
        self.room = limit
        self.frames: list[pd.DataFrame] = []
        self.spans: list[tuple[int, int]] = []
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
            start = self.file.tell()
            self.spans.append((start, self.file.write(pa.ipc.serialize_pandas(frame, nthreads=1))))
            self.file.flush()
        except OSError as error:
            raise InputError(
                f"A large portfolio needs 300 bytes a contract in the temporary folder: {error}. "
                "Set TMPDIR to a folder with room."
            ) from None

    def __iter__(self) -> Iterator[pd.DataFrame]:
        yield from self.frames
        for start, size in self.spans:
            assert self.file is not None
            self.file.seek(start)
            yield pa.ipc.deserialize_pandas(self.file.read(size), use_threads=False)
