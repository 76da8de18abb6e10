"""Runs each script in pipelines/ at a small size, in this process."""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import metava

PIPELINES = Path(__file__).parent.parent / "pipelines"

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")


@pytest.fixture
def run(request, tmp_path_factory, monkeypatch, capsys):
    """Run the script that the test is named after, and return what it printed."""
    # One store for all, because making one takes seconds.
    store = tmp_path_factory.getbasetemp() / "pipelines" / "mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{store}")
    script = PIPELINES / f"{request.node.name.removeprefix('test_')}.py"

    def run_script(*args):
        monkeypatch.setattr(sys, "argv", [str(script), *map(str, args)])
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out

    return run_script


def test_every_script_has_a_test():
    assert {f"test_{path.stem}" for path in PIPELINES.glob("*.py")} <= set(globals())


@pytest.mark.slow
def test_benchmark_metamodels(run):
    printed = run("--contracts", 760, "--size", 76, "--seeds", 1, "-o", "out")
    board = pd.read_csv("out/leaderboard.csv")
    assert len(board) == 7  # Three models by two samplers, and fewer-paths: none failed.
    assert len(board.query("model == 'extra-trees' and sampler == 'spread'")) == 1
    assert board.query("model == 'auto'")["ccc"].min() > 0.98
    assert "extra-trees" in printed


@pytest.mark.slow
def test_copula_study(run):
    printed = run("out", "--seeds", 1)
    assert "No copula improves on the marginals: True" in printed
    scores = pd.read_csv("out/scores.csv").query("portfolio == 'first' and model == 'marginals'")
    medians = re.findall(r"delta\d +\S+ +(\S+)", printed)
    assert list(map(float, medians)) == pytest.approx(list(scores["pe"]), abs=5e-4)


def test_daily_greeks(run, examples):
    book = metava.read_portfolio(examples / "inforce.csv").head(12)
    book.to_parquet("in.parquet")
    given = "in.parquet", "out", "--paths", 64, "--hedges", examples / "hedges.toml"
    printed = run(*given)
    greeks = pd.read_parquet("out/greeks.parquet")
    by_product = pd.read_csv("out/by_product.csv").groupby("column")["value"].sum()
    assert by_product["delta1"] == pytest.approx(greeks["delta1"].sum())
    assert f"{greeks['fmv'].sum():.0f}" in printed
    again = metava.predict("out/model.metava", book)
    assert again["fmv"].to_numpy() == pytest.approx(greeks["fmv"].to_numpy())
    assert Path("out/report.html").is_file()

    Path("now.toml").write_text("version = 1")
    given += "--moves", -0.05, 0, 0, 0, 0, "--now", "now.toml"
    printed = run(*given)
    assert "swap10y" in printed
    falls = [1 - 0.05 * weights[0] for weights in metava.Market().fund_map]
    book.assign(**book.filter(like="FundValue") * falls).to_parquet("next.parquet")
    run(*given, "--next", "next.parquet")
    lines = pd.read_csv("out/why/lines.csv", index_col="line")["amount"]
    repriced = float(re.search(r"^fmv +(\S+)", printed, re.M)[1])
    assert repriced - lines["opening"] == pytest.approx(lines["index1"], rel=0.1)


def test_economic_capital(run):
    printed = run("out", "--paths", 4000)
    capitals = [float(figure) for figure in re.findall(r"the capital is (\d\.\d+)", printed)]
    assert len(capitals) == 4
    assert capitals == sorted(set(capitals), reverse=True)
    assert capitals[1] == round(pd.read_csv("out/capital.csv")["capital"][0], 5)


def test_portfolio_risk(run, examples):
    printed = run(examples / "inforce.csv", "out")
    rows = re.findall(r"^[A-Z]{4} +(\S+)% +(\S+)% +(\S+)%$", printed, re.M)
    shares = pd.DataFrame(rows).astype(float)
    assert list(shares.sum()) == pytest.approx([100] * 3, abs=0.5)
    *products, total = pd.read_csv("out/allocation.csv")["expected_shortfall"]
    assert list(shares[0]) == pytest.approx([100 * part / total for part in products], abs=0.05)


def test_shapley_allocation(run):
    printed = run("out", "--outer-paths", 200, "--years", 2)
    for strategy in ("unhedged", "hedged"):
        table = pd.read_csv(f"out/{strategy}.csv")
        tails = table.query("measure == 'expected_shortfall' and source == 'total'")
        assert list(tails["contract"]) == ["75% guarantee", "100% guarantee"]
        assert tails["value"].is_monotonic_increasing
        assert str(round(tails["value"].iloc[-1], 4)) in printed


def test_static_hedge(run, examples):
    _, *rows, _ = run("out", "--config", examples / "static-hedge.toml").splitlines()
    values = pd.read_csv("out/values.csv")
    relief = (values["hedged_cvar"] - values["unhedged_cvar"]) / values["cost"]
    ranked = [float(row.split()[-1]) for row in rows]
    assert ranked == pytest.approx(list(relief.nlargest(8)), abs=5e-4)


def test_hedge_frequency(run, examples, monkeypatch):
    for name, value in {"_FEWEST_DRAWS": 512, "_USUAL_DRAWS": 1}.items():  # Small samples will do.
        monkeypatch.setattr(f"metava.estimators.hedge.nodes.{name}", value)
    printed = run(examples / "inforce.csv", "out", "--outer", 40, "--years", 1, "--check", 0)
    spreads = {row.split()[0]: float(row.split()[2]) for row in printed.splitlines()[1:]}
    assert spreads["unhedged"] > spreads["year"] > spreads["quarter"] > spreads["month"]
    assert spreads["month"] == pytest.approx(pd.read_csv("out/month/paths.csv")["delta"].std())
