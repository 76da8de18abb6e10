"""Vegas and gammas as labels, targets and parts of saved models, in a present-day market."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import metava
from metava.estimators.totals import Goal
from metava.market import HullWhite
from metava.models.structural.approximation import YARDSTICKS, Approximation
from metava.models.structural.guide import with_rough
from metava.models.structural.guided import GuidedModel

pytestmark = pytest.mark.filterwarnings("ignore:.*(currentDate is over|outside what)")
EXTRA = ["vega", "gamma"]
TARGETS = ["fmv", "vega1", "vega2", "gamma1", "gamma4"]


@pytest.fixture(scope="module")
def market(examples):
    return metava.read_market(examples / "market_today.toml")


@pytest.fixture(scope="module")
def book(market):
    mix = {"MBRP": 2, "DBRU": 1, "WBRP": 1}
    contracts = metava.read_portfolio(metava.generate(contracts=200, mix=mix))
    with pytest.warns(metava.MetavaWarning, match="currentDate"):
        return contracts, metava.value(contracts, market=market, extra=EXTRA, paths=4096)


def test_the_closed_forms_follow_each_term_and_the_rates(market, book):
    rising = market.implied_volatilities * [0.4, 0.5, 0.7, 1]
    steep = replace(market.with_implied(rising), rates=HullWhite(0.05, 0.015, [0.3] * 5))
    puts = book[0][book[0]["productType"] == "MBRP"][:40]
    funds = puts.filter(like="FundValue")
    puts = puts.assign(**(0 * funds)).assign(FundValue1=funds.sum(axis=1))  # So it is lognormal.
    truth = metava.value(puts, market=steep, extra=EXTRA, paths=8192)
    rough = Approximation(puts, steep)
    for name, parts in rough.parts(["fmv", "vega1", "gamma1"]).items():
        guess = parts[:, :-YARDSTICKS].sum(axis=1) * rough.size
        assert np.abs(guess - truth[name]).sum() < 0.1 * truth[name].abs().sum(), name


@pytest.mark.parametrize("model", ["structural", "guided"])
def test_labels_are_fitted_and_the_saved_model_predicts_the_same(model, market, book):
    contracts, truth = book
    labels = truth[["recordID", *TARGETS]][::4]
    guess = metava.estimate(contracts, labels=labels, model=model, market=market, save_model="m")
    ccc = metava.score(truth.drop(labels.index), guess.drop(labels.index))["ccc"]
    assert (ccc[TARGETS] > [0.99, 0.99, 0.99, 0.6, 0.6]).all()  # The true gammas are noisy too.
    totals = metava.totals(guess)
    assert ((totals["value"] - truth[TARGETS].sum()).abs() < 3 * totals["se"]).all()
    again = metava.predict("m", contracts[::-7]).to_numpy()
    assert again == pytest.approx(guess[::-7].to_numpy(), rel=1e-6, abs=1e-6)


def test_noisy_rough_gammas_are_not_shrunk(market, book):
    contracts, truth = book
    luck = np.random.default_rng(0).lognormal(size=(2, len(truth))) / np.exp(0.5)
    rough, labels = (truth.assign(gamma1=truth["gamma1"] * own) for own in luck)
    known = with_rough(contracts, rough)
    model = GuidedModel(market=market).fit(known[:100], labels[["recordID", "gamma1"]])
    more = with_rough(contracts, rough.assign(gamma1=rough["gamma1"] + 1000))
    assert model.predict(more) - model.predict(known) == pytest.approx(np.full((200, 1), 1000))


def test_what_needs_extra_says_so(book):
    contracts, truth = book
    with pytest.raises(metava.InputError, match="Add --extra gamma"):
        metava.estimate(contracts, extra="vega", targets=["vega1", "gamma1"])
    labels = truth[["recordID", "fmv", "vega1"]][:20]
    with pytest.warns(metava.MetavaWarning, match="Not scored without --extra vega:"):
        metava.estimate(contracts, labels=labels, model="linear", score=True, paths=32)
    with pytest.raises(metava.InputError, match="have vega6, but the market has 5 indices"):
        metava.estimate(contracts, labels=labels.rename(columns={"vega1": "vega6"}))


def test_a_vega_near_zero_is_held_to_the_tolerance_of_the_largest():
    totals = pd.DataFrame({"value": [1e3, 1, 10]}, ["vega1", "vega5", "gamma1"])
    totals["high"] = totals["value"] + 1
    assert Goal(0.01, False, None).overshoot(pd.concat({"all": totals})) == pytest.approx(
        [0.1, 0.1, 10]
    )


@pytest.mark.filterwarnings("ignore:.*day-first")
def test_a_stored_model_predicts_as_it_did(data):
    path = data / "formats" / "model-structural-v4.metava"
    guess = metava.predict(path, data / "contracts_19.csv")
    pd.testing.assert_frame_equal(guess, pd.read_csv(path.with_suffix(".csv")), rtol=1e-4)
