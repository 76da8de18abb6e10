"""The style that all figures share."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

COLOURS = ["#1f5f8b", "#c8553d", "#3f8f6b", "#d9a03a", "#7b5ea7", "#4aa5b8", "#8c6249", "#6b7280"]
"""The order in which series are coloured."""

INK, RULE = "#374151", "#c9ced6"
DPI = 150


class _Shown(Figure):
    """A notebook draws a plain `Figure` only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(
    rows: int = 1, columns: int = 1, *, width: float = 9.6, height: float = 3.6, **grid: Any
) -> tuple[Figure, np.ndarray]:
    """A figure in the reports' style, and its axes as a 2-D array.

    Sizes are in inches, and the page is 9.6 wide. `grid` goes to `Figure.subplots`.
    Neither pyplot nor Matplotlib's global settings are touched, so any thread may call this.
    """
    figure = _Shown(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **grid)
    for panel in axes.flat:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.spines[["left", "bottom"]].set_color(RULE)
        panel.tick_params(which="both", color=RULE, labelcolor=INK, labelsize=8, length=3)
        for label in (panel.xaxis.label, panel.yaxis.label):
            label.set(color=INK, fontsize=9)
    return figure, axes


def add_legend(
    figure: Figure, panel: Axes, loc: Any = "outside right center", **style: Any
) -> None:
    """One panel's legend, for the whole figure."""
    entries = panel.get_legend_handles_labels()
    figure.legend(*entries, loc=loc, frameon=False, fontsize=9, **style)


def png(figure: Figure) -> bytes:
    """The figure as a PNG of 256 colours, which is a third of the size and looks the same."""
    for panel in figure.axes:  # `set_title` resets the font, so it is styled last.
        panel.title.set(color=INK, fontsize=10)
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    buffer = io.BytesIO()
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(buffer, "PNG")
    return buffer.getvalue()


def pdf(figure: Figure) -> bytes:
    """The figure as a vector file, with TrueType fonts: many journals refuse the default kind."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()
