"""The hedge's back-test, against known answers and valuations of a book that was aged by hand."""

import datetime
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import metava
from metava.compute.checkpoint import Checkpoint
from metava.engine import Engine
from metava.estimators.hedge import backtest, check, nodes
from metava.market import HullWhite, IndexScenarios, Market, MortalityTable, ZeroCurve
from metava.market.black import put
from metava.workflows.outer_paths import outer_paths
from metava.workflows.settings import set_up
from tests.conftest import slow
from tests.engine.contracts import one_contract
from tests.io.samples import EXAMPLES, refusal

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

INFORCE = EXAMPLES / "inforce.csv"
IMMORTAL = MortalityTable(0, (0.0,) * 110)
FLAT = ZeroCurve(Market().curve.date, (1,), (0.05,))
ONE_INDEX = Market(FLAT, ["US"], [0.3], [[1]], [[1]], IMMORTAL, IMMORTAL, equity=[True])
PUT = one_contract(matDate="2019-06-01", gbAmt=110.0, FundValue1=100.0)
QUICK = {"outer": 7, "years": 2, "every": "year", "check": 1}


@pytest.fixture
def rough(monkeypatch):
    """Small samples and few inner paths, for the tests that the nodes' noise cannot fail."""
    monkeypatch.setattr(nodes, "_FEWEST_DRAWS", 512)
    monkeypatch.setattr(nodes, "_USUAL_DRAWS", 1)
    monkeypatch.setattr(nodes, "_PILOT_PAIRS", 1)
    monkeypatch.setattr(check, "_PATHS", 2048)


def world(text):
    Path("world.toml").write_text(text)
    return "world.toml"


def lognormal(normals, drift, volatility):
    return np.exp((drift - volatility**2 / 2) / 12 + volatility / 12**0.5 * normals)


def test_a_maturity_guarantee_is_a_put_at_every_node():
    factors = lognormal(np.random.default_rng(0).standard_normal((45, 72, 1)), 0.09, 0.2)
    result = metava.hedge(PUT, market=ONE_INDEX, real_world=factors, years=6, cost=10, check=3)
    found = {name: x.to_numpy().reshape(45, 73) for name, x in result.nodes.items()}
    assert found["path"][:, 0].tolist() == [*range(1, 46)]
    assert found["month"][0].tolist() == [*range(73)]

    fund = 100 * np.insert(factors[..., 0].cumprod(axis=1), 0, 1, axis=1)[:, :61]
    left = (60 - np.arange(60)) / 12
    strike, spread = 110 * np.exp(-0.05 * left), 0.3 * np.sqrt(left)
    value = put(fund[:, :60], strike, spread)
    delta = -fund[:, :60] * ndtr(np.log(strike / fund[:, :60]) / spread - spread / 2)
    for name, right in {
        "fmv": value,
        "delta1": delta,
        "rho": 1e-4 * left * (delta - value),
    }.items():
        gaps = (found[name][:, :60] - right) / np.sqrt(np.mean(right**2))
        assert np.sqrt(np.mean(gaps**2)) < (0.0025 if name == "fmv" else 0.01)
        assert np.abs(gaps).max() < 0.05
    claim = np.maximum(110 - fund[:, 60], 0)
    np.testing.assert_allclose(found["claims"], np.outer(claim, np.arange(73) == 60), atol=1e-4)
    assert not found["fmv"][:, 60:].any()
    assert not found["charges"].any()

    discount, grown = np.exp(-0.05 * np.arange(61) / 12), factors[:, :60, 0]
    unhedged, delta = claim * discount[60] - found["fmv"][:, 0], found["delta1"][:, :60]
    gains = (delta * (grown - np.exp(0.05 / 12))) @ discount[1:]
    traded = np.pad(delta, [(0, 0), (0, 1)]) - np.pad(delta * grown, [(0, 0), (1, 0)])
    assert list(result.paths) == ["path", "none", "delta"]
    np.testing.assert_allclose(result.paths["none"], unhedged, atol=1e-4)
    hedged = unhedged - gains + 0.001 * np.abs(traded) @ discount
    np.testing.assert_allclose(result.paths["delta"], hedged, atol=1e-4)


