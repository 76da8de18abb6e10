"""The main job, from Python and from the command line."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import metava
from tests.conftest import slow

MAIN = ["fmv", "delta1", "delta2", "delta3", "delta4", "delta5"]
# Yearly steps are a twelfth of the work, and the estimate does not care.
QUICK = {"conventions": "study", "stream": "sobol", "paths": 1024, "greeks": "pathwise"}
QUICK_FLAGS = [part for name, value in QUICK.items() for part in (f"--{name}", value)]


@pytest.fixture(scope="module")
def portfolio():
    return metava.read_portfolio(metava.generate(contracts=7600, seed=11))


@pytest.fixture(scope="module")
def truth(portfolio):
    return metava.value(portfolio, **QUICK)


def covered(guess, truth, **options):
    ours, theirs = metava.totals(guess, **options), metava.totals(truth, **options)["value"]
    return theirs[ours.index].between(ours["low"] - 1e-3, ours["high"] + 1e-3)


def test_auto_is_accurate_under_the_standard_conventions(portfolio):
    guess = metava.estimate(portfolio, score=True)
    summary = guess.attrs["summary"]
    score = pd.DataFrame(summary["score"]).T
    assert (summary["method"], summary["sampler"]) == ("metamodel", "random")
    assert summary["mean_paths"] < 1024 / 7
    assert score.loc[MAIN, "ccc"].min() > 0.995
    assert score.loc[MAIN, "pe"].abs().max() < 0.005
    assert score.loc[["rho10y", "rho30y"], "ccc"].min() > 0.99


@pytest.mark.slow
def test_autos_intervals_are_honest(portfolio, truth):
    guesses = [metava.estimate(portfolio, design_seed=seed, **QUICK) for seed in range(25)]
    # Each bound is 95% less three standard errors. A run's totals miss together, so 25 runs give
    # the portfolio's coverage to within 1%, and the 19 products' to within 0.4%.
    assert np.mean([covered(guess, truth) for guess in guesses]) > 0.92
    assert np.mean([covered(guess, truth, by_product=True) for guess in guesses]) > 0.938
    totals = pd.concat(metava.totals(guess).loc[MAIN] for guess in guesses).groupby("column")
    assert (totals["se"].mean() / totals["value"].std()).between(0.6, 1.6).all()

    errors = (guesses[0][MAIN] - truth[MAIN]).abs().to_numpy()
    se = guesses[0][[f"{name}_se" for name in MAIN]].to_numpy()
    # The widening, a quantile of 340 errors, moves a column's coverage by 1.2%, and never narrows.
    assert 0.93 < np.mean((errors <= 1.96 * se)[se > 0]) < 0.98
    ratio = totals["simulation_se"].mean() / metava.totals(truth).loc[MAIN, "se"]
    assert ratio.between(0.6, 1.7).all()


@pytest.mark.parametrize(
    ("stream", "paths"),
    [
        ("sobol", 1300),
        ("random", 1500),
        *slow(("sobol", 700), ("sobol", 1025), ("published", 1100)),
    ],
)
def test_auto_is_as_good_when_the_paths_do_not_fill_their_tiles(portfolio, stream, paths):
    options = QUICK | {"stream": stream, "paths": paths}
    guess = metava.estimate(portfolio, save_model="m", **options)
    truth = metava.value(portfolio, **options)
    assert guess.attrs["summary"]["method"] == "metamodel"
    assert metava.score(truth, guess).loc["fmv", "ccc"] > (0.9999 if stream == "sobol" else 0.9995)
    assert ((guess["fmv"] - truth["fmv"]).abs() <= 15 * guess["fmv_se"] + 1e-6).all()
    totals = metava.totals(guess).loc[MAIN]
    assert ((totals["value"] - truth[MAIN].sum()).abs() < 4 * totals["se"]).all()
    again = metava.predict("m", portfolio.head(200))
    pd.testing.assert_frame_equal(again, guess.head(200), rtol=1e-9, atol=1e-5)


def test_a_standard_error_is_0_only_where_the_result_is_known(portfolio):
    free = portfolio.head(3800).assign(riderFee=0.0, gbAmt=0.6 * portfolio["gbAmt"])
    options = QUICK | {"paths": 512}
    guess, truth = metava.estimate(free, **options), metava.value(free, **options)
    assert guess.attrs["summary"]["method"] == "metamodel"
    columns = list(metava.totals(guess).index)
    known = guess[[f"{name}_se" for name in columns]].to_numpy() == 0
    assert np.abs(guess[columns] - truth[columns]).to_numpy()[known].max() < 1e-6
    assert known[:, -1].sum() > known[:, 0].sum() + 100  # A short contract has no 30-year rho.


def test_guarantees_that_hardly_ever_pay_are_valued_in_full(portfolio):
    remote = portfolio.assign(productType="MBRP", riderFee=0.0, gbAmt=0.15 * portfolio["gbAmt"])
    summary = metava.estimate(remote.head(1900), **QUICK).attrs["summary"]
    assert summary["method"] == "full"
    assert "pay too rarely" in summary["reason"]


@pytest.mark.parametrize("holders", [8, 20])
def test_the_few_holders_of_an_index_are_valued_in_full(portfolio, holders):
    table = portfolio.head(3800).copy()
    funds = [f"FundValue{k + 1}" for k, mix in enumerate(metava.Market().fund_map) if mix[1]]
    others = table.index.difference(table.index[table[funds].any(axis=1)][::90][:holders])
    table.loc[others, "FundValue1"] += table.loc[others, funds].sum(axis=1)
    table.loc[others, funds] = 0.0
    guess, truth = metava.estimate(table, **QUICK), metava.value(table, **QUICK)
    assert guess.attrs["summary"]["method"] == "metamodel"
    assert np.count_nonzero(truth["delta2"]) == holders
    np.testing.assert_allclose(guess["delta2"], truth["delta2"], atol=1e-6)
    ours, theirs = (metava.totals(found).loc["delta2"] for found in (guess, truth))
    assert ours["simulation_se"] == pytest.approx(theirs["se"])


def test_the_same_seed_gives_the_same_bits_on_any_threads(portfolio):
    one, two = (metava.estimate(portfolio, threads=threads, **QUICK) for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_tolerance_adds_representatives_and_keeps_the_first(portfolio, truth):
    loose = metava.estimate(portfolio, **QUICK)
    tight = metava.estimate(portfolio, tolerance=0.001, **QUICK)
    widths = [
        (totals["high"] / totals["value"] - 1).abs()[MAIN]
        for totals in map(metava.totals, (loose, tight))
    ]
    assert widths[1].max() <= 0.001 < widths[0].max()
    assert tight.attrs["summary"]["method"] == "metamodel"
    exact = [set(np.flatnonzero(guess["fmv_se"] == 0)) for guess in (loose, tight)]
    assert exact[0] < exact[1]
    np.testing.assert_allclose(tight["fmv"][[*exact[1]]], truth["fmv"][[*exact[1]]], atol=1e-6)


def test_a_tolerance_looks_only_at_the_targets(portfolio):
    loose = metava.estimate(portfolio, **QUICK)
    guess = metava.estimate(portfolio, tolerance=0.001, targets=["fmv"], **QUICK)
    pd.testing.assert_frame_equal(guess, loose[["recordID", "fmv", "fmv_se"]])


def test_the_simulations_error_allows_for_a_few_huge_contracts(portfolio):
    uneven = portfolio.assign(survivorShip=np.where(portfolio.index % 500, 1.0, 5000.0))
    guess, truth = (metava.totals(job(uneven, **QUICK)) for job in (metava.estimate, metava.value))
    assert 0.5 < (guess["simulation_se"] / truth["se"])[MAIN].median() < 2


@pytest.mark.filterwarnings("ignore:No step is left")
@pytest.mark.parametrize("model", ["auto", "kriging"])
def test_matured_contracts_are_estimated_at_nothing(portfolio, model):
    matured = (portfolio.index % 3 == 0) & (portfolio["issueDate"] < "2013")
    table = portfolio.assign(matDate=portfolio["matDate"].mask(matured, pd.Timestamp("2013-01-01")))
    options = {"model": model, "sampler": "random", "size": 60, "save_model": "m", **QUICK}
    table, by = table.assign(matured=matured), {"by": "matured"}
    for guess in (metava.estimate(table, **options, **by), metava.predict("m", table, **by)):
        assert not guess.loc[matured, MAIN].any(axis=None)
        assert not metava.totals(guess, **by).loc["True", ["low", "high"]].any(axis=None)


@pytest.mark.filterwarnings("ignore:Not used")
def test_a_model_gives_its_own_columns_however_small_the_portfolio(portfolio):
    guess = metava.estimate(portfolio.head(9), model="gamma", **QUICK)
    assert list(guess) == ["recordID", *MAIN[1:]]


def test_an_unused_scheduler_is_mentioned(portfolio):
    with pytest.warns(metava.MetavaWarning, match="scheduler was not needed"):
        metava.estimate(portfolio, model="linear", sampler="random", scheduler="local", **QUICK)


def test_flags_without_effect_are_named_and_not_recorded(cli, examples):
    def run(*flags):
        source = examples / "inforce.csv"
        _, out, warning = cli("estimate", source, "-o", "o.csv", "--no-track", "--json", *flags)
        return json.loads(out), warning

    summary, warning = run("--size", 50, "--sampler", "lhs", "--paths", 64)
    assert "valued in full: --size, --sampler." in warning
    assert [summary[key] for key in ("size", "sampler", "model", "paths")] == [None, None, None, 64]

    labels = ["--labels", examples / "labels.csv", "--model", "linear"]
    summary, warning = run(*labels, "--paths", 64, "--seed", 3)
    assert "a full simulation: --paths, --seed." in warning
    assert {summary[key] for key in ("stream", "paths", "seed", "greeks", "conventions")} == {None}
    summary, warning = run(*labels, "--paths", 64, "--score")
    assert (summary["paths"], warning) == (64, "")
    assert run(*labels)[1] == run()[1] == ""

    summary, warning = run("--scenarios", examples / "scenarios", "--seed", 3, "--save-model", "m")
    assert "replace the stream and its seed: --seed." in warning
    assert (summary["stream"], summary["seed"]) == (None, None)
    assert cli("predict", "m", examples / "inforce.csv", "-o", "p.csv")[0] == 0


def test_size_limits_are_checked_before_the_portfolio_is_read():
    for model in ("kriging", "universal-kriging"):
        with pytest.raises(metava.InputError, match="at most 5,000 representatives, not 50,000"):
            metava.estimate("absent.csv", size=50_000, model=model)
    labels = pd.DataFrame({"recordID": range(3001), "fmv": 1.0})
    with pytest.raises(metava.InputError, match="at most 3,000"):
        metava.estimate("absent.csv", labels=labels)
    with pytest.raises(metava.InputError, match="size must be"):
        metava.select("absent.csv", size=0)


def test_a_tolerance_out_of_reach_says_so(portfolio):
    with pytest.warns(metava.MetavaWarning, match="cannot be met.*more --paths"):
        summary = metava.estimate(portfolio, tolerance=1e-6, **QUICK).attrs["summary"]
    assert (summary["method"], summary["tolerance_met"]) == ("full", False)


def test_a_small_portfolio_is_valued_in_full(cli, examples):
    source = examples / "inforce.csv"
    code, out, _ = cli("estimate", source, "-o", "out.csv", "--no-track", "--report", "r.html")
    assert code == 0
    assert "in full, as the portfolio is too small" in out
    np.testing.assert_allclose(pd.read_csv("out.csv")[MAIN], metava.value(source)[MAIN], rtol=1e-12)
    assert not Path(".metava").exists()


def test_the_papers_method_on_published_contracts(cli, public):
    flags = ["--size", 120, "--sampler", "tfcm", "--model", "gamma", "--score", "--no-track"]
    code, out, _ = cli("estimate", public / "published_340.csv", *flags, "--json", "-o", "out.csv")
    summary = json.loads(out)
    assert code == 0
    assert list(pd.read_csv("out.csv")) == ["recordID", *MAIN[1:]]
    assert min(row["ccc"] for row in summary["score"].values()) > 0.7
    assert all(row["low"] < row["value"] < row["high"] for row in summary["totals"].values())


def test_an_audit_gives_any_regressor_intervals(portfolio, truth):
    options = {"model": Ridge(0.01), "sampler": "random", "targets": MAIN, **QUICK}
    guesses = [metava.estimate(portfolio, design_seed=seed, **options) for seed in range(10)]
    assert list(guesses[0]) == ["recordID", *MAIN]
    # These intervals add the bias seen to the doubt about it, so they should cover at least 95%.
    assert np.mean([covered(guess, truth) for guess in guesses]) >= 0.95
    assert np.mean([covered(guess, truth, by_product=True) for guess in guesses]) >= 0.95


def test_an_audit_finds_the_few_contracts_that_still_run(portfolio):
    table = portfolio[portfolio["issueDate"] < "2013"].copy()
    table.loc[table.index[3:], "matDate"] = pd.Timestamp("2013-01-01")
    options = {"model": "kriging", "sampler": "random", "size": 60, "targets": ["fmv"], **QUICK}
    with pytest.warns(metava.MetavaWarning, match="No step is left"):
        guess, truth = metava.estimate(table, **options), metava.value(table, **QUICK)
    assert covered(guess, truth).all()


def test_a_saved_models_groups_are_as_tight_as_the_estimates(portfolio):
    new = metava.generate(contracts=7600, seed=12)
    old, new = (table.assign(third=table.index % 3) for table in (portfolio, new))
    options = {"model": "linear", "sampler": "random", "targets": ["fmv"], **QUICK}
    guess = metava.estimate(old, by="third", save_model="m", **options)
    again, other = (metava.predict("m", table, by="third") for table in (old, new))
    se = [metava.totals(found, by="third")["se"] for found in (guess, again, other)]
    pd.testing.assert_series_equal(se[1], se[0])
    assert 0.5 < se[2].mean() / se[0].mean() < 2
    assert covered(other, metava.value(new, by="third", **QUICK), by="third").all()


def test_the_summary_says_whether_more_contracts_were_valued(cli, examples):
    flags = [examples / "inforce.csv", "-o", "o.csv", "--no-track", "--size", 60, *QUICK_FLAGS]
    flags += ["--sampler", "random", "--targets", "fmv", "--model"]
    assert "on 1,024 paths.\n" in cli("estimate", *flags, "structural")[1]
    assert "valued 130 more to measure its errors" in cli("estimate", *flags, "linear")[1]


def test_labels_from_another_engine(cli, portfolio, truth):
    portfolio.to_parquet("in.parquet")
    assert (
        cli("select", "in.parquet", "-o", "chosen.csv", "--size", 200, "--sampler", "random")[0]
        == 0
    )
    labels = metava.value("chosen.csv", **QUICK)[["recordID", "fmv", "delta1"]]
    labels.iloc[::-1].rename(columns=str.upper).to_csv("labels.csv", index=False)
    scores = {}
    for model in ("auto", "interactions"):
        flags = ["--labels", "labels.csv", "--model", model, "--no-track", "--report", "r.html"]
        assert cli("estimate", "in.parquet", "-o", "out.csv", *flags)[0] == 0
        guess = pd.read_csv("out.csv")
        scores[model] = metava.score(truth, guess)
        kept = guess.set_index("recordID").loc[labels["recordID"], "fmv"]
        np.testing.assert_allclose(kept, labels["fmv"])
    assert (scores["auto"]["mse"] < scores["interactions"]["mse"]).all()

    with pytest.raises(metava.InputError, match="recordID 99999 is not in"):
        metava.estimate(
            portfolio, labels=labels.replace({"recordID": {labels["recordID"][0]: 99999}})
        )


@pytest.mark.filterwarnings("ignore:Not used")
@pytest.mark.parametrize(
    "options", [{}, {"model": "kriging", "sampler": "random"}, {"size": 7600}], ids=str
)
def test_a_saved_model_repeats_its_estimate_for_any_subset(portfolio, options):
    guess = metava.estimate(portfolio, save_model="m.metava", **options, **QUICK)
    again = metava.predict("m.metava", portfolio)
    pd.testing.assert_frame_equal(again, guess, rtol=1e-9, atol=1e-5)
    pd.testing.assert_series_equal(
        metava.totals(again)["se"], metava.totals(guess)["se"], rtol=1e-6
    )
    some = portfolio.sample(50, random_state=0)
    expected = guess.loc[some.index].reset_index(drop=True)
    pd.testing.assert_frame_equal(metava.predict("m.metava", some), expected, rtol=1e-9, atol=1e-5)


def test_predict_on_new_contracts_warns_of_those_outside(cli, portfolio):
    metava.estimate(portfolio, save_model="m.metava", **QUICK)
    new = metava.generate(contracts=1900, seed=12)
    new.loc[5, "birthDate"] = pd.Timestamp("1920-01-01")
    new.to_csv("new.csv", index=False)
    code, _, warning = cli("predict", "m.metava", "new.csv", "-o", "out.csv")
    guess, truth = pd.read_csv("out.csv"), metava.value(new, **QUICK)
    assert code == 0
    assert "outside what the model was fitted on: 1, starting with recordID 6" in warning
    assert guess["fmv"][5] == pytest.approx(truth["fmv"][5])
    assert metava.score(truth, guess).loc[MAIN, "ccc"].min() > 0.99


@pytest.mark.parametrize("kind", ["two-fidelity", "metamodel", "full"])
def test_version_1_model_files_predict_as_they_did(data, kind):
    expected = pd.read_csv(data / "formats" / f"model-{kind}-v1.csv")
    guess = metava.predict(data / "formats" / f"model-{kind}-v1.metava", data / "study_100.csv")
    pd.testing.assert_frame_equal(guess.head(20), expected, rtol=1e-6, atol=1e-3)


def test_a_version_5_model_file_keeps_its_measured_errors(data):
    path = data / "formats" / "model-linear-v5.metava"
    totals = metava.totals(metava.predict(path, data / "study_100.csv"))
    expected = pd.read_csv(path.with_suffix(".csv"), index_col="column")
    pd.testing.assert_frame_equal(totals[["value", "se"]], expected, rtol=1e-6)


def test_a_version_1_model_fitted_on_uneven_tiles_is_not_trusted(data):
    source = data / "study_100.csv"
    with pytest.warns(metava.MetavaWarning, match="1,300 paths is unreliable"):
        guess = metava.predict(data / "formats" / "model-1300-paths-v1.metava", source)
    truth = metava.value(source, **QUICK | {"paths": 1300, "greeks": "none"})
    np.testing.assert_allclose(guess["fmv"], truth["fmv"])


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (None, "not a metava model"),
        ({"format": "metava-model", "version": 99}, "Upgrade metava"),
        ({"format": "metava-model", "version": 1}, "damaged"),
    ],
)
def test_a_bad_model_file_is_refused(cli, examples, document, message):
    Path("m").write_text("hello")
    if document:
        with zipfile.ZipFile("m", "w") as archive:
            archive.writestr("model.json", json.dumps(document))
    code, _, error = cli("predict", "m", examples / "inforce.csv", "-o", "out.csv")
    assert code == 2
    assert message in error


def test_the_run_and_its_model_are_in_mlflow(cli, portfolio):
    contracts = portfolio.assign(recordID="<b>" + portfolio["recordID"].astype(str))
    contracts.to_parquet("in.parquet")
    flags = ["--score", "--json", "--report", "r.html", "--design-seed", 4, *QUICK_FLAGS]
    summary = json.loads(cli("estimate", "in.parquet", "-o", "out.parquet", *flags)[1])
    page = Path("r.html").read_text()
    assert "Predicted against simulated" in page
    assert "&lt;b&gt;" in page

    import mlflow

    store = f"sqlite:///{next(Path('.metava').glob('*.db')).resolve()}"
    client = mlflow.MlflowClient(store)
    run = client.get_run(summary["run_id"]).data
    assert (run.params["design_seed"], run.params["seed"]) == ("4", "1")
    assert len(run.params["input_hash"]) == 64
    assert run.metrics["score.fmv.ccc"] == summary["score"]["fmv"]["ccc"]
    assert run.metrics["cpu_seconds.simulation"] > 0
    names = {item.path for item in client.list_artifacts(summary["run_id"])}
    assert names == {"out.parquet", "r.html", "market.json", "model"}
    model = mlflow.pyfunc.load_model(client.download_artifacts(summary["run_id"], "model", "."))
    expected = pd.read_parquet("out.parquet").head(30)
    np.testing.assert_allclose(model.predict(contracts.head(30))[MAIN], expected[MAIN], atol=1e-5)


def test_a_broken_store_costs_only_a_warning(cli, examples):
    Path("store.db").write_text("not a database" * 100)
    flags = ["-o", "out.csv", "--paths", 8, "--tracking-uri", "sqlite:///store.db"]
    code, _, warning = cli("estimate", examples / "inforce.csv", *flags)
    assert (code, warning.count("warning")) == (0, 1)
    assert Path("out.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "gamma", "targets": ["fmv"]}, "cannot fit fmv. These can: auto"),
        ({"model": "gamma", "greeks": "none"}, "cannot fit fmv"),
        ({"model": "krigging"}, "Did you mean 'kriging'"),
        ({"sampler": "sobol"}, "Unknown sampler"),
        ({"targets": ["delta9"]}, "no column 'delta9'"),
        ({"model": "kriging", "tolerance": 0.01}, "auto can"),
        ({"tolerance": 2}, "between 0 and 1"),
        ({"exact_tolerance": 0}, "between 0 and 1"),
        ({"tolerance": 0.1, "exact_tolerance": 0.1}, "not both"),
        ({"model": "kriging", "exact_tolerance": 0.01}, "auto can"),
        ({"size": 5}, "at least 20"),
        ({"labels": "labels.csv", "size": 40}, "Labels fix the representatives"),
        ({"model": Ridge(), "save_model": "m"}, "without pickle"),
        ({"output": "same.csv", "save_model": "same.csv"}, "a name of their own"),
    ],
)
def test_impossible_requests_are_refused(portfolio, options, message):
    with pytest.raises(metava.InputError, match=message):
        metava.estimate(portfolio, **options)
