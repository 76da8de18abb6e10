"""What `--help` shows: commands and flags by their purpose, and an example of each command."""

import argparse
import re
import shutil
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

COMMANDS = {
    "prepare a portfolio": "check age generate",
    "value it": "value estimate cashflows fee",
    "measure and hedge its risk": "stress hedge risk",
    "follow the market from day to day": "proxy reprice explain",
    "use another engine's values, or a saved model": "select predict",
    "compare methods": "benchmark study",
}

FLAGS = {
    "input": "portfolio old new model proxy experiment --portfolio --config --record --columns "
    "--sheet --date-order --skip-invalid",
    "output": "--output --keep --by --report --save-model --json",
    "contracts to make": "--preset --contracts",
    "aging": "--to --history --history-seed",
    "shocks": "--moves --equity --rates --volatility",
    "assumptions to shock": "--mortality --lapse",
    "back-test": "--outer --years --real-world --every --cost --check",
    "what to measure": "--greeks --extra --targets --level --hedges",
    "assumptions": "--basis --market --products --rules --behaviour --conventions",
    "the old basis": "--old-market --old-products --old-rules --old-behaviour --old-columns "
    "--old-scenarios",
    "method": "--model --marginal --marginals --size --sizes --sampler --design-seed --labels "
    "--labels-per --seeds",
    "accuracy": "--tolerance --exact-tolerance --score",
    "simulation": "--paths --stream --seed --scenarios",
    "computing": "--precision --threads --scheduler --cache",
    "tracking": "--tracking-uri --track-contracts --no-track",
}

EXAMPLES = {
    "check": ["check data/extract.csv --columns data/columns.toml"],
    "age": ["age data/inception.csv --to 2014-06-01 --history data/history.csv -o aged.csv"],
    "generate": ["generate --contracts 1900 -o inforce.csv"],
    "value": ["value data/inforce.csv --market data/market.toml -o values.csv"],
    "estimate": ["estimate data/inforce.csv -o greeks.csv --report report.html"],
    "cashflows": ["cashflows data/inforce.csv --record 13"],
    "fee": ["fee data/inforce.csv --behaviour typical -o fees.csv"],
    "stress": ["stress data/inforce.csv --equity -0.2 0 0.2 --rates -50 0 50 -o grid"],
    "explain": [
        "explain data/tutorial/extract.csv data/tutorial/extract_next.csv -o why "
        "--basis data/tutorial/metava.toml --old-market data/tutorial/market.toml "
        "--market data/tutorial/market_next.toml --moves -0.03 -0.038 -0.024 0.004 0"
    ],
    "hedge": ["hedge data/inforce.csv --outer 100 --years 2 --check 2 -o hedge"],
    "proxy": ["proxy data/inforce.csv -o today.proxy"],
    "reprice": ["reprice today.proxy --moves -0.03 -0.04 -0.02 0.005 0"],
    "risk": ["risk portfolio data/inforce.csv -o risk"],
    "risk portfolio": ["risk portfolio data/inforce.csv --level 0.99 -o risk"],
    "risk capital": ["risk capital --config data/capital.toml -o capital"],
    "risk static-hedge": ["risk static-hedge --config data/static-hedge.toml -o puts"],
    "risk shapley": ["risk shapley --config data/shapley.toml -o shapley"],
    "select": ["select data/inforce.csv --size 50 -o representatives.csv"],
    "predict": [
        "estimate data/inforce.csv -o greeks.csv --save-model today.metava",
        "predict today.metava data/inforce.csv -o predicted.csv",
    ],
    "benchmark": ["benchmark experiments/quick.toml -o quick"],
    "study": ["study --seeds 2 -o study", "study --sizes 320 --marginals gamma unit-gp -o varied"],
}


class Parser(argparse.ArgumentParser):
    """Puts each flag under its purpose. Abbreviated flags are off: a new flag would break them."""

    def __init__(self, prog: str, **options: Any) -> None:
        lines = [f"  metava {line}" for line in EXAMPLES.get(prog.partition(" ")[2], ())]
        epilog = "\n".join(["example:", *lines]) if lines else None
        options |= {"formatter_class": _Formatter, "add_help": False, "allow_abbrev": False}
        super().__init__(prog, epilog=epilog, **options)
        # Scripts print a small move as -5e-05, which argparse takes for a flag before Python 3.14.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self._groups: dict[str, argparse._ArgumentGroup] = {}
        for title, names in FLAGS.items():
            self._groups |= dict.fromkeys(names.split(), self.add_argument_group(title))
        self.add_argument("-h", "--help", action="help", help="show this help")

    def add_argument(self, *names: str, **options: Any) -> argparse.Action:
        if group := self._groups.get(names[-1]):
            return group.add_argument(*names, **options)
        return super().add_argument(*names, **options)


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def add_usage(self, usage: str | None, actions: Iterable[Any], *rest: Any, **more: Any) -> None:
        """Only what is required: the rest is listed below it."""
        needed = sorted((a for a in actions if a.required), key=lambda a: bool(a.option_strings))
        if usage is None:
            words = [
                " ".join([*action.option_strings[:1], action.metavar])
                + "..." * (action.nargs == "+")
                for action in needed
            ]
            usage = " ".join(["%(prog)s", *words, "[options]"])
        super().add_usage(usage, needed, *rest, **more)


def listing(parsers: Mapping[str, argparse.ArgumentParser]) -> str:
    """The commands and their summaries, by purpose."""
    width, lines = max(shutil.get_terminal_size().columns - 2, 40), []
    for title, names in COMMANDS.items():
        lines += ["", f"{title}:"]
        for name in names.split():
            summary, start = parsers[name].description or "", f"  {name:<12}"
            lines += textwrap.wrap(summary, width, initial_indent=start, subsequent_indent=" " * 14)
    return "\n".join(lines)
