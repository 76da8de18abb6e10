"""A proxy, against valuations of a book and a market that were moved by hand."""

import datetime
import json
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.market import Heston, HullWhite, IndexScenarios, Market
from metava.market.curves.curve import ParCurve, ZeroCurve
from tests.io.samples import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

FUNDS = [f"FundValue{fund}" for fund in range(1, 11)]
SAMPLE = Path(__file__).parents[1] / "data/formats/proxy-v1.proxy"
DAY = datetime.date(2014, 6, 2)
MARKET = Market(
    ZeroCurve(DAY, (1, 10, 30), (0.02, 0.03, 0.035)),
    indices=("Large", "Small", "Bonds"),
    volatilities=(0.16, 0.22, 0.04),
    correlations=((1, 0.8, 0.1), (0.8, 1, 0), (0.1, 0, 1)),
    fund_map=[(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, 0.4), (0.2, 0.5, 0.3)] * 2,
    equity=(True, True, False),
)
TWIST = np.array([-1, 18 / 29 - 1, 1])


def with_quotes(market, basis_points):
    rates = np.add(market.curve.rates, np.divide(basis_points, 1e4))
    return replace(market, curve=replace(market.curve, rates=tuple(rates)))


def with_curve(**parts):
    return replace(MARKET, curve=replace(MARKET.curve, **parts))


def valued(book, moves, market, **given):
    moved = book.assign(**book[FUNDS] * (1 + np.array(market.fund_map) @ moves))
    return metava.value(moved, market=market, **given)


def assert_close(found, exact, widest):
    """Within the two errors, which must be too small for just any answer to pass."""
    exact = exact.loc[found.index]
    se = np.hypot(found["se"], exact["se"])
    assert (abs(found["value"] - exact["value"]) <= 4 * se).all()
    assert se.sum() < widest * exact["value"].abs().sum()


@pytest.fixture(scope="module")
def book():
    contracts = metava.generate(contracts=57)
    contracts.loc[3, FUNDS] = 0.0
    return contracts.assign(Region=["East", "West", "West"] * 19, Desk=["a"] * 56 + ["b"])


@pytest.fixture(scope="module")
def fitted(book):
    return metava.proxy(book, market=MARKET, paths=250, by=["Region", "Desk"], threads=1)


@pytest.mark.parametrize(
    ("moves", "quotes", "volatilities"),
    [
        ([-0.27, -0.2, 0.04], -80 + 25 * TWIST, [0.045, 0.02, 0]),
        ([0.15, 0.22, -0.03], 70 - 20 * TWIST + [0, 8, 0], [-0.04, -0.04, 0]),
        ([0, 0, 0], 0, [0, 0, 0]),
    ],
)
def test_it_follows_a_valuation_in_the_moved_market(book, fitted, moves, quotes, volatilities):
    market = with_quotes(MARKET, quotes).with_volatility(volatilities)
    values = valued(book, moves, market, by=["Region", "Desk"], seed=9)
    assert_close(fitted.reprice(moves, market), metava.totals(values), 0.02)
    for parts in {"by": "Region"}, {"by": "Desk"}, {"by_product": True}:
        found, exact = fitted.reprice(moves, market, **parts), metava.totals(values, **parts)
        assert [*found] == [*exact]
        assert found.index.names == exact.index.names
        misses = (
            abs(found["value"] - exact["value"]).dropna()
            > 4 * np.hypot(found.se, exact.se).dropna()
        )
        assert misses.mean() < 0.03
        sums = found["value"].groupby("column", sort=False).sum()
        np.testing.assert_allclose(sums, fitted.reprice(moves, market)["value"], 1e-5)


def test_before_any_move_it_is_the_estimate(book, fitted):
    totals = metava.totals(metava.estimate(book, market=MARKET, paths=250))
    np.testing.assert_allclose(fitted.reprice()[["value", "se"]], totals[["value", "se"]], 1e-9)


@pytest.mark.slow
def test_a_few_thousand_contracts_are_valued_in_full_for_the_level():
    book, given = metava.generate(contracts=2000), {"market": MARKET, "paths": 1024}
    level = metava.proxy(book, size=10, **given).reprice()["value"]
    np.testing.assert_allclose(level, metava.totals(metava.value(book, **given)).value[level.index])


def test_a_small_move_is_priced_by_the_greeks(fitted):
    start, moves, quotes = fitted.reprice()["value"], [-0.002, -0.001, 0.001], [1, -2, -0.5]
    change = fitted.reprice(moves, with_quotes(MARKET, quotes))["value"]["fmv"] - start["fmv"]
    assert change == pytest.approx(start[1:] @ [*moves, *quotes], rel=0.01)


def test_moves_may_be_named(fitted):
    named = {"Bonds": 0.01, "Large": -0.1, "Small": -0.12}
    assert fitted.reprice(pd.Series(named)).equals(fitted.reprice([-0.1, -0.12, 0.01]))


