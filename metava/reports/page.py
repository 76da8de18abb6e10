"""A report: one HTML page that needs no other file and no network."""

import base64
import re
import tempfile
from collections.abc import Mapping, Sequence
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metava import __version__
from metava._types import FilePath
from metava.errors import noted
from metava.io.storage.output import write_table, write_text
from metava.reports.basis import basis_text, risks_left_out
from metava.reports.money import with_minus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERDICTS = {True: "Holds", False: "Does not hold", None: "Mixed"}


class Headline(NamedTuple):
    """One of the few figures that a report opens on."""

    title: str
    figure: str
    note: str = ""


class Report:
    """A page that is built from top to bottom. All text is shown as text, never as markup.

    It opens on the warnings so far of a job that is `noting` them: its reader may see no other.
    The `summary` of a job that values contracts gives it their basis, and the risks left out.
    """

    def __init__(
        self, title: str, subtitle: str = "", summary: Mapping[str, Any] | None = None
    ) -> None:
        self._title = title
        self._subtitle = subtitle
        self._basis = [basis_text(summary), risks_left_out(summary)] if summary else []
        self._blocks: list[dict[str, Any]] = []
        self._tables: dict[str, pd.DataFrame] = {}
        for warning in dict.fromkeys(noted()):
            self._add("warning", text=warning)

    def heading(self, text: str) -> None:
        """Start a section."""
        self._add("heading", text=text, id=f"part-{len(self._blocks)}")

    def text(self, text: str) -> None:
        """Add paragraphs, which blank lines separate."""
        self._add("text", paragraphs=text.split("\n\n"))

    def headlines(self, *figures: Headline) -> None:
        """Add a row of large figures."""
        self._add("headlines", figures=[f._replace(figure=with_minus(f.figure)) for f in figures])

    def charts(self, charts: Sequence[Mapping[str, Any]], caption: str) -> None:
        """Add `bars` or `scatter` plots, side by side."""
        self._add("charts", charts=charts, caption=caption)

    def verdict(self, title: str, text: str, holds: bool | None, *, label: str = "") -> None:
        """Add a claim that holds, fails or (None) is mixed. `label` replaces the word for that."""
        state = "mixed" if holds is None else "holds" if holds else "fails"
        self._add("verdict", title=title, text=text, state=state, label=label or VERDICTS[holds])

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        caption: str,
        formats: Mapping[str, str] | None = None,
        *,
        shown: pd.DataFrame | None = None,
    ) -> None:
        """Add a table, which `write` also saves unrounded as `<name>.csv`.

        Args:
            frame: Its index is kept as leading columns if it is named or holds text.
            formats: A format specification, such as `",.0f"`, for any of the columns.
            shown: Another layout of the same figures, for the page. In its cells, what follows a
                line break is set smaller.
        """
        self.attach(name, _with_index(frame))
        self.excerpt(name, frame if shown is None else shown, caption, formats)

    def excerpt(
        self, name: str, shown: pd.DataFrame, caption: str, formats: Mapping[str, str] | None = None
    ) -> None:
        """Show some of a table that is attached."""
        page = _with_index(shown)
        columns = [
            _column(label, cells, (formats or {}).get(label)) for label, cells in page.items()
        ]
        self._add("table", name=name, caption=caption, columns=columns, rows=len(page))

    def attach(self, name: str, frame: pd.DataFrame) -> None:
        """Have `write` save a table as `<name>.csv`, without showing it."""
        if name in self._tables or Path(name).name != name:
            raise ValueError(f"A table needs a plain name of its own, not {name!r}.")
        self._tables[name] = frame

    def figure(self, figure: "Figure", caption: str) -> None:
        """Add a Matplotlib figure, as it is now."""
        from metava.reports.figures import png

        data = base64.b64encode(png(figure)).decode()
        width, height = (round(100 * inches) for inches in figure.get_size_inches())
        self._add("figure", data=data, caption=caption, width=width, height=height)

    def write(self, html_path: FilePath, *, csv: bool = True) -> list[Path]:
        """Write the page, with each table beside it if `csv`, or else inside it, to download.

        Returns the files, the page first.
        """
        import jinja2

        here = files("metava.reports")
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        html = environment.from_string((here / "page.html").read_text("utf-8")).render(
            title=self._title,
            subtitle=self._subtitle,
            basis=self._basis,
            blocks=self._blocks,
            style=(here / "page.css").read_text("utf-8"),
            inside={} if csv else {name: _csv(rows) for name, rows in self._tables.items()},
            version=__version__,
        )
        page = Path(html_path)
        tables = {page.with_name(f"{name}.csv"): rows for name, rows in self._tables.items() if csv}
        for path, frame in tables.items():
            write_table(frame, path)
        write_text(html, page)
        return [page, *tables]

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def _csv(frame: pd.DataFrame) -> str:
    """As a file in base 64."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        write_table(frame, path)
        return base64.b64encode(path.read_bytes()).decode()


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    if any(frame.index.names):
        return frame.reset_index()
    return frame.copy() if frame.index.dtype.kind in "iu" else frame.reset_index(names="name")


def _column(label: object, cells: pd.Series, spec: str | None) -> dict[str, Any]:
    texts = [_cell(cell, spec) for cell in cells]
    # Figures that a caller has already formatted line up as numbers do; "1. kriging" is a rank.
    numeric = all(re.match(r"[-+(<$]*\d(?!\d*\. )", t) for t in texts if t not in ("", "-"))
    if numeric:
        texts = [*map(with_minus, texts)]
    texts = ["\N{EN DASH}" if text == "-" else text for text in texts]
    return {"label": label, "numeric": numeric, "cells": [text.split("\n") for text in texts]}


def _cell(value: Any, spec: str | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    if spec is None:
        whole = isinstance(value, Integral) or 1000 <= abs(float(value)) < 1e15
        spec = ",.0f" if whole else ".4g"
    return format(value, spec)
