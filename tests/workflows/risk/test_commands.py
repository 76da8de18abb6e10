import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.risk.capital import CapitalConfig
from metava.risk.static_hedge import StaticHedgeConfig
from metava.workflows.risk import run_capital, run_portfolio, run_static_hedge


def written(folder="out"):
    return sorted(path.stem for path in Path(folder).iterdir())


def test_capital_prints_both_analytical_splits_unrounded(cli):
    Path("few.toml").write_text("paths = 20_000")
    code, out, _ = cli(
        "risk", "capital", "--config", "few.toml", "-o", "out", "--json", "--no-track"
    )
    found = json.loads(out)["analytical"]
    assert code == 0
    assert found["capital"] == pytest.approx(0.0149922429, abs=1e-10)
    assert found["interest_first"]["survival"] == pytest.approx(0.0025741376, abs=1e-10)
    assert found["survival_first"]["survival"] == pytest.approx(0.0002281749, abs=1e-10)
    assert written() == ["calibration", "capital", "methods", "report", "sensitivities"]
    assert "paper 0.00000447" in Path("out/report.html").read_text()


def test_other_capital_settings_are_tracked_and_not_compared_with_the_paper(data, tmp_path):
    from mlflow import MlflowClient

    uri = f"sqlite:///{tmp_path}/runs.db"
    result = run_capital("out", data / "formats" / "capital-v1.toml", track=uri)
    assert result.summary["survival_sd"] == pytest.approx(0.2 * 0.012 / 2.58)
    assert "Against the paper" not in result.report.read_text()
    client = MlflowClient(uri)
    logged = client.get_run(result.run_id).data
    assert logged.params["correlation"] == "0.25"
    assert logged.metrics["analytical.capital"] == result.summary["analytical"]["capital"]
    assert len(client.list_artifacts(result.run_id)) == 5


def test_a_thin_tail_earns_a_warning():
    with pytest.warns(metava.MetavaWarning, match="only 5 of the 1,000"):
        run_capital("out", CapitalConfig(paths=1000))


def test_published_values_stand_only_beside_the_papers_cases():
    charges = {"written": 0.0025, "mine": 0.001}
    config = StaticHedgeConfig(paths=200, guaranteed_rates=(0.02, 0.03), charges=charges)
    values = run_static_hedge("out", config).tables["values"]
    papers = (values["charge"] == "written") & (values["guaranteed_rate"] == 0.02)
    assert values["cost_published"].notna().equals(papers)
    assert values["cost_published"].iloc[0] == 52_140
    assert written() == ["basket", "models", "report", "values"]


def test_the_static_hedge_opens_on_its_answer(cli):
    Path("c.toml").write_text("version = 1\npaths = 400\nguaranteed_rates = [0.02, 0.014]")
    out = cli("risk", "static-hedge", "--config", "c.toml", "-o", "out", "--no-track")[1]
    values, page = pd.read_csv("out/values.csv"), Path("out/report.html").read_text()
    costs = values.query("charge == 'written' and guaranteed_rate == 0.02")["cost"] / 1e6
    answer = f"{costs.min():.2f} to {costs.max():.2f} million"
    assert answer in out.splitlines()[0]
    assert page.index(answer) < page.index("<img") < page.index("<table")
    assert re.search(r"Fund, A, rebalanced .* o-+\|-*x", out)  # From a loss to a gain.


def test_a_stored_static_hedge_configuration_opens(data):
    result = run_static_hedge("out", data / "formats" / "static-hedge-v1.toml")
    values = result.tables["values"]
    assert list(values["model"]) == ["fund", "assets", "assets"]
    np.testing.assert_allclose(values["cost"], values["cost"][0])  # One asset, one variance.
    assert "Against the paper" not in result.report.read_text()


def test_static_hedge_fits_a_history(cli, examples):
    config = shutil.copy(examples / "static-hedge.toml", ".")
    Path("history.csv").write_text((examples / "history.csv").read_text().upper())
    code, out, _ = cli("risk", "static-hedge", "--config", config, "-o", "out", "--no-track")
    assert code == 0
    assert "Fund, growth, not rebalanced" in out
    models = pd.read_csv("out/models.csv", index_col=["model", "series"]).loc["Assets"]
    history = pd.read_csv(examples / "history.csv")
    assert models.loc["US large", "mean"] == pytest.approx(np.log1p(history["US large"]).mean())
    assert not models.loc["US large"].filter(like="phi").any()


