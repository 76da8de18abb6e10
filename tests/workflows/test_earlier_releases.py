"""What version 0.1 stored under the standard conventions opens, and is not taken for today's."""

import json
import zipfile

import pandas as pd
import pytest

import metava
from metava.engine import Simulation, simulation


def test_chunks_and_caches_are_keyed_by_the_version(monkeypatch):
    today = Simulation.of().fingerprint()
    monkeypatch.setattr(simulation, "__version__", "0.1.0")
    assert Simulation.of().fingerprint() != today


@pytest.mark.filterwarnings("ignore:.*(day-first|outside what)")
def test_a_model_of_the_old_rules_predicts_as_it_did_and_says_so(data):
    contracts = metava.read_portfolio(data / "contracts_19.csv")
    contracts["gbAmt"] *= 1.1
    with pytest.warns(metava.MetavaWarning, match=r"fitted by metava 0\.1\.0.*not today's"):
        guess = metava.predict(data / "formats" / "model-standard-v1.metava", contracts)
    expected = pd.read_csv(data / "formats" / "model-standard-v1.csv")
    pd.testing.assert_frame_equal(guess, expected, rtol=1e-6, atol=1e-3)


def test_a_model_of_unchanged_conventions_gets_no_such_warning(data, recwarn):
    metava.predict(data / "formats" / "model-metamodel-v1.metava", data / "study_100.csv")
    assert not [warning for warning in recwarn if "fitted by" in str(warning.message)]


def test_a_structural_model_of_the_old_renewals_says_so_under_any_conventions(data):
    path = data / "formats" / "model-standard-v1.metava"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("study.metava", "w") as new:
        document = json.loads(old.read("model.json"))
        document["simulation"]["conventions"] = "study"
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "model.json" else old.read(name))
    with pytest.warns(metava.MetavaWarning, match="overvalues an accumulation benefit"):
        metava.predict("study.metava", data / "contracts_19.csv")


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
