import hashlib
import json
import os
import pickle
import shutil
import sys
import threading
import time
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge

import metava
from metava.compute import plugins
from metava.engine import Simulation
from metava.errors import InputError, MetavaWarning
from metava.io.config import read_config
from metava.market import IndexScenarios
from metava.models.structural.model import StructuralModel
from metava.reports.benchmark import files
from metava.reports.benchmark import page as drawn
from metava.workflows.benchmark import (
    Experiment,
    PortfolioSource,
    SimulationSettings,
    cells,
    run,
    run_benchmark,
)
from metava.workflows.benchmark.cache import Cache
from metava.workflows.benchmark.identity import object_hash
from metava.workflows.benchmark.tasks import TASKS, Task
from tests.conftest import ROOT

SIMULATION = {"stream": "random", "paths": 64}
SMALL = Experiment(
    models=("linear",),
    sizes=(60,),
    seeds=(0,),
    fewer_paths=(32,),
    portfolio=PortfolioSource(contracts=190),
    simulation=SimulationSettings(**SIMULATION),
)
MEASURES = ["pe", "mse", "ccc", "r2"]


@pytest.fixture(autouse=True)
def _blank_page(request, monkeypatch):
    """Drawing is slow, so only the tests that ask for `page` have it done."""
    if "page" not in request.fixturenames:
        monkeypatch.setattr(drawn, "write_page", lambda path, *_: path.touch())


@pytest.fixture
def page():
    return Path("out/report.html")


def small(output="out", own=None, **changes):
    return run_benchmark(replace(SMALL, **changes), output, threads=1, **own or {})


def first_rows(features, size, *, seed):
    return np.arange(size) * 3


class Broken(Ridge):
    def fit(self, X, y):
        raise RuntimeError("<b>no fit</b>")


def test_a_cell_scores_what_a_user_would_get():
    result = small(models=("linear", "fewer-paths"), seeds=(4,), targets=("fmv", "delta2"))
    portfolio = metava.generate(contracts=190)
    truth = metava.value(portfolio, **SIMULATION)
    options = {"model": "linear", "sampler": "random", "size": 60, "design_seed": 4, "score": True}
    scored = metava.estimate(portfolio, **options, **SIMULATION).attrs["summary"]["score"]
    fewer = metava.value(portfolio, stream="random", paths=32, seed=1 + 1 + 4)
    wanted = {"linear": pd.DataFrame(scored).T, "fewer-paths": metava.score(truth, fewer)}
    scores = result.cells.set_index(["model", "target"])[MEASURES]
    for model, expected in wanted.items():
        expected = expected.loc[["fmv", "delta2"], MEASURES]
        assert scores.loc[model].to_numpy() == pytest.approx(expected.to_numpy())


def test_a_constant_gets_no_credit_for_its_representatives_but_in_the_total():
    def most(features, size, *, seed):
        return np.arange(size)

    portfolio, constant = metava.generate(contracts=190), DummyRegressor()
    own = {"samplers": {"most": most}, "models": {"constant": constant}}
    cell = small(own=own, samplers=(), models=(), sizes=(150,)).cells.iloc[0]
    guess = metava.estimate(
        portfolio, model=constant, sampler=most, size=150, score=True, **SIMULATION
    )
    truth, guessed = metava.value(portfolio, **SIMULATION)["fmv"], guess["fmv"]
    np.testing.assert_allclose(guessed[:150], truth[:150])
    np.testing.assert_allclose(guessed[150:], truth[:150].mean())
    mse = ((guessed - truth)[150:] ** 2).mean()
    right = {"pe": guessed.sum() / truth.sum() - 1, "mse": mse, "ccc": 0}
    right["r2"] = 1 - mse / truth[150:].var(ddof=0)
    for scores in (cell[MEASURES].to_dict(), guess.attrs["summary"]["score"]["fmv"]):
        assert scores == pytest.approx(right, abs=1e-9) and scores["r2"] <= 0


def test_auto_is_the_two_fidelity_model():
    settings = SimulationSettings(stream="random", paths=256)
    board = small(models=("linear", "auto"), simulation=settings).leaderboard
    assert list(board["model"]) == ["auto", "linear"]
    assert board["ccc"][0] > 0.98


