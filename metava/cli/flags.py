"""Flags that several commands share, and how flags become a job's arguments."""

import argparse
import inspect
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[Any]"

BASIS = "metava.toml"
_PATHS = "1024, or up to 16384 in a large estimate; 1000 under dataset and study"


def add_command(
    commands: Commands, name: str, run: Callable[[argparse.Namespace], None], summary: str
) -> argparse.ArgumentParser:
    """A command that has `--json`."""
    parser = commands.add_parser(name, help=summary, description=summary)
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.set_defaults(run=run)
    return parser


def call(job: Callable[..., Any], args: argparse.Namespace) -> Any:
    """A job's typed result. Each flag that was given is its argument of the same name."""
    job, given = getattr(job, "typed", job), dict(vars(args))
    if "no_track" in given:
        given["track"] = False if args.no_track else args.tracking_uri or True
    ours = {"output", "progress", "track_contracts"} - {*inspect.signature(job).parameters}
    ours |= {"run", "json", "no_track", "tracking_uri"}
    return job(
        **{name: flag for name, flag in given.items() if flag is not None and name not in ours}
    )


def timed(job: Callable[..., Any], args: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """`call`'s result, and its summary with the output and the seconds that it took."""
    started = time.perf_counter()
    result = call(job, args)
    seconds = time.perf_counter() - started
    return result, {"output": args.output, **result.summary, "seconds": seconds}


def check_output(args: argparse.Namespace, rows: int | None = None) -> None:
    """Refuse an output that the command itself writes, before its job starts."""
    from metava.io.inforce.basis import with_basis
    from metava.io.storage import output
    from metava.workflows.settings import input_files

    inputs = [getattr(args, "portfolio", None), *input_files(with_basis(vars(args)))]
    output.check_output(args.output, *inputs, rows=rows or 0)


def add_output(parser: argparse.ArgumentParser, *, folder: bool = False) -> None:
    """`-o FILE`, or `-o DIR`."""
    what = "the folder to write to" if folder else "the file to write: .csv, .parquet or .xlsx"
    parser.add_argument(
        "-o", "--output", required=True, metavar="DIR" if folder else "FILE", help=what
    )


def add_threads(parser: argparse.ArgumentParser) -> None:
    """`--threads N`."""
    parser.add_argument("--threads", type=int, metavar="N", help="default: every core")


def add_tracking(parser: argparse.ArgumentParser) -> None:
    """`--tracking-uri`, `--track-contracts` and `--no-track`."""
    parser.add_argument(
        "--tracking-uri",
        metavar="URI",
        help="the MLflow store (default: MLFLOW_TRACKING_URI, else SQLite under ./.metava)",
    )
    parser.add_argument(
        "--track-contracts",
        action="store_true",
        help="let a store other than ./.metava have your single contracts' results, and the model",
    )
    parser.add_argument("--no-track", action="store_true", help="do not record the run in MLflow")


def add_reading(parser: argparse.ArgumentParser, name: str | None = "portfolio") -> None:
    """The in-force files, unless they have no `name`, and how to read them."""
    if name:
        what = "the contracts: CSV, xlsx, Parquet or a folder of parts; several make one portfolio"
        parser.add_argument(name, nargs="+", metavar="INFORCE", help=what)
    parser.add_argument(
        "--columns", metavar="FILE", help="a TOML file that maps your headings and product codes"
    )
    _add_names(parser, "--sheet", "NAME", "the sheets of a workbook to read, or all")
    parser.add_argument(
        "--date-order",
        choices=["day-first", "month-first"],
        help="how to read dates like 03/04/2014, where the file does not settle it",
    )
    add_basis(parser)
    add_catalogue(parser)


def add_basis(parser: argparse.ArgumentParser) -> None:
    """`--basis FILE`."""
    parser.add_argument(
        "--basis",
        metavar="FILE",
        default=BASIS if Path(BASIS).exists() else None,
        help=f"names the columns, products, market and behaviour; or none (default: ./{BASIS})",
    )


def add_catalogue(parser: argparse.ArgumentParser) -> None:
    """`--products`, `--rules` and `--behaviour`."""
    parser.add_argument(
        "--products", metavar="FILE", help="a TOML file of your own products, beside the built-in"
    )
    parser.add_argument(
        "--rules", metavar="FILE.py", help="rules of your own, in Python; it is run"
    )
    parser.add_argument(
        "--behaviour",
        metavar="FILE",
        help="a TOML file of lapses, withdrawals and exercise; or typical, or none",
    )


def add_carrying(parser: argparse.ArgumentParser, *, totals: bool = True) -> None:
    """`--keep` and, for a command with `totals`, `--by`."""
    _add_names(parser, "--keep", "COLUMN", "columns of the in-force file to carry to the output")
    if totals:
        add_by(parser)


def add_by(parser: argparse.ArgumentParser) -> None:
    """`--by COLUMN ...`."""
    _add_names(parser, "--by", "COLUMN", "also give totals by each of these columns")


def _add_names(parser: argparse.ArgumentParser, flag: str, metavar: str, what: str) -> None:
    parser.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=what)


