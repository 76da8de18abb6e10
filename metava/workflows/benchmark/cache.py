"""The full values and the finished cells, each named by a hash of all that it depends on."""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metava._types import FilePath, Ints
from metava.errors import InputError, refuse_newer
from metava.io.storage.output import atomic_path, write_text

VERSION = 1
_CURE = "Upgrade metava, or use another cache folder."


class Truth(NamedTuple):
    """Every contract's value and Greeks from the full run, and the CPU seconds that it took."""

    values: pd.DataFrame
    seconds: float


@dataclass
class Outcome:
    """What came of one cell.

    Attributes:
        scores: Each target's `pe`, `mse`, `ccc` and `r2`, and any other measure that it has.
        seconds: CPU seconds in each stage, and in all under `total`.
        error: Why it failed, or None.
        residuals: Each estimate less its true value: (contracts, targets of `scores`). With them,
            it can be compared with a later rival on the contracts that neither labelled.
        known: The rows that its scores leave out.
    """

    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    residuals: np.ndarray | None = None
    known: Ints = field(default_factory=lambda: np.arange(0))


def key_of(*parts: Any) -> str:
    """A file name for plain data."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


class Cache:
    """A folder that any number of experiments may share. A damaged entry is computed again."""

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder)

    def load_truth(self, key: str) -> Truth | None:
        """The full values, if they were saved."""
        path = self.folder / f"values-{key}.npz"
        with _unless_damaged(), path.open("rb") as file, np.load(file) as archive:
            refuse_newer(path, int(archive["version"]), VERSION, _CURE)
            values = pd.DataFrame(archive["values"], columns=archive["columns"].tolist())
            return Truth(values, float(archive["seconds"]))
        return None

    def save_truth(self, key: str, truth: Truth) -> None:
        """Keep the full values."""
        with atomic_path(self.folder / f"values-{key}.npz") as path, path.open("wb") as file:
            table = {"values": truth.values.to_numpy(), "columns": np.array(list(truth.values))}
            np.savez(file, version=VERSION, seconds=truth.seconds, allow_pickle=False, **table)

    def load_cell(self, key: str) -> Outcome | None:
        """A finished cell, if it was saved. Earlier releases kept no residuals."""
        path = self.folder / f"cell-{key}.json"
        with _unless_damaged():
            content = json.loads(path.read_bytes())
            refuse_newer(path, int(content["version"]), VERSION, _CURE)
            outcome = Outcome(content["scores"], content["seconds"], content["warnings"])
            arrays = path.with_suffix(".npz")
            with _unless_damaged(), arrays.open("rb") as file, np.load(file) as archive:
                outcome.known, outcome.residuals = archive["known"], archive["residuals"]
            return outcome
        return None

    def save_cell(self, key: str, outcome: Outcome) -> None:
        """Keep a finished cell."""
        assert outcome.residuals is not None
        with atomic_path(self.folder / f"cell-{key}.npz") as path, path.open("wb") as file:
            np.savez(file, known=outcome.known, residuals=outcome.residuals, allow_pickle=False)
        content = {name: getattr(outcome, name) for name in ("scores", "seconds", "warnings")}
        text = json.dumps({"version": VERSION, **content}, indent=1)
        write_text(text, self.folder / f"cell-{key}.json")


@contextmanager
def _unless_damaged() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        if isinstance(error, InputError):
            raise
