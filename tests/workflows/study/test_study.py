"""The whole study with one seed, as the command line runs it."""

import contextlib
import io
import json
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import metava
from metava.cli import main
from metava.engine import Engine, Simulation
from metava.reports.benchmark import page as benchmark_page
from metava.reports.study import differences
from metava.reports.study.results import DELTAS
from metava.workflows.study import rerun_cell, run
from metava.workflows.study.cells import run_cell
from metava.workflows.study.portfolios import build_portfolio

TABLES = "1a 1b 1c 3a 3b 4 5 6 7 8 9 10 b12 b13 b14"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    uri, portfolios = f"sqlite:///{folder}/store/mlflow.db", {}

    def kept(name, threads):
        return portfolios.setdefault(name, build_portfolio(name, threads))

    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.setattr(run, "build_portfolio", kept)
        flags = ["--seeds", "1", "--json", "--tracking-uri", uri]
        assert main(["study", "-o", str(folder / "out"), *flags]) == 0
    options = {"float_precision": "round_trip"}
    tables = {path.stem: pd.read_csv(path, **options) for path in folder.glob("out/*.csv")}
    return SimpleNamespace(summary=json.loads(out.getvalue()), uri=uri, **portfolios, **tables)


def test_summary(study):
    assert study.summary["basis"]["valuation_date"] == "2014-01-01"
    assert "Basis: valued on 2014-01-01" in Path(study.summary["report"]).read_text()
    assert [finding["holds"] for finding in study.summary["findings"]] == [True] * 3
    assert [match["holds"] for match in study.summary["matches"]] == [True, False, False, False]
    assert "3,203, has the other sign than Table 3's" in study.summary["matches"][1]["evidence"]
    assert study.summary["valuation_cpu_seconds"] == study.first.cpu_seconds > 0
    assert next(iter(study.summary)) == "control_totals"
    assert study.summary["control_totals"]["contracts"] == 10_000


def test_the_report_has_every_table_and_figure(study):
    page = Path(study.summary["report"]).read_text("utf-8")
    for number in TABLES.split():
        assert f"table_{number}.csv" in page
        assert getattr(study, f"table_{number}").notna().all(axis=None)
    figures = re.findall(r'<img alt="Figures? (\S+?)\.? ', page)
    assert figures == ["1(a)", "1(b)", "2", "3", "5", "4", "12", "11", "B.19", "B.18"]
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))
    assert "quick run" in page


def test_tables_1_and_4_are_the_papers_and_table_3_is_the_released_pricers(study):
    for table in (study.table_1a, study.table_4):
        assert table["ours"].equals(table["published"])
    for table in (study.table_1b, study.table_1c):
        assert table["ours"].tolist() == pytest.approx(table["published"], rel=2e-6, abs=0.005)
    means = study.table_3a.query("statistic == 'mean'")["ours"].tolist()
    assert means == pytest.approx([-10973.99, -7010.53, -8124.41, -7882.60, -6124.22], abs=0.1)


def test_the_bound_on_table_3_is_what_the_engine_charges(study):
    contracts, bound = study.first.contracts, study.table_3_bound.set_index("recordID")
    others = contracts.filter(regex="^FundValue").drop(columns="FundValue5")
    suspects = contracts[(others == 0).all(axis=1)].set_index("recordID", drop=False)
    assert sorted(bound.index) == sorted(suspects.index)
    engine = Engine(Simulation.of(conventions="study", greeks="none"))
    values = engine.value(suspects.reset_index(drop=True)).values.set_index("recordID")
    np.testing.assert_allclose(values["risk_charge"] / bound["charges"], 1, rtol=2e-3)
    assert (bound["ceiling"] > values["risk_charge"][bound.index]).all()
    assert bound["ceiling"].max() < 85_564
    page = Path(study.summary["report"]).read_text("utf-8")
    assert bound["charges"].max() == pytest.approx(46_000, abs=500)
    assert "more than about 46,000" in page and "negative benefit" in page