def test_the_society_of_actuaries_quantile():
    """On even quantiles of the year's return, so that the outer paths add no noise."""
    normals = ndtri((np.arange(110) + 0.5) / 110)[:, None, None] / 12**0.5 * np.ones((12, 1))
    given = {"real_world": lognormal(normals, 0.09, 0.2), "years": 1, "every": "year", "check": 0}
    values = metava.hedge(PUT, market=ONE_INDEX, **given).nodes.query("month == 12")["fmv"]
    quantile = np.quantile(values, 0.95, method="hazen") * np.exp(-0.05)
    assert quantile == pytest.approx(25.4792, abs=0.02)


def test_on_risk_neutral_paths_nothing_is_lost_and_trading_more_often_narrows_the_losses(rough):
    neutral = world("over_cash = true\n[calm]\ndrifts = 0\nvolatilities = 0.3")
    given, spreads = {"real_world": neutral, "years": 5, "outer": 480, "check": 0, "seed": 2}, []
    for every in ("year", "quarter", "month"):
        measures = metava.hedge(PUT, market=ONE_INDEX, every=every, **given).measures
        assert (measures["mean"].abs() < 3 * measures["mean_se"]).all()
        spreads.append(measures.loc["delta", "sd"])
    assert np.divide(spreads[:2], spreads[1:]) == pytest.approx([2, 3**0.5], rel=0.12)


def test_a_swap_removes_the_risk_in_rates_and_costs_nothing_on_average(monkeypatch):
    monkeypatch.setattr(nodes, "_USUAL_DRAWS", 10_000)
    monkeypatch.setattr(check, "_PATHS", 2048)
    market = replace(ONE_INDEX, volatilities=[0.1], rates=HullWhite(0.03, 0.015, (0.2,)))
    book = one_contract(gbAmt=2e5, productType="IBRP", riderFee=0.005, matDate="2020-06-01")
    neutral = world("over_cash = true\n[calm]\ndrifts = 0\nvolatilities = 0.1")
    given = {"market": market, "real_world": neutral, "years": 7, "outer": 240, "check": 12}
    result = metava.hedge(book, "out", **given)
    assert list(result.paths) == ["path", "none", "delta", "delta_rho"]
    assert (result.measures["mean"].abs() < 3 * result.measures["mean_se"]).all()
    assert result.measures.loc["delta_rho", "sd"] < 0.3 * result.measures.loc["delta", "sd"]
    assert (result.errors["error"] < result.errors["limit"]).all()
    told = r"2% of the paths is ([\d.]+) thousand with the delta hedge, ([\d.]+) .*?rho hedge and"
    tails = re.search(told, Path("out/report.html").read_text()).groups()
    for shown, tail in zip(tails, result.measures["cte98"][1:] / 1000, strict=True):
        assert shown == f"{tail:.{len(shown.split('.')[1])}f}"  # To its last digit.


@pytest.mark.parametrize(("preset", "noise"), [("modern", 0.012), *slow(("gan-valdez", 0.004))])
def test_a_node_is_what_value_gives_for_the_aged_book(preset, noise, monkeypatch):
    """Nobody dies, as in aging, and the curve is flat, so that it stays as it is.

    `noise` is the sampling error that the job reports for a delta. The value's is an eighth of it,
    and the rho's a third.
    """
    monkeypatch.setattr(nodes, "_FEWEST_TILES", 2)  # One for each path.
    monkeypatch.setattr(nodes, "_PILOT_PAIRS", 1)
    market = Market(FLAT, male=IMMORTAL, female=IMMORTAL)
    book = metava.generate(preset, contracts=38, seed=4)
    # A built-in GMAB's 30 years count from the start of a back-test, and afresh once it is aged.
    book = book[~book["productType"].str.contains("AB")]
    book = book.fillna({"withdrawalAge": 68} if preset == "modern" else {})
    normals = np.random.default_rng(1).standard_normal((2, 72, 5))
    factors = lognormal(normals, 0.06, np.array(market.volatilities))
    given = {"real_world": factors, "years": 6, "every": "year", "check": 0}
    result = metava.hedge(book, market=market, behaviour="none", **given)

    months = pd.date_range("2014-06-30", periods=72, freq="ME", name="date")
    pd.DataFrame(factors[1] - 1, months, market.indices).to_csv("history.csv")
    aged = metava.age(book, "2020-06-01", market=market, history="history.csv")
    indices = market.indices, market.volatilities, market.correlations, market.fund_map
    then = Market(replace(FLAT, date=datetime.date(2020, 6, 1)), *indices, IMMORTAL, IMMORTAL)
    expected = metava.value(aged, market=then, behaviour="none", paths=4096)
    expected = expected.rename(columns={"rho1y": "rho"})
    columns = ["fmv", *market.delta_columns, "rho"]
    gaps = (result.nodes[columns].iloc[-1] / expected[columns].sum() - 1).abs()
    assert (gaps < 2.5 * noise * np.array([1 / 8, 1, 1, 1, 1, 1, 1 / 3])).all(), gaps


