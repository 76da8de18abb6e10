"""Label files: values and Greeks by contract, from metava or from another engine."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metava.errors import InputError, suggest, warn
from metava.greeks import parse
from metava.io.inforce.identifiers import (
    find_repeats,
    note_code_page,
    read_identifiers,
    settle_type,
)
from metava.io.notes import note
from metava.io.tables.cells import Reader
from metava.io.tables.header import key
from metava.io.tables.sheet import Sheet, Source

_LIKE_A_LABEL = re.compile(r"fmv|fair(market)?value|delta|^rho|rho$|^(vega|gamma|dv01)")
_ERROR_OF_A_LABEL = re.compile(r".*(?<!ba)(?<!clo)(se|low|high)")


def read_labels(source: Source) -> pd.DataFrame:
    """Read labels: values and Greeks by contract, from any engine, for a metamodel to fit.

    They must have the signs and units of `metava.value`. Returns a DataFrame of `recordID`, then
    whichever the file has of `fmv` and the deltas, rhos, vegas and gammas, in lower case and in
    that order. Other columns are ignored, with a warning if their names are like these.

    Examples:
        >>> from metava.io import read_labels
        >>> read_labels("data/labels.csv").iloc[:2, :4]
           recordID         fmv     delta1     delta2
        0         1  -3019.3681 -2382.4091  -363.3228
        1         3  13734.2817 -7341.5065 -6485.5102
    """
    return read_targets(source)


def read_targets(
    source: Source, targets: Sequence[str] = (), id_headings: Sequence[str] = ()
) -> pd.DataFrame:
    """As `read_labels`, but only any `targets`. One of `id_headings` goes before `recordID`."""
    id_keys = {"recordid", *map(key, id_headings)}
    sheet = Sheet(source, lambda name: name in id_keys or _usual_name(name))
    if (record := sheet.find(*id_headings)) is None:
        record = sheet.require("recordID")
    places = _label_columns(sheet)
    if not places:
        raise InputError(
            f"{sheet.name}: there are no labels. Name their columns fmv, delta1, rho1y, vega1, "
            f"gamma1 and so on. {sheet.describe_header()}"
        )
    for name in targets:
        if name not in places:
            raise InputError(
                f"{sheet.name}: there is no column for the target {name!r} among those of the "
                f"value and the Greeks. {suggest(name, places)}"
            )
    places = {name: places[name] for name in targets or places}
    sheet.adopt_title_unit(list(places.values()), of_rates=False)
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


def _label_columns(sheet: Sheet) -> dict[str, int]:
    places: dict[str, int] = {}
    unread = []
    for place, heading in enumerate(sheet.keys):
        # A key has no marks between digits, so rho0.5y would pass for rho5y.
        name = None if re.search(r"\d[.,_-]\d", sheet.header[place]) else _usual_name(heading)
        if place in sheet.stated and sheet.stated[place].of_rates:  # Delta 1% is no delta1.
            name = None
        if name in places:
            raise InputError(
                f"{sheet.name}: columns {sheet.label(places[name])} and {sheet.label(place)} are "
                f"both called {name}. Remove or rename one."
            )
        if name:
            places[name] = place
        elif _LIKE_A_LABEL.search(heading) and not _ERROR_OF_A_LABEL.fullmatch(heading):
            unread.append(sheet.label(place))
    if places and unread:
        warn(
            f"{sheet.name}: these columns look like labels, but were not read: "
            f"{', '.join(unread)}. Labels are named like fmv, delta1, rho6m, rho10y, vega1 and "
            "gamma1."
        )
    places = {name: places[name] for name in sorted(places, key=_rank)}
    note(sheet.name, f"The labels are {', '.join(places)}.")
    return places


def _usual_name(heading: str) -> str | None:
    if greek := parse(heading):
        return greek.name if greek.period in ("", "y", "m") else None
    return heading if heading == "fmv" else None


def _rank(name: str) -> tuple[int, float]:
    return greek.rank if (greek := parse(name)) else (-1, 0)
