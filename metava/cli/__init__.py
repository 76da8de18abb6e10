"""The command line: each command parses, calls one library function and prints.

Command modules import the library inside `run`, so that `metava --help` stays instant.
"""

import argparse
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from metava import __version__
from metava.cli.help import Parser, listing
from metava.cli.interrupts import insisting
from metava.cli.output import progress_bars, show_warning
from metava.compute.memory import load_blas_first, ran_out
from metava.errors import InputError, MetavaWarning

COMMAND_MODULES: list[str] = [
    "generate",
    "check",
    "value",
    "estimate",
    "fee",
    "stress",
    "hedge",
    "proxy",
    "explain",
    "study",
    "benchmark",
    "risk",
]


def start() -> int:
    """`main`, as a process of its own."""
    # Imports make millions of objects and little garbage: looking for it is a fifth of a short run.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # An ASCII terminal has no plus-or-minus sign.
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0, or 2 for bad input or too little memory, or 130 after Ctrl-C."""
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), progress_bars() as bars, insisting(bars) as progress:
            warnings.simplefilter("default", MetavaWarning)
            warnings.showwarning = show_warning
            args.progress = progress
            load_blas_first()
            args.run(args)
    except BrokenPipeError:  # As after `| head`: the reader has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if not (ran_out(error) or isinstance(error, InputError | OSError)):
            raise
        print(f"metava: error: {_no_memory(args) if ran_out(error) else error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("metava: stopped.", file=sys.stderr)
        return 130
    return 0


def _no_memory(args: argparse.Namespace) -> str:
    flags = [f"--{name}" for name in ("paths", "size", "contracts", "threads") if name in args]
    cure = f"Lower {' or '.join(flags)}, or use" if flags else "Use"
    return f"Out of memory. {cure} a smaller input, or allow the process more memory."


def _parser() -> argparse.ArgumentParser:
    parser = Parser("metava")
    parser.add_argument("--version", action="version", version=f"metava {__version__}")
    commands = parser.add_subparsers(
        prog=parser.prog, metavar="COMMAND", required=True, help=argparse.SUPPRESS
    )
    for name in COMMAND_MODULES:
        importlib.import_module(f"metava.cli.{name}").register(commands)
    summary = "Values and Greeks of large variable annuity portfolios."
    parser.description = f"{summary}\n{listing(commands.choices)}"
    parser.epilog = "`metava COMMAND --help` gives a command's flags, and an example."
    return parser