@pytest.mark.parametrize("today", ["2014-06-10", "2014-06-20", *slow("2014-05-31", "2014-06-01")])
def test_a_ratchet_in_mid_month_sees_the_same_return_as_in_aging(today):
    days = {"issueDate": "2010-06-15", "matDate": "2020-06-15", "currentDate": today}
    book, factors = one_contract(productType="MBSU", **days), np.ones((2, 24, 1))
    factors[:, [0, 1, 11, 12, 13], 0] = 1.3, 0.8, 1.2, 1.2, 0.7

    def market(day):
        return replace(ONE_INDEX, curve=replace(FLAT, date=day.date()))

    start, end = pd.Timestamp(today), pd.Timestamp(today) + pd.DateOffset(years=2)
    given = {"real_world": factors, "years": 2, "every": "year", "check": 0}
    node = metava.hedge(book, market=market(start), **given).nodes.iloc[-1]
    months = pd.date_range("2014-06-30", periods=24, freq="ME", name="date")
    pd.DataFrame(factors[0] - 1, months, ["US"]).to_csv("history.csv")
    aged = metava.age(book, end, market=market(start), history="history.csv")
    expected = metava.value(aged, market=market(end), behaviour="none", paths=32_768).iloc[0]
    assert [*node[["fmv", "delta1"]]] == pytest.approx([*expected[["fmv", "delta1"]]], rel=0.02)


def test_a_renewing_guarantee_loses_nothing_as_years_come_into_view(rough):
    book = one_contract(productType="ABRP", issueDate="2010-06-01", matDate="2016-06-01")
    neutral = world("over_cash = true\n[calm]\ndrifts = 0\nvolatilities = 0.15")
    given = {"market": replace(ONE_INDEX, volatilities=[0.15]), "years": 12, "every": "quarter"}
    result = metava.hedge(book, real_world=neutral, outer=240, check=0, **given)
    mean, error = result.measures.loc["delta", ["mean", "mean_se"]]
    assert abs(mean) < 3 * error < 0.1 * result.nodes["fmv"][0]


def test_a_sample_stands_for_a_book_with_one_huge_contract(monkeypatch):
    monkeypatch.setattr(nodes, "_USUAL_DRAWS", 1)
    monkeypatch.setattr(check, "_PATHS", 4096)
    book = metava.generate(contracts=5700)
    book["survivorShip"] = np.where(np.arange(len(book)) == 10, 1, 0.0005)
    result = metava.hedge(book, outer=33, years=8, every="year", check=4)
    assert result.summary["draws"] < len(book)
    assert (result.errors[["error", "sampling_error"]].max(axis=1) < 0.05).all()
    value = result.errors.loc["fmv"]
    assert value["error"] < 3 * np.hypot(value["sampling_error"], value["own_error"])
    assert value["sampling_error"] < 0.01
    assert result.nodes.query("month == 0")["fmv"].nunique() == 1


def test_two_contracts_get_the_draws_that_each_index_needs(monkeypatch):
    """Only the small one, which is cheap to overlook, holds much of the bond index."""
    monkeypatch.setattr(nodes, "_FREE_COST", 0)
    result = metava.hedge(metava.generate(contracts=2), outer=30, years=16, every="year", check=0)
    assert result.summary["draws"] < 2500
    assert (result.errors["sampling_error"] < result.errors["limit"]).all()