def test_a_history_that_says_log_returns_is_refused_until_the_settings_do(cli, examples):
    config = (examples / "static-hedge.toml").read_text().replace("4000", "400")
    logs = np.log1p(pd.read_csv(examples / "history.csv", index_col="month"))
    Path("history.csv").write_text("Monthly log returns\n" + logs.to_csv())
    Path("c.toml").write_text(config)
    code, _, err = cli("risk", "static-hedge", "--config", "c.toml", "-o", "out", "--no-track")
    assert code == 2 and "Set log_returns = true" in err and not Path("out").exists()
    Path("c.toml").write_text(config.replace("# log_returns", "log_returns"))
    run_static_hedge("out", "c.toml")
    models = pd.read_csv("out/models.csv", index_col=["model", "series"]).loc["Assets"]
    assert models.loc["US large", "mean"] == pytest.approx(logs["US large"].mean())


def test_a_history_with_a_yearly_yield_is_refused(cli, examples):
    config = shutil.copy(examples / "static-hedge.toml", ".")
    history = pd.read_csv(examples / "history.csv")
    history["Money market"] *= 12
    history.to_csv("history.csv", index=False)
    code, _, err = cli("risk", "static-hedge", "--config", config, "-o", "out", "--no-track")
    assert code == 2 and "divide it by 12" in err and not Path("out").exists()


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("capital", "corelation = 0.5", "Did you mean 'correlation'"),
        ("capital", "version = 2", "Upgrade"),
        ("static-hedge", "allocations = { A = [0.5, 0.4, 0.2] }", "add up to 1.1"),
        ("static-hedge", "assets = { mean = [0, 0], phi = [[1, 0], [0, 0]] }", "2 rows of 2"),
        ("static-hedge", "mortality = 'iam1996-male'\nage = 119", "mortality table"),
        ("static-hedge", "history = {file='history.csv', assets=['a','b','c'], rate='r'}", "'a'"),
    ],
)
def test_bad_settings_exit_with_one_message(cli, examples, command, text, message):
    shutil.copy(examples / "history.csv", ".")
    Path("bad.toml").write_text(text)
    code, _, err = cli("risk", command, "--config", "bad.toml", "-o", "out", "--no-track")
    assert code == 2
    assert message in err
    assert not Path("out").exists()


def test_a_table_never_replaces_an_input(examples):
    shutil.copy(examples / "inforce.csv", "allocation.csv")
    with pytest.raises(metava.InputError, match=r"allocation\.csv"):
        run_portfolio("allocation.csv", ".")


def test_a_portfolios_shortfall_is_shared_among_its_products(cli, examples):
    inforce = examples / "inforce.csv"
    code, out, _ = cli(
        "risk", "portfolio", inforce, "--paths", 200, "-o", "out", "--json", "--no-track"
    )
    summary = json.loads(out)
    assert (code, summary["measure"], summary["stream"]) == (0, "risk-neutral", "random")
    products = pd.DataFrame(summary["products"]).T
    for name in ("mean", "value_at_risk", "expected_shortfall"):
        assert products[name].sum() == pytest.approx(summary["total"][name])
    assert (products["expected_shortfall"] <= products["standalone"] + 1e-6).all()
    values = metava.value(inforce, stream="random", paths=200, greeks="none")
    fmv = values["fmv"].groupby(metava.read_portfolio(inforce)["productType"].astype(str)).sum()
    np.testing.assert_allclose(products["mean"], fmv[products.index], rtol=1e-5)
    assert "risk-neutral" in Path("out/report.html").read_text()


def test_chunks_that_hold_different_products_add_up(examples, monkeypatch):
    whole = run_portfolio(examples / "inforce.csv", paths=200).tables["losses"]
    monkeypatch.setattr("metava.workflows.risk.portfolio.chunk_rows", lambda _: 37)
    pieces = run_portfolio(examples / "inforce.csv", paths=200).tables["losses"]
    pd.testing.assert_frame_equal(pieces, whole, rtol=1e-4, atol=1)


def test_sobol_paths_get_no_standard_errors(examples):
    with pytest.warns(metava.MetavaWarning, match="not independent"):
        result = run_portfolio(examples / "inforce.csv", stream="sobol", paths=256)
    assert result.tables["allocation"].filter(like="_se").isna().all(axis=None)
    assert result.report is None