def test_the_leaderboard_summarises_the_grid_and_the_rival_runs_once_a_seed(page):
    result = small(
        samplers=("random", "hkmeans"),
        models=("linear", "fewer-paths"),
        sizes=(60, 80),
        seeds=(0, 1, 2),
    )
    assert result.cells["model"].value_counts().to_dict() == {"linear": 12, "fewer-paths": 3}
    board = result.leaderboard
    assert board["size"].tolist() == [60] * 3 + [80] * 3
    assert board.groupby("size")["mse"].is_monotonic_increasing.all()
    assert set(board["rank"]) == {1} and "at least 7 seeds, not 3" in page.read_text()
    (line,) = board.query("sampler == 'random' and size == 80").to_dict("records")
    errors = result.cells.query("sampler == 'random' and size == 80")["pe"].abs()
    assert [line["abs_pe_min"], line["abs_pe"], line["abs_pe_max"]] == sorted(errors)
    assert pd.read_csv("out/leaderboard.csv")["ccc"].tolist() == pytest.approx(
        board["ccc"].tolist()
    )
    html = page.read_text()
    assert all(text in html for text in ("data:image/png", "Gan (2018)", f"{line['ccc']:.5f}"))
    assert Path("out/error-by-size-fmv.pdf").read_bytes().startswith(b"%PDF")
    assert {file.name for file in Path("out").glob("*.*")} == {page.name, *files.names(["fmv"])}
    assert result.plot().axes[0].get_xlabel() == "Labels"
    assert result.plot("fmv", by="time")._repr_png_().startswith(b"\x89PNG")
    assert "linear / hkmeans" in result._repr_html_()


def test_a_selection_is_made_once_and_charged_to_every_model(monkeypatch):
    calls = []

    def slow(features, size, *, seed):
        calls.append(seed)
        return first_rows(features, size, seed=seed)

    monkeypatch.setattr(time, "process_time", lambda: 100.0 * len(calls))
    own = {"samplers": {"slow": slow}, "models": {"ridge": Ridge()}}
    table = small(own=own, samplers=(), seeds=(5, 6)).cells
    assert calls == [5, 6]
    assert table["seconds"].tolist() == table["selection_seconds"].tolist() == [100] * 4


def test_each_track_is_ranked_apart_and_noise_is_a_tie():
    class Simulates(StructuralModel):
        labels_only = False

    twin = {"name": "linear", "label": "twin"}
    models = ("linear", twin, "sklearn.dummy:DummyRegressor", "fewer-paths")
    result = small(models=models, sizes=(95,), seeds=9)
    board = pd.read_csv("out/leaderboard.csv")
    assert board[["model", "rank", "tied"]].to_numpy().tolist() == [
        ["fewer-paths", 1, False],
        ["linear", 1, True],
        ["twin", 1, True],
        [models[2], 3, False],
    ]
    assert "=1 & twin / random" in Path("out/leaderboard.tex").read_text()
    assert len(result.pairs) == 6 and result.pairs["p"].min() == pytest.approx(6 / 2**8)
    _, entries = run.enter(replace(SMALL, models=("structural", "guided")), {}, {"x": Simulates()})
    assert [*map(entries.track, entries.models)] == ["closed-forms", "simulating", "simulating"]


def test_pairs_products_and_weights_are_what_a_user_would_work_out():
    def most(features, size, *, seed):
        return np.arange(size) * 2, np.arange(size) / 10

    portfolio = metava.generate(contracts=190)
    truth = metava.value(portfolio, **SIMULATION)["fmv"]
    options = {"model": "linear", "size": 60, **SIMULATION}
    errors = [
        metava.estimate(portfolio, sampler=sampler, **options)["fmv"] - truth
        for sampler in (most, first_rows)
    ]
    small(own={"samplers": {"b": first_rows}}, samplers=())  # So that one comes from the cache.
    result = small(own={"samplers": {"a": most, "b": first_rows}}, samplers=())
    labelled = np.union1d(np.arange(60) * 2, np.arange(60) * 3)
    ratio = (errors[0].drop(labelled) ** 2).mean() / (errors[1].drop(labelled) ** 2).mean()
    (pair,) = pd.read_csv("out/pairs.csv").to_dict("records")
    assert [*pair] == ["target", "size", "first", "second", "ratio", "low", "high", "p"]
    assert pair["ratio"] == pytest.approx(ratio if pair["first"] == "linear / a" else 1 / ratio)
    assert (result.reused, pair["low"], pair["high"], pair["p"]) == (1, 0, np.inf, 1)
    squares = errors[0].drop(np.arange(60) * 2) ** 2
    by_product = squares.groupby(portfolio["productType"].astype(str)).mean()
    products = result.products.query("sampler == 'a'").set_index("product")["mse"]
    assert products.to_dict() == pytest.approx(by_product.to_dict())
    weighted = truth[:120:2] @ np.arange(60) / 10 / truth.sum() - 1
    assert result.cells["weighted_pe"].tolist() == pytest.approx([weighted, np.nan], nan_ok=True)


