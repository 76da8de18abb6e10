"""What `metava.benchmark` returns."""

from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from metava.errors import look_up
from metava.reports.benchmark import tables
from metava.reports.benchmark.standings import Lineup

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class BenchmarkResult:
    """What a benchmark found. A notebook shows it as its leaderboard.

    Attributes:
        report: The HTML page.
        leaderboard: A row for each target, size and method, with the median, `_min` and `_max`
            over the seeds of `abs_pe`, `mse`, `ccc`, `r2` and CPU `seconds`; its `track`; its
            `rank`, which is 1 plus the number that beat it there; and whether that is `tied`.
        cells: A row for each cell and target. A failed cell has one row, with its `error`.
        pairs: The paired test of each two methods, within a target and size.
        products: The median scores of each method on each product.
        coverage: How often each method's own 95% intervals held `contracts` and `totals`.
        full_run_seconds: The CPU seconds of valuing every contract on all the paths; None if
            the experiment brought its own `truth`.
        computed: How many cells finished in this run.
        reused: How many had finished before.
        failed: How many failed.
        run_id: The parent run in MLflow, or None.
        control_totals: Of the portfolio, as `metava.check` gives them.
        lapses: Whether lapses applied to any contract; None with a `truth`.
        basis: What the full run valued the contracts on; empty with a `truth`.
        task: Its `name`, `version` and `totals`, and whether each `matches` the stored one.
    """

    report: Path
    lineup: Lineup = field(repr=False)
    leaderboard: pd.DataFrame
    cells: pd.DataFrame
    pairs: pd.DataFrame
    products: pd.DataFrame
    coverage: pd.DataFrame
    full_run_seconds: float | None
    computed: int
    reused: int
    failed: int
    run_id: str | None
    control_totals: dict[str, Any] = field(default_factory=dict)
    lapses: bool | None = False
    basis: dict[str, Any] = field(default_factory=dict)
    task: dict[str, Any] | None = None

    def plot(self, target: str | None = None, *, by: str | None = None) -> "Figure":
        """A Matplotlib figure of a target's errors; by default, the first's.

        Args:
            by: `size`, or `time` in CPU seconds. By default `size`, if there are several.
        """
        from metava.reports.benchmark.figures import FIGURES

        lines = dict([*self.leaderboard.groupby("target", sort=False)])
        own = look_up("target", target or next(iter(lines)), lines)
        draw = look_up("axis", by or ("size" if own["size"].nunique() > 1 else "time"), FIGURES)
        return draw(own, self.lineup)

    def _repr_html_(self) -> str:
        parts = []
        for table in tables.leaderboards(self.leaderboard, self.lineup):
            rows = pd.concat(table.parts).droplevel(1).set_index("Rank", append=True)
            parts += [f"<p>{escape(table.caption)}</p>", rows.to_html(index_names=False)]
        return "\n".join([*parts, f"<p>{escape(tables.on_ranks(self.pairs, self.lineup))}</p>"])