def test_durations_are_no_part_of_its_basis(fitted):
    assert fitted.reprice(market=replace(MARKET, durations=(0, 0, 6))).equals(fitted.reprice())


def test_the_edges_of_the_range_are_inside_it(fitted):
    market = with_quotes(with_curve(date=DAY + datetime.timedelta(7)), 100 + 30 * TWIST)
    edge = fitted.reprice([-0.3, -0.2, 0.05], market.with_volatility([0.05, 0.01, 0]))
    assert (edge["se"] > 0).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"moves": [-0.31, -0.3, 0]}, "'Large', -0.31, is outside the fitted range of ±0.3"),
        ({"moves": [0, 0, 0.06]}, "'Bonds', .0.06, is outside the fitted range of ±0.05"),
        ({"moves": [0.06, -0.05, 0]}, "'Small' and 'Large'.* at most 0.1 apart"),
        ({"moves": [-3, -4, 0]}, "write a fall of 3% as -0.03"),
        ({"moves": [np.nan, 0, 0]}, "'Large' in --moves is nan"),
        ({"moves": [0.1]}, "each of the 3 indices, in this order: Large, Small, Bonds"),
        ({"moves": {"Gold": 0.1}}, "but the indices are"),
        ({"market": MARKET.shifted(-101)}, "shift is -101.0 bp.* larger --rates"),
        ({"market": with_quotes(MARKET, 31 * TWIST)}, "twist is .31.0 bp"),
        ({"market": with_quotes(MARKET, [0, 50, 0])}, "the 10y quote's move"),
        ({"market": with_curve(date=DAY + datetime.timedelta(8))}, "8 days later"),
        ({"market": with_curve(date=DAY - datetime.timedelta(8))}, "8 days earlier"),
        ({"market": with_curve(tenors=(1, 10, 20))}, "in: curve tenors"),
        ({"market": with_curve(compounding="annual")}, "in: curve compounding"),
        ({"market": replace(MARKET, curve=ParCurve(DAY, (1,), (0.02,)))}, "in: curve kind"),
        ({"market": replace(MARKET, mortality_multiplier=0.9)}, "in: mortality_multiplier"),
        ({"market": replace(MARKET, correlations=np.eye(3))}, "in: correlations"),
        ({"market": replace(MARKET, rates=HullWhite(0.05, 0.01, (0, 0, 0)))}, "in: rates"),
        ({"market": Market()}, "in: indices"),
        ({"market": MARKET.with_volatility([0.06, 0.05, 0])}, "larger --volatility"),
        ({"market": MARKET.with_volatility([0.03, -0.02, 0])}, "at most 0.04 apart"),
        ({"market": MARKET.with_volatility([0, 0, 0.01])}, "only equities' may move"),
        ({"by": "Colour"}, "fit the proxy with by='Colour'"),
    ],
)
def test_what_it_cannot_follow_is_refused(fitted, given, message):
    with pytest.raises(metava.InputError, match=message):
        fitted.reprice(**given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"equity": 25}, "write ±25% as 0.25"),
        ({"rates": 0.01}, "write ±1% as 100"),
        ({"volatility": 0.2}, "give a smaller range.*cannot be negative"),
        ({"conventions": "dataset"}, "Use the standard conventions"),
        ({"by": "recordID"}, "makes 190 groups"),
        ({"output": "inforce.csv"}, "would overwrite the input"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused_at_once(given, message):
    shutil.copy(EXAMPLES / "inforce.csv", ".")
    with pytest.raises(metava.InputError, match=message):
        metava.proxy("inforce.csv", **given)


@pytest.mark.parametrize(
    ("text", "lost"),
    [
        ("[curve]\nrates = {rates}", "volatilities"),
        ("[indices]\nvolatilities = {volatilities}", "curve"),
    ],
)
def test_what_a_market_file_leaves_out_does_not_pass_for_a_move(fitted, text, lost):
    own = Market().shifted(20).with_volatility([0.03, 0.03, 0.03, 0, 0])
    region = replace(fitted.model.region, market=own)
    Path("now.toml").write_text(
        text.format(rates=[*own.curve.rates], volatilities=[*own.volatilities])
    )
    with pytest.raises(metava.InputError, match=f"states: {lost}. Give the whole market file"):
        replace(fitted, model=replace(fitted.model, region=region)).reprice(market="now.toml")


def test_another_skew_is_refused_with_the_parameters_to_give(fitted):
    region = replace(fitted.model.region, market=replace(MARKET, skew=Heston(0.5, 2, -0.7)))
    skewed = replace(fitted, model=replace(fitted.model, region=region))
    with pytest.raises(metava.InputError, match=r"0\.5; volatility = 2\.0; correlation = -0\.7"):
        skewed.reprice(market=replace(MARKET, skew=Heston(0.5, 2.001, -0.7)))


def test_the_command_reprices_a_saved_proxy_and_proposes_trades(fitted, cli):
    fitted.save("today.proxy")
    future = 'name = "ES"\nindex = "Large"\nmultiplier = 50\nprice = 20\nheld = -5'
    Path("hedges.toml").write_text(f"[[futures]]\n{future}\n[[swaps]]\ntenor = 10")
    command = "reprice", "today.proxy", "--moves", -0.2, -0.22, 0, "--hedges", "hedges.toml"
    summary = json.loads(cli(*command, "--json")[1])
    expected = fitted.reprice([-0.2, -0.22, 0])
    pd.testing.assert_frame_equal(pd.DataFrame(summary["totals"]).T, expected, check_names=False)
    assert [*summary["by"]["Region"]] == ["East", "West"]
    assert len(summary["by_product"]) == 19
    target = round(expected["value"]["delta1"] / (50 * 20 * 0.8))
    assert summary["trades"][0] == {"name": "ES", "held": -5, "target": target, "trade": target + 5}
    assert "swap10y" in cli(*command)[1]


def test_a_version_1_file_reprices_as_it_did_with_no_heavy_library():
    command = ["-X", "importtime", "-m", "metava", "reprice", SAMPLE, "--json", "--moves", "-0.1"]
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True)
    fmv = json.loads(done.stdout)["totals"]["fmv"]
    assert [fmv["value"], fmv["se"]] == pytest.approx([244207.23, 1697.927], rel=1e-5)
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in modules
    assert not modules & {"numba", "scipy", "sklearn", "mlflow"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "in format 2"),
        ({"format": "metava-model"}, "not a metava proxy"),
        ({"model": {}}, "damaged"),
    ],
)
def test_a_bad_file_is_refused(cli, change, message):
    with zipfile.ZipFile("bad.proxy", "w") as archive:
        document = {"format": "metava-proxy", "version": 1} | change
        archive.writestr("model.json", json.dumps(document))
    status, _, errors = cli("reprice", "bad.proxy")
    assert status == 2
    assert message in errors


