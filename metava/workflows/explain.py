"""`metava explain`: from yesterday's value to today's, line by line."""

from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava._types import FilePath
from metava.errors import noting, whole_number
from metava.estimators.explain.lines import Explanation
from metava.estimators.groups import Groups
from metava.estimators.stress.sizing import interval
from metava.io.inforce.chunks import Columns, Portfolio
from metava.io.inforce.products import NONE, Assumptions, Products
from metava.io.inforce.rules import Rules
from metava.market import IndexScenarios, Market
from metava.market.moves import Returns
from metava.tracking.runs import tracked
from metava.workflows.folder import PAGE, check_folder, in_folder
from metava.workflows.job import Job
from metava.workflows.settings import ExplainKeywords, accepts_keywords, input_files
from metava.workflows.totals import Results, as_table
from metava.workflows.two_days import read_days

_BY_GROUP = "by_group"


@as_table
@accepts_keywords
@noting()
def explain(
    old: Portfolio,
    new: Portfolio,
    *,
    old_market: Market | FilePath | None,
    moves: Returns,
    old_behaviour: Assumptions = None,
    old_products: Products = None,
    old_rules: Rules = None,
    old_columns: Columns = None,
    old_scenarios: IndexScenarios | FilePath | None = None,
    size: int | None = None,
    output: FilePath | None = None,
    track: bool | str = False,
    track_contracts: bool = False,
    **keywords: Unpack[ExplainKeywords],
) -> Results:
    """Why the value changed from an `old` extract to a `new` one, in lines that add up exactly.

    Returns a DataFrame with each `line`, from `opening` to `closing`: its `amount`, positive for a
    loss; the standard error `se`; and what was `predicted` by the opening Greeks, or for `exits` by
    the expected deaths and lapses. `attrs["summary"]` has the `change`, the `cash` paid meanwhile,
    and the lines of each group `by`.

    Args:
        old_market: The old extract's, as `market` is the new one's. None is the built-in market.
        moves: Each index's return in between, as a fraction, in the market's order.
        old_behaviour: The old extract's, if it is not `behaviour`.
        old_products: The same for `products`.
        old_rules: The same for `rules`; `none` if it had none.
        old_columns: The same for `columns`.
        old_scenarios: The same for `scenarios`. What the curves do not explain is `volatility`.
        size: The contracts on each path for the market's lines; the others take more. By default
            500, but a line of up to 2,000 contracts is valued in full.
        output: A folder for `lines.csv`, `report.html` and any `by_group.csv`.
        track: Record the run in MLflow: True for the default store, or a store's URI.
        track_contracts: Let a store other than `./.metava` have what tells of single contracts.
        **keywords: Those of `metava.value`, except `greeks`, `extra` and `keep`.

    Examples:
        The first index falls by 2%, and the last contract leaves:

        >>> import metava
        >>> old = metava.read_portfolio("data/inforce.csv")
        >>> falls = [1 - 0.02 * weights[0] for weights in metava.Market().fund_map]
        >>> new = old.assign(**old.filter(like="FundValue") * falls)[:-1]
        >>> lines = metava.explain(old, new, old_market=None, moves=[-0.02, 0, 0, 0, 0])
        >>> lines.query("amount != 0").set_index("line")["amount"].round(-3).to_dict()
        {'opening': 13827000.0, 'index1': 94000.0, 'exits': -6000.0, 'closing': 13915000.0}
    """
    from metava.reports.explain import build_report

    given: dict[str, Any] = {
        "behaviour": old_behaviour,
        "products": old_products,
        "columns": old_columns,
    }
    given["scenarios"] = old_scenarios
    earlier: dict[str, Any] = {**keywords, **{k: x for k, x in given.items() if x is not None}}
    earlier["market"] = old_market
    if old_rules is not None:
        earlier["rules"] = None if old_rules == NONE else old_rules
    job = Job(new, keywords, in_folder(output, "lines.csv"), inputs=[old, *input_files(earlier)])
    check_folder(output, [_BY_GROUP], *job.inputs)
    size = None if size is None else whole_number("size", size, 100, 10**9)
    day, groups, first = read_days(old, earlier, job, keywords, moves)

    indices, stayed = day.after.market.indices, int((day.places >= 0).sum())
    settings: dict[str, Any] = {"contracts": len(job.book), **day.after.settings()}
    settings |= {"exits": len(first) - stayed, "new_business": len(job.book) - stayed}
    settings |= {"moves": dict(zip(indices, day.moves.tolist(), strict=True))}
    old_facts = {"input": first.chunks.source, **first.facts}
    with tracked("explain", track, contracts=track_contracts) as run:
        explanation = Explanation(day, size)
        found = explanation.lines(len(groups.labels), job.compute, job.checkpoint)
        change, found = found.loc[-1, "change"], found.drop("change", level="line")
        lines, by_group = found.loc[-1].reset_index(), _by_group(found, groups)
        figures = {
            "change": change["amount"],
            "change_se": change["se"],
            "cash": explanation.cash,
            "expected_exits": explanation.expected_exits,
            "interval": interval(day.after),
        }
        settings |= {"size": explanation.size(len(first)), "old": old_facts}
        summary = {**job.book.facts, **settings, **figures, "run_id": run.id}
        if groups.names:
            summary["by"] = {name: {} for name in groups.names}
            for (name, label), rows in by_group.groupby(["by", "group"], sort=False):
                summary["by"][name][label] = rows[[*lines]].to_dict("records")

        counts = [np.bincount(extract.codes.ravel()) for extract in (day.old, day.new)]
        alone = 1 in np.concatenate(counts)
        job.publish_report(
            run,
            partial(build_report, summary, lines, by_group),
            at_times={_BY_GROUP: ",".join(by_group)},
            confidential=[PAGE, f"{_BY_GROUP}.csv"] * alone,
        )
        settings |= {"basis": job.book.basis, "old_simulation_hash": day.before.fingerprint()}
        by_line = lines.set_index("line").stack().dropna()
        job.record(run, day.after, settings, figures | {".".join(k): x for k, x in by_line.items()})
    return Results(lines, summary)


def _by_group(found: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    rows = found.drop(-1, level="group").reset_index()
    labels = pd.DataFrame(groups.labels, columns=["by", "group"]).iloc[rows.pop("group")]
    return labels.reset_index(drop=True).join(rows)
