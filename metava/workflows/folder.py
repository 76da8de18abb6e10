"""The output folder of a job that writes a report and its tables."""

from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

import pandas as pd

from metava._types import FilePath
from metava.engine import Simulation
from metava.errors import noted
from metava.io.storage.output import check_output, write_table, writing
from metava.io.storage.together import together
from metava.portfolio.table import content_hash
from metava.reports.page import Report
from metava.tracking.runs import Run
from metava.workflows.book import Book

PAGE = "report.html"


def check_folder(output: FilePath | None, tables: Iterable[str], *inputs: object) -> Path | None:
    """The report's path, once it is known that it and the named tables can be written safely."""
    if output is None:
        return None
    for name in (PAGE, *(f"{name}.csv" for name in tables)):
        check_output(Path(output, name), *inputs, suffixes=None)
    return Path(output, PAGE)


def provenance(contracts: pd.DataFrame, simulation: Simulation) -> dict[str, str]:
    """The parameters that say what a tracked run was made from."""
    return {
        "input": contracts.attrs["source"],
        "input_hash": content_hash(contracts),
        "simulation_hash": simulation.fingerprint(),
    }


def publish(
    run: Run,
    page: Path | None,
    build: Callable[[], Report],
    params: Mapping,
    metrics: Mapping,
    *,
    book: Book | None = None,
    untracked: Mapping[str, pd.DataFrame] | None = None,
    confidential: Collection[str] = (),
) -> None:
    """Record the run, with the report and its tables if there is a `page` to write.

    Args:
        untracked: More tables for the folder, by their files' names.
        book, confidential: As in `replace_folder`.
    """

    def write(draft: Path) -> list[Path]:
        for name, table in (untracked or {}).items():
            write_table(table, draft.with_name(name))
        return build().write(draft)

    if page:
        replace_folder(run, page, write, book=book, confidential=confidential)
    run.log(params=params, metrics=metrics)


def replace_folder(
    run: Run,
    page: Path,
    write: Callable[[Path], list[Path]],
    *,
    book: Book | None = None,
    confidential: Collection[str] = (),
) -> None:
    """Replace the job's files all together or not at all, and then keep them with the run.

    Args:
        write: Given where to write the page, it writes that and the files beside it, and returns
            those to keep with the run.
        book: Its rejects are among the files.
        confidential: The names of the files that tell of single contracts.
    """
    with together() as drafts:
        if book is not None:
            book.settle_rejects(drafts)
        with writing(page.parent):
            files = write(drafts.of(page))
        if noted():  # The page opens on the job's warnings, which may name contracts.
            confidential = [*confidential, page.name]
        drafts.publish()
        run.log_file(*(f for f in files if f.name not in confidential or run.may_keep(f.name)))
