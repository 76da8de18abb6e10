"""The study's figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from metava._types import Floats
from metava.reports.figures import COLOURS, INK, RULE, add_legend, new_figure
from metava.reports.study.comparison import published_scores
from metava.reports.study.results import FITTED, INDICES, MODELS, THOUSAND, CellResult, PaperCase
from metava.reports.tables import published

OURS, THEIRS = COLOURS[:2]


def histograms(amounts: pd.DataFrame) -> Figure:
    """A histogram of each column, in thousands, five to a row."""
    rows = amounts.shape[1] // 5
    figure, axes = new_figure(rows, 5, height=0.3 + 1.7 * rows, sharey=True)
    for panel, (name, column) in zip(axes.T.flat, amounts.items(), strict=True):
        panel.stairs(*np.histogram(column / THOUSAND, 40), fill=True, color=OURS)
        panel.locator_params(nbins=4)
        panel.set_title(INDICES.get(name, name))
    for panel in axes[:, 0]:
        panel.set_ylabel("Contracts")
    return figure


def scatter_matrix(points: Floats) -> Figure:
    """Each pair of indices once: the lower triangle of the matrix."""
    size, names = points.shape[1] - 1, [*INDICES.values()]
    figure, axes = new_figure(size, size, width=6.4, height=5.6, sharex="col", sharey="row")
    markersize, alpha = (3, 0.6) if len(points) < 1000 else (2, 0.4)
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.remove()
            continue
        _dots(panel, points[:, column], points[:, row + 1], markersize=markersize, alpha=alpha)
        panel.locator_params(nbins=3)
    for index in range(size):
        axes[-1, index].set_xlabel(names[index])
        axes[index, 0].set_ylabel(names[index + 1])
    return figure


def qq_plots(truth: pd.DataFrame, predictions: dict[str, Floats]) -> Figure:
    """Each model's sorted predictions against the sorted Monte Carlo deltas, in thousands."""
    figure, axes = new_figure(1, truth.shape[1], height=2.4)
    for index, (panel, name) in enumerate(zip(axes[0], truth, strict=True)):
        exact = np.sort(truth[name]) / THOUSAND
        panel.axline((0, 0), slope=1, color=RULE, linewidth=1)
        for model, predicted in predictions.items():
            style = {"marker": ".", "markersize": 4, "zorder": 3} if model == "marginals" else {}
            guess = np.sort(predicted[:, index]) / THOUSAND
            panel.plot(exact, guess, linewidth=0.8, label=MODELS[model], **style)
        ends = [*panel.get_xlim(), *panel.get_ylim()]
        limits = min(ends), max(ends)
        panel.locator_params(nbins=4)
        panel.set(title=INDICES[name], xlabel="Monte Carlo", xlim=limits, ylim=limits)
    axes[0, 0].set_ylabel("Metamodel")
    add_legend(figure, axes[0, 0], "outside lower center", labelcolor=INK, ncols=len(predictions))
    return figure


def overview(case: PaperCase, cell: CellResult, fits: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    """One panel for each finding, for one case."""
    figure, axes = new_figure(1, 3, height=3.3, width_ratios=[3.2, 3.3, 4])
    figure.set_layout_engine("constrained", wspace=0.07)
    dependence, fit, accuracy = axes[0]

    _dots(dependence, *cell.uniforms[:, [0, 2]].T, markersize=4, alpha=0.6)
    dependence.set(title="Dependence", xlabel="Large cap delta, as a uniform")
    dependence.set_ylabel("International delta, as a uniform")

    ours = case.rows(fits).pivot(index="seed", columns="copula", values="sn_ranks")[FITTED]
    _strips(fit, ours, case.rows(published("study_fits")).set_index("copula")["sn"])
    fit.set(title="Misfit", ylabel="Cramér-von Mises, on ranks", ylim=(0, None))

    theirs = _extra_mse(case.rows(published_scores()).assign(seed=0)).iloc[0]
    _strips(accuracy, _extra_mse(case.rows(scores)), theirs)
    sums = case.rows(scores).groupby("model")[["mse", "expected_excess_mse"]].sum()
    theory = 100 * sums.loc["t", "expected_excess_mse"] / sums.loc["marginals", "mse"]
    accuracy.axhline(theory, color=INK, linewidth=0.8, linestyle="--", label="Noise of the draws")
    accuracy.axhline(0, color=RULE, linewidth=1)
    accuracy.set(title="Accuracy", ylabel="MSE above the marginals' (%)")
    add_legend(figure, accuracy, "outside lower center", labelcolor=INK, ncols=3)
    return figure


def _extra_mse(scores: pd.DataFrame) -> pd.DataFrame:
    """In per cent of the marginals' MSE, over the five deltas: (seeds, copulas)."""
    mse = scores.pivot_table("mse", "seed", "model")[list(MODELS)]
    return 100 * (mse.div(mse.pop("marginals"), axis=0) - 1)


def _strips(panel: Any, ours: pd.DataFrame, theirs: pd.Series) -> None:
    places = np.arange(ours.shape[1])
    spread = np.linspace(-0.2, 0.05, len(ours))[:, None]
    x, y = (places + spread).ravel(), ours.to_numpy().ravel()
    _dots(panel, x, y, markersize=4, alpha=0.6, label="metava, each seed")
    panel.plot(places + 0.2, theirs[ours.columns], "D", color=THEIRS, markersize=5, label="Paper")
    panel.set_xticks(places, [MODELS[name].replace("endence", ".") for name in ours])
    panel.set_xlim(-0.5, len(places) - 0.5)


def _dots(panel: Any, x: Floats, y: Floats, **style: Any) -> None:
    panel.plot(x, y, "o", color=OURS, markeredgewidth=0, **style)
