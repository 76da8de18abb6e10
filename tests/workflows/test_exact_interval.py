"""The interval to the exact value, and the tolerance on it."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.estimators import methods
from metava.estimators.few_paths import run
from metava.market import IndexScenarios
from tests.workflows.test_estimate import MAIN, QUICK, QUICK_FLAGS

EXACT = {"exact_se", "exact_low", "exact_high"}


@pytest.fixture(scope="module")
def portfolio():
    table = metava.read_portfolio(metava.generate(contracts=2850, seed=11))
    return table.assign(desk=np.where(table.index < 3, "few", "most"))


def reach(guess):
    totals = metava.totals(guess)
    return ((totals["exact_high"] - totals["value"]) / totals["value"].abs())[MAIN]


@pytest.mark.slow
def test_it_covers_a_run_on_far_more_paths_where_the_other_does_not(portfolio):
    truth = metava.value(portfolio, **QUICK | {"paths": 32_768, "seed": 99})
    guesses = [metava.estimate(portfolio, seed=s, design_seed=s, **QUICK) for s in range(25)]
    for part in ({}, {"by_product": True}):
        ours = pd.concat(metava.totals(guess, **part) for guess in guesses)
        exact = metava.totals(truth, **part)["value"][ours.index]
        # 95% less three standard errors, as a run's totals miss together.
        assert exact.between(ours["exact_low"], ours["exact_high"]).mean() > 0.9
        assert exact.between(ours["low"], ours["high"]).mean() < 0.9
    ours = pd.concat(metava.totals(guess).loc[MAIN] for guess in guesses).groupby("column")
    assert (ours["exact_se"].mean() / ours["value"].std()).between(0.6, 1.6).all()


def test_it_leads_the_summary_and_the_report(cli, portfolio):
    portfolio.to_parquet("in.parquet")
    command = ["estimate", "in.parquet", "-o", "o.csv", "--no-track", "--by", "desk", *QUICK_FLAGS]
    out = cli(*command, "--report", "r.html")[1]
    summary = json.loads(cli(*command, "--json")[1])
    total = summary["totals"]["fmv"]
    assert {*total} == {"value", "se", "low", "high", "simulation_se", *EXACT}
    assert total["exact_se"] == pytest.approx(np.hypot(total["se"], total["simulation_se"]))
    cells = next(line for line in out.splitlines() if line.startswith("fmv")).split()
    assert cells[2:4] == [f"{total[end] - total['value']:,.0f}" for end in ("exact_high", "high")]
    page = Path("r.html").read_text()
    value, reach = re.search(r"<dd>([\d.,]+) ± ([\d.]+) million<small>.*exact value", page).groups()
    assert float(value.replace(",", "")) * 1e6 == pytest.approx(total["value"], rel=1e-3)
    assert f"{(total['exact_high'] - total['value']) / 1e6:.{len(reach.split('.')[1])}f}" == reach
    assert "One in brackets is to a full run" in page
    # No representative can speak for three contracts.
    desks = summary["by"]["desk"]
    assert desks["few"]["fmv"]["exact_high"] is None
    assert desks["most"]["fmv"]["exact_se"] == pytest.approx(total["exact_se"], rel=0.3)


@pytest.fixture
def large(monkeypatch):
    """Stands for a portfolio large enough to get more paths. Some contracts end within weeks."""
    monkeypatch.setattr(run, "_PATHS_FROM", {4096: 1000})
    book = metava.read_portfolio(metava.generate(contracts=1200, mix={"MBRP": 1, "WBRP": 1}))
    book.loc[::40, "matDate"] = book["currentDate"] + pd.to_timedelta(40 + book.index % 3, "D")
    return book


def test_a_large_portfolio_gets_more_paths_and_is_scored_on_a_part_of_them(cli, large):
    large.to_parquet("in.parquet")
    flags = ["--size", 40, "--score", "--report", "r.html", "--save-model", "m", "--no-track"]
    summary = json.loads(cli("estimate", "in.parquet", "-o", "o.parquet", "--json", *flags)[1])
    assert (summary["paths"], summary["score_paths"]) == (4096, 1024)
    assert "on 1,024 of the paths, whose own noise" in Path("r.html").read_text()

    guess, truth = pd.read_parquet("o.parquet"), metava.value(large, paths=4096)
    total, ours, right = summary["totals"]["fmv"], summary["score"], metava.score(truth, guess)
    assert abs(ours["fmv"]["pe"] - right["pe"]["fmv"]) < total["se"] / total["value"]
    assert ours["delta1"]["mse"] == pytest.approx(right["mse"]["delta1"], rel=0.25)
    assert guess["fmv"][::40].sum() == pytest.approx(truth["fmv"][::40].sum(), rel=0.01)
    pd.testing.assert_frame_equal(metava.predict("m", large), guess, rtol=1e-4, atol=0.1)


def test_nothing_else_gets_more_paths(large):
    def paths(table, **options):
        return metava.estimate(table, **{"size": 40} | options).attrs["summary"]["paths"]

    remote = large.assign(productType="MBRP", riderFee=0.0, gbAmt=0.1 * large["gbAmt"])
    assert paths(large, paths=1024) == paths(large, size=200) == paths(remote) == 1024
    assert paths(large, model="linear", sampler="random", size=100) == 1024
    assert paths(large, conventions="study", greeks="none") == 1000


def test_a_giant_contract_shows_its_own_error(portfolio):
    uneven = portfolio.assign(survivorShip=np.where(portfolio.index == 5, 1e6, 1.0))
    guess, truth = (metava.totals(job(uneven, **QUICK)) for job in (metava.estimate, metava.value))
    assert guess["simulation_se"]["fmv"] == pytest.approx(truth["se"]["fmv"], rel=0.02)


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_it_is_given_only_where_it_can_be_measured(portfolio):
    def given(table, **options):
        return {*metava.totals(metava.estimate(table, **QUICK | options))} & EXACT

    factors = np.exp(np.random.default_rng(0).normal(0.03 - 0.005, 0.1, (1024, 30, 5)))
    remote = portfolio.assign(productType="MBRP", riderFee=0.0, gbAmt=0.15 * portfolio["gbAmt"])
    labels = metava.value(portfolio.head(60), **QUICK)[["recordID", "fmv"]]
    assert given(portfolio, stream="random", save_model="m") == given(portfolio.head(50)) == EXACT
    assert not {*metava.totals(metava.predict("m", portfolio))} & EXACT
    assert not given(portfolio, scenarios=IndexScenarios(factors, np.full(30, 0.03)))
    assert not given(portfolio, model="linear", sampler="random")
    assert not given(portfolio, model="linear", labels=labels)
    assert not given(portfolio.head(50), paths=64)
    assert not given(remote.head(50))


@pytest.mark.parametrize("contracts", [2850, 95])
def test_a_tolerance_on_it_raises_the_paths(portfolio, contracts):
    table, options = portfolio.head(contracts), QUICK | {"targets": MAIN}
    tolerance = reach(metava.estimate(table, **options)).max() / 3
    guess = metava.estimate(table, exact_tolerance=tolerance, save_model="m", **options)
    summary = guess.attrs["summary"]
    assert summary["tolerance_met"]
    assert summary["paths"] > 1024
    assert reach(guess).max() <= tolerance
    again = metava.predict("m", table.head(50))[list(guess)]
    pd.testing.assert_frame_equal(again, guess.head(50), rtol=1e-9, atol=1e-5)


def test_a_tolerance_that_is_met_changes_nothing(portfolio):
    loose, plain = (metava.estimate(portfolio, exact_tolerance=t, **QUICK) for t in (0.9, None))
    pd.testing.assert_frame_equal(loose, plain, check_exact=True)


def test_a_tolerance_beyond_the_most_paths_says_so(portfolio, monkeypatch):
    for module in (run, methods):
        monkeypatch.setattr(module, "MAX_PATHS", 4096)
    with pytest.warns(metava.MetavaWarning, match="cannot be met: even on 4,096 paths"):
        guess = metava.estimate(portfolio, exact_tolerance=1e-6, **QUICK)
    assert guess.attrs["summary"]["tolerance_met"] is False


def test_a_tolerance_beyond_the_memory_says_so(portfolio, monkeypatch):
    monkeypatch.setattr("metava.engine.tiles.room", lambda: 20e6)
    with pytest.warns(metava.MetavaWarning) as caught:
        guess = metava.estimate(portfolio.head(50), exact_tolerance=1e-6, **QUICK)
    assert "paths were not raised" in str(caught[-2].message)
    assert guess.attrs["summary"]["tolerance_met"] is False


def test_a_tolerance_on_it_is_refused_for_given_scenarios(examples):
    with pytest.raises(metava.InputError, match="Use --tolerance, or leave out --scenarios"):
        metava.estimate("absent.csv", exact_tolerance=0.01, scenarios=examples / "scenarios")


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_a_remote_product_or_group_in_a_small_book_has_none(portfolio):
    table = portfolio.iloc[::30].copy()
    remote = table["productType"] == "MBRP"
    table.loc[remote, "gbAmt"] = 0.1 * table.filter(like="FundValue").sum(axis=1)
    table.loc[remote, "riderFee"] = 0.0
    table["desk"] = np.where(remote, "remote", "usual")
    guess = metava.estimate(table, by="desk", **QUICK)
    assert metava.totals(guess)["exact_se"].notna().all()
    for part, name in [({"by_product": True}, "MBRP"), ({"by": "desk"}, "remote")]:
        lacking = metava.totals(guess, **part)["exact_high"].isna()
        assert lacking[name].all()
        assert not lacking.drop(name, level=0).any()


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_spent_contracts_are_not_taken_for_rare_payments(portfolio):
    table = portfolio.iloc[::30].copy()
    table.loc[table.index[::2], [*table.filter(like="FundValue"), "gbAmt", "gmwbBalance"]] = 0.0
    summary = metava.estimate(table, exact_tolerance=0.9, **QUICK).attrs["summary"]
    assert (summary["tolerance_met"], summary["paths"]) == (True, 1024)
