"""A benchmark in MLflow: one run, with a child for each cell."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from metava.engine import Simulation
from metava.tracking.runs import Run, market_hash
from metava.workflows.benchmark.cache import Outcome
from metava.workflows.benchmark.entries import Entries
from metava.workflows.benchmark.experiment import Cell, Experiment


class CellFailed(Exception):
    """Ends a cell's MLflow run as FAILED."""


class Record:
    """MLflow lists parameters by name, so a cell's own come before those under `valuation`."""

    def __init__(
        self,
        run: Run,
        experiment: Experiment,
        entries: Entries,
        settings: dict[str, Any],
        simulation: Simulation,
        basis: Mapping[str, Any],
    ) -> None:
        self._run, self._experiment, self._entries = run, experiment, entries
        market, source = simulation.market.to_dict(), experiment.portfolio
        self._valuation = settings | {"market_hash": market_hash(market), "task": experiment.task}
        name = Path(source.file).name if source.file else source.preset or "gan-valdez"
        self._portfolio = experiment.task or name, settings["input_hash"], settings["contracts"]
        lists = {key: getattr(experiment, key) for key in ("models", "samplers", "sizes", "seeds")}
        run.log(
            params=lists | {"valuation": self._valuation, "basis": basis},
            tags={"rerun": experiment.to_toml()},
        )
        run.log_market(market)
        run.log_portfolio(*self._portfolio)

    def add(self, cell: Cell, outcome: Outcome, state: str) -> None:
        """A child run."""
        if not self._run.id:
            return
        entries = self._entries.of(cell)
        params = {"model": cell.model, "sampler": None, "size": cell.size, "seed": cell.seed}
        params |= {kind: entry.name for kind, entry in entries.items()}
        options = {key: item for entry in entries.values() for key, item in entry.options.items()}
        params["options"] = json.dumps(options if entries else {"paths": cell.paths}, default=str)
        scores = {  # MLflow's comparison opens on the first.
            target: {"mse": own["mse"], "abs_pe": abs(own["pe"])} | own
            for target, own in outcome.scores.items()
        }
        tags: dict[str, Any] = {"rerun": self._experiment.only(cell).to_toml(), "state": state}
        tags["given"] = {kind: repr(entry.given) for kind, entry in entries.items()}
        tags |= {"method": cell.method, "track": self._entries.track(cell.model)}
        with suppress(CellFailed), self._run.child(str(cell)) as run:
            if not outcome.warnings or run.may_keep("warnings"):
                tags["warnings"] = outcome.warnings
            run.log(
                params=params | {"valuation": self._valuation},
                metrics=scores | {"cpu_seconds": outcome.seconds},
                tags=tags,
            )
            run.log_portfolio(*self._portfolio)
            if outcome.error is not None:
                raise CellFailed(outcome.error)

    def finish(self, counts: Mapping, seconds: float | None, task: Mapping | None) -> None:
        """The parent's own figures."""
        metrics = {"cells": counts} | ({} if seconds is None else {"full_run_seconds": seconds})
        tags = {"task": {key: task[key] for key in ("name", "version", "matches")}} if task else {}
        self._run.log(metrics=metrics, tags=tags)