def test_the_error_of_the_bias_allows_for_what_nodes_share():
    rng, samples = np.random.default_rng(0), np.arange(40) % 8
    chosen, cash = np.column_stack([np.arange(40), np.zeros(40, int)]), np.full((40, 1), 2.0)
    on_middle = rng.normal(size=(8, 1, 4000))  # Each column is a run of its own.
    errors = rng.normal(size=(40, 4000)) + 2 * rng.normal(size=(8, 4000))[samples]
    errors += 2 * on_middle.mean(axis=0)
    found = nodes.Nodes(*[None] * 4, samples, cash, on_middle).noise_of_mean(chosen, errors)
    assert np.sqrt(np.mean(found**2)) == pytest.approx(errors.mean(axis=0).std(), rel=0.05)


def test_a_poor_check_is_a_warning(monkeypatch):
    follow = nodes.follow
    monkeypatch.setattr(nodes, "follow", lambda *given: 1.05 * follow(*given))
    with pytest.warns(metava.MetavaWarning, match=r"over their limits: [45]\.\d\d% for fmv"):
        metava.hedge(PUT, "out", market=ONE_INDEX, **QUICK)
    assert "Errors too high" in Path("out/report.html").read_text()


def test_a_greek_that_is_nothing_but_rounding_is_no_poor_check(rough):
    """The guarantee is worthless, and fees on an account do not depend on the rates."""
    book, market = PUT.assign(gbAmt=30.0, riderFee=0.005), replace(ONE_INDEX, volatilities=[0.01])
    factors = lognormal(np.random.default_rng(0).standard_normal((7, 24, 1)), 0.02, 0.01)
    result = metava.hedge(book, market=market, real_world=factors, **QUICK)
    assert 0 < result.nodes["rho"].abs().max() < 1e-11  # Single precision's rounding.
    assert result.errors.loc["rho", ["error", "sampling_error"]].max() < 1e-6
    assert not result.summary["poor"]


def test_the_report_opens_on_the_warnings_about_its_figures(monkeypatch, rough):
    monkeypatch.setattr(backtest, "LONG_SECONDS", 0)
    book = pd.concat([PUT, PUT.assign(recordID=99, gbAmt=-1.0)])
    metava.hedge(book, "out", market=ONE_INDEX, skip_invalid=True, **QUICK)
    page = Path("out/report.html").read_text()
    assert page.index("Invalid rows left out: 1.") < page.index("The delta hedge")
    assert "hours" not in page


def test_a_long_run_says_so_before_its_work(monkeypatch, rough):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(backtest, "LONG_SECONDS", 0)
    with pytest.warns(metava.MetavaWarning, match="hours"), pytest.raises(KeyboardInterrupt):
        metava.hedge(PUT, market=ONE_INDEX, progress=stop, **QUICK)


