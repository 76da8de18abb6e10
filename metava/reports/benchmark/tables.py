"""A benchmark's tables as text, for the page, LaTeX, a notebook and the terminal."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metava.reports.benchmark.ranking import LEVEL, seeds_needed
from metava.reports.benchmark.standings import TRACKS, Lineup
from metava.reports.tables import published

WORDS = ["Rank", "Method", "First", "Second", "Product", "Model", "Source"]
"""The columns that hold no figures."""
_SIDE_BY_SIDE = 3  # Methods whose names fit across a printed page.


class Table(NamedTuple):
    """`parts` are its rows under each subheading, of which the only one may be empty."""

    name: str
    caption: str
    parts: dict[str, pd.DataFrame]


def near_one(figure: float) -> str:
    """A CCC or R², or its distance from 1 where it would print as 1."""
    text = f"{figure:.5f}"
    return f"1 - {1 - figure:.1e}" if text == "1.00000" and figure < 1 else text


def _amount(figure: float) -> str:
    """Three digits or more, with an exponent only if it is very large or small."""
    if 1 <= figure < 1e9:
        return f"{figure:,.{max(2 - int(np.log10(figure)), 0)}f}"
    return f"{figure:.3g}"


_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "abs_pe": ("|PE|", "{:.3%}".format),
    "pe": ("PE", "{:.3%}".format),
    "mse": ("MSE", _amount),
    "ccc": ("CCC", near_one),
    "r2": ("R²", near_one),
    "seconds": ("CPU s", "{:,.2f}".format),
    "abs_weighted_pe": ("Weighted |PE|", "{:.3%}".format),
    "method": ("Method", str),
    "seed": ("Seed", str),
    "first": ("First", str),
    "second": ("Second", str),
    "ratio": ("Ratio", _amount),
    "low": ("Low", _amount),
    "high": ("High", _amount),
    "p": ("p", "{:.2g}".format),
    "contracts": ("Contracts held", "{:.1%}".format),
    "totals": ("Totals held", "{:.0%}".format),
    "half_width": ("Half-width", "{:.3%}".format),
}


def leaderboards(board: pd.DataFrame, lineup: Lineup, *, ranges: bool = False) -> Iterator[Table]:
    """One for each target and size, by track. With `ranges`, each cell has its own below it."""
    seeds = f"Medians over {lineup.seeds} seeds" if lineup.seeds > 1 else "One seed"
    seeds += ", and below them their ranges" * (ranges and lineup.seeds > 1)
    for name, title, lines in _groups(board, lineup):
        lines, unit = (
            lines.sort_values("rank", kind="stable"),
            "thousands squared" * lineup.as_study,
        )
        if not unit and lines["mse"].median() >= 1e5:
            lines = lines.assign(**lines.filter(like="mse") / 1e6)
            unit = "millions"
        measures = ["abs_pe", "mse", "ccc", "r2", "seconds"]
        shown = _text(lines, "method", *measures)
        shown.insert(0, "Rank", lines["tied"].map({True: "=", False: ""}) + lines["rank"].map(str))
        if ranges and lineup.seeds > 1:
            for measure in measures:
                title_, form = _COLUMNS[measure]
                low, high = (_cells(lines[measure + end], form) for end in ("_min", "_max"))
                shown[title_] += "\n" + low + " to " + high
        if lines["abs_weighted_pe"].notna().any():
            shown = shown.join(_text(lines, "abs_weighted_pe"))
        short = lines["seeds"] < lineup.seeds
        shown.loc[short, "Method"] += (
            lines["seeds"][short].map(" (only {} seeds)".format).astype(str)
        )
        parts = {words: shown[lines["track"] == track] for track, words in TRACKS.items()}
        caption = f"{title}. {seeds}." + f" MSE is in {unit}." * bool(unit)
        yield Table(f"leaderboard-{name}", caption, {k: v for k, v in parts.items() if len(v)})


def on_ranks(pairs: pd.DataFrame, lineup: Lineup) -> str:
    """How to read them."""
    text = (
        "A rank is 1 plus the number of methods in the track with a lower MSE by a paired test at "
        f"{LEVEL:.0%}, or else with fewer failed runs. = marks a tie."
    )
    most = pairs.groupby(["target", "size"]).size().max() if len(pairs) else 0
    if most and lineup.seeds < (needed := seeds_needed(most)):
        text += f" To tell so many methods apart takes at least {needed} seeds, not {lineup.seeds}."
    return text


def paired(pairs: pd.DataFrame, lineup: Lineup) -> Iterator[Table]:
    """One for each target and size."""
    where = "all contracts" if lineup.as_study else "the contracts that neither labelled"
    for name, title, lines in _groups(pairs, lineup):
        caption = (
            f"{title}. The median ratio of the first method's MSE to the second's, on {where}; its "
            "95% interval; and Wilcoxon's p, with Holm's correction over all pairs."
        )
        yield Table(f"pairs-{name}", caption, {"": _text(lines, *pairs.columns[2:])})


def by_product(products: pd.DataFrame, lineup: Lineup) -> Iterator[Table]:
    """Each target and size's methods, a few to a table."""
    for name, title, lines in _groups(products, lineup):
        methods = [*lines["method"].unique()]
        ccc = lines.pivot(index="product", columns="method", values="ccc").apply(_cells)
        for first in range(0, len(methods), _SIDE_BY_SIDE):
            shown = ccc[methods[first : first + _SIDE_BY_SIDE]].reset_index(names="Product")
            label = f"products-{name}-{first // _SIDE_BY_SIDE + 1}"
            yield Table(label, f"{title}. The median CCC of each product.", {"": shown})