def test_coverage_is_that_of_an_estimates_own_intervals():
    portfolio = metava.generate(contracts=190)
    truth = metava.value(portfolio, **SIMULATION)["delta2"]
    options = {"model": "structural", "size": 60, "targets": ["delta2"], **SIMULATION}
    guess = metava.estimate(portfolio, sampler="active", **options)
    result = small(models=("structural", "linear"), samplers=("active",), targets=("delta2",))
    (line,) = result.coverage.to_dict("records")
    held = ((guess["delta2"] - truth).abs() <= 1.96 * guess["delta2_se"])[guess["delta2_se"] > 0]
    low, high = metava.totals(guess).loc["delta2", ["low", "high"]]
    assert line["contracts"] == pytest.approx(held.mean())
    assert line["totals"] == (low <= truth.sum() <= high)
    assert line["half_width"] == pytest.approx((low - high) / 2 / truth.sum())


def test_options_reach_the_model_as_they_are_written():
    trees = "sklearn.ensemble:ExtraTreesRegressor"
    table = f'{{ name = "{trees}", n_estimators = 5, max_features = 1.0, label = "all" }}'
    text = SMALL.to_toml().replace('["linear"]', f"[{table}]")
    Path("trees.toml").write_text(text)
    own = {"same": ExtraTreesRegressor(5, max_features=1.0), "one": ExtraTreesRegressor(4)}
    mse = run_benchmark("trees.toml", "out", models=own, threads=1).cells["mse"]
    assert mse[0] == mse[1] != mse[2]


def greedy(features, size, *, seed, labels):
    return len(labels) + np.arange(25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"own": {"samplers": {"mine": greedy}}}, "mine overspent its budget of 60.*25.*after 50"),
        ({"models": ({"name": "sklearn.svm:SVR", "kernel": "rfb"},)}, "in a trial.*'rbf'.*'rfb'"),
        ({"samplers": ({"name": "active", "rounds": 1},)}, "rounds must be a whole number"),
    ],
)
def test_a_trial_finds_a_slip_before_the_full_run(changes, message):
    with pytest.raises(InputError, match=message):
        small(**changes)
    assert not list(Path().iterdir())


def test_a_task_checks_its_labels_and_a_rerun_leaves_no_stale_figure(monkeypatch, page):
    total = metava.value(metava.generate(contracts=190), **SIMULATION)["fmv"].sum()
    task = Task("classic", 7, SMALL.portfolio, SMALL.simulation, {"fmv": total * 1.001})
    monkeypatch.setitem(TASKS, "classic", task)
    Path("out").mkdir()
    for name in ("delta2", "mine"):
        Path(f"out/error-by-size-{name}.pdf").touch()
    with pytest.warns(MetavaWarning, match="not the labels of version 7"):
        assert not small(task="classic").task["matches"]
    assert "Labels differ" in page.read_text() and "classic, version 7" in page.read_text()
    assert {file.stem[14:] for file in Path("out").glob("*size*")} == {"fmv", "mine"}
    with pytest.raises(InputError, match="either task or --behaviour"):
        small(task="classic", own={"behaviour": "typical"})


