"""`metava risk shapley`: simulate, allocate, report and record."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from metava._types import FilePath, Progress
from metava.errors import warn
from metava.reports.risk.shapley import build_report, headline, label, published_figures, tabulate
from metava.risk.checks import warn_of_thin_tail
from metava.risk.shapley import LossSplit, ShapleyConfig, allocate, split_losses
from metava.tracking.runs import tracked
from metava.workflows.folder import check_folder, publish
from metava.workflows.risk.common import RiskResult, load

TABLES = ["unhedged", "hedged", "contracts", "monthly", "losses"]

NOISY = 0.1
"""The share of a hedged variance above which noise in the delta earns a warning."""


def run_shapley(
    output: FilePath | None,
    config: ShapleyConfig | FilePath | None = None,
    *,
    threads: int | None = None,
    track: bool | str = False,
    progress: Progress | None = None,
) -> RiskResult:
    """Allocate the risk of a maturity guarantee (GMMB) to equity, rates, mortality and time.

    Each month's gain is split by Shapley values, as in Godin et al. (2023). The lifetime loss is
    for a premium of 1, discounted to issue. Returns a `RiskResult`, whose `summary` has each
    contract's `mean`, `variance` and `expected_shortfall`, in total and by source. Its `tables`
    are those allocations, `unhedged` and `hedged`; the `contracts`' values at issue; the mean and
    spread of each month's *gain*, `monthly`; and each path's four `losses`, which include the inner
    paths' noise and so vary more than the true parts.

    Args:
        output: The folder for the report and its tables, or None to write nothing.
        config: A `ShapleyConfig` or its TOML file; by default the paper's case.
        threads: The cores to use; by default all. The results do not depend on it.
        track: Record the run in MLflow: True for the default store, or a store's URI.

    Examples:
        >>> from metava.risk.shapley import GMMB, ShapleyConfig
        >>> from metava.workflows.risk import run_shapley
        >>> contract = GMMB("Mixed", years=5)
        >>> config = ShapleyConfig(outer_paths=200, pricing_paths=10_000, contracts=(contract,))
        >>> tail = run_shapley(None, config).summary["contracts"][0]["expected_shortfall"]
        >>> {source: round(tail[source]["value"], 2) for source in ("total", "equity", "rates")}
        {'total': 0.22, 'equity': 0.25, 'rates': 0.04}
    """
    settings = load(config, ShapleyConfig)
    page = check_folder(output, TABLES, config)
    warn_of_thin_tail(settings.outer_paths, settings.level)
    with tracked("risk", track, name="shapley", contracts=True) as run:  # It reads none.
        splits = split_losses(settings, threads=threads, progress=progress)
        _warn_of_noise(splits)
        allocations = allocate(splits, settings.level)
        allocations["published"] = published_figures(settings, allocations)
        tables = tabulate(splits, allocations)
        build = partial(build_report, settings, splits, tables)
        publish(run, page, build, asdict(settings), _metrics(allocations))
    note = (
        "The lifetime loss for a premium of 1, discounted to issue, and its allocation. "
        f"{settings.outer_paths:,} outer paths."
    )
    summary = _summary(settings, splits, allocations)
    return RiskResult(summary, headline(allocations, settings.level), note, tables, page, run.id)


def _warn_of_noise(splits: Sequence[LossSplit]) -> None:
    for split in splits:
        if split.noise_share > NOISY:
            warn(
                f"Contract {split.contract.name!r}: noise in the delta is {split.noise_share:.0%} "
                "of the hedged variance, and raises the CVaR too. Use more inner_paths."
            )


def _summary(
    config: ShapleyConfig, splits: Sequence[LossSplit], allocations: pd.DataFrame
) -> dict[str, Any]:
    sizes = ("outer_paths", "inner_paths", "level", "seed")
    blocks = allocations.groupby(["contract", "hedged"], sort=False)
    contracts = []
    for split, (_, block) in zip(splits, blocks, strict=True):
        value = {"value": split.value, "se": split.value_se}
        entry = {"name": split.contract.name, "hedged": split.hedged, "value": value}
        for measure, rows in block.groupby("measure", sort=False):
            entry[measure] = rows.set_index("source")[["value", "se", "published"]].to_dict("index")
        contracts.append(entry)
    return {name: getattr(config, name) for name in sizes} | {"contracts": contracts}


def _metrics(allocations: pd.DataFrame) -> dict[str, float]:
    return {
        f"{label(row.contract, row.hedged)}.{row.measure}.{row.source}": row.value
        for row in allocations.itertuples()
    }
