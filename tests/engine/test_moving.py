"""Moving arrays of state along many paths, and valuing from a state."""

import numpy as np
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.engine.compiler.derived import net
from metava.engine.runs.moving import move, resume
from metava.engine.tiles import tile
from metava.market import IndexScenarios, Market
from metava.portfolio.catalogue import Catalogue, LivingBenefit, Product
from tests.engine import naive
from tests.engine.contracts import one_contract, random_contracts, wild_scenarios

pytestmark = pytest.mark.usefixtures("in_double")

MARKET = Market()


def engine_on(scenarios, **settings):
    return Engine(Simulation.of(MARKET, scenarios=scenarios, **settings))


def test_every_path_pays_what_the_twin_says():
    table, scenarios = random_contracts(seed=1), wild_scenarios(MARKET, "standard", 37, seed=2)
    engine = engine_on(scenarios)
    moved = move(engine, *engine.prepare(table), np.array([0, 7, 7, 100, 480]))
    for paid, contract in zip(net(moved.flows).sum(axis=1), table.to_dict("records"), strict=True):
        parts = naive.project(contract, scenarios.factors, scenarios.forwards, MARKET, "standard")
        np.testing.assert_allclose(paid, parts[0] + parts[1] - parts[2], rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("stop", [1, 29, 120])
def test_the_value_from_a_state_is_that_of_the_rest_of_its_paths(stop):
    """Three histories, each followed by the same five futures."""
    table, wild = random_contracts(seed=3, longest=25), wild_scenarios(MARKET, "standard", 5, 4)
    table = table[~table["productType"].isin(["ABRP", "ABRU", "ABSU", "DBAB"])]  # A new horizon.
    table = table[~table["productType"].str.contains("IB")]  # A new curve for the annuity.
    rates = np.full(480, 0.03)
    engine = engine_on(IndexScenarios(wild.factors, rates), greeks="none")
    contracts, futures = engine.prepare(table)
    pasts = wild.factors[:3, -stop:]
    whole = np.concatenate([pasts.repeat(5, axis=0), np.tile(wild.factors, (3, 1, 1))], axis=1)
    straight = move(engine, contracts, tile(whole, MARKET, np.array([15])), np.array([stop, 480]))
    expected = net(straight.flows)[:, 1].reshape(len(table), 3, 5).mean(axis=2)

    moved = move(engine, contracts, tile(pasts, MARKET, np.array([3])), np.array([stop]))
    values = engine.batch_sums(resume(engine, contracts, moved, 0), futures)[..., 0].sum(axis=1) / 5
    tables = [MARKET.male if gender == "M" else MARKET.female for gender in table["gender"]]
    alive = [t.survival(a, stop / 12) for t, a in zip(tables, contracts.terms["age"], strict=True)]
    now = values.reshape(-1, 3) * np.exp(-0.03 * stop / 12) * np.array(alive)[:, None]
    # Ages run on by the calendar's days, and a projection's by twelfths of a year.
    np.testing.assert_allclose(now, expected, rtol=2e-3, atol=20)


def test_a_deferred_withdrawal_benefit_keeps_its_roll_up():
    benefit = LivingBenefit(kind="withdrawal", roll_up=0.05, deferral_years=7)
    catalogue = Catalogue({"BOTH": Product(benefit)})
    table = one_contract(gmwbBalance=1e5, rollUpRate=0.05, wbWithdrawalRate=0.1)
    table["productType"] = table["productType"].cat.set_categories(["BOTH"]).fillna("BOTH")
    engine = Engine(Simulation.of(catalogue=catalogue))
    contracts = engine.encode(table)
    flat = tile(np.ones((1, 48, 5)), MARKET, np.array([1]))
    moved = move(engine, contracts, flat, np.array([36, 48]))  # Three more years of deferral.
    np.testing.assert_allclose(moved.state.balance[0, 0], 1e5 * 1.05**3)
    np.testing.assert_allclose(moved.flows.withdrawal.ravel(), [0, 0.1 * 1e5 * 1.05**4])


def test_a_book_may_have_fewer_funds_than_the_market():
    whole = metava.generate(contracts=19)
    whole[[f"FundValue{fund}" for fund in range(4, 11)]] = 0.0
    whole["FundValue1"] += 50_000
    narrow = whole.drop(columns=whole.filter(regex=r"^Fund\D+([4-9]|10)$").columns)
    found, expected = (metava.cashflows(book, 1, paths=33) for book in (narrow, whole))
    np.testing.assert_allclose(found["account"], expected["account"])
