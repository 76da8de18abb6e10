"""The benchmark's leaderboard and page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from metava.engine import Simulation
from metava.reports.figures import COLOURS, INK, RULE, new_figure
from metava.reports.page import Headline, Report
from metava.reports.tables import published, result_name

FEWER_PATHS = "fewer-paths"
"""The rival to all metamodels: every contract valued on fewer paths."""
ENTRY = ["model", "sampler", "size", "paths"]
"""What tells one line of a leaderboard from another."""
SIMULATING, LABELS_ONLY = "simulating", "labels-only"
TRACKS = {
    SIMULATING: "Methods that simulate every contract",
    LABELS_ONLY: "Models that see only labels",
}
"""What is ranked apart, in the order shown."""

_SHOWN = {
    "abs_pe": ("|PE|", ".3%"),
    "mse": ("MSE", ".3g"),
    "ccc": ("CCC", ".5f"),
    "r2": ("R²", ".4f"),
    "seconds": ("CPU s", ",.1f"),
}
_OWN_PATHS = "They are not among the full run's, so its errors include those of the full run."
_MARKERS = "os^DvPX<>ph"
_COLOURS = [*COLOURS[:-1], "#e08fb0", "#a3b545", "#8fb4e3", "#7a1f3d", "#0f5c4d", "#c2a5e0"]
"""Without grey, which stands for a sampler."""


class Lineup(NamedTuple):
    """What competed, as the experiment lists it."""

    title: str
    models: Sequence[str]
    samplers: Sequence[str]
    sizes: Sequence[int]
    fewer_paths: Sequence[int]
    seeds: Sequence[int]
    targets: Sequence[str]
    truth: Path | None


def leaderboard(
    cells: pd.DataFrame, targets: Sequence[str], full_seconds: float | None
) -> pd.DataFrame:
    """Each measure's median, least and greatest over the seeds; each target's lowest MSE first."""
    finished = cells[cells["error"].isna()].assign(abs_pe=cells["pe"].abs())
    summaries = {
        measure + suffix: (measure, statistic)
        for measure in _SHOWN
        for suffix, statistic in (("", "median"), ("_min", "min"), ("_max", "max"))
    }
    entries = finished.groupby(["target", *ENTRY], dropna=False, sort=False)
    board = entries.agg(seeds=("seed", "count"), **summaries).reset_index()
    board["full_run_seconds"] = np.nan if full_seconds is None else full_seconds
    board["track"] = entries["track"].first().to_numpy()
    order = np.lexsort([board["mse"], pd.Index(targets).get_indexer(board["target"])])
    board = board.iloc[order].reset_index(drop=True)
    return board.assign(rank=board.groupby(["target", "track"])["mse"].rank("min").astype("Int64"))


def write_page(
    path: Path,
    lineup: Lineup,
    simulation: Simulation,
    contracts: int,
    cells: pd.DataFrame,
    board: pd.DataFrame,
    full_seconds: float | None,
    summary: Mapping[str, Any],
) -> None:
    """Write the page. `summary` has the full run's `basis`, if there was one."""
    if lineup.truth is None:
        stream = "given" if simulation.scenarios else simulation.stream.replace("sobol", "Sobol")
        truth = (
            f"a full run of {simulation.paths:,} {stream} paths under the {simulation.conventions} "
            f"conventions, which took {full_seconds:,.1f} CPU-seconds"
        )
        costs = "selection, all its simulation, fitting and prediction"
    else:
        truth = f"the values in {Path(lineup.truth).name}"
        costs = "selection, fitting and prediction, and not the making of its labels"
    subtitle = f"{contracts:,} contracts, against {truth}."
    report = Report(lineup.title, subtitle, summary if "basis" in summary else None)
    report.headlines(*_winners(board))
    report.text(
        "PE is the error in the portfolio's total. MSE, CCC and R² measure the errors of single "
        f"contracts, other than the representatives. A cell's CPU seconds cover {costs}. The "
        "figures are unrounded in leaderboard.csv, and by seed in cells.csv."
    )
    if board["track"].nunique() > 1:
        report.text(
            "There are two tracks. A method that simulates every contract, on a few paths, needs "
            "the engine. A model that sees only the representatives' labels needs none, and is "
            "what the literature compares."
        )
    if FEWER_PATHS in lineup.models:
        report.text(
            f"{FEWER_PATHS} uses no metamodel: it values every contract on fewer paths. "
            + ("Those are drawn from the given ones." if simulation.scenarios else _OWN_PATHS)
        )
    _remarks(report, cells, "error", "Failures", "These cells are left out of the leaderboard.")
    for target, lines in board.groupby("target", sort=False):
        report.heading(f"{result_name(target, simulation.market.indices)} ({target})")
        report.figure(
            _accuracy_against_cost(lines, lineup, full_seconds),
            "Accuracy against cost: lower and further left is better. A mark is the median over "
            "the seeds, and its line their range. Larger marks have more representatives or paths."
            + " Hollow ones simulate every contract."
            * (SIMULATING in set(lines["track"])),
        )
        seeds = len(lineup.seeds)
        spread = (
            f"The median of {seeds} seeds, and below it their range" if seeds > 1 else "One seed"
        )
        for track, title in TRACKS.items():
            if len(ranked := lines[lines["track"] == track]):
                caption = f"{title}, lowest MSE first. {spread}."
                name = f"leaderboard-{target}-{track}"
                report.table(name, ranked, caption, shown=_shown(ranked, seeds))
    if "fmv" in lineup.targets:
        _published(report, board)
    _remarks(report, cells, "warnings", "Warnings", "These cells warned.")
    report.write(path, csv=False)