def test_cells_on_other_cores_give_the_same_scores_warnings_and_failures():
    home = os.getpid()

    def noisy(features, size, *, seed):
        if os.getpid() != home:
            Path("taken").touch()
        warnings.warn(f"seed {seed}", stacklevel=1)
        return np.arange(size) * 3 + seed + sklearn.get_config()["assume_finite"]

    experiment = replace(SMALL, models=("kriging", "gamma", "fewer-paths"), seeds=(0, 1, 2))
    tables = []
    for threads in (1, 2):
        with pytest.warns(MetavaWarning, match="6 of 15 cells failed") as caught:
            own = {"samplers": {"mine": noisy}, "threads": threads}
            with sklearn.config_context(assume_finite=True):  # It must reach the other process.
                tables.append(run_benchmark(experiment, f"out{threads}", **own).cells)
        assert len(caught) == 1
    assert Path("taken").exists()
    same = [name for name in tables[0] if "seconds" not in name]
    pd.testing.assert_frame_equal(tables[0][same], tables[1][same], check_exact=True)


def test_a_cell_starts_no_processes_of_its_own():
    def parallel(features, size, *, seed):
        assert joblib.Parallel(n_jobs=2)([joblib.delayed(os.getpid)()]) == [os.getpid()]
        return np.arange(size) * 3

    assert small(own={"samplers": {"mine": parallel}}, models=("linear",)).failed == 0


@pytest.mark.parametrize("step", [3, threading.Lock()], ids=["changed", "unpicklable"])
@pytest.mark.slow
def test_code_that_another_process_would_not_have_gives_the_same_scores(step):
    Path("stepped.py").write_text(
        "STEP = 2\n"
        "def choose(features, size, *, seed):\n"
        "    return [(2 if STEP == 2 else 3) * row for row in range(size)]"
    )
    sys.modules.pop("stepped", None)
    plugins.load("stepped:choose").__globals__["STEP"] = step
    experiment = replace(SMALL, samplers=("stepped:choose",), seeds=(0, 1))
    scores = run_benchmark(experiment, "two", threads=2).cells["mse"]
    expected = small(own={"samplers": {"mine": first_rows}}, samplers=()).cells["mse"][0]
    assert scores.tolist() == [expected] * 2


def test_a_rerun_computes_only_what_is_new(monkeypatch):
    first = small()
    monkeypatch.setattr(run, "value_all", None)
    second = small(seeds=(0, 1))
    assert (second.computed, second.reused) == (1, 1)
    pd.testing.assert_frame_equal(second.cells[:1], first.cells)
    assert small("elsewhere", own={"cache": "out/cache"}).reused == 1


def test_the_cache_goes_by_content():
    portfolio = metava.generate(contracts=190)
    portfolio.to_parquet("inforce.parquet")
    from_file = PortfolioSource(file=Path("inforce.parquet"))
    small()
    assert small(portfolio=from_file).reused == 1
    portfolio.loc[7, "gbAmt"] += 1
    portfolio.to_parquet("inforce.parquet")
    Path("market.toml").write_text("[indices]\nvolatilities = [0.2, 0.2, 0.2, 0.05, 0.01]")
    for change in (
        {"portfolio": from_file},
        {"simulation": replace(SMALL.simulation, seed=2)},
        {"simulation": replace(SMALL.simulation, market=Path("market.toml"))},
        {"targets": ("delta1",)},
    ):
        assert small(**change).reused == 0, change


def test_damaged_entries_are_computed_again():
    first = small()
    for path in Path("out/cache").iterdir():
        path.write_bytes(path.read_bytes()[:50])
    second = small()
    assert second.computed == 1
    assert second.cells["mse"][0] == first.cells["mse"][0]


def test_failures_are_recorded_and_tried_again(page):
    own = {"models": {"broken": Broken()}, "samplers": {"few": lambda features, size, seed: [0]}}
    for reused in (0, 1):
        with pytest.warns(MetavaWarning, match="6 of 7 cells failed"):
            result = small(own=own, models=("gamma", "linear", "fewer-paths"), fewer_paths=(64,))
        assert (result.computed, result.reused, result.failed) == (1 - reused, reused, 6)
    errors = " ".join(result.cells["error"].dropna())
    for expected in ("cannot fit fmv", "RuntimeError", "returned 1 rows", "not fewer"):
        assert expected in errors
    assert "&lt;b&gt;no fit" in page.read_text()
    with pytest.raises(InputError, match=r"Every cell failed.*cannot fit fmv"):
        small(models=("gamma",))


