"""The basis file, `metava.toml`: it names once the files that every job on a portfolio needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from metava.errors import InputError
from metava.io.config import read_config
from metava.io.inforce.products import NONE
from metava.keys import File


@dataclass(frozen=True)
class _BasisFile:
    columns: File | None = None
    products: File | None = None
    market: File | None = None
    behaviour: Literal["typical", "none"] | File | None = None


def with_basis(keywords: Mapping[str, Any], *takes: str) -> dict[str, Any]:
    """A job's keywords, with what their `basis` file names in place of those that are not given.

    `takes` limits the keys that count. `basis` becomes None if its file is turned off or ignored.
    """
    path = keywords.get("basis")
    if path is None:
        return dict(keywords)
    if path == NONE or keywords.get("conventions") in ("dataset", "study"):
        return {**keywords, "basis": None}
    named = {}
    for key, item in vars(read_config(path, _BasisFile)).items():
        if item is None or keywords.get(key) is not None or (takes and key not in takes):
            continue
        if isinstance(item, Path) and not item.exists():
            raise InputError(f"{path}: {key} names {item}, and there is no such file. Correct it.")
        named[key] = item
    return {**keywords, **named}
