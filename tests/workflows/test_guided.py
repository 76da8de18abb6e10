"""Labels from another engine, on a book that has no closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import metava
from metava.compute.dispatch import Compute
from metava.engine import Engine, Simulation
from metava.engine.conventions import CONVENTIONS
from metava.estimators.metamodel.guiding import MANY_PATHS, Guidance
from metava.io.inforce.products import read_catalogue
from metava.market import MortalityTable
from metava.portfolio.behaviour import Behaviour, Exercise, Lapse
from tests.conftest import slow

TARGETS = ["fmv", *metava.Market().delta_columns]
GUESS = {"start_ages": (65, 75), "start_shares": (0.5, 0.4)}


@pytest.fixture(scope="module")
def book():
    """Modern contracts, and their values with other behaviour, mortality and paths."""
    contracts = metava.read_portfolio(metava.generate("modern", contracts=1000, seed=6))
    lapse = Lapse((0.02, 0.04, 0.06, 0.22, 0.12), (1.0, 1.6), (1.2, 0.3), 0.4)
    tables = {sex: MortalityTable.named(f"ips55-{sex}") for sex in ("male", "female")}
    starts = {"start_ages": (62, 67, 72, 80), "start_shares": (0.25, 0.3, 0.25, 0.15)}
    behaviour = Behaviour(0.8, lapse, exercise=Exercise((1.0, 1.5), (0.02, 0.15)), **starts)
    other = {"behaviour": behaviour, "market": metava.Market(**tables), "seed": 9}
    return contracts, metava.value(contracts, paths=512, **other)[["recordID", *TARGETS]]


@pytest.mark.parametrize("behaviour", ["typical", *slow(Behaviour(**GUESS))])
def test_340_labels_reach_the_target_and_the_saved_model_predicts_the_same(behaviour, book):
    contracts, truth = book
    known = truth["recordID"].isin(metava.select(contracts, behaviour=behaviour)["recordID"])
    guess = metava.estimate(contracts, labels=truth[known], behaviour=behaviour, save_model="m")
    assert metava.score(truth[~known], guess[~known])["ccc"].min() > 0.98
    totals = metava.totals(guess)
    assert ((totals["value"] - truth[TARGETS].sum()).abs() < 3 * totals["se"]).all()
    assert (totals["se"] < 0.02 * totals["value"].abs()).all()
    again = metava.predict("m", contracts[::-7]).to_numpy()
    assert again == pytest.approx(guess[::-7].to_numpy(), rel=1e-6, abs=1e-6)


def test_the_assumptions_move_towards_labels_without_a_value_and_in_another_unit(book):
    targets, unit = ["delta1", "delta4"], -0.01
    contracts, truth = book[0][:100], book[1][targets][:100]
    start = Guidance.of(
        Simulation.of(catalogue=read_catalogue(None, Behaviour(**GUESS))), contracts, seed=3
    )
    before, after = (
        (Engine(guide.simulation).value(contracts).values[targets] - truth).abs().sum()
        for guide in (start, start.towards(contracts, unit * truth, None))
    )
    assert (after < before / 2).all()


def test_only_the_largest_contracts_get_more_paths(book):
    contracts = book[0][:100].assign(survivorShip=np.where(np.arange(100) == 40, 1e3, 1))
    guide = Guidance.of(Simulation.of(catalogue=read_catalogue(None, "typical")), contracts, 2)
    rough = guide.add_to(contracts, Compute())["rough_fmv"]
    few, many = (
        np.isclose(rough, Engine(simulation).value(contracts).values["fmv"], rtol=1e-9, atol=0)
        for simulation in (guide.simulation, replace(guide.simulation, paths=MANY_PATHS))
    )
    assert many[40] and (few | many).all() and (~few).sum() <= 3


def test_the_command_line_with_a_report_and_groups(book, cli):
    contracts, truth = book[0][:200], book[1][["recordID", "fmv"]][:200]
    contracts.assign(desk=np.arange(200) % 2).to_csv("inforce.csv", index=False)
    truth[::8].to_csv("labels.csv", index=False)
    flags = "--labels labels.csv --behaviour typical -o out.csv --by desk --no-track"
    code, out, _ = cli("estimate", "inforce.csv", *flags.split(), "--report", "report.html")
    assert code == 0 and "guided by 64 paths" in out
    code, _, error = cli("estimate", "inforce.csv", *flags.split(), "--model", "structural")
    assert code == 2 and "These models can serve it: auto and guided" in error


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
def test_a_stored_guided_model_moves_only_by_the_length_of_a_year_of_age(data, monkeypatch):
    """It simulates its rough values, and the release that saved it counted 365 days to a year."""
    path, book = data / "formats" / "model-guided-v4.metava", data / "book" / "inforce.csv"
    stored, today = pd.read_csv(path.with_suffix(".csv")), metava.predict(path, book)
    assert ((today["fmv"] - stored["fmv"]).abs() <= 0.1 * stored["fmv_se"] + 1e-3).all()
    monkeypatch.setitem(CONVENTIONS, "standard", CONVENTIONS["standard"]._replace(year_of_age=365))
    pd.testing.assert_frame_equal(metava.predict(path, book), stored, rtol=1e-4)
