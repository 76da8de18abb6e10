"""The output folder of a job that writes a report and its tables."""

from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from metava._types import FilePath
from metava.errors import noted
from metava.io.storage.output import check_output, writing
from metava.io.storage.together import Drafts, together
from metava.reports.page import Report
from metava.tracking.runs import Run

PAGE = "report.html"


def in_folder(output: FilePath | None, name: str) -> Path | None:
    """A file's path, if there is a folder to write it in."""
    return None if output is None else Path(output, name)


def check_folder(output: FilePath | None, tables: Iterable[str], *inputs: object) -> Path | None:
    """The report's path, once it is known that it and the named tables can be written safely."""
    if output is None:
        return None
    for name in (PAGE, *(f"{name}.csv" for name in tables)):
        check_output(Path(output, name), *inputs, suffixes=None)
    return Path(output, PAGE)


def publish(
    run: Run,
    page: Path | None,
    build: Callable[[], Report],
    params: Mapping,
    metrics: Mapping,
    *,
    confidential: Collection[str] = (),
) -> None:
    """Record the run, with the report and its tables if there is a `page` to write."""
    if page:
        replace_folder(run, page, lambda draft: build().write(draft), confidential=confidential)
    run.log(params=params, metrics=metrics)


def replace_folder(
    run: Run, page: Path, write: Callable[[Path], list[Path]], *, confidential: Collection[str] = ()
) -> None:
    """`replace_files`, where `write` is given the page, and writes the other files beside it."""
    with writing(page.parent):
        replace_files(run, lambda drafts: write(drafts.of(page)), confidential)


def replace_files(
    run: Run, write: Callable[[Drafts], list[Path]], confidential: Collection[str] = ()
) -> None:
    """Replace a job's files all together or not at all, and then keep them with the run.

    Args:
        write: Writes the drafts, and returns those to keep with the run.
        confidential: The names of the files that tell of single contracts.
    """
    with together() as drafts:
        files = write(drafts)
        if noted():  # A page opens on the job's warnings, which may name contracts.
            confidential = [*confidential, PAGE]
        drafts.publish()
        run.log_file(*(f for f in files if f.name not in confidential or run.may_keep(f.name)))