def test_warnings_stay_with_their_cell(page):
    def noisy(features, size, *, seed):
        warnings.warn("a loose screw", stacklevel=1)
        return first_rows(features, size, seed=seed)

    result = small(own={"samplers": {"noisy": noisy}}, models=("linear", "sklearn.svm:SVR"))
    warned = result.cells["warnings"].str.contains("loose screw")
    assert warned.tolist() == [False, False, True, True]
    assert "a loose screw" in page.read_text()


def test_plugins_are_reused_until_they_change(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def reused(step, alpha):
        sys.modules.pop("every_nth", None)
        Path("every_nth.py").write_text(
            f"STEP = {step}\n"
            "def choose(features, size, *, seed): return [STEP * row for row in range(size)]"
        )
        own = {"models": {"ridge": Ridge(alpha)}}
        return small(own=own, samplers=("every_nth:choose",)).reused

    assert [reused(3, 1.0), reused(3, 1.0), reused(3, 2.0), reused(2, 2.0)] == [0, 2, 1, 0]


def test_hashes_follow_closures_and_methods_and_give_up_on_the_unhashable():
    def closure(offset):
        return lambda features, size, seed: np.arange(size) + offset

    def regressor(source):
        space = {"Ridge": Ridge, "__name__": "notebook"}
        exec(f"class Mine(Ridge):\n def predict(self, X): return {source}", space)
        return space["Mine"]()

    assert object_hash(closure(1)) == object_hash(closure(1)) != object_hash(closure(2))
    assert object_hash(cache(closure(1))) != object_hash(cache(closure(2)))
    hashes = [object_hash(regressor(f"super().predict(X) * {k}")) for k in (1, 1, 2)]
    assert hashes[0] == hashes[1] != hashes[2]
    assert object_hash(closure(row for row in ())) is None


def test_a_copy_for_another_process_has_the_same_hash():
    forest = ExtraTreesRegressor()
    assert object_hash(pickle.loads(pickle.dumps(forest))) == object_hash(forest)


def test_fewer_paths_of_given_scenarios_are_a_random_subset():
    factors = np.broadcast_to(1 + np.arange(96)[:, None, None] / 1e4, (96, 360, 5)).copy()
    simulation = Simulation.of(scenarios=IndexScenarios(factors, np.full(360, 0.01)))
    kept = [
        set(cells.with_fewer_paths(simulation, 32, seed).scenarios.factors[:, 0, 0])
        for seed in (0, 1)
    ]
    assert len(kept[0]) == 32
    assert kept[0] != kept[1]
    assert kept[0] < set(factors[:, 0, 0])


def test_each_cell_is_a_child_run_that_can_be_rerun(tmp_path):
    from mlflow import MlflowClient

    uri = f"sqlite:///{tmp_path}/runs.db"
    with pytest.warns(MetavaWarning):
        models = {"name": "kriging", "variogram": "spherical"}, "gamma", "fewer-paths"
        result = small(own={"track": uri}, models=models)
    client = MlflowClient(uri)
    parent = client.get_run(result.run_id)
    query = f"tags.mlflow.parentRunId = '{result.run_id}'"
    children = {
        child.data.params["model"]: child
        for child in client.search_runs([parent.info.experiment_id], query)
    }
    statuses = {model: child.info.status for model, child in children.items()}
    assert statuses == {"kriging": "FINISHED", "gamma": "FAILED", "fewer-paths": "FINISHED"}
    kept = {file.path for file in client.list_artifacts(result.run_id)}
    assert kept >= {"report.html", "market.json", "pairs.csv", "leaderboard.tex"}
    market = Path(client.download_artifacts(result.run_id, "market.json")).read_bytes()
    first = children["kriging"]
    assert hashlib.sha256(market).hexdigest()[:16] == first.data.params["valuation.market_hash"]
    assert sorted(first.data.params)[:5] == ["model", "options", "sampler", "seed", "size"]
    assert json.loads(first.data.params["options"]) == {"variogram": "spherical"}
    assert first.data.metrics["fmv.abs_pe"] == abs(first.data.metrics["fmv.pe"])
    (portfolio,) = first.inputs.dataset_inputs
    assert first.data.params["valuation.input_hash"].startswith(portfolio.dataset.digest)
    for model in ("kriging", "fewer-paths"):
        Path("cell.toml").write_text(children[model].data.tags["rerun"])
        (ccc,) = run_benchmark("cell.toml", "again").cells["ccc"]
        assert ccc == children[model].data.metrics["fmv.ccc"]


def test_an_experiment_finds_its_column_map_from_any_folder():
    source = PortfolioSource(file=Path("book.csv"), columns=Path("map.toml"))
    Path("elsewhere").mkdir()
    Path("elsewhere/moved.toml").write_text(replace(SMALL, portfolio=source).to_toml())
    assert Path.cwd() / "map.toml" in read_config("elsewhere/moved.toml", Experiment).inputs()


def test_the_command(cli):
    Path("small.toml").write_text(replace(SMALL, models=("linear", "fewer-paths")).to_toml())
    code, out, _ = cli("benchmark", "small.toml", "-o", "out", "--no-track", "--threads", 1)
    assert code == 0
    assert "32 paths" in out
    summary = json.loads(cli("benchmark", "small.toml", "-o", "out", "--no-track", "--json")[1])
    assert summary["cells"] == {"computed": 0, "reused": 2, "failed": 0}
    assert {(line["size"], line["paths"]) for line in summary["leaderboard"]} == {
        (60, None),
        (60, 32),
    }


def test_the_basis_is_in_the_summary_the_page_and_the_run(cli, page):
    from mlflow import MlflowClient

    Path("market.toml").write_text('[mortality]\nmale = "iam2012-male"\nfemale = "iam2012-female"')
    settings = replace(SMALL.simulation, market=Path("market.toml"), behaviour="typical")
    Path("small.toml").write_text(replace(SMALL, simulation=settings).to_toml())
    summary = json.loads(cli("benchmark", "small.toml", "-o", "out", "--json")[1])
    basis, file = summary["basis"], str(Path("market.toml").absolute())
    assert (basis["valuation_date"], basis["behaviour"]) == ("2014-06-01", "typical")
    assert (basis["mortality"]["male"], basis["files"]) == ("iam2012-male", {"market": file})
    said = (
        "Basis: valued on 2014-06-01; the swap curve of 2014-06-11; deterministic rates; mortality "
        f"iam2012-male and iam2012-female; behaviour typical. From {file}. Lapses apply."
    )
    assert said in page.read_text() and "Risks left out" in page.read_text()
    assert said in cli("benchmark", "small.toml", "-o", "out", "--no-track")[1]
    client = MlflowClient(f"sqlite:///{Path('.metava/mlflow.db').absolute()}")
    params = client.get_run(summary["run_id"]).data.params
    assert (params["basis.curve_date"], params["basis.files.market"]) == ("2014-06-11", file)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('models = ["krigging"]', "Did you mean 'kriging'"),
        ('samplers = ["nowhere:choose"]', "no module 'nowhere'"),
        ("samplers = []", "samplers is empty"),
        ("models = []", "models is empty"),
        ("seeds = [1, 1]", "seeds has 1 twice"),
        ("sizes = [0]", "sizes[1] is 0"),
        ("fewer_paths = [50]", "multiples of 32"),
        ('targets = ["delta1"]\n[simulation]\ngreeks = "none"', "gives no 'delta1'"),
        ('[portfolio]\nfile = "a.csv"\ncontracts = 5', "both a file and contracts"),
        ('[portfolio]\nfile = "a.csv"', "a.csv"),
        ("paths = 64", "under [simulation]"),
        ("version = 2", "Upgrade"),
        ("seeds = 0", "seeds must be a whole number from 1"),
        ('models = [{ name = "kriging", varigram = "spherical" }]', "Did you mean 'variogram'"),
        ('models = [{ name = "sklearn.svm:SVR", kernal = "rbf" }]', "Did you mean 'kernel'"),
        ('models = [{ name = "kriging", variogram = "sferical" }]', "Unknown variogram"),
        ('models = [{ name = "auto", size = 3 }]', "auto: The model has no option 'size'"),
        ('models = [{ variogram = "spherical" }]', "needs a name"),
        ('models = ["linear", { name = "linear" }]', "has 'linear' twice"),
        ('models = [{ name = "linear", label = "kriging" }]', "another name"),
        ('samplers = [{ name = "active", round = 3 }]', "Did you mean 'rounds'"),
        ('task = "clasic"', "Did you mean 'classic'"),
        ('task = "classic"\n[simulation]\npaths = 64', "The task classic fixes"),
    ],
)
def test_a_bad_file_is_refused_before_any_work(cli, text, message):
    Path("bad.toml").write_text(text)
    code, _, err = cli("benchmark", "bad.toml", "-o", "out")
    assert code == 2
    assert "bad.toml" in err
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["bad.toml"]


