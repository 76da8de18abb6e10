import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_squared_error, r2_score

from metava.errors import InputError
from metava.metrics import ccc, mse, pe, r2, score


@pytest.fixture
def truth():
    return pd.DataFrame(
        {
            "recordID": [7, 8, 9],
            "fmv": [1.0, 2.0, 3.0],
            "fmv_se": 0.1,
            "delta1": [-3.0, -1.0, -2.0],
            "rho10y": [1.0, 4.0, 2.0],
        }
    )


def test_a_worked_example():
    truth, guess = [1, 2, 3], [2, 3, 4]
    assert pe(truth, guess) == 0.5
    assert mse(truth, guess) == 1
    assert ccc(truth, guess) == pytest.approx(4 / 7)
    assert r2(truth, guess) == pytest.approx(-0.5)


def test_pe_is_positive_when_a_negative_total_is_overstated():
    assert pe([-1, -3], [-2, -3]) == 0.25


@pytest.mark.parametrize("seed", range(3))
def test_measures_agree_with_their_textbook_forms(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(3, 2, 50)
    guess = 0.8 * truth + rng.normal(size=50)
    spread = truth.var() + guess.var() + (truth.mean() - guess.mean()) ** 2
    lin = 2 * np.corrcoef(truth, guess)[0, 1] * truth.std() * guess.std() / spread
    assert ccc(truth, guess) == pytest.approx(lin)
    assert mse(truth, guess) == pytest.approx(mean_squared_error(truth, guess))
    assert r2(truth, guess) == pytest.approx(r2_score(truth, guess))


def test_undefined_measures_are_nan():
    assert np.isnan([pe([1, -1], [1, 1]), ccc([0, 0], [0, 0]), r2([0.1] * 3, [1, 2, 3])]).all()


@pytest.mark.parametrize("pair", [([1, 2], [1]), ([1, 2], [[1], [2]]), ([], [])])
def test_arrays_are_never_broadcast(pair):
    with pytest.raises(InputError, match="shapes"):
        mse(*pair)


def test_score_matches_rows_on_their_identifiers_and_keeps_shared_columns(truth):
    guess = truth.drop(columns="delta1").assign(fmv=truth["fmv"] + 1)[::-1]
    for identifiers in (guess["recordID"], guess["recordID"].astype(str)):
        scores = score(truth, guess.assign(recordID=identifiers))
        assert list(scores.index) == ["fmv", "rho10y"]
        assert scores.loc["fmv"].to_dict() == pytest.approx(
            {"pe": 0.5, "mse": 1, "ccc": 4 / 7, "r2": -0.5}
        )
        assert scores.loc["rho10y"].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("given", [[8], ["8"], np.array([8]), pd.Series([8], [5])])
def test_given_contracts_count_only_in_the_total(truth, given):
    guess = truth.assign(fmv=[2.0, 2.0, 4.0])[::-1]
    assert score(truth, guess, given=given).loc["fmv"].to_dict() == pytest.approx(
        {"pe": 2 / 6, "mse": 1, "ccc": 2 / 3, "r2": 0}
    )


def test_with_every_contract_given_only_the_total_is_scored(truth):
    scores = score(truth, truth, given=truth["recordID"])
    assert (scores["pe"] == 0).all() and scores[["mse", "ccc", "r2"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table[:2], "guess lacks 1 .* recordID 9"),
        (lambda table: pd.concat([table, table[:1].assign(recordID=1)]), "truth lacks 1"),
        (lambda table: table.assign(recordID=[7, 8, 8]), "recordID 8 twice"),
        (lambda table: table.drop(columns="recordID"), "recordID column"),
        (lambda table: table[["recordID", "fmv_se"]], "share no"),
        (lambda table: table.assign(fmv=[1, np.nan, 3]), "fmv for recordID 8 is nan"),
    ],
)
def test_score_refuses_tables_that_do_not_pair_up(truth, spoil, message):
    with pytest.raises(InputError, match=message):
        score(truth, spoil(truth))
