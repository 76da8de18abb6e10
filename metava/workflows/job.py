"""The frame of a job on a portfolio: check the outputs, read, and then write and track."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from metava._types import FilePath
from metava.compute.checkpoint import Checkpoint
from metava.compute.dispatch import Compute
from metava.compute.threads import thread_count
from metava.engine import Simulation
from metava.errors import InputError, warn
from metava.io.inforce.chunks import Portfolio, Reading
from metava.io.storage.output import check_output, table_writer, write_table, writing
from metava.io.storage.together import Drafts
from metava.io.tables.writers import WRITERS
from metava.portfolio.table import content_hash
from metava.tracking.runs import Run
from metava.workflows.book import Book
from metava.workflows.folder import PAGE, replace_files
from metava.workflows.settings import input_files, pick

if TYPE_CHECKING:
    from metava.reports.page import Report

_HASHED = 2**18  # Contracts at a time. A table of no more has its `content_hash`.


class Job:
    """An output that could not or should not be written is refused once this exists.

    Args:
        keywords: The shared ones.
        output: The main table's file. Rejected rows and finished chunks go beside it.
        inputs: Any other files that the job reads.
        suffixes: What the output's name may end in; anything if None.
    """

    book: Book

    def __init__(
        self,
        portfolio: Portfolio,
        keywords: Mapping[str, Any],
        output: FilePath | None = None,
        skip_invalid: bool = False,
        inputs: Iterable[object] = (),
        suffixes: Collection[str] | None = WRITERS,
    ) -> None:
        self._portfolio, self._reading = portfolio, pick(Reading, keywords)
        self.output, self._skip_invalid = output, skip_invalid
        self.inputs = [portfolio, *inputs, *input_files(keywords)]
        compute = pick(Compute, keywords)
        self.compute = replace(compute, threads=thread_count(compute.threads))
        self.checkpoint = None
        if output is not None:
            check_output(output, *self.inputs, suffixes=suffixes)
            if skip_invalid:
                check_output(_rejects_path(output), portfolio)
            self.checkpoint = Checkpoint(output)
        elif skip_invalid:
            raise InputError(
                "skip_invalid needs an output, beside which to write the rejected rows."
            )

    def read(self, simulation: Simulation, **options: Any) -> Book:
        """The job's `book`, with the `options` of a `Book`."""
        is_sheet = str(self.output).lower().endswith(".xlsx")
        self.book = Book(
            self._portfolio,
            simulation,
            self._reading,
            skip_invalid=self._skip_invalid,
            check_count=partial(_check_room, self.output) if is_sheet else None,
            **options,
        )
        return self.book

    def write(self, chunks: Iterable[pd.DataFrame]) -> None:
        """Publish a table of the contracts' results as the output, if there is one."""
        if (output := self.output) is not None:
            self.publish(Run(), lambda drafts: [self.draft(chunks, drafts.of(output))])

    def draft(self, chunks: Iterable[pd.DataFrame], path: Path) -> Path:
        """Write the contracts' results, with the user's kept columns."""
        with table_writer(path) as write:
            done = 0
            for values in chunks:
                write(self.book.with_kept(values, done))
                done += len(values)
        return path

    def publish(
        self, run: Run, write: Callable[[Drafts], list[Path]], confidential: Collection[str] = ()
    ) -> None:
        """As `replace_files`, with the rejects among them. The finished chunks then go."""

        def with_rejects(drafts: Drafts) -> list[Path]:
            if self.output is not None:
                self._settle_rejects(drafts, self.output)
            return write(drafts)

        replace_files(run, with_rejects, confidential)
        if self.checkpoint:
            self.checkpoint.clear()

    def publish_report(
        self,
        run: Run,
        build: Callable[[], "Report"],
        table: pd.DataFrame | None = None,
        at_times: Mapping[str, str] | None = None,
        confidential: Collection[str] = (),
    ) -> None:
        """Publish the report in the output's folder, if there is one; any `table` is the output.

        `at_times` has the tables that only some runs write, each with its first line. An earlier
        run's goes, as it would pass for this one's.
        """
        if (output := self.output) is None:
            return

        def write(drafts: Drafts) -> list[Path]:
            if table is not None:
                write_table(table, drafts.of(output))
            with writing(Path(output).parent):
                files = build().write(drafts.of(Path(output).with_name(PAGE)))
            for name, heading in (at_times or {}).items():
                path = Path(output).with_name(f"{name}.csv")
                if path.name not in [file.name for file in files]:
                    drafts.remove(path, partial(_starts_with, path, heading))
            return files

        self.publish(run, write, confidential)

    def record(
        self, run: Run, simulation: Simulation | None, params: Mapping, metrics: Mapping
    ) -> None:
        """Log the settings and figures, with hashes of the contracts and of any simulation."""
        if not run.id:
            return
        digest = reduce(lambda salt, x: content_hash(x, salt), self.book.in_chunks(_HASHED), "")
        params = {**params, "input": self.book.chunks.source, "input_hash": digest}
        if simulation:
            params["simulation_hash"] = simulation.fingerprint()
        run.log_portfolio(str(self.book.chunks.source), digest, len(self.book))
        run.log(params=params, metrics={**metrics, "control": self.book.control_totals})

    def _settle_rejects(self, drafts: Drafts, output: FilePath) -> None:
        """Put them beside the output, or clear away an earlier run's."""
        path, rejects = _rejects_path(output), self.book.rejects
        if rejects is None:
            drafts.remove(path, partial(_are_stale, path, output, self._portfolio))
        else:
            write_table(rejects, drafts.of(path))
            warn(f"Invalid rows left out: {len(rejects):,}. They are in {path}, with the reasons.")


def _check_room(output: Any, rows: int) -> None:
    check_output(output, rows=rows)


def _starts_with(path: Path, line: str) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.readline().rstrip() == line.encode()
    return False


def _rejects_path(output: FilePath) -> Path:
    stem = Path(Path(output).name.removesuffix(".gz")).stem
    return Path(output).with_name(f"{stem}.rejects.csv")


def _are_stale(rejects: Path, output: FilePath, portfolio: Portfolio) -> bool:
    """`values.csv` and `values.xlsx` share the name, and mended rejects may be the input."""
    outputs = [rejects.with_name(rejects.name.replace(".rejects.csv", end)) for end in WRITERS]
    with suppress(InputError, OSError):
        check_output(rejects, portfolio)
        with rejects.open("rb") as file:
            ours = file.read(11) == b"row,reason,"
        others = [f for f in outputs if f.exists() and f.resolve() != Path(output).resolve()]
        # The same time marks which output they belong to.
        return ours and rejects.stat().st_mtime_ns not in [f.stat().st_mtime_ns for f in others]
    return False