def test_threads_a_cluster_and_a_resumed_run_give_the_same_results(rough):
    given = QUICK | {"market": EXAMPLES / "market_today.toml"}
    book = metava.generate(contracts=19)
    first = metava.hedge(book, threads=1, **given)

    def stop(_, done, total):
        if done > 0.6 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        metava.hedge(book, "out", threads=3, progress=stop, **given)
    with pytest.warns(metava.MetavaWarning, match="Resumed: [1-6]"):
        second = metava.hedge(book, "out", scheduler="local", threads=1, **given)
    for name in ("nodes", "paths", "measures", "check"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    assert not Path("out/nodes.parquet.chunks").exists()


def test_another_run_does_not_resume_from_this_ones_work(monkeypatch, rough):
    monkeypatch.setattr(Checkpoint, "clear", lambda _: None)
    first = metava.hedge(PUT, "out", market=ONE_INDEX, **QUICK).nodes
    other = world("[calm]\ndrifts = 0\nvolatilities = 0.3")
    for book, more in [(PUT.assign(gbAmt=120.0), {}), (PUT, {"real_world": other})]:
        found = metava.hedge(book, "out", market=ONE_INDEX, **QUICK, **more).nodes
        assert (found["fmv"] != first["fmv"]).any()


def test_the_command_writes_its_files_and_tracks_them(cli, rough):
    from mlflow import MlflowClient

    flags = ["--outer", 51, "--years", 1, "--every", "quarter", "--check", 2, "--json"]
    status, out, errors = cli("hedge", INFORCE, "-o", "out", *flags)
    assert status == 0, errors
    table, summary = pd.read_parquet("out/nodes.parquet"), json.loads(out)
    deltas = Market().delta_columns
    assert list(table) == ["path", "month", "fmv", *deltas, "rho", "claims", "charges"]
    assert len(table) == 51 * 5
    worst = pd.read_csv("out/paths.csv")["delta"].nlargest(15).mean()
    client = MlflowClient(f"sqlite:///{Path.cwd()}/.metava/mlflow.db")
    metrics = client.get_run(summary["run_id"]).data.metrics
    assert metrics["strategies.delta.cte70"] == pytest.approx(worst, rel=0.03)
    assert summary["strategies"]["delta"]["var_1y"] is None
    page = Path("out/report.html").read_text()
    assert page.index("removes 9") < page.index("<img") < page.index("<table")


def test_a_folder_of_paths_needs_no_curve(cli, rough):
    shutil.copytree(EXAMPLES / "scenarios", "own")
    Path("own/ForwardCurve.csv").unlink()
    flags = ["--real-world", "own", "--years", 1, "--check", 0, "--no-track"]
    status, out, errors = cli("hedge", INFORCE, "-o", "out", *flags)
    assert status == 0, errors
    assert "on 4 paths" in out
    assert "Unchecked" in out
    assert "CTE98 needs 50 paths" in out


def test_the_printout_gives_money_in_a_unit(cli, rough):
    flags = ["--outer", 8, "--years", 1, "--every", "year", "--check", 1, "--no-track"]
    status, out, errors = cli("hedge", INFORCE, "-o", "out", *flags)
    assert status == 0, errors
    assert "at 1 node," in out and "Loss, in millions" in out
    printed = float(out.split("Standard deviation")[1].split()[0])
    assert 1e6 * printed == pytest.approx(pd.read_csv("out/measures.csv")["sd"][0], rel=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"outer": 1}, "outer must be"),
        ({"years": 0}, "years must be"),
        ({"every": "week"}, "month, quarter, year"),
        ({"cost": -1}, "basis points"),
        ({"check": -1}, "check must be"),
        ({"real_world": "missing.toml"}, "missing.toml"),
        ({"real_world": np.ones((3, 24, 5)), "years": 3}, "lower --years"),
        ({"real_world": np.ones((3, 360, 5)), "outer": 4}, "lower --outer"),
        ({"real_world": np.ones((3, 360, 4))}, "4 indices"),
        ({"real_world": np.zeros((3, 360, 5))}, "1.02 for a rise"),
        ({"real_world": np.ones((3, 360))}, "(paths, months, indices)"),
        ({"real_world": IndexScenarios(np.ones((3, 12, 5)), np.zeros(12))}, "NumPy array"),
        ({"market": Market(equity=[False] * 5)}, "no equity index"),
        ("[calm]\ndrifts = 9\nvolatilities = 0.2", "world.toml: calm.drifts is 9"),
        ("[calm]\ndrifts = 0.09\nvolatilities = 20", "write 15% as 0.15"),
        ("[calm]\ndrifts = [0.09]\nvolatilities = 0.2", "market has 5 indices"),
        ("[calm]\ndrifts = 0.09\nvolatilities = 0.2\nmonths = 9", "Give it for both"),
        ("[calm]\ndrifts = 0.09", "'calm.volatilities' is missing"),
    ],
)
def test_bad_input_is_refused(given, message):
    given = {"real_world": world(given)} if isinstance(given, str) else given
    assert message in refusal(metava.hedge, INFORCE, **given)


def test_a_folder_of_quarterly_paths_is_refused(cli, data):
    case = data / "cases" / "quarterly-steps"
    flags = ["--market", case / "market.toml", "--real-world", case / "paths", "--years", 2]
    code, _, error = cli("hedge", case / "inforce.csv", "-o", "out", "--no-track", *flags)
    assert code == 2 and "longer than months, as quarters are" in error
    assert not Path("out").exists()


