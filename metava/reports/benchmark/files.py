"""A benchmark's folder: the page, each table as CSV and LaTeX, and each figure as a PDF."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from metava.engine import Simulation
from metava.greeks import parse
from metava.io.storage.output import write_table, write_text
from metava.reports import latex
from metava.reports.benchmark import tables
from metava.reports.benchmark.standings import Standings

_TABLES: dict[str, Any] = {
    "leaderboard": tables.leaderboards,
    "pairs": tables.paired,
    "products": tables.by_product,
    "coverage": tables.covered,
    "cells": tables.by_seed,
    "published": tables.records,
}
_AXES = ["size", "time"]


def names(targets: Iterable[str]) -> list[str]:
    """The files beside the page."""
    figures = [f"error-by-{axis}-{target}.pdf" for target in targets for axis in _AXES]
    return [f"{name}.{kind}" for name in _TABLES for kind in ("csv", "tex")] + figures


def stale(folder: Path, targets: Collection[str]) -> list[Path]:
    """An earlier run's figures of other targets."""
    found = {p: p.stem.split("-", 3)[3] for a in _AXES for p in folder.glob(f"error-by-{a}-*.pdf")}
    return [
        p for p, name in found.items() if name not in targets and (name == "fmv" or parse(name))
    ]


def write(
    page: Path, standings: Standings, simulation: Simulation, contracts: int, summary: Mapping
) -> list[Path]:
    """Write them all, and return their paths."""
    from metava.reports.benchmark.page import write_page

    frames = standings._asdict() | {"published": tables.beside_published(standings.leaderboard)}
    for name, as_text in _TABLES.items():
        write_table(frames[name], page.with_name(f"{name}.csv"))
        shown = [*as_text(frames[name], standings.lineup)]
        if name == "leaderboard":  # In a paper, each must explain itself.
            note = tables.on_ranks(standings.pairs, standings.lineup)
            if task := summary.get("task"):
                note += " Task {name}, version {version}".format(**task)
                note += "." if task["matches"] else ", but with other labels."
            shown = [table._replace(caption=f"{table.caption} {note}") for table in shown]
        write_text(latex.tables(shown, tables.WORDS), page.with_name(f"{name}.tex"))
    write_page(page, standings, simulation, contracts, summary)
    return sorted(page.parent.iterdir())
