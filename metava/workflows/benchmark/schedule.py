"""Which cells are still to run, and running them on every core."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import sklearn

from metava._types import Progress
from metava.compute.workers import counted, workers
from metava.errors import InputError
from metava.sampling import SAMPLERS
from metava.workflows.benchmark.cache import Outcome, key_of
from metava.workflows.benchmark.cells import Bench, Design
from metava.workflows.benchmark.experiment import Cell
from metava.workflows.benchmark.identity import package_hash

# The parts of metava whose code a cell depends on, beside that of the full values.
_ESTIMATING = [
    "models",
    "sampling",
    "estimators",
    "metrics.py",
    "workflows/benchmark/cells.py",
    "workflows/benchmark/scores.py",
]


class Schedule:
    """The cells of one benchmark."""

    def __init__(self, cells: list[Cell], bench: Bench, truth_key: str) -> None:
        libraries = [library.__version__ for library in (np, scipy, sklearn)]
        code = package_hash(*_ESTIMATING)
        shared = [truth_key, list(bench.truth), bench.as_study, code, libraries]
        hashes = {cell: [entry.hash for entry in bench.entries.of(cell).values()] for cell in cells}
        self._keys = {cell: key_of(shared, cell, own) for cell, own in hashes.items() if all(own)}
        self._cells, self._bench = cells, bench
        self._missing = dict.fromkeys(cell for cell in cells if not self._kept(cell))
        self._designs: dict[tuple, Design] = {}

    def try_out(self) -> None:
        """Before the full run, refuse a sampler that overspends, and an option that is no good."""
        bench, cells = self._bench, [cell for cell in self._missing if cell.sampler is not None]
        for cell in {(cell.sampler, cell.size): cell for cell in cells[::-1]}.values():
            sampler = bench.entries.of(cell)["sampler"]
            if sampler.options or sampler.name not in SAMPLERS:
                design = self._designs[cell.design] = bench.select(cell)
                if sampler.options and design.outcome.error:
                    raise InputError(f"{cell.sampler} failed in a trial: {design.outcome.error}")
        for cell in {c.model: c for c in sorted(cells, key=lambda c: c.size or 0)}.values():
            if bench.entries.of(cell)["model"].options and (error := bench.try_out(cell)):
                raise InputError(f"{cell.model} failed in a trial: {error}")

    def run(self, progress: Progress | None) -> Generator[tuple[Cell, Outcome, str], None, None]:
        """Each cell's outcome, in order, and whether it was `computed`, `reused` or `failed`."""
        cells, missing, keys, designs = self._cells, self._missing, self._keys, self._designs
        wanted = {c.design: c for c in missing if c.sampler is not None and c.design not in designs}
        # What cannot be hashed cannot be copied to another process either.
        count = max(min(self._bench.threads, len(missing)), 1) if len(keys) == len(cells) else 1
        bench = replace(self._bench, threads=self._bench.threads // count)
        if count > 1:
            bench = replace(bench, _rehearsed=set())  # Each process has its own imports to make.
        with workers(bench, count) as spread:

            def each(step: Callable[..., Any], tasks: list[tuple]) -> Iterator[Any]:
                results = spread(Bench.if_intact, [(step, *task) for task in tasks])
                return (done or step(bench, *t) for done, t in zip(results, tasks, strict=True))

            chosen = each(Bench.select, [(cell,) for cell in wanted.values()])
            designs |= {key: next(chosen) for key in counted("selections", [*wanted], progress)}
            computed = each(Bench.run, [(c, designs.get(c.design), keys.get(c)) for c in missing])
            for cell in counted("cells", cells, progress):
                outcome = next(computed) if cell in missing else self._kept(cell)
                outcome = outcome or Outcome(error="Its files left the cache during the run.")
                state = "computed" if cell in missing else "reused"
                yield cell, outcome, state if outcome.error is None else "failed"

    def _kept(self, cell: Cell) -> Outcome | None:
        """Read anew each time, as all the cells' residuals might not fit in memory."""
        outcome = self._bench.store.load_cell(self._keys[cell]) if cell in self._keys else None
        return outcome if outcome and outcome.residuals is not None else None
