"""The paper's tables in the report: tidy in the CSV files, and laid out for reading on the page."""

import pandas as pd

from metava.reports.page import Report
from metava.reports.study import comparison
from metava.reports.study.results import DRAWS, INDICES, MODELS, PaperCase

_DECIMALS = {"mse": 2, "spread": 0}
_LABELS = {"pe": "PE", "mse": "MSE", "ccc": "CCC", "sn": "On the uniforms", "sn_ranks": "On ranks"}


def add_counts(report: Report, counts: pd.DataFrame, number: str, caption: str) -> None:
    """Table 1(a) or 4."""
    table = counts[counts["table"] == number].drop(columns="table")
    shown = table.set_index("variable")[["ours", "published"]].T.rename_axis(columns=None)
    shown = shown.rename(columns=INDICES)
    shown.insert(0, "", ["metava", "Paper"])
    _add(report, number, table, caption, shown.reset_index(drop=True))


def add_summaries(report: Report, summaries: pd.DataFrame, number: str, caption: str) -> None:
    """Table 1(b), 1(c), 3(a) or 3(b)."""
    table = summaries[summaries["table"] == number].drop(columns="table")
    shown = {"Variable": table["variable"].replace(INDICES).unique()}
    for statistic in comparison.STATISTICS:
        rows = table[table["statistic"] == statistic]
        for source, name in [("ours", "metava"), ("published", "paper")]:
            pairs = zip(rows[source], rows["decimals"], strict=True)
            shown[f"{statistic.title()}, {name}"] = [f"{x:z,.{places}f}" for x, places in pairs]
    _add(report, number, table, caption, pd.DataFrame(shown))


def add_fits(report: Report, case: PaperCase, fits: pd.DataFrame) -> None:
    """A case's tables of copula parameters and of Cramér-von Mises statistics."""
    table = case.rows(comparison.compare_fits(fits))
    is_sn = table["measure"].str.startswith("sn")
    parameters = pd.concat(table[~is_sn & (table["copula"] == name)] for name in MODELS)
    names = parameters["copula"].map(MODELS) + ": " + parameters["measure"]
    shown = pd.DataFrame([_cells(parameters)], columns=names)
    caption = "The copulas' parameters. Our theta is the paper's alpha."
    _add(report, case.parameters_table, parameters, caption, shown)
    caption = (
        "Cramér-von Mises statistics; less is better. For the first row the copulas are refitted "
        "to ranks. The paper's one figure is shown in both."
    )
    _add(report, case.sn_table, table[is_sn], caption, _grid(table[is_sn], ["measure"], "copula"))


def add_scores(report: Report, case: PaperCase, scores: pd.DataFrame) -> None:
    """A case's table of validation measures."""
    table = case.rows(comparison.compare_scores(scores))
    caption = (
        "Accuracy over the whole portfolio. PE is the error of the total, as a fraction; MSE is in "
        "thousands, squared; CCC is the concordance correlation."
    )
    _add(report, case.scores_table, table, caption, _grid(table, ["measure", "delta"], "model"))


def add_explanations(report: Report, scores: pd.DataFrame) -> None:
    """Two tables that the paper does not have."""
    noise = comparison.compare_noise(scores)
    cells = [
        f"{row.ours:.2f}\ntheory {row.theory:.2f}\npaper {row.published:.2f}"
        for row in noise.itertuples()
    ]
    caption = (
        "A copula model's MSE less the marginals', averaged over the five copulas and the seeds. "
        f"The theory is the portfolio's average of mean² / (shape x {DRAWS}), whatever the copula."
    ).replace(" x ", " \N{MULTIPLICATION SIGN} ")
    report.table("excess_mse", noise, caption, shown=_grid(noise, comparison.CASE, "delta", cells))
    spreads = comparison.compare_spreads(scores)
    caption = (
        "The spread of the deltas that the marginals' scores imply: MSE / (1 \N{MINUS SIGN} CCC), "
        "which is the variance of the deltas plus that of the predictions, and the squared bias."
    )
    report.table("spread", spreads, caption, shown=_grid(spreads, comparison.CASE, "delta"))


def _add(
    report: Report, number: str, table: pd.DataFrame, caption: str, shown: pd.DataFrame
) -> None:
    name = "table_" + number.lower().replace(".", "")
    title = f"{number[0]}({number[1]})" if number[-1].isalpha() else number
    report.table(name, table, f"Table {title}. {caption}", shown=shown)


def _grid(
    table: pd.DataFrame, rows: list[str], columns: str, cells: list[str] | None = None
) -> pd.DataFrame:
    """A cell for each row of a tidy table, in the table's own order."""
    named = table.assign(cell=cells or _cells(table)).replace({"measure": _LABELS, columns: MODELS})
    named = named.replace(INDICES)
    grid = named.pivot(index=rows, columns=columns, values="cell")
    grid = grid.reindex(named.set_index(rows).index.unique(), columns=named[columns].unique())
    return grid.rename_axis(index=[row.title() for row in rows], columns=None)


def _cells(table: pd.DataFrame) -> list[str]:
    cells = []
    for row in table.itertuples():
        spec = f"z.{_DECIMALS.get(row.measure, 3)}f"
        span = f"{row.low:{spec}} to {row.high:{spec}}"
        cells.append(f"{row.median:{spec}}\n{span}\npaper {row.published:{spec}}")
    return cells