def _winners(board: pd.DataFrame) -> list[Headline]:
    """Each track's lowest MSE, for the first target."""
    figures, first = [], board[board["target"].isin(board["target"][:1])]
    for track, title in TRACKS.items():
        for line in first[first["track"] == track].head(1).to_dict("records"):
            note = (
                "{design}. For {target}, it errs by {abs_pe:.3%} in the total and has a CCC of "
                "{ccc:.5f}, in {seconds:,.1f} CPU-seconds."
            ).format(design=_design(line), **line)
            figures.append(Headline(f"Best of the {title.lower()}", line["model"], note))
    return figures


def _design(line: dict[str, Any]) -> str:
    rival = line["model"] == FEWER_PATHS
    return f"{line['paths']:,} paths" if rival else f"{line['sampler']}, {line['size']:,}"


def _shown(lines: pd.DataFrame, seeds: int) -> pd.DataFrame:
    in_millions = lines["mse"].min() >= 1e5
    rows = []
    for line in lines.to_dict("records"):
        short = f"\nonly {line['seeds']} of {seeds} seeds" if line["seeds"] < seeds else ""
        row = {"Model": f"{line['rank']}. {line['model']}\n{_design(line)}{short}"}
        for measure, (label, spec) in _SHOWN.items():
            figures = [line[measure + end] for end in ("", "_min", "_max")]
            if measure == "mse" and in_millions:
                label, figures = f"{label}, millions", [figure / 1e6 for figure in figures]
            if measure == "mse" and 1 <= figures[0] < 1e9:  # Three digits, with no exponent.
                spec = f",.{max(2 - int(np.log10(figures[0])), 0)}f"
            middle, low, high = (format(figure, spec) for figure in figures)
            spread = f"\n{low} to {high}" if line["seeds"] > 1 else ""
            row[label] = "-" if pd.isna(figures[0]) else middle + spread
        if pd.notna(line["full_run_seconds"]):
            row["Of full run"] = f"{line['seconds'] / line['full_run_seconds']:.0%}"
        rows.append(row)
    return pd.DataFrame(rows)


def _accuracy_against_cost(
    lines: pd.DataFrame, lineup: Lineup, full_seconds: float | None
) -> Figure:
    figure, axes = new_figure(1, 2, height=4.4)
    for line in lines.to_dict("records"):
        style = _style(lineup, line["model"], line["sampler"], line["track"])
        rival = line["model"] == FEWER_PATHS
        steps = sorted(lineup.fewer_paths if rival else lineup.sizes)
        style["markersize"] += 6 * steps.index(line["paths" if rival else "size"]) / len(steps)
        discord = [1 - line[name] for name in ("ccc", "ccc_min", "ccc_max")]
        percent = [100 * line[name] for name in ("abs_pe", "abs_pe_min", "abs_pe_max")]
        for panel, (middle, *ends) in zip(axes.flat, (discord, percent), strict=True):
            if middle > 0:  # A logarithmic axis has no place for an exact or undefined result.
                panel.plot([line["seconds"]] * 2, ends, color=style["color"], lw=1, alpha=0.4)
                panel.plot(line["seconds"], middle, zorder=3, **style)
    titles = {"Single contracts": "1 \N{MINUS SIGN} CCC", "The portfolio's total": "|PE|, %"}
    for panel, (title, label) in zip(axes.flat, titles.items(), strict=True):
        if not panel.lines:
            panel.set(xlim=(0.1, 2 * (full_seconds or 0) + 1), ylim=(0.1, 1))
        if full_seconds is not None:
            panel.axvline(full_seconds, color=INK, linewidth=1, linestyle=":")
            place = (full_seconds, 1), (-3, -2), panel.get_xaxis_transform(), "offset points"
            panel.annotate("full run", *place, ha="right", va="top", color=INK, fontsize=8)
        panel.set(title=title, xlabel="CPU seconds", ylabel=label, xscale="log", yscale="log")
        panel.grid(color=RULE, linewidth=0.4)
        for axis in (panel.xaxis, panel.yaxis):
            decades = np.ptp(np.log10(axis.get_view_interval()))
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
            axis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
            axis.set_minor_formatter(NullFormatter())
    _legend(figure, lines, lineup)
    return figure


