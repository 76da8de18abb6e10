"""Published figures, and figures as the text of a table's cells."""

from collections.abc import Mapping, Sequence
from importlib.resources import files

import pandas as pd

from metava.greeks import parse
from metava.reports.money import Unit, unscaled


def published(name: str, dtype: type | None = None) -> pd.DataFrame:
    """A table in the folder `published`, as its paper prints it."""
    with (files("metava.reports") / "published" / f"{name}.csv").open() as file:
        return pd.read_csv(file, comment="#", dtype=dtype)


def with_errors(
    table: pd.DataFrame, titles: Mapping[str, str], spec: str, *, page: bool
) -> dict[str, pd.Series]:
    """Columns as text, by title, each with its `_se` and, on a page, its `_published` figure."""
    shown = {}
    for name, title in titles.items():
        extra = table.reindex(columns=[f"{name}_se", f"{name}_published"])
        cells = with_error(table[name], extra.iloc[:, 0], spec, "\n" if page else " ")
        shown[title] = cells + paper_line(extra.iloc[:, 1], spec) if page else cells
    return shown


def as_money(table: pd.DataFrame, titles: Mapping[str, str], *, page: bool) -> dict[str, pd.Series]:
    """`with_errors` for money. A page has it in its `Unit`, with the decimals that errors need."""
    if not page:
        return with_errors(table, titles, unscaled(table[[*titles]]), page=False)
    names = [name + end for name in titles for end in ("", "_se", "_published")]
    amounts, unit = table.filter(names), Unit.of(table[[*titles]])
    errors = amounts.filter(like="_se").stack()
    decimals = unit.to_show(errors[errors > 0].quantile(0.1)).decimals
    return with_errors(amounts / unit.size, titles, f",.{decimals}f", page=True)


def paper_line(figures: pd.Series, spec: str) -> list[str]:
    """What goes under each cell that has a published figure."""
    return [f"\npaper {figure:{spec}}" if pd.notna(figure) else "" for figure in figures]


def with_error(values: pd.Series, errors: pd.Series, spec: str, between: str = " ") -> pd.Series:
    """Figures as text, each with its standard error if it has one."""
    texts = [
        f"{value:z{spec}}" + (f"{between}± {se:{spec}}" if pd.notna(se) else "")
        for value, se in zip(values, errors, strict=True)
    ]
    return pd.Series(texts, index=values.index)


def result_name(column: str, indices: Sequence[str]) -> str:
    """`Value`, `Delta, US large` or `Rho, 10y`, given the names of the indices."""
    if not (greek := parse(column)):
        return "Value" if column == "fmv" else column.capitalize()
    place = column.removeprefix(greek.kind.name)
    if not greek.kind.by_tenor:
        place = indices[int(place) - 1] if int(place) <= len(indices) else f"index {place}"
    return f"{greek.kind.name.capitalize()}, {place}"


def tally(outcomes: pd.Series) -> str:
    """Such as `39 of 40`."""
    return f"{outcomes.sum()} of {len(outcomes)}"


def percent(level: float) -> str:
    """0.995 as `99.5%`."""
    return f"{100 * level:.10g}%"
