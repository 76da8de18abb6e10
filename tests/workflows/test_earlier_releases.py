"""What version 0.1 stored under the standard conventions opens, and is not taken for today's."""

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
