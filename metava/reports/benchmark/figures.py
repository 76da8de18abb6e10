"""One target's errors, against the number of labels and against CPU time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from metava.reports.benchmark.standings import FEWER_PATHS, SIMULATING, Lineup
from metava.reports.figures import COLOURS, INK, RULE, new_figure

_MARKERS = "os^DvPX<>ph"
_COLOURS = [*COLOURS[:-1], "#e08fb0", "#a3b545", "#8fb4e3", "#7a1f3d", "#0f5c4d", "#c2a5e0"]
_COLOURS += ["#f07f13", "#2b2d8f", "#d6249f"]
"""Without grey, which stands for a sampler."""


def by_size(lines: pd.DataFrame, lineup: Lineup) -> Figure:
    """Learning curves."""
    figure, sizes = _errors(lines, lineup, "size", "Labels"), sorted(set(lines["size"]))
    for panel in figure.axes:
        panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
        panel.set_xlim(sizes[0] / 1.15, sizes[-1] * 1.15)
        panel.xaxis.set_minor_locator(NullLocator())
    return figure


def by_time(lines: pd.DataFrame, lineup: Lineup) -> Figure:
    """Accuracy against cost."""
    return _errors(lines, lineup, "seconds", "CPU seconds", lineup.full_seconds)


FIGURES: dict[str, Callable[[pd.DataFrame, Lineup], Figure]] = {"size": by_size, "time": by_time}


def _errors(
    lines: pd.DataFrame, lineup: Lineup, x: str, across: str, full_run: float | None = None
) -> Figure:
    figure, axes = new_figure(1, 2, height=4.4)
    mse = "MSE" + ", thousands squared" * lineup.as_study
    panels = [
        ("Single contracts", "mse", 1, mse),
        ("The portfolio's total", "abs_pe", 100, "|PE|, %"),
    ]
    for panel, (title, measure, unit, label) in zip(axes.flat, panels, strict=True):
        # A logarithmic axis has no place for an exact or undefined result.
        drawn = lines[(lines[measure] > 0) & (lines[x] > 0)].sort_values("size")
        for _, own in drawn.groupby("method", sort=False):
            style = _style(lineup, *own[["model", "sampler", "track"]].iloc[0])
            places = own[x].to_numpy(float)
            middle, low, high = unit * own[[measure, f"{measure}_q1", f"{measure}_q3"]].to_numpy().T
            panel.plot(places, middle, zorder=3, linewidth=1, **style)
            panel.vlines(places, low, high, style["color"], linewidth=1, alpha=0.3)
        if drawn.empty:
            panel.set(xlim=(0.1, 2 * (full_run or 0) + 1), ylim=(0.1, 1))
        if full_run is not None:
            panel.axvline(full_run, color=INK, linewidth=1, linestyle=":")
            place = (full_run, 1), (-3, -2), panel.get_xaxis_transform(), "offset points"
            panel.annotate("full run", *place, ha="right", va="top", color=INK, fontsize=8)
        panel.set(title=title, xlabel=across, ylabel=label, xscale="log", yscale="log")
        panel.title.set(color=INK, fontsize=10)
        panel.grid(color=RULE, linewidth=0.4)
        for axis in (panel.xaxis, panel.yaxis):
            decades = np.ptp(np.log10(axis.get_view_interval()))
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
            axis.set_major_formatter(FuncFormatter(_tick))
            axis.set_minor_formatter(NullFormatter())
    _legend(figure, lines, lineup)
    return figure


def _tick(value: float, _: object) -> str:
    digits, _, power = f"{value:g}".partition("e")
    return rf"${digits}\times10^{{{int(power)}}}$".replace(r"$1\times", "$") if power else digits


def _style(lineup: Lineup, model: str | None, sampler: Any, track: str | None) -> dict[str, Any]:
    """A model has a colour, a sampler a shape, and a track a filling."""
    style = {"markersize": 6.0, "markeredgecolor": "white", "markeredgewidth": 0.5}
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
    samplers = [name for name in lineup.samplers if name in set(lines["sampler"])]
    styles = [_style(lineup, name, None, track) for name, track in tracks.items()]
    styles += [_style(lineup, None, name, None) for name in samplers]
    legend = figure.legend(
        [Line2D([], [], linestyle="", **style) for style in styles],
        [name if len(name) <= 36 else f"{name[:12]}…{name[-23:]}" for name in (*tracks, *samplers)],
        loc="outside right center",
        frameon=False,
        fontsize=8,
        labelcolor=INK,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
