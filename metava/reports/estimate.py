"""The HTML report of an estimate: the answer, its totals, and how it does on held-out contracts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from metava import metrics
from metava._types import FilePath
from metava.greeks import DELTA, GAMMA, KINDS, RHO, VEGA, kind_of
from metava.market import Market
from metava.portfolio.controls import describe
from metava.portfolio.table import fund_values, years_between
from metava.reports.charts import MOST_BARS, bars, scatter
from metava.reports.money import Unit, unscaled
from metava.reports.page import Headline, Report
from metava.reports.tables import result_name
from metava.reports.trades import add_trades

_MOST_ROWS = 50
_MEANINGS = {
    "full": "the simulation's own error",
    "labels": "the distance to the total that the labels' engine would give",
    "metamodel": "the distance to the total of a full valuation on the same paths",
}
_SHORT = {
    "full": "simulation error",
    "labels": "to the labels' engine",
    "metamodel": "to a full run",
}
_MOVES = {
    DELTA: (0.01, "1% up"),
    RHO: (1, "1 bp up"),
    VEGA: (1, "1 point up"),
    GAMMA: (0.01**2 / 2, "beyond delta, 1% either way"),
}
"""The move that headlines and charts are for: what a Greek is multiplied by, and in words."""


def write_report(
    path: FilePath,
    contracts: pd.DataFrame,
    summary: Mapping[str, Any],
    how: str,
    whole: pd.DataFrame,
    by: Sequence[tuple[str, pd.DataFrame]],
    held_out: Mapping[str, pd.DataFrame],
    market: Market,
) -> None:
    """Write the page.

    Args:
        contracts: Those that are `held_out`.
        how: What was done, in a sentence.
        whole, by: The portfolio's totals, and those of its parts under each grouping's name. The
            first grouping is by product.
        held_out: `predicted` and `simulated` results that the fit did not see; or empty.
    """
    report = Report("Portfolio estimate", f"{contracts.attrs['source']}: {how}", summary)
    names = pd.Series({column: result_name(column, market.indices) for column in whole.index})
    columns = [name for name in whole.index if name in held_out.get("simulated", ())]
    predicted, simulated = (
        held_out[key][columns] if columns else pd.DataFrame() for key in ("predicted", "simulated")
    )
    figures = _headlines(whole, summary["method"], market, names)
    report.headlines(*figures, *_accuracy(summary, names, predicted, simulated))
    _charts(report, whole, by, names, _MEANINGS[summary["method"]])

    add_trades(report, summary, whole["value"].to_dict(), market.indices)
    report.heading("Totals")
    kinds = dict.fromkeys(filter(None, map(kind_of, whole.index)))
    units = "".join(f" A {kind.name} is money for {kind.unit}." for kind in kinds)
    units = units and f"\n\nFrom here on, Greeks are as in the output file.{units}"
    report.text(describe(summary["control_totals"]) + units)
    _totals(report, whole, names, summary["method"])
    for number, (name, parts) in enumerate(by):
        _parts(report, name, parts, names, f"group{number}" if number else name)
    if len(predicted):
        _held_out(report, predicted, simulated, names)
        _errors(report, predicted - simulated, contracts, names)
    report.write(path, csv=False)


def _reach(totals: pd.DataFrame) -> pd.Series:
    """Half of each 95% interval: that to the exact value, if the run has such."""
    return totals["exact_high" if "exact_high" in totals else "high"] - totals["value"]


def _headlines(
    whole: pd.DataFrame, method: str, market: Market, names: pd.Series
) -> list[Headline]:
    figures, kinds = [], [*map(kind_of, whole.index)]
    if "fmv" in whole.index:
        row = whole.loc["fmv"]
        exact = pd.notna(row.get("exact_high"))
        reach = row["exact_high" if exact else "high"] - row["value"]
        unit = Unit.of(row["value"]).to_show(reach, 2)
        figure = f"{unit.number(row['value'])} ± {unit.text(reach)}"
        note = f"95% interval, {'to the exact value' if exact else _SHORT[method]}"
        if pd.isna(reach):
            figure, note = unit.text(row["value"]), "Its error was not measured"
        figures.append(Headline("Value", figure, note))
    equities = (np.flatnonzero(market.is_equity) + 1).tolist() if market.knows_equity else []
    for kind, (move, words) in _MOVES.items():
        # Gammas do not add up, as they lack the cross terms.
        if kind is GAMMA or not len(rows := whole[[own is kind for own in kinds]]):
            continue
        wanted = [kind.column(number) for number in equities]
        if kind.by_tenor:
            title = f"Rho: {len(rows)} tenor{'s' * (len(rows) > 1)}"
        elif wanted and {*wanted} <= {*rows.index}:  # Bonds and cash are other risks.
            rows = rows.loc[wanted]
            title = f"Equity {kind.name}: {len(rows)} {'indices' if len(rows) > 1 else 'index'}"
        else:
            rows = rows.loc[[rows["value"].abs().idxmax()]]
            title = names[rows.index[0]]
        # However errors are correlated, that of their sum is at most the sum of theirs.
        total, most = move * rows["value"].sum(), move * _reach(rows).sum(skipna=False)
        unit = Unit.of(total).to_show(most)
        note = f"± {unit.text(most)}{' at most' * (len(rows) > 1)}" if pd.notna(most) else ""
        figures.append(Headline(f"{title}, {words}", unit.text(total), note))
    return figures


def _accuracy(
    summary: Mapping[str, Any], names: pd.Series, predicted: pd.DataFrame, simulated: pd.DataFrame
) -> list[Headline]:
    """How the first column did against full values, if there are any."""
    first = names.index[0]
    if (score := summary.get("score", {}).get(first)) and pd.notna(score["pe"]):
        note = f"{names[first]}: the error in its total"
        paths = summary["score_paths"]
        against = "a full run" if paths == summary["paths"] else f"{paths:,} paths a contract"
        return [Headline(f"Against {against}", f"{score['pe']:+z.3%}", note)]
    if first not in predicted or predicted.empty:
        return []
    note = f"{names[first]}: CCC on {len(predicted):,} held-out contracts; 1 is exact"
    return [Headline("Fit to single contracts", _ccc(simulated[first], predicted[first]), note)]


def _ccc(simulated: ArrayLike, predicted: ArrayLike) -> str:
    """Rounded down, so that a close fit does not read as an exact one."""
    ccc = metrics.ccc(simulated, predicted)
    return "undefined" if np.isnan(ccc) else f"{np.floor(1e5 * ccc) / 1e5:.5f}"


def _charts(
    report: Report,
    whole: pd.DataFrame,
    by: Sequence[tuple[str, pd.DataFrame]],
    names: pd.Series,
    meaning: str,
) -> None:
    first, charts = whole.index[0], []
    for kind in KINDS.values():
        if len(rows := whole[[kind_of(column) is kind for column in whole.index]]):
            values = rows["value"].set_axis(names[rows.index].str.split(", ", n=1).str[1])
            title = f"{kind.name.capitalize()} by {'tenor' if kind.by_tenor else 'index'}"
            move, words = _MOVES[kind]
            charts.append(bars(f"{title}, {words}", move * values, move * _reach(rows)))
    move, words = _MOVES[own] if (own := kind_of(first)) else (1, "")
    for number, (name, parts) in enumerate(by):
        rows = parts.xs(first, level=1)
        rows = rows if number else rows.sort_values("value", ascending=False)
        title = f"{names[first]} by {name}{words and ', '}{words}"
        chart = bars(title, move * rows["value"], move * _reach(rows))
        charts.insert(len(charts) if number else 0, chart)
    if "exact_high" in whole:
        meaning = "the distance to the exact value, which ever more paths would tend to"
    report.charts(
        charts,
        "A positive value is a liability of the insurer. A Greek is the change in it for the move "
        "stated."
        + f" Lines and ± are 95% intervals: {meaning}."
        * whole["se"].notna().any().item(),
    )


def _totals(report: Report, whole: pd.DataFrame, names: pd.Series, method: str) -> None:
    ends = {"exact_high": "± to the exact value", "high": f"± {_SHORT[method]}"}
    rows = []
    for column, row in whole.iterrows():
        unit = _unit(whole["value"], column).to_show(row["high"] - row["value"])
        cells = {"Result": names[column], "Column": column, "In": f"{unit.name or 'unit'}s"}
        cells["Total"] = unit.number(row["value"])
        for end in row.dropna().index.intersection(ends):
            cells[ends[end]] = unit.error(row[end] - row["value"])
        rows.append(cells)
    order = ["Result", "Column", "In", "Total", *(ends[end] for end in ends if end in whole)]
    measured = whole["se"].notna().any().item()
    if not measured or (method == "full" and "exact_high" in whole):  # A full run's two are alike.
        order.pop()
    table = whole.rename_axis("column")
    table.insert(0, "name", names)
    caption = f"The portfolio{', with 95% intervals' * measured}. The file is unrounded."
    report.table("totals", table, caption, shown=pd.DataFrame(rows, columns=order))


def _unit(values: pd.Series, column: str) -> Unit:
    """One for all the totals of a kind."""
    return Unit.of(values[[kind_of(name) is kind_of(column) for name in values.index]])


def _parts(report: Report, name: str, parts: pd.DataFrame, names: pd.Series, file: str) -> None:
    """A table for each kind of Greek, and the value with the deltas. `name` may not suit a file."""
    first = parts["value"].xs(names.index[0], level=1)
    kept = first.index[first.abs().rank(method="first", ascending=False) <= _MOST_ROWS]
    cut = f" These are the {len(kept)} largest of {len(first):,}." * (len(kept) < len(first))
    results = parts.index.get_level_values(1)
    for kind in KINDS.values():
        own = [column for column in names.index if (kind_of(column) or DELTA) is kind]
        if not own:
            continue
        table = parts[results.isin(own)]
        rows = table[table.index.isin(kept, level=0)]
        reach = _reach(rows)
        unit = Unit.of(rows["value"]).to_show(reach[reach > 0].median())
        either = reach.fillna(rows["high"] - rows["value"])
        errors = "± " + either.fillna(0).map(unit.error)
        errors = "\n" + errors.mask(reach.isna(), "(" + errors + ")")
        cells = rows["value"].map(unit.number) + errors.mask(either.isna(), "")
        shown = cells.unstack().reindex(index=kept, columns=own).rename(columns=names)
        what = " and ".join(dict.fromkeys(title.split(",")[0].lower() for title in shown))
        intervals = ", with 95% intervals" * either.notna().any().item()
        caption = f"{what.capitalize()} by {name}{unit.words}{intervals}.{cut}"
        if (reach.isna() & either.notna()).any():
            caption += " One in brackets is to a full run: that to the exact value is not known."
        shown.insert(0, name, shown.index, allow_duplicates=True)
        file_name = f"{what} by {file}".replace(" ", "_")
        report.table(file_name, table, caption, shown=shown.reset_index(drop=True))


def _held_out(
    report: Report, predicted: pd.DataFrame, simulated: pd.DataFrame, names: pd.Series
) -> None:
    report.heading("Predicted against simulated")
    pairs = {
        names[name]: (simulated[name].to_numpy(), y.to_numpy()) for name, y in predicted.items()
    }
    report.charts(
        [scatter(name, f"CCC {_ccc(*pair)}", *pair) for name, pair in pairs.items()],
        f"The {len(predicted):,} contracts whose full values the fit did not see: simulated across "
        "and predicted up, over the range stated. On the line the prediction is exact, and the "
        "concordance correlation, CCC, is 1.",
    )


def _errors(
    report: Report, errors: pd.DataFrame, contracts: pd.DataFrame, names: pd.Series
) -> None:
    report.heading("Where the errors are")
    first = errors.columns[0]
    squares = np.square(errors)
    cover = fund_values(contracts).sum(axis=1) / np.maximum(contracts["gbAmt"].to_numpy(), 1)
    years = years_between(contracts, "currentDate", "matDate")
    views = {
        "product": contracts["productType"].array,
        "years to maturity": pd.cut(
            years, [-np.inf, 5, 10, 15, 20, np.inf], labels=["<5", "5-10", "10-15", "15-20", ">20"]
        ),
        "account / benefit base": pd.cut(
            cover,
            [-np.inf, 0.5, 0.8, 1, 1.25, np.inf],
            labels=["<0.5", "0.5-0.8", "0.8-1", "1-1.25", ">1.25"],
        ),
    }
    typical = {
        title: np.sqrt(squares.groupby(labels, observed=True).mean())
        for title, labels in views.items()
    }
    by_product = typical["product"].loc[:, [c == first or kind_of(c) == DELTA for c in errors]]
    # Errors do not add up, so there is no bar for the rest.
    typical["product"] = largest = by_product.sort_values(first, ascending=False)
    report.charts(
        [bars(f"By {title}", rows[first].head(MOST_BARS)) for title, rows in typical.items()],
        f"{names[first]}: one held-out contract's root mean square error, where it is largest.",
    )
    caption = "The root mean square error of one held-out contract, by product."
    shown = largest.head(_MOST_ROWS).rename(columns=names).rename_axis("product")
    caption += f" These are the {len(shown)} largest." * (len(shown) < len(largest))
    formats = dict.fromkeys(shown, unscaled(shown))
    report.table("errors", by_product.rename_axis("product"), caption, formats, shown=shown)

    worst = np.argsort(-squares[first].to_numpy())[:10]
    columns = {
        "recordID": contracts["recordID"].astype(str).to_numpy()[worst],
        "product": np.asarray(views["product"])[worst],
        "years to maturity": years[worst],
        "account / base": cover[worst],
        "error": errors[first].to_numpy()[worst],
    }
    formats = {
        "years to maturity": ".1f",
        "account / base": ".2f",
        "error": unscaled(errors[first]),
    }
    caption = f"{names[first]}: the held-out contracts with the largest errors."
    report.table("worst", pd.DataFrame(columns), caption, formats)