def add_market(parser: argparse.ArgumentParser) -> None:
    """`--market FILE`."""
    parser.add_argument(
        "--market", metavar="FILE", help="a TOML file of the curve, indices, funds and mortality"
    )


def add_moves(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    """`--moves X ...`, which `read_moves` checks."""
    what = "each index's return, in the market's order: -0.03 is a fall of 3%%"
    parser.add_argument("--moves", nargs="+", type=float, required=required, metavar="X", help=what)


def add_hedges(parser: argparse.ArgumentParser) -> None:
    """`--hedges FILE`."""
    parser.add_argument(
        "--hedges", metavar="FILE", help="a TOML file of futures and swaps, to propose trades in"
    )


def add_simulation(parser: argparse.ArgumentParser, paths: str = _PATHS) -> None:
    """The flags that set up the Monte Carlo simulation, with the default `paths` in words."""
    add_market(parser)
    parser.add_argument(
        "--conventions",
        choices=["standard", "dataset", "study"],
        default="standard",
        help="standard (default) for real work; dataset and study reproduce the papers",
    )
    parser.add_argument(
        "--stream",
        choices=["sobol", "random", "published"],
        help="the random numbers (default: sobol; published under dataset and study)",
    )
    parser.add_argument("--paths", type=int, metavar="N", help=f"default: {paths}")
    parser.add_argument("--seed", type=int, metavar="S", help="seeds the scenarios (default: 1)")
    parser.add_argument(
        "--scenarios", metavar="DIR", help="a folder of index paths to use in place of a stream"
    )


def add_skip_invalid(parser: argparse.ArgumentParser) -> None:
    """`--skip-invalid`."""
    parser.add_argument(
        "--skip-invalid",
        action="store_true",
        help="leave out bad rows, and write them to a .rejects.csv beside the output",
    )


def add_valuation(parser: argparse.ArgumentParser) -> None:
    """All that `value` takes."""
    add_reading(parser)
    add_output(parser)
    add_carrying(parser)
    add_skip_invalid(parser)
    add_simulation(parser)
    parser.add_argument(
        "--greeks",
        choices=["pathwise", "bump", "none"],
        help="default: pathwise; bump under dataset and study",
    )
    add_work(parser)


def add_work(parser: argparse.ArgumentParser) -> None:
    """`--extra`, and where to run."""
    parser.add_argument(
        "--extra", nargs="+", action="extend", choices=["vega", "gamma"], help="more Greeks"
    )
    add_compute(parser)


def add_compute(parser: argparse.ArgumentParser) -> None:
    """Where to run, and in what precision."""
    parser.add_argument(
        "--precision",
        choices=["single", "double"],
        help="on each path (default: single; double for bumps, and under dataset and study)",
    )
    add_threads(parser)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on, or local to start one"
    )