def _style(lineup: Lineup, model: str | None, sampler: str | None, track: str) -> dict[str, Any]:
    """A model has a colour, a sampler a shape, and a track a filling."""
    style = {"linestyle": "", "markersize": 6.0, "markeredgecolor": "white", "markeredgewidth": 0.5}
    if model == FEWER_PATHS:
        style |= {"color": "black", "marker": "*", "markersize": 10.0}
    else:
        metamodels = [name for name in lineup.models if name != FEWER_PATHS]
        colour = _COLOURS[metamodels.index(model) % len(_COLOURS)] if model else "#9ca3af"
        shape = lineup.samplers.index(sampler) % len(_MARKERS) if sampler else 0
        style |= {"color": colour, "marker": _MARKERS[shape]}
    if track == SIMULATING:
        style |= {"fillstyle": "none", "markeredgecolor": style["color"], "markeredgewidth": 1.1}
    return style


def _legend(figure: Figure, lines: pd.DataFrame, lineup: Lineup) -> None:
    tracks = dict(zip(lines["model"], lines["track"], strict=True))
    models = [*tracks]
    samplers = [name for name in lineup.samplers if name in set(lines["sampler"])]
    styles = [_style(lineup, name, None, track) for name, track in tracks.items()]
    styles += [_style(lineup, None, name, LABELS_ONLY) for name in samplers]
    legend = figure.legend(
        [Line2D([], [], **style) for style in styles],
        [name if len(name) <= 30 else f"…{name[-29:]}" for name in models + samplers],
        loc="outside right center",
        frameon=False,
        fontsize=8,
        labelcolor=INK,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _published(report: Report, board: pd.DataFrame) -> None:
    report.heading("Published records")
    report.text(
        "These are for the value of Gan and Valdez's own 190,000 contracts. Any other portfolio, "
        "even one drawn from the same recipe, may be easier or harder, so the fair comparison is "
        "between the lines of the leaderboard. They are the best that we found, and all are of "
        "models that see only labels."
    )
    labels = {measure: label for measure, (label, _) in _SHOWN.items()}
    table = _beside_published(board).rename(columns=lambda name: labels.get(name, name.title()))
    caption = "Each record, followed by this run's best line with that model and size, if any."
    report.table("published", table, caption, {"|PE|": ".2%", "R²": ".3f", "CCC": ".3f"})


def _beside_published(board: pd.DataFrame) -> pd.DataFrame:
    """Each published record, then the best line here with its model and, if known, its size."""
    records = published("benchmark").astype({"size": "Int64"})
    values, rows = board[board["target"] == "fmv"], []
    for record in records.to_dict("records"):
        ours = values[values["model"] == record["model"]]
        if pd.notna(record["size"]):
            ours = ours[ours["size"] == record["size"]]
        rows.append(record)
        for line in ours.head(1).to_dict("records"):
            rows.append(line | {"source": f"this run, with {line['sampler']}"})
    return pd.DataFrame(rows, columns=records.columns).astype({"size": "Int64"})


def _remarks(report: Report, cells: pd.DataFrame, column: str, title: str, caption: str) -> None:
    """Each message once for each model and design, with the seeds that gave it."""
    noted = cells[cells[column].fillna("") != ""].drop_duplicates([*ENTRY, "seed"])
    if noted.empty:
        return
    names = {"model": "Model", "sampler": "Sampler", "size": "Size", column: "Message"}
    messages = noted[column].str.split("\n") if column == "warnings" else noted[column]
    noted = noted.assign(**{column: messages}).explode(column).rename(columns=names)
    seeds = noted.groupby([*names.values()], dropna=False)["seed"]
    table = seeds.agg(lambda seeds: ", ".join(map(str, seeds.unique()))).reset_index(name="Seeds")
    report.heading(title)
    report.table(column, table[["Model", "Sampler", "Size", "Seeds", "Message"]], caption)