@pytest.mark.parametrize("market", [ONE_INDEX, Market()], ids=["one index", "five"])
@pytest.mark.parametrize(("premium", "scale"), [(0.2, 0.8), (0.3, 1), (0.3, 1.25)])
def test_real_world_months_are_accepted_and_their_quarters_are_not(market, premium, scale, rough):
    """Each index earns the `premium` on its volatility, which is `scale` times the market's."""
    volatilities = scale * np.array(market.volatilities)
    normals = np.random.default_rng(0).standard_normal((48, 120, len(volatilities)))
    months = lognormal(normals, 0.03 + premium * volatilities, volatilities)
    quarters = months.reshape(48, 40, 3, -1).prod(axis=2)
    given = {"market": market, "years": 1, "every": "year", "check": 0, "outer": 4}
    book = PUT if market is ONE_INDEX else metava.generate(contracts=1)
    assert len(metava.hedge(book, real_world=months, **given).paths) == 4
    if scale >= 1:  # Quarters of a calmer market move too like the market's own months.
        assert "as quarters are" in refusal(metava.hedge, book, real_world=quarters, **given)


@pytest.mark.parametrize("years", [1, 30])
def test_cumulative_paths_are_refused(years):
    levels = lognormal(np.random.default_rng(0).standard_normal((9, 12 * years, 1)), 0.09, 0.2)
    given = {"market": ONE_INDEX, "real_world": levels.cumprod(axis=1), "years": years}
    assert "cumulative" in refusal(metava.hedge, PUT, **given)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("[calm]\ndrifts = 0.09\nvolatilities = 0.9", "world.toml.*series 1 has a vol.*0.005"),
        ("[calm]\ndrifts = 0.9\nvolatilities = 0.3", "series 1 earns"),
        (np.full((7, 24, 1), 1.01), "volatility of 0.0%.*1.02 for a rise"),
        (lognormal(np.random.default_rng(0).normal(size=(25, 100, 1)), 0, 0.3), "other way round"),
    ],
)
def test_paths_that_are_unlike_the_market_get_a_warning(source, message):
    source = world(source) if isinstance(source, str) else source
    with pytest.warns(metava.MetavaWarning, match=message):
        outer_paths(Engine(set_up(market=ONE_INDEX)), source, 7, 24)


@pytest.mark.parametrize(("own", "message"), [(0.3, "15% a.*30%.*small"), (0.08, "8%.*large")])
def test_default_paths_that_are_unlike_the_market_get_a_warning(own, message, rough):
    market = replace(ONE_INDEX, volatilities=[own], equity=[True])
    with pytest.warns(metava.MetavaWarning, match=message):
        metava.hedge(PUT, "out", market=market, **QUICK | {"outer": 60})
    found = re.search(r"US ([\d.]+)% \(([\d.]+)%\)", Path("out/report.html").read_text())
    assert [*map(float, found.groups())] == pytest.approx([14.7, 100 * own], rel=0.08)


def test_default_paths_take_no_index_for_equity_by_its_volatility():
    market = replace(ONE_INDEX, indices=["Long bonds"], volatilities=[0.12], equity=None)
    assert "indices.equity" in refusal(metava.hedge, PUT, market=market, **QUICK)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("market", [None, EXAMPLES / "market_today.toml"])
def test_default_paths_suit_the_usual_markets(market):
    outer_paths(Engine(set_up(market=market)), None, 7, 24)


def test_no_file_of_an_earlier_run_is_left_among_the_new_ones(rough):
    Path("out").mkdir()
    Path("out/calibration.csv").write_text("years\n1\n")
    bonds = {"market": replace(ONE_INDEX, equity=[False]), "real_world": np.ones((2, 12, 1))}
    metava.hedge(PUT, "out", years=1, every="year", check=0, **bonds)
    assert pd.read_csv("out/calibration.csv").empty


def test_a_cost_in_quotes_does_not_fail_after_the_work(rough):
    assert metava.hedge(PUT, market=ONE_INDEX, cost="5", **QUICK).summary["cost"] == 5


def test_a_book_that_has_matured_is_refused():
    assert "nothing to hedge" in refusal(metava.hedge, one_contract(matDate="2014-06-01"))
