"""What earlier releases stored opens, and gives no number that has since been found wrong."""

import json
import zipfile

import pandas as pd
import pytest

import metava
from metava.engine import Simulation, simulation
from metava.io.inforce.products import read_catalogue
from metava.market import SwapCurve
from metava.workflows.estimate.saved import SavedModel


def test_chunks_and_caches_are_keyed_by_the_version(monkeypatch):
    today = Simulation.of().fingerprint()
    monkeypatch.setattr(simulation, "__version__", "0.1.0")
    assert Simulation.of().fingerprint() != today


@pytest.mark.filterwarnings("ignore:.*(day-first|outside what)")
def test_a_first_structural_model_predicts_its_labels_as_it_did(data):
    contracts = metava.read_portfolio(data / "contracts_19.csv")
    contracts["gbAmt"] *= 1.1
    guess = metava.predict(data / "formats" / "model-standard-v1.metava", contracts)
    expected = pd.read_csv(data / "formats" / "model-standard-v1.csv")
    pd.testing.assert_frame_equal(guess, expected, rtol=1e-6, atol=1e-3)


def test_a_first_structural_model_keeps_the_closed_forms_that_it_corrects(data):
    """GMABs and GMIBs that roll up, with odd terms and mid-month dates, on a curve of 50 years."""
    path = data / "formats" / "model-structural-v1.metava"
    guess = metava.predict(path, data / "odd_terms.csv")
    expected = pd.read_csv(path.with_suffix(".csv"))
    pd.testing.assert_frame_equal(guess, expected, rtol=1e-6, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*(day-first|outside what)")
def test_a_first_structural_model_does_not_lose_a_maturity_later_this_month(data):
    contracts = metava.read_portfolio(data / "matures_this_month.csv")
    guess = metava.predict(data / "formats" / "model-standard-v1.metava", contracts)
    assert guess["fmv"].tolist() == pytest.approx(metava.value(contracts)["fmv"].tolist(), 0.05)


def test_a_first_model_that_ignored_long_quotes_gives_way_to_a_full_run(data):
    source = data / "odd_terms.csv"
    with pytest.warns(metava.MetavaWarning, match="quotes beyond 30 years, so every contract"):
        guess = metava.predict(data / "formats" / "model-long-curve-v1.metava", source)
    curve = SwapCurve(tenors=(1, 10, 30, 50), rates=(0.01, 0.025, 0.035, 0.03))
    truth = metava.value(source, market=metava.Market(curve=curve), paths=64)
    pd.testing.assert_frame_equal(guess[["fmv", "rho50y"]], truth[["fmv", "rho50y"]])


def test_it_is_refused_if_it_may_as_well_have_been_fitted_to_labels(data):
    with pytest.raises(metava.InputError, match=r"may rest on values of metava 0\.1.*Fit it again"):
        metava.predict(data / "formats" / "model-few-labels-v1.metava", data / "odd_terms.csv")


@pytest.mark.filterwarnings("ignore:.*outside what")
def test_an_earlier_fit_to_labels_has_no_interval_as_its_errors_were_not_random(data):
    path = data / "formats" / "model-linear-v5.metava"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("v4.metava", "w") as new:
        document = json.loads(old.read("model.json")) | {"version": 4}
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    today, then = (metava.predict(file, data / "study_100.csv") for file in (path, "v4.metava"))
    pd.testing.assert_frame_equal(then, today)
    assert metava.totals(today)["se"].gt(0).all() and metava.totals(then)["se"].isna().all()


@pytest.mark.filterwarnings("ignore:.*(day-first|over a year from)")
def test_a_users_gmib_and_gmab_of_version_4_keep_the_papers_terms(data):
    """Neither had the key that a products file now needs."""
    path, names = data / "formats" / "model-structural-v4.metava", {"IBRU": "I", "ABRU": "A"}
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("own.metava", "w") as new:
        document = json.loads(old.read("model.json")) | {"kind": "full"}
        products = document["catalogue"]["products"]
        products |= {own: products[name] for name, own in names.items()}
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    theirs = metava.read_portfolio(data / "contracts_19.csv").query("productType in @names")
    own = theirs.assign(productType=theirs["productType"].astype(str).map(names))
    market = SavedModel.load(path).simulation.market
    expected = metava.value(theirs, market=market, paths=256, extra=["vega", "gamma"])["fmv"]
    assert [*metava.predict("own.metava", own)["fmv"]] == pytest.approx([*expected])


def test_a_version_6_model_keeps_the_riders_keys_and_its_labels(data):
    path = data / "formats" / "model-riders-v6.metava"
    stored = pd.read_csv(path.with_suffix(".csv"))
    guess = metava.predict(path, stored.drop(columns="fmv"))
    assert [*guess["fmv"]] == pytest.approx([*stored["fmv"]])
    files = (data / "formats" / f"{name}-riders-v1.toml" for name in ("products", "behaviour"))
    saved, given = SavedModel.load(path).simulation.catalogue, read_catalogue(*files)
    assert saved.behaviour == given.behaviour
    assert all(saved[name] == given[name] for name in stored["productType"])
