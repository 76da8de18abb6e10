import numpy as np
import pandas as pd
import pytest

import metava
from metava.portfolio.table import exposures


@pytest.fixture(scope="module")
def study():
    return metava.generate("copula-study")


def test_the_studys_counts(study):
    """Gan and Valdez (2017b), Tables 1(a) and 4."""
    assert study["gender"].value_counts().to_dict() == {"F": 4071, "M": 5929}
    products = {"DBRP": 2028, "DBRU": 2018, "MB": 1959, "WB": 1991, "WBSU": 2004}
    assert study["productType"].value_counts().to_dict() == products
    zeros = (exposures(metava.read_portfolio(study), metava.Market()) == 0).sum(axis=0)
    assert list(zeros) == [973, 1219, 1356, 1862, 2710]


def test_the_studys_amounts(study):
    """Gan and Valdez (2017b), Tables 1(b) and 1(c): means and maxima."""
    published = {
        "gmdbAmt": (137_908.45, 984_963.95),
        "gmwbAmt": (8_339.56, 75_065.14),
        "gmwbBalance": (102_582.22, 1_072_359.14),
        "gmmbAmt": (54_715.121, 499_925.4),
        "FundValue1": (38_570.78, 871_681.9),
        "FundValue2": (44_998.42, 1_032_433.7),
        "FundValue3": (27_638.71, 802_550.9),
        "FundValue4": (29_567.86, 587_646.6),
        "FundValue5": (29_498.07, 575_576.9),
        "FundValue6": (39_351.66, 898_768.1),
        "FundValue7": (30_986.59, 631_404.1),
        "FundValue8": (31_762.53, 716_196.8),
        "FundValue9": (27_028.39, 765_476),
        "FundValue10": (28_853.71, 708_491.1),
    }
    ours = study[list(published)].agg(["mean", "max"]).T
    np.testing.assert_allclose(ours, list(published.values()), rtol=2e-6)
    years = study[["age", "ttm"]].agg(["min", "mean", "max"]).T.round(2)
    assert years.to_numpy().tolist() == [[35, 49.46, 64], [1, 14.48, 28]]
    by_index = exposures(metava.read_portfolio(study), metava.Market()).mean(axis=0)
    np.testing.assert_allclose(
        by_index, [99327.07, 74618.34, 67822.61, 51219.86, 35268.81], rtol=2e-6
    )


def test_the_studys_mean_value_and_deltas(study):
    """What the authors' released pricer gives; the paper's Table 3 came from another version."""
    values = metava.value(study, conventions="study")
    means = values[["fmv", *metava.Market().delta_columns]].mean()
    expected = [3_203.39, -10_973.99, -7_010.53, -8_124.41, -7_882.60, -6_124.22]
    np.testing.assert_allclose(means, expected, atol=0.1, rtol=0)
    assert (values["delta2"] > 0).sum() == 141


def test_the_studys_first_hundred_match_the_authors_program(study, data):
    theirs = pd.read_csv(data / "study_100.csv")
    assert list(study) == list(theirs)
    amounts = theirs.loc[:, "age":].columns.drop("withdrawal")
    np.testing.assert_allclose(study[amounts].head(100), theirs[amounts], rtol=2e-6)


def test_the_19_product_portfolio():
    table = metava.generate(contracts=1900, seed=3)
    assert table.shape == (1900, 45)
    assert table["productType"].astype(str).value_counts().tolist() == [100] * 19
    assert (table["currentDate"] == "2014-06-01").all()
    assert 0.36 < (table["gender"] == "F").mean() < 0.44
    assert set(table["matDate"].dt.year - table["issueDate"].dt.year) == set(range(15, 30))
    assert set((table.filter(like="FundValue") > 0).sum(axis=1)) >= set(range(1, 11))
    pd.testing.assert_frame_equal(table, metava.generate(contracts=1900, seed=3))
    assert not table["gbAmt"].equals(metava.generate(contracts=1900, seed=4)["gbAmt"])


def test_a_mix_sets_the_shares():
    table = metava.generate(contracts=400, mix={"WBDF": 1, "DBRP": 3})
    assert table["productType"].astype(str).value_counts().to_dict() == {"DBRP": 300, "WBDF": 100}
    with pytest.raises(metava.InputError, match="Did you mean 'DBRP'"):
        metava.generate(contracts=4, mix={"dbrp": 1})
