"""Benchmarks against true values from a file."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import metava
from metava.engine import Engine
from metava.errors import InputError, MetavaWarning
from metava.io.config import read_config
from metava.models import make_model
from metava.reports.benchmark import page
from metava.sampling import select
from metava.workflows.benchmark import Experiment, PortfolioSource, SimulationSettings

OWN = Experiment(
    models=("linear",),
    sizes=(95,),
    seeds=(0,),
    targets=("fmv", "delta1"),
    portfolio=PortfolioSource(file=Path("book.csv")),
    truth=Path("truth.csv"),
)


@pytest.fixture(scope="module")
def valued():
    book = metava.generate(contracts=190)
    return book, metava.value(book, paths=64)[["recordID", "fmv", "delta1"]]


@pytest.fixture(autouse=True)
def files(valued, _own_folder, monkeypatch, request):
    """The book and its truth, shuffled, with an engine that cannot run."""
    book, truth = valued
    book.to_csv("book.csv", index=False)
    truth.sample(frac=1, random_state=0).to_csv("truth.csv", index=False)
    monkeypatch.setattr(Engine, "prepare", None)
    if "cli" not in request.fixturenames:
        monkeypatch.setattr(page, "write_page", lambda path, *_: path.touch())
    return book.copy(), truth.copy()


def own(**changes):
    return metava.benchmark(replace(OWN, **changes), "out", threads=1)


def test_models_learn_from_the_file_and_are_scored_against_it(files):
    contracts, truth = metava.read_portfolio("book.csv"), files[1]
    result = own(models=("linear", "structural"))
    assert result.full_run_seconds is None
    assert not result.cells["simulation_seconds"].any()
    rows = select(contracts[["productType"]], 95, "random", seed=0)
    for name, cells in result.cells.groupby("model"):
        guess = make_model(name).fit(contracts.iloc[rows], truth, contracts).predict(contracts)
        errors = pd.DataFrame(guess - truth[["fmv", "delta1"]].to_numpy()).drop(index=rows)
        assert cells["mse"].tolist() == pytest.approx((errors**2).mean().tolist(), rel=1e-3)


def test_the_cache_goes_by_the_values_and_not_by_the_file(files):
    truth = files[1].round(2)
    truth.to_csv("truth.csv", index=False)
    own()
    truth.to_excel("same.xlsx", index=False)
    assert own(truth=Path("same.xlsx")).reused == 1
    truth.loc[7, "fmv"] += 1
    truth.to_csv("truth.csv", index=False)
    assert own().reused == 0


def test_a_gap_in_a_column_that_is_no_target_does_no_harm(files):
    own()
    files[1].assign(delta2=files[1]["delta1"].shift()).to_csv("truth.csv", index=False)
    assert own().reused == 1


@pytest.mark.filterwarnings("ignore:.*recordID")
@pytest.mark.parametrize("rival", [{}, {"recordID": range(190, 0, -1)}])
def test_the_map_of_columns_names_the_identifiers_of_the_truth_too(files, rival):
    expected = own().cells["mse"].tolist()
    both = files[0].merge(files[1]).rename(columns={"recordID": "Policy No"})
    both.assign(**rival).to_csv("both.csv", index=False)
    Path("map.toml").write_text('[columns]\n"Policy No" = "recordID"')
    source = PortfolioSource(Path("both.csv"), columns=Path("map.toml"))
    assert own(truth=source.file, portfolio=source).cells["mse"].tolist() == expected


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(index=[4, 9]), "no row for 2 of the contracts in book.csv.*recordID 5"),
        (
            lambda t: pd.concat([t, t[:1].assign(recordID="X")]),
            "1 recordID that book.csv lacks.* X",
        ),
        (lambda t: pd.concat([t, t[:1]]), "row 192.*duplicate"),
        (lambda t: t.drop(columns="delta1"), "no column for the target 'delta1'"),
        (lambda t: t.assign(fmv=t["fmv"].shift()), "row 2, column .*fmv.*missing"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(files, spoil, message):
    spoil(files[1]).to_csv("truth.csv", index=False)
    with pytest.raises(InputError, match=f"truth.csv: .*{message}"):
        own()
    assert not Path("out").exists()


@pytest.mark.parametrize("model", ["auto", "two-fidelity", "guided", "fewer-paths"])
def test_a_method_that_simulates_is_refused(model):
    with pytest.raises(InputError, match=f"models has {model}, which would simulate"):
        own(models=("linear", model))


def test_the_truth_is_never_matched_with_generated_contracts():
    with pytest.raises(InputError, match="truth needs the contracts"):
        own(portfolio=PortfolioSource())


def test_settings_of_the_engine_are_said_to_be_unused():
    with pytest.warns(MetavaWarning, match="Not used.*simulation.paths, simulation.seed"):
        own(simulation=SimulationSettings(paths=64, seed=0))


def test_contracts_that_the_engine_cannot_value(files):
    expected = own().cells["mse"].tolist()
    rows = select(metava.read_portfolio("book.csv")[["productType"]], 95, "random")
    book = files[0]
    book["productType"] = (
        book["productType"].astype(str).replace({"WBRP": "WBRP2", "IBSU": "IBSU2"})
    )
    book.assign(FundNum10=12).to_csv("book.csv", index=False)
    with pytest.raises(
        InputError, match="IBSU2, WBRP2 are not known, and are needed by structural"
    ):
        own(models=("linear", "structural"))

    def usual(features, size, *, seed):
        return rows

    with pytest.warns(
        MetavaWarning, match="IBSU2, WBRP2 are not known, so the models see only"
    ) as caught:
        result = metava.benchmark(
            replace(OWN, samplers=()), "out", samplers={"usual": usual}, threads=1
        )
    assert len(caught) == 1
    assert result.cells["mse"].tolist() == pytest.approx(expected)


def test_the_command_with_one_file_for_both(files, cli):
    files[0].merge(files[1]).to_parquet("both.parquet")
    both = replace(OWN, truth=Path("both.parquet"), portfolio=PortfolioSource(Path("both.parquet")))
    Path("elsewhere").mkdir()
    Path("elsewhere/own.toml").write_text(both.to_toml())
    assert read_config("elsewhere/own.toml", Experiment).truth == Path.cwd() / "both.parquet"
    command = "benchmark", "elsewhere/own.toml", "-o", "out", "--no-track"
    assert "nothing was simulated" in cli(*command)[1]
    assert json.loads(cli(*command, "--json")[1])["full_run_seconds"] is None
    page = Path("out/report.html").read_text()
    assert "against the values in both.parquet" in page
    assert "full run" not in page