@pytest.mark.parametrize(("column", "change"), [("gmmbAmt", lambda x: x * 1.0001), ("gender", "F")])
def test_other_contracts_would_not_be_called_a_match(study, column, change):
    variables = study.first.variables
    changed = variables.assign(
        **{column: change(variables[column]) if callable(change) else change}
    )
    contracts, *_ = differences.compare(
        replace(study.first, variables=changed), study.fits, study.scores
    )
    assert contracts.holds is False


def test_the_second_portfolio_has_its_mix(study):
    shares = study.second.variables["productType"].value_counts(normalize=True).to_dict()
    assert shares == pytest.approx({"DBRP": 0.2, "MB": 0.1, "WB": 0.2, "WBSU": 0.5}, abs=0.015)


def test_copulas_add_the_noise_that_theory_expects(study):
    drawn = study.scores.query("model != 'marginals'")
    ratios = drawn["excess_mse"] / drawn["expected_excess_mse"]
    assert ratios.median() == pytest.approx(1, abs=0.2)


def test_the_marginals_are_the_papers_uncapped_log_linear_model(study):
    portfolio = study.first
    predicted = run_cell(portfolio, 160, 0).predictions["marginals"]
    design = pd.get_dummies(portfolio.features).to_numpy(float)
    for delta, guess in zip(DELTAS, predicted.T, strict=True):
        held = portfolio.deltas[delta].to_numpy() != 0
        logs = np.log(-guess[held] * portfolio.weights[held])
        assert np.abs(design[held] @ np.linalg.lstsq(design[held], logs)[0] - logs).max() < 1e-8
        assert not guess[~held].any()


def test_a_cell_reruns_from_its_mlflow_record(study, monkeypatch):
    from mlflow import MlflowClient

    client = MlflowClient(study.uri)
    parent = client.get_run(study.summary["run_id"]).info
    assert "report.html" in [file.path for file in client.list_artifacts(parent.run_id)]
    query = f"tags.mlflow.parentRunId = '{parent.run_id}'"
    cells = {cell.info.run_name: cell for cell in client.search_runs([parent.experiment_id], query)}
    assert len(cells) == 3
    record = cells["second, 320, seed 0"].data
    assert record.tags["rerun"].endswith("rerun_cell('second', 320, 0)")
    assert record.tags["rerun"].startswith("from metava.workflows.study import rerun_cell;")
    assert (record.params["generate.mix.WBSU"], record.params["value.paths"]) == ("0.5", "1000")

    monkeypatch.setattr(run, "build_portfolio", lambda name: getattr(study, name))
    cell = rerun_cell(
        record.params["portfolio"], *(int(record.params[k]) for k in ("size", "seed"))
    )
    assert cell.representatives.tolist() == json.loads(record.params["representatives"])
    for row in cell.scores.itertuples():
        assert record.metrics[f"{row.model}.{row.delta}.mse"] == row.mse
    assert record.metrics["t.df"] == cell.fits.set_index("copula").loc["t", "df"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "out", "--seeds", 0], "seeds must be a whole number from 1"),
        (["-o", "out", "--threads", 0], "threads must be between"),
        (["-o", "file"], "Choose another folder"),
    ],
)
def test_bad_flags_are_refused_before_any_work(cli, tmp_path, flags, message):
    (tmp_path / "file").touch()
    code, out, err = cli("study", *flags)
    assert (code, out) == (2, "") and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_the_benchmarks_task_gives_the_same_figures(study, monkeypatch):
    monkeypatch.setattr(benchmark_page, "write_page", lambda path, *_: path.touch())
    Path("task.toml").write_text(
        'task = "copula-study"\nmodels = ["gamma", "copula-t"]\nsizes = [160]\nseeds = 1'
    )
    result = metava.benchmark("task.toml", "out", threads=1)
    assert result.task["matches"]
    cells = result.cells.replace({"gamma": "marginals", "copula-t": "t"})
    ours = cells.set_index(["model", "target"])[["pe", "mse", "ccc"]]
    theirs = study.scores.query("portfolio == 'first' and size == 160")
    theirs = theirs.set_index(["model", "delta"]).loc[ours.index, ours.columns]
    assert len(ours) == 10
    np.testing.assert_allclose(ours, theirs, rtol=1e-7)
