"""The stress grid, against valuations of a book and a market that were shocked by hand."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.market import IndexScenarios, Market
from metava.market.curves.curve import ZeroCurve
from tests.io.samples import EXAMPLES, refusal, save

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

INFORCE = EXAMPLES / "inforce.csv"
FUNDS = [f"FundValue{fund}" for fund in range(1, 11)]
NONE = {"equity": 0, "rates": 0, "volatility": 0}


def moved(book, equity, rates):
    """The built-in funds, of which the fourth index is bonds with a duration of 5."""
    equities = np.array([1, 1, 1, 0, 0, 1, 1, 0.5, 1, 0.6])
    bonds = np.array([0, 0, 0, 1, 0, 0, 0, 0.5, 0, 0.2])
    factors = 1 + equity * equities + np.expm1(-5 * rates / 1e4) * bonds
    return book.assign(**(book[FUNDS] * factors))


@pytest.mark.parametrize("preset", ["modern", "built-in"])
def test_a_small_book_is_revalued_in_full(preset):
    market = metava.read_market(EXAMPLES / "market_today.toml")
    book = metava.generate(*["modern"] * (preset == "modern"), contracts=19, seed=3, market=market)
    book.loc[3:6, FUNDS] = 0.0
    given = {"behaviour": "typical", "paths": 77, "stream": "random", "extra": ["vega", "gamma"]}
    shocks = {"equity": [0.1, -0.35], "rates": -75, "volatility": [0.04]}
    grid = metava.stress(book, market=market, **shocks, **given)
    assert grid.iloc[:, :3].to_numpy().tolist() == [[-0.35, -75, 0.04], [0.1, -75, 0.04]]

    unshocked = metava.value(book, market=market, **given)["fmv"].sum()
    market = market.shifted(-75).with_volatility([0.04, 0.04, 0.04, 0, 0])
    for _, row in grid.iterrows():
        shocked = moved(book, row["equity"], -75)
        totals = metava.totals(metava.value(shocked, market=market, **given))
        totals = totals.drop(["death_benefit", "living_benefit", "risk_charge"])
        np.testing.assert_allclose(row[totals.index], totals["value"], 1e-8, 1e-6)
        np.testing.assert_allclose(row[totals.index + "_se"], totals["se"], 1e-6, 1e-6)
        assert row["change"] == pytest.approx(totals["value"]["fmv"] - unshocked)


def test_assumptions_are_shocked_as_their_files_would_be():
    def basis(mortality, usual, own):
        text = f"[lapse]\nrates = {usual}\n[lapse.products.MBRP]\nrates = {own}"
        return {
            "market": Market(mortality_multiplier=mortality),
            "behaviour": save(text, "behaviour.toml"),
            "paths": 33,
        }

    book, shocks = metava.generate(contracts=19), {"mortality": [1.5, 0.8], "lapse": [0, 2]}
    with pytest.warns(metava.MetavaWarning, match="With annuity_interest, .*IBRU.* annuity_rates"):
        grid = metava.stress(book, **NONE, **shocks, **basis(0.9, [0.6, 0.05], [0.02]))
    assert list(grid)[:6] == [*NONE, "mortality", "lapse", "fmv"]
    grid = grid.set_index(["mortality", "lapse"])
    unshocked = metava.value(book, **basis(0.9, [0.6, 0.05], [0.02]))["fmv"].sum()
    for point, by_hand in {(0.8, 2): (0.72, [1, 0.1], [0.04]), (1.5, 0): (1.35, [0], [0])}.items():
        totals = metava.value(book, **basis(*by_hand))[["fmv", "delta1", "rho10y"]].sum()
        np.testing.assert_allclose(grid.loc[point, totals.index], totals, 1e-6)
        assert grid.loc[point, "change"] == pytest.approx(totals["fmv"] - unshocked)


def test_a_life_that_the_shocked_table_ends_before_is_refused():
    book = metava.read_portfolio(metava.generate(contracts=19))
    book.loc[4, "birthDate"] = pd.Timestamp("1915-01-01")
    message = refusal(metava.stress, book, mortality=[1, 10], **NONE)
    assert f"recordID {book['recordID'][4]} has a life of 99" in message


def test_products_add_up_and_a_tiny_one_is_never_missed():
    book = metava.read_portfolio(metava.generate(contracts=950))
    rare = book.index[book["productType"] == "MBRP"]
    book = book.drop(rare[1:])
    book.loc[rare[0], "survivorShip"] = 1e-3
    given = NONE | {"equity": -0.3, "paths": 64}
    grid = metava.stress(book, size=100, output="out", **given)
    parts = pd.read_csv("out/by_product.csv", index_col="product")
    np.testing.assert_allclose(parts[["fmv", "change"]].sum(), grid[["fmv", "change"]].iloc[0])

    before, after = (metava.value(x, paths=64)["fmv"] for x in (book, moved(book, -0.3, 0)))
    changes = (after - before).groupby(book["productType"].astype(str).to_numpy()).sum()
    assert parts.loc["MBRP", "change"] == pytest.approx(changes["MBRP"], rel=1e-5)
    assert np.median(abs(parts["change"] - changes) / parts["change_se"]) < 1.5


def test_a_volatility_shock_keeps_the_sobol_numbers():
    shocks = NONE | {"volatility": [-0.03, 0, 0.03]}
    down, base, up = metava.stress(INFORCE, extra="vega", paths=64, **shocks).to_dict("records")
    vegas = [point["vega1"] + point["vega2"] + point["vega3"] for point in (down, base, up)]
    simpson = np.dot(vegas, [1, 4, 1])  # Other numbers would miss this by far more.
    assert up["change"] - down["change"] == pytest.approx(simpson, rel=0.002)
    assert base["change"] == base["change_se"] == 0


def test_a_sample_has_no_bias_and_its_errors_are_honest():
    book = metava.generate(contracts=950)
    book["survivorShip"] = np.random.default_rng(0).lognormal(0, 1.5, len(book)).clip(0, 500) / 500
    scores = []
    for seed in range(12):
        given = NONE | {"equity": -0.3, "paths": 333, "seed": seed}
        sampled, full = (metava.stress(book, size=size, **given).iloc[0] for size in (100, 950))
        columns = pd.Index(["fmv", "change", "delta1", "rho30y"])
        scores.append((sampled - full)[columns] / sampled[columns + "_se"].to_numpy())
        assert sampled["change_se"] < 0.05 * full["change"]
    assert np.abs(np.mean(scores, axis=0)).max() < 0.8
    assert 0.2 < np.std(scores) < 1.1


@pytest.fixture(scope="module")
def large():
    """A tenth of it ends within weeks, on paths of its own."""
    book = metava.read_portfolio(metava.generate(contracts=2500, mix={"MBRP": 1, "DBRP": 1}))
    book.loc[::10, "matDate"] = book["currentDate"] + pd.to_timedelta(40 + book.index % 3, "D")
    return book


def test_the_default_sample_grows_until_its_intervals_are_narrow(large, monkeypatch):
    given = NONE | {"equity": -0.2}
    full, grids = metava.stress(large, size=len(large), **given), [metava.stress(large, **given)]
    monkeypatch.setattr("metava.estimators.stress.grid._pilot", lambda *_: 100)  # Far too few.
    for grid in [*grids, metava.stress(large, **given)]:
        summary, (change, se) = grid.attrs["summary"], grid[["change", "change_se"]].iloc[0]
        assert abs(change - full["change"].item()) < 3 * se
        assert summary["interval"] * se < 0.01 * change
        assert 200 < summary["size"] < len(large) / 2


def test_a_sample_stops_growing_when_the_paths_are_at_fault(large):
    with pytest.warns(metava.MetavaWarning, match="of the largest change.*more --paths"):
        metava.stress(large, paths=64, stream="random", **NONE | {"equity": -0.2})


@pytest.mark.parametrize("by_path", [False, True])
def test_a_rate_shock_moves_given_scenarios(by_path):
    shocks = np.random.default_rng(1).normal(-0.0008, 0.04, (40, 720, 5))

    def world(rate):
        forwards = np.full(720, rate)
        discount = np.tile(np.exp(-forwards.cumsum() / 12), (40, 1)) if by_path else None
        return {
            "market": Market(ZeroCurve(Market().curve.date, [10], [rate])),
            "scenarios": IndexScenarios(np.exp(shocks + rate / 12), forwards, discount),
        }

    grid = metava.stress(INFORCE, equity=0, rates=150, **world(0.02))
    shocked = metava.value(moved(metava.read_portfolio(INFORCE), 0, 150), **world(0.035))
    assert grid["fmv"].item() == pytest.approx(shocked["fmv"].sum())
    assert "own generator" in refusal(metava.stress, INFORCE, volatility=0.01, **world(0.02))


def test_the_command_writes_the_grid_and_tracks_it(cli):
    from mlflow import MlflowClient

    status, out, errors = cli("stress", INFORCE, "-o", "out", "--paths", 33, "--json")
    assert status == 0, errors
    grid, summary = pd.read_csv("out/grid.csv"), json.loads(out)
    assert list(grid)[:9] == [*NONE, "fmv", "fmv_se", "change", "change_se", "delta1", "delta1_se"]
    assert len(grid) == len(summary["grid"]) == 63
    page = Path("out/report.html").read_text()
    assert page.rindex("<img") < page.index("<table")
    client = MlflowClient(f"sqlite:///{Path.cwd()}/.metava/mlflow.db")
    worst = client.get_run(summary["run_id"]).data.metrics["worst.change"]
    assert worst == pytest.approx(grid["change"].max())
    assert {file.path for file in client.list_artifacts(summary["run_id"])} == {
        "by_product.csv",
        "grid.csv",
        "report.html",
    }


@pytest.mark.parametrize("axis", [None, *NONE])
def test_any_grid_has_a_report(cli, axis):
    shocks = NONE | ({axis: -50 if axis == "rates" else 0.2} if axis else {})
    flags = [part for name, move in shocks.items() for part in (f"--{name}", move)]
    status, out, errors = cli("stress", INFORCE, "-o", "out", "--paths", 8, "--no-track", *flags)
    assert status == 0, errors
    assert Path("out/report.html").read_text().count("<img") == bool(axis)
    assert f"{pd.read_csv('out/grid.csv')['fmv'].item():,.0f}" in out
    assert "The equity indices are: US large, US small, International." in out


def test_no_volatility_makes_an_index_an_equity(data):
    given = NONE | {"equity": -0.1, "paths": 2}
    volatile = Market(volatilities=[0.05, 0.2, 0.2, 0.3, 0])
    summary = metava.stress(INFORCE, market=volatile, **given).attrs["summary"]
    assert summary["equity_indices"] == ["US large", "US small", "International"]

    case = data / "cases/low-volatility-equity"
    book, market = pd.read_csv(case / "inforce.csv"), metava.read_market(case / "market.toml")
    message = refusal(metava.stress, book, market=market)
    assert "equity = [" in message and "durations = [" in message
    market = replace(market, equity=[True, False])
    assert "durations = [" in refusal(metava.stress, book, market=market)
    grid = metava.stress(book, market=market, **NONE | {"equity": -0.3})
    fallen = metava.value(book.assign(FundValue1=70_000), market=market)
    assert grid["fmv"].item() == pytest.approx(fallen["fmv"].item())


def test_rates_move_a_bond_index_by_its_duration_whatever_the_equities(data):
    case = data / "cases/low-volatility-equity"
    book = pd.read_csv(case / "inforce.csv").assign(FundValue2=40_000, FundFee2=0.002)
    market = replace(metava.read_market(case / "market.toml"), durations=[0, 17])
    grid = metava.stress(book, market=market, output="out", **NONE | {"rates": 130})
    book["FundValue2"] *= np.exp(-17 * 0.013)
    shocked = metava.value(book, market=market.shifted(130))
    for column in ("fmv", "delta2", "rho10y"):
        assert grid[column].item() == pytest.approx(shocked[column].item())
    assert "Long Treasury (17 years)" in Path("out/report.html").read_text()


def test_a_cluster_gives_the_same_grid():
    book, given = metava.generate(contracts=190), {"size": 100, "paths": 40, "volatility": 0.1}
    local = metava.stress(book, scheduler="local", threads=1, rates=0, **given)
    pd.testing.assert_frame_equal(local, metava.stress(book, rates=0, **given), check_exact=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"equity": [-20, 20]}, "a fall of 20% as -0.2"),
        ({"equity": -1}, "between -0.99"),
        ({"equity": []}, "one or more numbers"),
        ({"equity": np.linspace(-0.5, 0.5, 223)}, "2,007 points, and the limit is 2,000"),
        ({"equity": float("nan")}, "--equity is nan"),
        ({"rates": [-0.01, 0.01]}, "write 1% as 100"),
        ({"volatility": 5}, "5 points as 0.05"),
        ({"volatility": -0.16}, "moved by -0.16"),
        ({"market": Market(equity=[True] * 5)}, "--volatility -0.05, so give those flags smaller"),
        ({"mortality": 0}, "no shock as 1"),
        (
            {"mortality": 10, "market": Market(mortality_multiplier=2)},
            "the market's own multiplier",
        ),
        ({"lapse": -0.4}, "40% fewer lapses as 0.6"),
        ({"lapse": 0.5}, "Nobody in this portfolio lapses"),
        ({"conventions": "dataset"}, "standard conventions"),
        ({"market": Market(equity=[False] * 5)}, "no equity index"),
    ],
)
def test_shocks_that_cannot_be_meant_are_refused(given, message):
    assert message in refusal(metava.stress, INFORCE, **given)


def test_a_workbook_named_like_the_grid_does_not_stop_the_run():
    Path("out").mkdir()
    Path("out/grid.xlsx").touch()
    metava.stress(INFORCE, output="out", paths=64, **NONE)
    assert len(pd.read_csv("out/grid.csv")) == 1
