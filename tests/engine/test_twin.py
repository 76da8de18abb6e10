"""Every kernel against the slow twin, on random contracts of every product."""

import numpy as np
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.market import Market, SwapCurve
from metava.market.curves.curve import exact_forwards, shocked, simple_forwards
from tests.engine import naive
from tests.engine.contracts import random_contracts, wild_scenarios
from tests.engine.touring import Touring

pytestmark = pytest.mark.usefixtures("in_double")

CONVENTIONS = ["standard", "dataset", "study"]
PARTS = ["death_benefit", "living_benefit", "risk_charge"]

SMALL_MARKET = Market(
    curve=SwapCurve(tenors=[0.5, 35], rates=[0.01, 0.04]),
    indices=["stocks", "bonds"],
    volatilities=[0.2, 0.05],
    correlations=[[1, 0.3], [0.3, 1]],
    fund_map=[[1, 0], [0.4, 0.6], [0, 1]],
)


def set_up(market, conventions, greeks, paths):
    scenarios = wild_scenarios(market, conventions, paths, seed=5)
    simulation = Simulation.of(market, conventions=conventions, greeks=greeks, scenarios=scenarios)
    return Engine(simulation), scenarios.factors, scenarios.forwards


@pytest.mark.parametrize("conventions", CONVENTIONS)
def test_the_parts_of_the_value(conventions):
    contracts, market = random_contracts(seed=1, copies=3), Market()
    engine, factors, forwards = set_up(market, conventions, "none", paths=70)
    by_path = np.array(
        [
            naive.project(c, factors, forwards, market, conventions)
            for c in contracts.to_dict("records")
        ]
    )
    values = engine.value(contracts).values
    np.testing.assert_allclose(values[PARTS], by_path.mean(axis=2), rtol=1e-9, atol=1e-6)

    net = by_path[:, 0] + by_path[:, 1] - by_path[:, 2]
    np.testing.assert_allclose(values["fmv"], net.mean(axis=1), rtol=1e-9, atol=1e-6)
    for product, paths in engine.path_values(contracts).items():
        expected = net[contracts["productType"] == product].sum(axis=0)
        np.testing.assert_allclose(paths, expected, rtol=1e-9, atol=1e-5)


@pytest.mark.parametrize("conventions", CONVENTIONS)
@pytest.mark.parametrize(
    ("greeks", "index_bump", "rate_bump", "tolerance"),
    [("bump", 0.01, 10, 1e-8), ("pathwise", 1e-7, 1e-3, 2e-4)],
)
def test_the_greeks(conventions, greeks, index_bump, rate_bump, tolerance):
    """Pathwise Greeks are held to tiny bumps, in a market of other sizes than the default."""
    contracts = random_contracts(seed=2, funds=3, longest=33)
    engine, factors, forwards = set_up(SMALL_MARKET, conventions, greeks, paths=9)
    per_year = engine.simulation.convention.steps_per_year
    # The bootstrap is exact only to 1e-12, so tiny shocks are scaled down from larger ones.
    measured, curve = max(rate_bump, 0.1), SMALL_MARKET.curve
    if conventions == "standard":
        base = forwards
        moves = shocked(curve, measured, exact_forwards, len(base)) - base
    else:
        base = forwards[: 30 * per_year]
        moves = shocked(curve, measured, simple_forwards, per_year) - base
    curves = base + moves * rate_bump / measured
    expected = [
        naive.greeks(c, factors, base, curves, SMALL_MARKET, conventions, index_bump, rate_bump)
        for c in contracts.to_dict("records")
    ]
    values = engine.value(contracts).values
    assert list(values.columns[-4:]) == ["delta1", "delta2", "rho6m", "rho35y"]
    np.testing.assert_allclose(values.iloc[:, -4:], expected, rtol=tolerance, atol=10 * tolerance)


def test_shocked_values():
    contracts = random_contracts(seed=3, funds=3)
    engine, factors, forwards = set_up(SMALL_MARKET, "study", "bump", paths=9)
    values = engine.shocked_values(contracts)
    for name, scale in [("fmv", 1), ("fmv1u", [1.01, 1.004, 1]), ("fmv2d", [1, 0.994, 0.99])]:
        expected = [
            naive.value(c, factors, forwards, SMALL_MARKET, "study", np.array(scale))
            for c in contracts.to_dict("records")
        ]
        np.testing.assert_allclose(values[name], expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::metava.MetavaWarning")
@pytest.mark.parametrize("conventions", CONVENTIONS)
def test_cash_flows_add_up_to_the_value(conventions):
    contracts, market = random_contracts(seed=4), Market()
    scenarios = wild_scenarios(market, conventions, 40, seed=6)
    for contract in contracts.to_dict("records"):
        steps = metava.cashflows(
            contracts, contract["recordID"], conventions=conventions, scenarios=scenarios
        )
        parts = naive.project(contract, scenarios.factors, scenarios.forwards, market, conventions)
        sums = steps[[f"pv_{name}" for name in PARTS]].sum()
        np.testing.assert_allclose(sums, parts.mean(axis=1), rtol=1e-9, atol=1e-6)

        # What the manual tells an actuary to do with the printed columns.
        deaths = -np.diff(steps["survival"], prepend=1)
        paid = steps["survival"] * (steps["living_benefit"] - steps["risk_charge"])
        by_hand = (
            contract["survivorShip"] * steps["discount"] * (deaths * steps["death_benefit"] + paid)
        )
        np.testing.assert_allclose(steps["present_value"], by_hand, rtol=1e-9, atol=1e-6)


def test_a_few_tiles_are_those_paths_and_all_tiles_are_the_full_value():
    contracts, market = random_contracts(seed=5), Market()
    engine, factors, forwards = set_up(market, "study", "pathwise", paths=128)
    run = Touring(engine, contracts)
    tiles = []
    for contract, cheap in zip(contracts.to_dict("records"), run.top_up(1)[:, 0], strict=True):
        death, living, charge = naive.project(contract, factors, forwards, market, "study")
        tiles.append((death + living - charge).reshape(4, 32).mean(axis=1))
        assert np.isclose(tiles[-1], cheap, rtol=1e-9).any()

    full = engine.value(contracts).values[engine.simulation.target_columns]
    np.testing.assert_allclose(run.top_up(4), full, rtol=1e-9, atol=1e-8)
    variances = run.variances()[:, 0]
    np.testing.assert_allclose(variances, np.var(tiles, axis=1, ddof=1), rtol=1e-6, atol=1e-3)
