"""Holding checked contracts until all have been checked, without holding them in memory."""

from collections.abc import Iterator

import pandas as pd

from metava.compute.disk_list import DiskList


class Spool:
    """Frames in order: the first `limit` cells in memory, and the rest on disk."""

    def __init__(self, limit: float) -> None:
        self.room = limit
        self.frames: list[pd.DataFrame] = []
        self.stored: DiskList[pd.DataFrame] | None = None

    def append(self, frame: pd.DataFrame) -> None:
        """Add a frame at the end."""
        self.room -= frame.size
        if self.room >= 0:
            self.frames.append(frame)
        else:
            self.stored = self.stored or DiskList()
            self.stored.append(frame)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        yield from self.frames
        yield from self.stored or ()
