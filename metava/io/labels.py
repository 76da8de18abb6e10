"""Label files: values and Greeks by contract, from metava or from another engine."""

import re

import numpy as np
import pandas as pd

from metava.errors import InputError
from metava.io.cells import Reader
from metava.io.identifiers import find_repeats, note_code_page, read_identifiers, settle_type
from metava.io.sheet import Sheet, Source

_LABEL = re.compile(r"fmv|delta(\d+)|rho(\d+)([ym]?)")


def read_labels(source: Source) -> pd.DataFrame:
    """`recordID`, then whichever of `fmv`, `delta1`, ... and `rho1y`, ... the table has.

    The names come back in lower case and in that order. Other columns are ignored.
    """
    sheet = Sheet(source, lambda name: name == "recordid" or _LABEL.fullmatch(name))
    record = sheet.require("recordID")
    names = sorted(filter(_LABEL.fullmatch, sheet.keys), key=_rank)
    if not names:
        raise InputError(
            f"{sheet.name}: there are no labels. Name their columns fmv, delta1, rho1y and so on. "
            f"{sheet.describe_header()}"
        )
    places = {name: sheet.require(name) for name in names}
    cells = Reader(sheet, numbers=list(places.values()), words=[record]).whole()
    identifiers = read_identifiers(cells, record)
    values = {name: cells.numbers(place) for name, place in places.items()}
    repeated = np.zeros(len(identifiers), bool)
    repeated[find_repeats(identifiers)[0]] = True
    cells.reject(repeated, record, "is a duplicate of an earlier row; keep one")
    cells.check()
    note_code_page(sheet, identifiers)
    identifiers = settle_type(identifiers).to_numpy(zero_copy_only=False)
    labels = pd.DataFrame({"recordID": identifiers, **values})
    labels.attrs["source"] = sheet.source
    return labels


def _rank(name: str) -> tuple[int, int]:
    number = int(re.sub(r"\D", "", name) or 0)
    return "fdr".index(name[0]), number * (12 if name.endswith("y") else 1)
