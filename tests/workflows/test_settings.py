"""What every job takes at its door, and jobs on a catalogue that is not the built-in one."""

import inspect
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.estimators import chunks
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import FIRST_PRODUCTS
from metava.workflows import settings, value
from metava.workflows.estimate import job


def test_shared_keywords_show_in_a_signature():
    signature = inspect.signature(metava.estimate)
    assert signature.return_annotation is pd.DataFrame
    assert signature.parameters["conventions"].default == "standard"
    assert signature.parameters["paths"].default is None
    assert {*inspect.signature(metava.value).parameters} < {*signature.parameters}


@pytest.mark.parametrize(
    ("name", "keyword"),
    [("value", "path"), ("estimate", "seeds"), ("check", "threads"), ("select", "by")],
)
def test_a_keyword_that_a_job_would_ignore_is_refused(name, keyword):
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected keyword .*'{keyword}'"):
        getattr(metava, name)("no such file.csv", **{keyword: 1})


@pytest.fixture
def renamed(monkeypatch):
    """Built-in products' values; and the same contracts, in a catalogue of 1,000 copies."""
    names = [name for name in FIRST_PRODUCTS if "AB" not in name]  # A GMAB's copy must end.
    contracts = metava.generate(contracts=1200, mix=dict.fromkeys(names, 1))
    truth = metava.value(contracts, paths=512, greeks="none")
    copies = {
        f"{name}{copy}": FIRST_PRODUCTS[name] for copy in range(63) for name in reversed(names)
    }
    set_up = partial(settings.set_up, products=Catalogue(copies), behaviour="none")
    for module in (value, job):
        monkeypatch.setattr(module, "set_up", set_up)
    copy = np.random.default_rng(0).integers(63, size=len(contracts)).astype(str)
    return contracts.assign(productType=contracts["productType"].astype(str) + copy), truth


def assert_totals_by_product(table, products):
    totals = metava.totals(table, by_product=True).xs("fmv", level="column")["value"]
    expected = table["fmv"].groupby(products).sum()
    assert len(expected) > 127  # More than a byte can number.
    assert totals.to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.filterwarnings("ignore:Resumed")
def test_1000_products_are_valued_totalled_and_resumed(renamed, monkeypatch):
    contracts, truth = renamed
    monkeypatch.setattr(chunks, "CHUNK", 400)
    given = {"paths": 512, "greeks": "none", "by": "gender"}
    values = metava.value(contracts, **given)
    np.testing.assert_allclose(values, truth, rtol=1e-12)
    assert_totals_by_product(values, contracts["productType"])

    def interrupt(stage, done, total):
        if done > 850:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        metava.value_file(contracts, "out.parquet", progress=interrupt, **given)
    assert not Path("out.parquet").exists()
    summary = metava.value_file(contracts, "out.parquet", **given)
    assert summary.resumed == 800
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), values)
    pd.testing.assert_frame_equal(summary.by_product, metava.totals(values, by_product=True))
    pd.testing.assert_frame_equal(summary.by["gender"], metava.totals(values, by="gender"))


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
@pytest.mark.parametrize(("model", "every"), [("two-fidelity", 1), ("structural", 8)])
def test_1000_products_are_estimated(renamed, model, every):
    contracts, truth = (table[::every].reset_index(drop=True) for table in renamed)
    guess = metava.estimate(
        contracts, model=model, size=60, sampler="random", paths=512, greeks="none"
    )
    assert guess.attrs["summary"]["method"] == "metamodel"
    assert metava.score(truth, guess).loc["fmv", "ccc"] > 0.99
    assert_totals_by_product(guess, contracts["productType"])
