"""The engine against the authors' published values, and against independent programs."""

import numpy as np
import pandas as pd
import pytest

import metava

pytestmark = [
    pytest.mark.filterwarnings("ignore:The dataset conventions"),
    pytest.mark.usefixtures("in_double"),
]


def assert_matches(values, expected_file):
    expected = pd.read_csv(expected_file).rename(columns=str.lower)
    columns = [name for name in values if name in expected]
    assert "fmv" in columns
    assert list(values["recordID"]) == list(expected["recordid"])
    for name in columns:
        # The authors round each shocked curve's index factors afresh, which moves rhos a little.
        tolerance = 0.01 if name.startswith("rho") else 0.001
        np.testing.assert_allclose(
            values[name], expected[name], atol=tolerance, rtol=0, err_msg=name
        )
    return columns


def test_the_published_340_to_the_cent(cli, public):
    """Gan and Valdez (2017a): 340 of the 190,000 contracts, with the value and 13 Greeks."""
    published = public / "published_340.csv"
    code, _, warnings = cli("value", published, "--conventions", "dataset", "-o", "out.csv")
    assert code == 0
    assert "defects" in warnings
    assert len(assert_matches(pd.read_csv("out.csv"), published)) == 14


def test_38_more_of_the_data_set(public):
    values = metava.value(public / "inforce_38.csv", conventions="dataset")
    assert len(assert_matches(values, public / "inforce_38.dataset.csv")) == 14


@pytest.mark.parametrize(
    ("contracts", "conventions", "columns"),
    [("contracts_19", "dataset", 14), ("contracts_19", "standard", 4), ("study_100", "study", 6)],
)
def test_independent_programs(data, contracts, conventions, columns):
    values = metava.value(
        data / f"{contracts}.csv", conventions=conventions, stream="published", paths=1000
    )
    assert len(assert_matches(values, data / f"{contracts}.{conventions}.csv")) == columns


def test_the_authors_scenario_folder_gives_the_published_streams_values(public):
    options = {"conventions": "dataset", "paths": 20}
    given = metava.value(
        public / "inforce_38.csv", scenarios=public / "scenarios_20_paths", **options
    )
    rebuilt = metava.value(public / "inforce_38.csv", **options)
    pd.testing.assert_frame_equal(given, rebuilt, atol=1e-3, rtol=1e-9)