@pytest.mark.slow
def test_a_cluster_and_a_resumed_run_give_the_same_file(book, cli):
    def stop(stage, done, total):
        if stage == "revaluing" and done > total / 2:
            raise KeyboardInterrupt

    book.to_csv("book.csv", index=False)
    given = {"paths": 40, "threads": 1, "output": "resumed.proxy"}
    with pytest.raises(KeyboardInterrupt):
        metava.proxy("book.csv", progress=stop, **given)
    with pytest.warns(metava.MetavaWarning, match="Resumed"):
        resumed = metava.proxy("book.csv", **given)
    flags = "--paths", 40, "--threads", 1, "--scheduler", "local", "--json"
    assert json.loads(cli("proxy", "book.csv", "-o", "whole.proxy", *flags)[1])["run_id"]
    moves = [-0.1, -0.1, -0.05, 0, 0.01]
    assert metava.Proxy.load("whole.proxy").reprice(moves).equals(resumed.reprice(moves))
    assert not [*Path().glob("*.chunks")]


@pytest.mark.slow
def test_it_follows_stochastic_rates_and_volatilities_by_term():
    market = metava.read_market(EXAMPLES / "market_today.toml")
    book = metava.generate("modern", contracts=38, market=market)
    given = {"behaviour": "typical", "extra": "vega", "paths": 512}
    today, moves = metava.proxy(book, market=market, **given), [-0.2, -0.15, -0.22, 0.02, 0]
    now = market.shifted(-60).with_volatility(0.03 * market.is_equity)
    assert_close(today.reprice(moves, now), metava.totals(valued(book, moves, now, **given)), 0.03)
    steeper = market.implied_volatilities.copy()
    steeper[0, -1] += 0.01
    with pytest.raises(metava.InputError, match="only the same move at all of them"):
        today.reprice(market=market.with_implied(steeper))


@pytest.mark.slow
def test_given_scenarios_follow_the_curve_but_not_the_volatilities(book):
    def scenarios(rate):
        factors = np.exp((rate - 0.15**2 / 2) / 12 + 0.15 / 12**0.5 * normals)
        return IndexScenarios(factors, np.full(360, rate))

    normals = np.random.default_rng(1).standard_normal((500, 360, 1))
    curve = ZeroCurve(DAY, (10,), (0.03,))
    market = Market(curve, ("Equity",), fund_map=[(1,)] * 10, equity=(True,))
    given = {"market": market, "scenarios": scenarios(0.03)}
    with pytest.raises(metava.InputError, match="only their own generator"):
        metava.proxy(book, volatility=0.01, **given)
    today, now = metava.proxy(book, **given), market.shifted(50)
    exact = metava.totals(valued(book, [-0.2], now, scenarios=scenarios(0.035)))
    found = today.reprice([-0.2], now)
    np.testing.assert_allclose(found["value"], exact["value"][found.index], 0.005)
    with pytest.raises(metava.InputError, match="outside the fitted range of ±0"):
        today.reprice(market=replace(market, volatilities=[0.2]))
