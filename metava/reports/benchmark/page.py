"""The benchmark's page, and its figures as vector files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from metava.engine import Simulation
from metava.reports.benchmark import tables
from metava.reports.benchmark.figures import FIGURES
from metava.reports.benchmark.standings import FEWER_PATHS, SIMULATING, TRACKS, Lineup, Standings
from metava.reports.figures import pdf
from metava.reports.page import Headline, Report

_OWN_PATHS = "They are not among the full run's, so its errors include those of the full run."
_CAPTIONS = {
    "size": "Error against the number of labels.",
    "time": "Error against cost: lower and further left is better.",
}


def write_page(
    path: Path,
    standings: Standings,
    simulation: Simulation,
    contracts: int,
    summary: Mapping[str, Any],
) -> None:
    """Write the page, and its figures beside it. `summary` has any `basis` and `task`."""
    lineup, board = standings.lineup, standings.leaderboard
    if lineup.truth is None:
        stream = "given" if simulation.scenarios else simulation.stream.replace("sobol", "Sobol")
        truth = (
            f"a full run of {simulation.paths:,} {stream} paths under the {simulation.conventions} "
            f"conventions, which took {lineup.full_seconds:,.1f} CPU-seconds"
        )
    else:
        truth = f"the values in {Path(lineup.truth).name}"
    subtitle = f"{contracts:,} contracts, against {truth}."
    report = Report(lineup.title, subtitle, summary if "basis" in summary else None)
    report.headlines(*_winners(board))
    if task := summary.get("task"):
        _task(report, task)
    _introduce(report, standings, simulation)
    cells = standings.cells
    _remarks(report, cells, "error", "Failures", "These cells are left out of the leaderboard.")
    for target, lines in board.groupby("target", sort=False):
        report.heading(f"{lineup.targets[target]} ({target})")
        for axis, draw in FIGURES.items():
            figure, name = draw(lines, lineup), f"error-by-{axis}-{target}.pdf"
            path.with_name(name).write_bytes(pdf(figure))
            if axis == "time" or lines["size"].nunique() > 1:
                hollow = " Hollow ones simulate every contract." * (SIMULATING in {*lines["track"]})
                marks = "A mark is the median over the seeds, and its bar spans their quartiles."
                report.figure(figure, f"{_CAPTIONS[axis]} {marks}{hollow} It is in {name}.")
        for _, own in lines.groupby("size"):
            _budget(report, standings, own)
    if "fmv" in lineup.targets:
        report.heading("Published records")
        report.text(
            "Any other portfolio than the authors', even one drawn from the same recipe, may be "
            "easier or harder, so the fair comparison is between the lines of the leaderboard. "
            "These are the best that we found, and all are of models that see only labels."
        )
        records = tables.beside_published(board)
        _show(report, tables.records(records, lineup), records)
    _remarks(report, cells, "warnings", "Warnings", "These cells warned.")
    report.write(path, csv=False)


def _winners(board: pd.DataFrame) -> list[Headline]:
    """Who is unbeaten in each track, for the first target and the least size."""
    target, size = board.loc[0, ["target", "size"]]
    first = board[(board["target"] == target) & (board["size"] == size) & (board["rank"] == 1)]
    figures = []
    for track, title in TRACKS.items():
        if lines := first[first["track"] == track].to_dict("records"):
            best, note = lines[0]["method"], f"For {target}, with {size:,} labels, "
            if len(lines) > 1:
                others = "; ".join(line["method"] for line in lines[:4]) + "; …" * (len(lines) > 4)
                best, note = f"A tie of {len(lines)}", f"{note}nothing beats {others}."
            else:
                note += "it errs by {abs_pe:.3%} in the total and has a CCC of {}.".format(
                    tables.near_one(lines[0]["ccc"]), **lines[0]
                )
            figures.append(Headline(title, best, note))
    return figures


def _task(report: Report, task: Mapping[str, Any]) -> None:
    totals = "; ".join(
        "{} is {found:,.0f} against {stored:,.0f}".format(column, **total)
        for column, total in task["totals"].items()
    )
    compare = "can" if task["matches"] else "cannot"
    report.verdict(
        "Task {name}, version {version}".format(**task),
        f"These scores {compare} be compared with others on this task. Of the labels' totals and "
        f"the stored ones, {totals}.",
        task["matches"],
        label="Labels match" if task["matches"] else "Labels differ",
    )


def _introduce(report: Report, standings: Standings, simulation: Simulation) -> None:
    lineup: Lineup = standings.lineup
    scored = "single contracts, other than those that a method got labels for"
    if lineup.as_study:
        scored = "all contracts, and all four are of a model's own predictions, as in the study"
    costs = "and not the making of its labels" if lineup.truth else "and all its simulation"
    report.text(
        f"PE is the error in the portfolio's total. MSE, CCC and R² are of {scored}. "
        f"CPU seconds cover a method's selection, fitting and prediction, {costs}.\n\n"
        "Methods are ranked within one number of labels, and within a track: those that see labels "
        "only, as the literature's do; those that also have the guarantees' closed forms; and "
        f"those that simulate every contract. {tables.on_ranks(standings.pairs, lineup)}\n\n"
        "The files leaderboard, pairs, products, coverage and cells have the whole of each table, "
        "unrounded as .csv, and for a paper as .tex."
    )
    if FEWER_PATHS in lineup.models:
        report.text(
            f"{FEWER_PATHS} uses no metamodel: it values every contract on fewer paths. "
            + ("Those are drawn from the given ones." if simulation.scenarios else _OWN_PATHS)
        )
    if standings.leaderboard["abs_weighted_pe"].notna().any():
        report.text("A weighted PE uses no model: it is of the labels, times a sampler's weights.")


def _budget(report: Report, standings: Standings, lines: pd.DataFrame) -> None:
    """One target and size. Of the pairs and products, it shows those of each track's first."""
    lineup, key = standings.lineup, lines[["target", "size"]].head(1)
    _show(report, tables.leaderboards(lines, lineup, ranges=True), lines)
    tracks = lines.set_index("method")["track"]
    pairs, products, coverage = (
        table.merge(key) for table in (standings.pairs, standings.products, standings.coverage)
    )
    leaders = tracks.drop_duplicates().index
    same_track = pairs["first"].map(tracks) == pairs["second"].map(tracks)
    _show(report, tables.paired(pairs[pairs["first"].isin(leaders) & same_track], lineup), pairs)
    _show(report, tables.covered(coverage, lineup), coverage)
    _show(report, tables.by_product(products[products["method"].isin(leaders)], lineup), products)


def _show(report: Report, shown: Iterable[tables.Table], figures: pd.DataFrame) -> None:
    for name, caption, parts in shown:
        for number, (title, part) in enumerate(parts.items(), 1):
            label = f"{name}-{number}" if title else name
            report.table(label, figures, f"{title}. {caption}" if title else caption, shown=part)


def _remarks(report: Report, cells: pd.DataFrame, column: str, title: str, caption: str) -> None:
    """Each message once for each model and design, with the seeds that gave it."""
    noted = cells[cells[column].fillna("") != ""].drop_duplicates(["method", "size", "seed"])
    if noted.empty:
        return
    names = {"model": "Model", "sampler": "Sampler", "size": "Size", column: "Message"}
    messages = noted[column].str.split("\n") if column == "warnings" else noted[column]
    noted = noted.assign(**{column: messages}).explode(column).rename(columns=names)
    seeds = noted.groupby([*names.values()], dropna=False)["seed"]
    table = seeds.agg(lambda seeds: ", ".join(map(str, seeds.unique()))).reset_index(name="Seeds")
    report.heading(title)
    report.table(column, table[["Model", "Sampler", "Size", "Seeds", "Message"]], caption)
