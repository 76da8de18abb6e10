"""Values and Greeks of large variable annuity portfolios, by Monte Carlo and by metamodel.

Each command is one call, with pandas in and out. A value is positive for a liability. Each name is
imported on first use, so that `import metava` loads no heavy library. Examples that read
`data/` run from the root of metava's repository.

Examples:
    >>> import metava
    >>> values = metava.value(metava.generate(contracts=190))
    >>> millions = metava.totals(values) / 1e6
    >>> millions.loc[["fmv", "delta1"], ["value", "low", "high"]].round(2)
            value    low   high
    column
    fmv     13.50  13.47  13.53
    delta1  -4.13  -4.16  -4.11
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from metava.errors import InputError, MetavaWarning
    from metava.io import read_market, read_portfolio
    from metava.market import Market
    from metava.metrics import score
    from metava.workflows.benchmark import run_benchmark as benchmark
    from metava.workflows.check import check
    from metava.workflows.estimate import estimate, predict, select
    from metava.workflows.explain import explain
    from metava.workflows.fee import fee
    from metava.workflows.generate import age, generate
    from metava.workflows.hedge import hedge
    from metava.workflows.proxy import proxy
    from metava.workflows.reprice import Proxy
    from metava.workflows.stress import stress
    from metava.workflows.study import run_study as study
    from metava.workflows.totals import totals
    from metava.workflows.value import cashflows, value, value_file

_HOMES = {
    "errors": ["InputError", "MetavaWarning"],
    "io": ["read_market", "read_portfolio"],
    "market": ["Market"],
    "metrics": ["score"],
    "workflows.benchmark": ["benchmark"],
    "workflows.check": ["check"],
    "workflows.estimate": ["estimate", "predict", "select"],
    "workflows.explain": ["explain"],
    "workflows.fee": ["fee"],
    "workflows.generate": ["age", "generate"],
    "workflows.hedge": ["hedge"],
    "workflows.proxy": ["proxy"],
    "workflows.reprice": ["Proxy"],
    "workflows.stress": ["stress"],
    "workflows.study": ["study"],
    "workflows.totals": ["totals"],
    "workflows.value": ["cashflows", "value", "value_file"],
}

__all__ = [
    "InputError",
    "Market",
    "MetavaWarning",
    "Proxy",
    "age",
    "benchmark",
    "cashflows",
    "check",
    "estimate",
    "explain",
    "fee",
    "generate",
    "hedge",
    "predict",
    "proxy",
    "read_market",
    "read_portfolio",
    "score",
    "select",
    "stress",
    "study",
    "totals",
    "value",
    "value_file",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            module = import_module(f"metava.{home}")
            return getattr(module, f"run_{name}" if name in ("study", "benchmark") else name)
    raise AttributeError(f"module 'metava' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
