"""Printing: summaries to standard output; warnings and progress bars to standard error."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def emit(args: argparse.Namespace, summary: Mapping[str, Any], *lines: str) -> None:
    """Print `summary` if `--json` was given, else the lines. Control totals come first."""
    if totals := summary.get("control_totals"):
        from metava.portfolio.controls import describe

        summary, lines = {"control_totals": totals, **summary}, (describe(totals), *lines)
    if summary.get("basis"):
        from metava.reports.basis import basis_text

        lines = (*lines, basis_text(summary))
    print(json.dumps(_plain(summary), allow_nan=False) if args.json else "\n".join(lines))


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Aligned text: the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in [header, *rows]
    )


def frame_text(shown: "pd.DataFrame") -> str:
    """The same for a frame whose cells are text."""
    return table(list(shown), shown.to_numpy().tolist())


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """A stand-in for `warnings.showwarning` that leaves out the source line."""
    print(f"metava: warning: {message}", file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int | None], None]]:
    """A `Progress` callback that draws a bar for each stage that lasts over two seconds."""
    bars: dict[str, Any] = {}

    def close() -> None:
        while bars:
            bars.popitem()[1].close()

    def progress(stage: str, done: int, total: int | None) -> None:
        from tqdm import tqdm

        if stage not in bars:
            close()
            # A log file gets a line now and then, not ten a second.
            interval = 0.1 if sys.stderr.isatty() else 5
            bars[stage] = tqdm(desc=stage, total=total, delay=2, mininterval=interval, unit="")
        bars[stage].total = total
        bars[stage].update(done - bars[stage].n)
        if done == total:
            close()

    try:
        yield progress
    finally:
        close()


def _plain(value: Any) -> Any:
    """JSON has no NaN and knows nothing of NumPy or paths."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
