"""Small charts that the page draws itself, as Matplotlib takes a second to load."""

from typing import Any

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.reports.money import Unit, with_minus

MOST_BARS = 20
_GRID = 200  # A scatter plot's points are rounded to so many places each way, as in page.html.


def bars(title: str, values: pd.Series, reach: pd.Series | None = None) -> dict[str, Any]:
    """A bar for each amount, with a line `reach` long on each side. The smallest share a bar."""
    table = pd.DataFrame({"value": values.to_numpy(), "reach": np.nan}, values.index)
    if reach is not None:
        table["reach"] = reach.to_numpy()
    if len(table) > MOST_BARS:
        kept = table["value"].abs().rank(method="first", ascending=False).to_numpy() < MOST_BARS
        rest = pd.DataFrame({"value": table["value"][~kept].sum()}, [f"{(~kept).sum():,} others"])
        table = pd.concat([table[kept], rest])
    value, spread = table.fillna(0).to_numpy().T
    low, high = min((value - spread).min(), 0), max((value + spread).max(), 0)
    unit, scale = Unit.of(value), 100 / (high - low or 1)
    rows = [
        {
            "label": label,
            "text": with_minus(unit.number(amount)),
            "negative": amount < 0,
            "bar": (scale * (min(amount, 0) - low), scale * abs(amount)),
            "line": (scale * (amount - half - low), scale * 2 * half),
        }
        for label, amount, half in zip(table.index, value, spread, strict=True)
    ]
    return {"title": title + unit.words, "rows": rows, "zero": -scale * low}


def scatter(title: str, note: str, x: Floats, y: Floats) -> dict[str, Any]:
    """Amounts against each other, on one scale, so that equal ones are on the diagonal."""
    points = np.c_[x, y]
    low, high = points.min(), points.max()
    places = np.rint(_GRID * (points - low) / (high - low or 1)).astype(int)
    across, up = np.divmod(np.unique(places @ [_GRID + 1, 1]), _GRID + 1)
    dots = "".join(f"M{a} {_GRID - b}h0" for a, b in zip(across, up, strict=True))
    span = with_minus(Unit.of([low, high]).text(low, high))
    return {"title": title, "dots": dots, "notes": [note, span]}
