"""`metava estimate`, `metava select` and `metava predict`."""

import argparse
import time
from typing import TYPE_CHECKING

from metava.cli import flags
from metava.cli.output import emit
from metava.cli.totals import totals_json, totals_text
from metava.cli.trades import trades_lines
from metava.models.registry import NAMES

if TYPE_CHECKING:
    from metava.workflows.estimate.job import Estimate
    from metava.workflows.totals import Results

_SAMPLERS = (
    "random, tfcm, kmeans, hkmeans, kprototypes, lhs, clhs, balanced, active (not in select), or "
    "an import path"
)


def register(commands: flags.Commands) -> None:
    summary = "estimate values and Greeks, for a part of the cost of `value`"
    parser = flags.add_command(commands, "estimate", _estimate, summary)
    flags.add_valuation(parser)
    _add_design(parser, "random for auto, else tfcm")
    models = f"{', '.join(NAMES)}, or a regressor's import path (default: auto)"
    parser.add_argument("--model", default="auto", metavar="NAME", help=models)
    marginals = "for a copula model: gamma (default), gb2, kriging or unit-gp"
    parser.add_argument("--marginal", metavar="NAME", help=marginals)
    parser.add_argument("--targets", nargs="+", metavar="COLUMN", help="default: all that it can")
    parser.add_argument(
        "--tolerance", type=float, metavar="SHARE", help="the widest interval, as 0.002 of a total"
    )
    exact = "the same for the interval to the exact value; raises --paths if need be"
    parser.add_argument("--exact-tolerance", type=float, metavar="SHARE", help=exact)
    parser.add_argument("--labels", metavar="FILE", help="fit these values, from another engine")
    per = "whether a label is for one policy, or for all survivorShip of its row"
    parser.add_argument("--labels-per", choices=["policy", "row"], help=per)
    parser.add_argument("--score", action="store_true", help="also value everything, and compare")
    parser.add_argument("--save-model", metavar="FILE", help="keep the model for `metava predict`")
    parser.add_argument("--report", metavar="FILE.html", help="write a report")
    flags.add_hedges(parser)
    flags.add_tracking(parser)

    summary = "write the representative contracts, to value them elsewhere"
    parser = flags.add_command(commands, "select", _select, summary)
    flags.add_reading(parser)
    flags.add_output(parser)
    flags.add_carrying(parser, totals=False)
    _add_design(parser, "tfcm")

    parser = flags.add_command(commands, "predict", _predict, "apply a saved model to contracts")
    parser.add_argument("model", metavar="MODEL", help="a file from `estimate --save-model`")
    flags.add_reading(parser)
    flags.add_output(parser)
    flags.add_carrying(parser)
    flags.add_skip_invalid(parser)
    flags.add_threads(parser)


def _add_design(parser: argparse.ArgumentParser, sampler: str) -> None:
    parser.add_argument("--size", type=int, metavar="N", help="representatives (default: 340)")
    parser.add_argument("--sampler", metavar="NAME", help=f"{_SAMPLERS} (default: {sampler})")
    parser.add_argument(
        "--design-seed", type=int, metavar="S", help="seeds selection and fitting (default: 0)"
    )


def _estimate(args: argparse.Namespace) -> None:
    from metava import estimate

    started = time.perf_counter()
    results = flags.call(estimate, args)
    summary = results.summary
    summary["seconds"] = time.perf_counter() - started
    meaning = {
        "full": "the simulation's own error",
        "labels": "the distance to the labels' engine",
        "metamodel": "the distance to `metava value`",
    }
    intervals = f"The intervals are {meaning[summary['method']]}."
    if "exact_high" in results.totals.whole:
        intervals = "The exact value is what ever more paths would tend to."
        if summary["method"] != "full":
            intervals += f" A full run is `metava value --paths {summary['paths']}`."
    if results.totals.whole["se"].isna().all():
        intervals = ""
    files = ", ".join(filter(None, [args.output, args.report, args.save_model]))
    how = results.how.format(**summary)
    headline = f"{how}\nWrote {files} after {summary['seconds']:.1f} s. {intervals}"
    seconds = ", ".join(f"{stage} {cost:.1f}" for stage, cost in summary["cpu_seconds"].items())
    footer = [f"CPU seconds: {seconds}."]
    if summary.get("tolerance_met"):
        met = f"The tolerance of {args.tolerance or args.exact_tolerance:g} is met"
        footer.append(
            f"{met}, on {summary['paths']:,} paths." if args.exact_tolerance else f"{met}."
        )
    if summary["run_id"]:
        footer.append(f"MLflow run: {summary['run_id']}")
    trades = trades_lines(summary, results.totals.whole["value"].to_dict())
    _emit(args, results, headline, *trades or [""], *footer)


def _predict(args: argparse.Namespace) -> None:
    from metava import predict

    results = flags.call(predict, args)
    _emit(args, results, f"Predicted {len(results.values):,} contracts, and wrote {args.output}.")


def _emit(
    args: argparse.Namespace, results: "Results | Estimate", headline: str, *footer: str
) -> None:
    assert results.totals
    summary = {"output": args.output, **results.summary, **totals_json(results.totals)}
    emit(args, summary, headline, "", totals_text(results.totals, summary.get("score")), *footer)


def _select(args: argparse.Namespace) -> None:
    from metava import select
    from metava.io.storage.output import write_table

    flags.check_output(args, args.size)
    chosen, facts, _ = flags.call(select, args)
    write_table(chosen, args.output)
    summary = {"output": args.output, "representatives": len(chosen), **facts}
    drawn = f" Label them all: {facts['at_random']:,} are drawn at random, to measure errors on."
    line = f"Wrote {len(chosen):,} representatives to {args.output}."
    emit(args, summary, line + drawn * bool(facts["at_random"]))
