"""Skew and repriced quotes, through the jobs."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import metava
from metava.engine import Engine, Simulation
from metava.io.inforce.products import read_catalogue
from metava.market import Heston, HullWhite, IndexScenarios, Market, MortalityTable, ZeroCurve
from metava.market.black import put
from metava.reports.basis import basis_text, risks_left_out
from metava.workflows.estimate.saved import SavedModel
from tests.io.samples import refusal
from tests.market.heston import quantlib_put

pytestmark = pytest.mark.filterwarnings("ignore:.*hardly rise with age")

SKEW = Heston(0.5, 2, -0.7)
ALL = Market(
    volatility_tenors=[1, 5],
    volatilities=np.outer(Market().volatilities, [1, 1.1]),
    rates=HullWhite(0.05, 0.01, [-0.2, -0.1, -0.1, -0.6, 0]),
    skew=SKEW,
)
IMMORTAL = MortalityTable(0, [0.0] * 110)
ONE = Market(
    ZeroCurve(Market().curve.date, [10], [0.03]),
    ["Equity"],
    [0.2],
    fund_map=[[1]],
    male=IMMORTAL,
    female=IMMORTAL,
    equity=[True],
    skew=SKEW,
)


def puts(days, strikes):
    dates = {"birthDate": "1970-01-01", "issueDate": "2010-06-01", "currentDate": "2014-06-01"}
    ends = np.datetime64("2014-06-01") + np.array(days)
    return pd.DataFrame(
        {"recordID": range(len(days)), "productType": "MBRP", "gender": "F", "matDate": ends}
        | {"baseFee": 0, "riderFee": 0, "gbAmt": strikes, "FundValue1": 100, "FundFee1": 0}
        | dates
    )


@pytest.mark.parametrize("days", [20, 30], ids=["to the day", "a whole month"])
def test_a_put_that_ends_soon_follows_a_steep_skew(days):
    skew, h = Heston(5, 9, -0.7), 1e-3
    found = metava.value(puts([days], [100]), market=replace(ONE, skew=skew), paths=8192).iloc[0]
    # QuantLib counts whole days, so its clock is stretched to our term.
    pace = {20: 365 / 365.25, 30: 365 / 360}[days]
    model = Heston(5 * pace, 9 * pace**0.5, -0.7), 0.2 * pace**0.5, days
    down, at, up = (100 * s * quantlib_put(*model, 1 / s, 0.03 * pace) for s in (1 - h, 1, 1 + h))
    assert found["fmv"] == pytest.approx(at, rel=0.005)
    assert found["delta1"] == pytest.approx((up - down) / (2 * h), rel=0.03)


def test_on_the_shared_paths_it_has_that_value_and_moves_with_its_neighbours():
    market = replace(ONE, skew=Heston(5, 9, -0.7))
    contracts = metava.read_portfolio(puts([30, 365], [100, 100]))
    engine = Engine(Simulation.of(market=market, paths=8192))
    soon, later = (engine.path_values(contracts.iloc[[row]])["MBRP"] for row in (0, 1))
    exact = 100 * quantlib_put(market.skew, 0.2, 30, 1, 0.03) * (365 / 360) ** 0.5
    assert abs(soon.mean() - exact) < 3 * soon.sem()
    assert soon.corr(later) > 0.15


@pytest.mark.slow
def test_the_shortest_quotes_are_repriced_on_those_paths():
    terms, quotes = np.array([1, 3]) / 12, np.array([0.16, 0.18])
    parts = {"rates": HullWhite(0.05, 0.02, [-0.5]), "skew": Heston(3, 5, -0.7)}
    market = replace(ONE, volatility_tenors=terms, volatilities=[quotes], **parts)
    found = metava.value(puts([30, 92], 100 * np.exp(0.03 * terms)), market=market, paths=65_536)
    quoted = 100 * (2 * norm.cdf(quotes * np.sqrt(terms) / 2) - 1)
    assert found["fmv"].to_numpy() == pytest.approx(quoted, rel=0.003)


def test_puts_to_the_day_and_beyond_the_horizon_have_quantlibs_values():
    days, strikes = [45, 200, 1826, 12784], [97, 85, 75, 150]
    found = metava.value(puts(days, strikes), market=ONE, paths=4099)
    for row, term, strike in zip(found.itertuples(), days, strikes, strict=True):
        exact = 100 * quantlib_put(SKEW, 0.2, term, strike / 100, 0.03)
        assert abs(row.fmv - exact) < 4 * row.fmv_se < 0.2 * exact


@pytest.mark.parametrize(
    ("preset", "count", "paths"),
    [("gan-valdez", 19, 130), pytest.param("modern", 200, 4096, marks=pytest.mark.slow)],
)
def test_delta_rho_and_vega_are_those_of_bumps(preset, count, paths):
    """The modern products have jumps, whose bumps take many paths."""
    book = metava.read_portfolio(metava.generate(preset, contracts=count))
    catalogue = read_catalogue(None, "typical")
    simulation = Simulation.of(ALL, paths=paths, catalogue=catalogue, extra="vega")
    found = Engine(simulation).value(book).values
    bumping = replace(simulation, greeks="bump", extra=())
    bumped = Engine(bumping).value(book).values
    moved = (ALL.with_volatility([move, 0, 0, 0, 0]) for move in (0.01, -0.01))
    up, down = (
        Engine(replace(bumping, market=market), ALL).value(book).values["fmv"] for market in moved
    )
    bumped["vega1"] = (up - down) / 2
    for kind in ("delta", "rho", "vega"):
        expected = bumped.filter(like=kind)
        gaps = found[expected.columns] - expected
        assert gaps.abs().sum().sum() < 0.02 * expected.abs().sum().sum(), kind


def test_a_fund_that_all_but_vanishes_is_still_followed(monkeypatch):
    wild, book = replace(ONE, skew=Heston(0.3, 5, -0.9), volatilities=[0.44]), puts([10957], [150])
    assert [Simulation.of(market).precision for market in (ONE, wild)] == ["single", "double"]
    double = metava.value(book, market=wild)
    monkeypatch.setattr(Market, "is_wild", False)
    pd.testing.assert_frame_equal(metava.value(book, market=wild), double, rtol=1e-4)


def test_results_name_the_skew_and_are_keyed_by_it():
    summary = metava.value(puts([400], [100]), market=ONE, paths=32).attrs["summary"]
    assert "deterministic rates and Heston skew" in basis_text(summary)
    assert "skew" not in risks_left_out(summary)
    others = [{}, {"skew": None}, {"skew": Heston(0.5, 2, -0.6)}, {"repriced": False}]
    assert len({Simulation.of(replace(ALL, **other)).fingerprint() for other in others}) == 4


def test_what_cannot_have_skew_says_so():
    book = puts([400], [100])
    message = refusal(metava.value, book, market=Market(skew=SKEW), conventions="study")
    assert "has skew, which the study conventions cannot use" in message
    normals = np.random.default_rng(1).standard_normal((40, 360, 1))
    paths = IndexScenarios(np.exp(0.01 / 12 + 0.2 / 12**0.5 * normals), np.full(360, 0.03))
    with pytest.warns(metava.MetavaWarning, match=r"\[skew\] are not used"):
        found = metava.value(book, market=replace(ONE, equity=None), scenarios=paths)
    assert "skew" not in found.attrs["summary"]["basis"]


def test_skew_and_repricing_need_to_know_the_equities():
    quoted = {"volatility_tenors": [5], "volatilities": [[0.2]], "skew": None}
    for parts in ({}, quoted | {"rates": HullWhite(0.05, 0.01, [0])}):
        market = replace(ONE, equity=None, **parts)
        assert "equity = [...]" in refusal(metava.value, puts([400], [100]), market=market)


def test_a_stress_moves_the_quotes():
    market = replace(ONE, volatility_tenors=[5], volatilities=[[0.2]])
    book = puts([1826], [100 * np.exp(0.15)])
    grid = metava.stress(book, market=market, equity=0, rates=0, volatility=[-0.05, 0.05])
    for row in grid.itertuples():
        exact = 100 * put(1, 1, (0.2 + row.volatility) * 5**0.5)
        assert abs(row.fmv - exact) < 4 * row.fmv_se < 0.15 * exact


@pytest.mark.filterwarnings("ignore:The nodes' errors")
def test_each_node_of_a_hedge_starts_from_todays_variance():
    book, years = puts([1826], [90]), {"years": 2, "every": "year", "check": 1}
    world = np.exp(np.random.default_rng(0).normal(0, 0.05, (3, 24, 1)))
    result = metava.hedge(book, market=ONE, real_world=world, **years)
    for node in result.nodes.query("month == 24").itertuples():
        spot = 100 * world[node.path - 1].prod()
        exact = spot * quantlib_put(SKEW, 0.2, 1095, 90 / spot, 0.03)
        assert node.fmv == pytest.approx(exact, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*(day-first|outside what|No representative)")
def test_a_released_model_keeps_its_volatilities_as_they_were_meant(data):
    """It has Hull-White rates, volatilities by term, and no word on which indices are equities."""
    path, source = data / "formats" / "model-quotes-v4.metava", data / "contracts_19.csv"
    expected = pd.read_csv(path.with_suffix(".csv"))["fmv"]
    assert [*metava.predict(path, source)["fmv"]] == pytest.approx([*expected], rel=1e-6)
    SavedModel.load(path).save("again.metava")
    market = SavedModel.load("again.metava").simulation.market
    assert market.step_volatilities(12)[0] == pytest.approx(Market().volatilities)


@pytest.mark.filterwarnings("ignore:.*(day-first|outside what|No representative)")
def test_a_saved_model_holds_its_skew(data):
    path, source = data / "formats" / "model-skew-v6.metava", data / "contracts_19.csv"
    assert json.loads(zipfile.ZipFile(path).read("model.json"))["model"]["kind"] == "guided"
    assert SavedModel.load(path).simulation.market == ALL
    expected = pd.read_csv(path.with_suffix(".csv"))["fmv"]
    assert [*metava.predict(path, source)["fmv"]] == pytest.approx([*expected], rel=1e-4)
