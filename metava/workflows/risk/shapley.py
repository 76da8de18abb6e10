"""`metava risk shapley`: simulate, allocate, report and record."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from metava._types import FilePath, Progress
from metava.errors import warn
from metava.io.storage.output import write_table
from metava.risk.checks import warn_of_thin_tail
from metava.risk.shapley import LossSplit, ShapleyConfig, allocate, split_losses
from metava.risk.shapley.nested import SOURCES
from metava.tracking.runs import tracked
from metava.workflows.risk.common import RiskResult, check_folder, load, publish
from metava.workflows.risk.shapley_published import published
from metava.workflows.risk.shapley_report import build_report, headline, label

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
    """Allocate each contract's risk to equity, rates, mortality and time.

    Args:
        output: The folder for the report and its tables, or None to write nothing.
        config: A `ShapleyConfig` or its TOML file; by default the case of Godin et al. (2023).
    """
    settings = load(config, ShapleyConfig)
    page = None if output is None else check_folder(output, TABLES, config)
    warn_of_thin_tail(settings.outer_paths, settings.level)
    with tracked("risk", track, name="shapley") as run:
        splits = split_losses(settings, threads=threads, progress=progress)
        _warn_of_noise(splits)
        allocations = allocate(splits, settings.level)
        allocations["published"] = published(settings, allocations)
        tables = _tables(splits, allocations)
        if page:
            report = build_report(settings, splits, tables)
            # An empty table is written too, or an earlier run's would pass for this one's.
            for name in ["monthly", "losses"] + ["hedged"] * tables["hedged"].empty:
                write_table(tables[name], page.with_name(f"{name}.csv"))
                run.log_file(page.with_name(f"{name}.csv"))
            publish(run, report, page, asdict(settings), _metrics(allocations))
        else:
            run.log(params=asdict(settings), metrics=_metrics(allocations))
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


def _tables(splits: Sequence[LossSplit], allocations: pd.DataFrame) -> dict[str, pd.DataFrame]:
    def stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
        keys = [(split.contract.name, split.hedged) for split in splits]
        return pd.concat(tables, keys=keys, names=["contract", "hedged", "path"]).reset_index()

    contracts = [
        {
            "contract": split.contract.name,
            "hedged": split.hedged,
            "value": split.value,
            "value_se": split.value_se,
            **split.inner_error[SOURCES].add_suffix("_error"),
            "noise_share": split.noise_share,
        }
        for split in splits
    ]
    return {
        "unhedged": allocations[~allocations["hedged"]].reset_index(drop=True),
        "hedged": allocations[allocations["hedged"]].reset_index(drop=True),
        "contracts": pd.DataFrame(contracts),
        "monthly": stack([split.monthly for split in splits]).drop(columns="path"),
        "losses": stack([split.losses for split in splits]),
    }


def _summary(
    config: ShapleyConfig, splits: Sequence[LossSplit], allocations: pd.DataFrame
) -> dict[str, Any]:
    blocks = allocations.groupby(["contract", "hedged"], sort=False)
    contracts = [
        {
            "name": split.contract.name,
            "hedged": split.hedged,
            "value": {"value": split.value, "se": split.value_se},
            **{
                measure: rows.set_index("source")[["value", "se", "published"]].to_dict("index")
                for measure, rows in block.groupby("measure", sort=False)
            },
        }
        for split, (_, block) in zip(splits, blocks, strict=True)
    ]
    sizes = {
        name: getattr(config, name) for name in ("outer_paths", "inner_paths", "level", "seed")
    }
    return sizes | {"contracts": contracts}


def _metrics(allocations: pd.DataFrame) -> dict[str, float]:
    return {
        f"{label(row.contract, row.hedged)}.{row.measure}.{row.source}": row.value
        for row in allocations.itertuples()
    }
