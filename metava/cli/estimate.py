"""`metava estimate`, `metava select` and `metava predict`."""

import argparse
import time
from typing import Any

from metava.cli import options
from metava.cli.output import emit
from metava.cli.totals import groups_text, totals_json, totals_text
from metava.models.registry import NAMES

_SAMPLERS = "random, tfcm, kmeans, hkmeans, kprototypes, lhs, clhs, or an import path"


def register(commands: options.Commands) -> None:
    summary = "estimate values and Greeks: every contract on a few paths, and a sample on all"
    parser = options.add_command(commands, "estimate", _estimate, summary)
    options.add_valuation(parser)
    _add_design(parser, "random for auto, else tfcm")
    models = f"{', '.join(NAMES)}, or a regressor's import path (default: auto)"
    parser.add_argument("--model", default="auto", metavar="NAME", help=models)
    parser.add_argument("--targets", nargs="+", metavar="COLUMN", help="default: all that it can")
    parser.add_argument(
        "--tolerance", type=float, metavar="SHARE", help="the widest interval, as 0.002 of a total"
    )
    parser.add_argument("--labels", metavar="FILE", help="fit these values, from another engine")
    parser.add_argument("--score", action="store_true", help="also value everything, and compare")
    parser.add_argument("--save-model", metavar="FILE", help="keep the model for `metava predict`")
    parser.add_argument("--report", metavar="FILE.html", help="write a report")
    options.add_tracking(parser)

    summary = "write the representative contracts, to value them elsewhere"
    parser = options.add_command(commands, "select", _select, summary)
    options.add_reading(parser)
    options.add_output(parser)
    options.add_carrying(parser, totals=False)
    _add_design(parser, "tfcm")

    parser = options.add_command(commands, "predict", _predict, "apply a saved model to contracts")
    parser.add_argument("model", metavar="MODEL", help="a file from `estimate --save-model`")
    options.add_reading(parser)
    options.add_output(parser)
    options.add_carrying(parser)
    options.add_skip_invalid(parser)
    options.add_threads(parser)


def _add_design(parser: argparse.ArgumentParser, sampler: str) -> None:
    parser.add_argument("--size", type=int, metavar="N", help="representatives (default: 340)")
    parser.add_argument("--sampler", metavar="NAME", help=f"{_SAMPLERS} (default: {sampler})")
    parser.add_argument(
        "--design-seed", type=int, metavar="S", help="seeds selection and fitting (default: 0)"
    )


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags that were given, so that the library's defaults stand for the rest."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _estimate(args: argparse.Namespace) -> None:
    from metava import estimate
    from metava.workflows.estimate.result import how

    started = time.perf_counter()
    values = estimate(
        args.inforce,
        **_given(args, "size", "sampler", "design_seed", "model", "targets", "tolerance", "labels"),
        **_given(args, "score", "output", "save_model", "report", "skip_invalid"),
        **options.reading(args),
        **options.valuation(args),
        track=options.tracking(args),
    )
    summary = values.attrs["summary"]
    summary["seconds"] = time.perf_counter() - started
    meaning = {
        "full": "the simulation's own error",
        "labels": "the distance to the labels' engine",
        "metamodel": "the distance to `metava value`",
    }
    headline = (
        f"{how(summary)}\nWrote {args.output} after {summary['seconds']:.1f} s. "
        f"The intervals are {meaning[summary['method']]}."
    )
    seconds = ", ".join(f"{stage} {cost:.1f}" for stage, cost in summary["cpu_seconds"].items())
    footer = [f"CPU seconds: {seconds}."]
    if summary.get("tolerance_met"):
        footer.append(f"The tolerance of {args.tolerance:g} is met.")
    if summary["run_id"]:
        footer.append(f"MLflow run: {summary['run_id']}")
    _emit(args, values, headline, "", *footer)


def _predict(args: argparse.Namespace) -> None:
    from metava import predict

    given = _given(args, "output", "skip_invalid", "threads", "progress") | options.reading(args)
    values = predict(args.model, args.inforce, **given)
    _emit(args, values, f"Predicted {len(values):,} contracts, and wrote {args.output}.")


def _emit(args: argparse.Namespace, values: Any, headline: str, *footer: str) -> None:
    from metava import totals

    summary, whole = {"output": args.output, **values.attrs["summary"]}, totals(values)
    text = totals_text(whole, summary.get("score"))
    by = {name: totals(values, by=name) for name in args.by or ()}
    summary |= totals_json(whole, totals(values, by_product=True), by)
    emit(args, summary, headline, "", text, *groups_text(by), *footer)


def _select(args: argparse.Namespace) -> None:
    from metava import select
    from metava.io.storage.output import check_output, write_table

    check_output(args.output, args.inforce, args.columns, rows=args.size or 0)
    chosen = select(
        args.inforce, **_given(args, "size", "sampler", "design_seed"), **options.reading(args)
    )
    write_table(chosen, args.output)
    summary = {"output": args.output, "representatives": len(chosen), **chosen.attrs["summary"]}
    emit(args, summary, f"Wrote {len(chosen):,} representatives to {args.output}.")