@pytest.mark.parametrize(
    ("model", "size", "message"),
    [("kriging", 5001, "at most 5,000"), ("auto", 19, "at least 20"), ("linear", 190, "the 190")],
)
def test_a_size_beyond_a_limit_is_refused_before_the_full_run(model, size, message):
    with pytest.raises(InputError, match=message):
        small(models=(model,), sizes=(50, size))
    assert not list(Path().iterdir())


def test_bad_arguments_from_python():
    with pytest.raises(InputError, match="another name"):
        small(own={"models": {"kriging": Ridge()}})
    with pytest.raises(InputError, match="must be a dict"):
        small(own={"models": [Ridge()]})
    with pytest.raises(InputError, match="list of names"):
        Experiment(models=[Ridge()])


@pytest.mark.parametrize("name", ["quick", "full", "modern", "samplers"])
def test_the_shipped_experiments_load(name):
    _, entries = run.enter(read_config(ROOT / f"experiments/{name}.toml", Experiment), {}, {})
    assert all(entry.hash for entry in [*entries.samplers.values(), *entries.models.values()])


def test_version_1_files_open_and_newer_ones_are_refused(data):
    shutil.copytree(data / "formats" / "benchmark-v1", "kept")
    experiment = read_config("kept/experiment.toml", Experiment)
    assert experiment.portfolio == PortfolioSource(contracts=3, mix={"DBRP": 2, "WBSU": 1})
    Path("moved.toml").write_text(experiment.to_toml())
    assert (
        read_config("moved.toml", Experiment).simulation.market == Path.cwd() / "kept/market.toml"
    )
    store = Cache("kept")
    assert store.load_truth("a").values["fmv"].tolist() == [1.5, -2.0, 3.0]
    assert store.load_cell("a").scores["fmv"]["ccc"] == 0.9
    later = data / "formats" / "benchmark-paired-v1"
    assert Cache(later).load_cell("a").residuals.tolist() == [[0.0], [0.5], [-1.0]]
    assert len(read_config(later / "experiment.toml", Experiment).cells()) == 12
    Path("kept/cell-b.json").write_text('{"version": 2}')
    np.savez("kept/values-b.npz", version=2)
    for load in (store.load_cell, store.load_truth):
        with pytest.raises(InputError, match="Upgrade"):
            load("b")


def test_both_models_behind_auto_compete_by_name():
    settings = SimulationSettings(stream="random", paths=256)
    result = small(models=("auto", "two-fidelity", "structural"), simulation=settings)
    ccc = result.leaderboard.set_index("model")["ccc"]
    assert ccc["auto"] == ccc["two-fidelity"] != ccc["structural"] > 0.9


@pytest.mark.slow
def test_the_modern_preset_with_products_and_behaviour(examples):
    mix = {"MVBONUS": 2, "MVJOINT": 1, "DBRP": 1, "HARBOUR": 1}
    experiment = Experiment(
        samplers=("kmeans",),
        models=("kriging", "guided", "structural"),
        sizes=(150,),
        seeds=(0,),
        portfolio=PortfolioSource(preset="modern", contracts=250, mix=mix),
        simulation=SimulationSettings(
            paths=64, products=examples / "products.toml", behaviour="typical"
        ),
    )
    with pytest.warns(metava.MetavaWarning, match="structural model has no closed form"):
        result = metava.benchmark(experiment, "out")
    assert result.lapses and result.failed == 1
    assert result.cells.set_index("model")["ccc"].drop("structural").min() > 0.8
