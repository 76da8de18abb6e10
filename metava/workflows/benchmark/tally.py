"""Finished cells, gathered into tables. Residuals are held for one seed at a time."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metava.reports.benchmark.ranking import mse_ratios
from metava.reports.benchmark.standings import Lineup, Standings
from metava.workflows.benchmark.cache import Outcome
from metava.workflows.benchmark.cells import STAGES, Bench
from metava.workflows.benchmark.experiment import Cell
from metava.workflows.benchmark.scores import measure

_NUMBERS = ["pe", "mse", "ccc", "r2", "seconds", *(f"{stage}_seconds" for stage in STAGES)]
_NUMBERS += ["weighted_pe", "coverage", "total_covered", "total_half_width"]


class Tally:
    """It is given the cells seed by seed.

    Attributes:
        failures: A line for each cell that failed.
        quotes_messages: Whether any cell failed or warned.
    """

    def __init__(self, bench: Bench, sizes: Sequence[int]) -> None:
        self._bench, self._sizes = bench, sizes
        self._products = bench.contracts.groupby("productType", observed=True).indices
        self._cells: list[dict] = []
        self._by_product: list[dict] = []
        self._ratios: dict[tuple, list[float]] = defaultdict(list)
        self._held: dict[Cell, Outcome] = {}
        self.failures: list[str] = []
        self.quotes_messages = False

    def add(self, cell: Cell, outcome: Outcome) -> None:
        """A row for each target; or one row, with its `error`, for a cell that failed."""
        key = cell._asdict() | {"method": cell.method}
        row = key | {"error": outcome.error, "warnings": "\n".join(outcome.warnings)}
        self.quotes_messages |= bool(outcome.warnings) or outcome.error is not None
        if outcome.error is not None or outcome.residuals is None:
            self.failures.append(f"{cell}: {outcome.error}")
            self._cells.append(row)
            return
        row["seconds"] = outcome.seconds["total"]
        row |= {f"{stage}_seconds": outcome.seconds.get(stage, 0.0) for stage in STAGES}
        held_out = np.ones(len(outcome.residuals), bool)
        held_out[outcome.known] = False
        for (target, scores), errors in zip(
            outcome.scores.items(), outcome.residuals.T, strict=True
        ):
            self._cells.append(row | {"target": target, **scores})
            truth = self._bench.truth[target].to_numpy()
            for product, rows in self._products.items():
                true = truth[rows]
                own = measure(true, true + errors[rows], held_out[rows], self._bench.as_study)
                self._by_product.append(key | {"target": target, "product": product, **own})
        if self._held and next(iter(self._held)).seed != cell.seed:
            self._pair_off()
        self._held[cell] = outcome

    def standings(self, lineup: Lineup) -> Standings:
        """Once every cell is in."""
        self._pair_off()
        columns = [*Cell._fields, "target", *_NUMBERS, "warnings", "error", "method"]
        counts = {"size": "Int64", "paths": "Int64"}
        cells = pd.DataFrame(self._cells, columns=columns)
        cells = cells.astype(counts | dict.fromkeys(_NUMBERS, float))
        cells["track"] = cells["model"].map(
            {m: self._bench.entries.track(m) for m in lineup.models}
        )
        by_product = pd.DataFrame(self._by_product).astype(counts)
        return Standings.of(lineup, self._sizes, cells, by_product, self._ratios)

    def _pair_off(self) -> None:
        for size in self._sizes:
            for target in self._bench.truth:
                methods = {
                    cell.method: (out.residuals[:, [*out.scores].index(target)], out.known)
                    for cell, out in self._held.items()
                    if cell.size in (size, None) and target in out.scores
                    if out.residuals is not None
                }
                for pair, ratio in mse_ratios(methods).items():
                    self._ratios[target, size, *pair].append(ratio)
        self._held = {}