def covered(coverage: pd.DataFrame, lineup: Lineup) -> Iterator[Table]:
    """One for each target and size at which some method has intervals."""
    for name, title, lines in _groups(coverage, lineup):
        caption = (
            f"{title}. How often a method's own 95% intervals held the true value, and the median "
            "half-width of the total's."
        )
        shown = _text(lines, "method", "contracts", "totals", "half_width")
        yield Table(f"coverage-{name}", caption, {"": shown})


def by_seed(cells: pd.DataFrame, lineup: Lineup) -> Iterator[Table]:
    """The cells that finished."""
    for name, title, lines in _groups(cells.fillna({"size": 0}), lineup):
        shown = _text(lines, "method", "seed", "pe", "mse", "ccc", "r2", "seconds")
        yield Table(f"cells-{name}", f"{title}, seed by seed.", {"": shown})


def beside_published(board: pd.DataFrame) -> pd.DataFrame:
    """Each published record, then the best line here with its model and, if known, its size."""
    records = published("benchmark").astype({"size": "Int64"})
    values, rows = board[board["target"] == "fmv"].sort_values("mse"), []
    for record in records.to_dict("records"):
        ours = values[values["model"] == record["model"]]
        if pd.notna(record["size"]):
            ours = ours[ours["size"] == record["size"]]
        rows.append(record)
        for line in ours.head(1).to_dict("records"):
            rows.append(line | {"source": f"this run, with {line['sampler']}"})
    return pd.DataFrame(rows, columns=records.columns).astype({"size": "Int64"})


def records(lines: pd.DataFrame, _: Lineup) -> Iterator[Table]:
    """`beside_published` as text."""
    forms = {"model": "", "size": ".0f", "abs_pe": ".2%", "r2": ".3f", "ccc": ".3f", "source": ""}
    shown = {
        _COLUMNS.get(name, [name.title()])[0]: _cells(lines[name], f"{{:{form}}}".format)
        for name, form in forms.items()
    }
    caption = (
        "Published records for the value of Gan and Valdez's own 190,000 contracts, each followed "
        "by this run's best line with that model and size, if any."
    )
    yield Table("published", caption, {"": pd.DataFrame(shown)})


def _groups(table: pd.DataFrame, lineup: Lineup) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for (target, size), lines in table.groupby(["target", "size"], sort=False):
        budget = f"{size:,} labels" if size else "no labels"
        yield f"{target}-{size}", f"{lineup.targets[target]} ({target}), with {budget}", lines


def _text(lines: pd.DataFrame, *names: str) -> pd.DataFrame:
    return pd.DataFrame({_COLUMNS[n][0]: _cells(lines[n], _COLUMNS[n][1]) for n in names})


def _cells(column: pd.Series, form: Callable[[Any], str] = near_one) -> pd.Series:
    return pd.Series(["-" if pd.isna(x) else form(x) for x in column], column.index, object)
