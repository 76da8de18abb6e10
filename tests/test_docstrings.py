"""Every public name has an example in its docstring, and the example gives what it shows."""

import doctest
import inspect
import os
import re
import shutil
from importlib import import_module

import pytest

import metava
from metava.risk.capital import CapitalConfig
from metava.risk.shapley import ShapleyConfig
from metava.risk.static_hedge import StaticHedgeConfig
from metava.workflows import risk
from metava.workflows.benchmark import Experiment


def docstring(module, name):
    item = getattr(module, name)
    if callable(item):
        return item.__doc__
    # Python drops the string under a constant, which the API pages show.
    source = inspect.getsource(module.registry)
    return re.search(rf'(?ms)^{name}\b.*?^}}\n(?:"""(.*?)""")?', source)[1]


PARTS = ("io", "market", "metrics", "models", "rules", "sampling", "risk")
MODULES = [metava, *(import_module(f"metava.{part}") for part in PARTS)]
RUNS = [getattr(risk, name) for name in risk.__all__ if name.startswith("run_")]
CONFIGS = [CapitalConfig, Experiment, ShapleyConfig, StaticHedgeConfig]
DOCSTRINGS = {item.__name__: item.__doc__ for item in (metava, *RUNS, *CONFIGS)} | {
    f"{module.__name__}.{name}": docstring(module, name)
    for module in MODULES
    for name in module.__all__
}


@pytest.mark.filterwarnings("error::metava.MetavaWarning")
@pytest.mark.parametrize("name", DOCSTRINGS)
def test_the_example_gives_what_it_shows(name, examples):
    shutil.copytree(examples, "data")
    text = inspect.cleandoc(DOCSTRINGS[name] or "")
    test = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    assert "\nExamples:\n" in text and any(example.want for example in test.examples)
    assert "SKIP" not in text
    if name == "metava.study" and not os.environ.get("METAVA_SLOW_DOCS"):
        pytest.skip("as slow as all the rest, and test_study.py checks the same findings")
    if name.lower() == "metava.proxy" and not os.environ.get("METAVA_SLOW_DOCS"):
        pytest.skip("each fits in 75 markets, as test_proxy.py does")
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
