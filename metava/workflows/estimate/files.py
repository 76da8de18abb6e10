"""An estimate's table, model and report: writing them together, and tracking them."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from metava._types import FilePath
from metava.errors import InputError, warn
from metava.io.storage.output import check_output, table_writer, write_text, writing
from metava.io.storage.together import together
from metava.market import Market
from metava.portfolio.table import content_hash
from metava.tracking.runs import Run
from metava.workflows.book import Book
from metava.workflows.estimate.result import Estimate, Estimation, Workload
from metava.workflows.estimate.saved import SavedModel

_HASHED = 2**18


class Files(NamedTuple):
    """The files that the user asked for."""

    output: FilePath | None
    model: FilePath | None
    report: FilePath | None

    def check(self, *inputs: object) -> None:
        """Refuse any that could not or should not be written."""
        if self.output is not None:
            check_output(self.output, *inputs)
        for path, suffixes in ((self.model, None), (self.report, [".html", ".htm"])):
            if path is not None:
                check_output(path, *inputs, suffixes=suffixes)
        given = [os.path.realpath(path) for path in self if path is not None]
        if len({*given}) < len(given):
            raise InputError(
                "The output, the saved model and the report each need a name of their own."
            )


def publish(
    run: Run,
    files: Files,
    settings: dict[str, Any],
    book: Book,
    work: Workload,
    result: Estimation,
    results: Estimate,
    model: Callable[[], SavedModel] | None,
    report: Callable[[Path], None],
) -> None:
    """Replace the files and the rejects, all together or not at all, and record the run.

    Args:
        model: Makes the model, if it can be saved. Its state gives away contracts' terms.
        report: Writes the report, whose charts and tables show single contracts.
    """
    logged = model is not None and run.may_keep("model")
    saved = model() if model and (logged or files.model is not None) else None
    params = _params(settings, work, book) if run.id else {}
    market = work.engine.simulation.market
    with together() as drafts:
        table, model_file, page = (None if path is None else drafts.of(path) for path in files)
        if table:
            _write(result, book, table)
            book.settle_rejects(drafts)
        if saved and model_file:
            with writing(model_file):
                saved.save(model_file)
        if page:
            with writing(page):
                report(page)
        drafts.publish()
        if work.checkpoint:
            work.checkpoint.clear()
        run.log_file(*(draft for draft in (table, page) if draft and run.may_keep(draft.name)))
        if table is None and run.may_keep("estimate.parquet"):
            with _scratch() as folder:
                _write(result, book, folder / "estimate.parquet")
                run.log_file(folder / "estimate.parquet")
    _record(run, results, params, market, saved if logged else None)


def _write(result: Estimation, book: Book, path: FilePath) -> None:
    with table_writer(path) as write:
        done = 0
        for values in result.chunks():
            write(book.with_kept(values, done))
            done += len(values)


def _params(settings: dict[str, Any], work: Workload, book: Book) -> dict[str, Any]:
    """The settings that had an effect, and hashes of the inputs."""
    # A table of one part has its `content_hash`.
    digest = reduce(lambda salt, part: content_hash(part, salt), work.chunks(_HASHED), "")
    inputs = {"input": book.chunks.source, "input_hash": digest}
    if settings["paths"] is not None:
        inputs["simulation_hash"] = work.engine.simulation.fingerprint()
    return {name: value for name, value in settings.items() if value is not None} | inputs


def _record(
    run: Run, results: Estimate, params: dict[str, Any], market: Market, saved: SavedModel | None
) -> None:
    """Log the settings and figures, the market and the model."""
    if not run.id:
        return
    summary = results.summary
    run.log(
        params=params,
        metrics={
            "control": summary["control_totals"],
            "representatives": summary["representatives"],
            "total": results.totals.whole.to_dict("index"),
            "score": summary.get("score", {}),
            "cpu_seconds": summary["cpu_seconds"],
        },
        tags={"method": summary["method"]},
    )
    with _scratch() as folder:
        write_text(json.dumps(market.to_dict()), folder / "market.json")
        run.log_file(folder / "market.json")
        if saved:
            saved.save(folder / "model.metava")
            run.log_model(SavedModel.__module__, folder / "model.metava")


@contextmanager
def _scratch() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)
    except (InputError, OSError) as error:
        warn(f"The run's files were not all tracked: {error}")
