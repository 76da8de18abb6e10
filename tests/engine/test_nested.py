"""Valuing along outer paths, against the ordinary engine on the contracts as they then stand."""

from dataclasses import replace

import numpy as np
import pytest

import metava
from metava.engine import Engine
from metava.engine.compiler.derived import net
from metava.engine.contract.lives import survival
from metava.engine.contract.starts import with_drawn_starts
from metava.engine.runs import nested
from metava.engine.runs.moving import in_force_at, move, one_path
from metava.engine.runs.nested_paths import inner_paths, outer_tiles
from metava.engine.tiles import Tiles
from metava.lanes.vectors import padded
from metava.market import HullWhite
from metava.market.paths.regimes import RealWorld, Regime, RegimePaths
from metava.market.rolled import rolled
from metava.portfolio.catalogue import Living
from metava.workflows.book import Book
from metava.workflows.settings import set_up
from tests.engine.random_books import random_book, random_world, write_market

pytestmark = [
    pytest.mark.filterwarnings("ignore::metava.MetavaWarning"),
    pytest.mark.usefixtures("in_double"),
]

DATES = np.array([0, 7, 100, 251, 360])
RATES = HullWhite(0.05, 0.012, (-0.3, 0.2))


def scene(seed, each, lapses=True, **market):
    """A random book of every kind of product, and a tile of wild outer paths."""
    book = random_book(seed, each=each)
    book.write()
    write_market(random_world(seed), book.today)
    market = replace(metava.read_market("market.toml"), **market)
    behaviour = "behaviour.toml" if lapses else "none"
    simulation = set_up(market=market, products="products.toml", behaviour=behaviour)
    table = Book("inforce.csv", simulation).contracts
    engine = Engine(replace(simulation, market=rolled(market, Engine(simulation).rates.interest)))
    model = RegimePaths(RealWorld(Regime(0.06, 0.25)), market, engine.rates.forwards[1:])
    paths = model.paths(np.random.default_rng(seed).standard_normal((32, 360, market.shocks + 1)))
    return engine, with_drawn_starts(engine.encode(table), engine.basis), paths


def as_tiles(growth, rates=0):
    blank = np.zeros((1, growth.shape[1], padded(growth.shape[2])))
    return Tiles(
        growth, np.ones((len(growth), 32)), np.zeros((1, 2)), blank, int(rates)
    ).separated()


def both_ways(engine, contracts, paths, lanes, count):
    """Each contract's value, deltas and rho over its size: (2, nodes, contracts, columns)."""
    market, rows = engine.simulation.market, range(len(contracts.terms))
    inner = inner_paths(market, DATES, count, 1200, 1, engine.simulation.number)
    outer, draws = outer_tiles(engine, paths), (np.arange(count), np.ones(count) / count)
    totals = np.vstack(
        [
            nested.follow(engine, contracts.take(np.full(count, row)), DATES, outer, inner, *draws)
            for row in rows
        ]
    )
    results = []
    for date, lane in enumerate(lanes):
        month, own = DATES[date], totals[:, date, :, lane]
        deltas = own[:, nested.FUNDS :] @ np.array(market.fund_map)
        found = np.column_stack([own[:, nested.VALUE], deltas, 1000 * own[:, nested.RHO]])
        found *= np.exp(paths.interest[lane, :month].sum())

        path = one_path(paths.factors[lane], np.append(0, paths.states[lane].sum(axis=1)), market)
        standing, origins = in_force_at(engine, contracts, path, month)
        # Months differ in length, so by the calendar a holder's age is a day or two off.
        days = standing.terms["today"] - contracts.terms["today"][origins]
        for name in ("age", "annuity_age"):
            standing.terms[name] -= days / np.timedelta64(1, "D") / 365.25 - month / 12
        factor = paths.states[lane, month - 1].sum() if month else 0
        that_day = rolled(market, engine.rates.interest, month, factor)
        later = Engine(replace(engine.simulation, market=that_day))
        growth = inner.table.reshape(-1, 32, *inner.table.shape[1:]).transpose(0, 3, 2, 1).copy()
        growth[:, :-2] *= np.exp(later.rates.interest[:1201, None])
        same = as_tiles(growth, standing.terms["rates_row"][0])
        sums = later.batch_sums(standing, same).sum(axis=1)[:, later.target_places]
        expected = np.zeros(found.shape)
        np.add.at(expected, origins, sums * [1, 1, 1, 1000] / count)
        scale = np.abs(expected).max(axis=1) + 0.1 * contracts.fund_values.sum(axis=1) + 1000
        results.append(np.array([found, expected]) / scale[:, None])
    return np.swapaxes(results, 0, 1)


@pytest.mark.parametrize("seed", range(6))
def test_on_the_same_inner_paths_each_contract_is_valued_as_the_engine_would(seed):
    engine, contracts, paths = scene(seed, 2, lapses=seed % 3, rates=RATES if seed % 2 else None)
    terms = contracts.terms
    terms["rider_fee"] *= ~terms["classic"] | terms["death_benefit"]  # The next test has these.
    found, expected = both_ways(engine, contracts, paths, [0, 5, 9, 20, 31], 32)
    gaps = np.abs(found - expected)
    # Two lives buy one annuity at a blended price, and an empty account's funds drift apart.
    rough = (terms["living"] == Living.INCOME) & (terms["gender2"] >= 0)
    rough |= (terms["living"] == Living.ACCUMULATION) & ((terms["scale"] == 0) | ~terms["classic"])
    assert gaps[:, ~rough, 1:].max() < 1e-6
    assert gaps[:, ~rough & terms["classic"]].max(initial=0) < 1e-6
    assert gaps[:, rough].mean() < 0.01
    assert gaps[..., 0].mean() < 0.001  # Jumps are ramps here, and sharp in the engine's value.


def test_charges_alone_are_taken_at_their_expected_value():
    engine, contracts, paths = scene(2, 0, False, rates=RATES, volatilities=(0.05, 0.1))
    contracts.terms["rider_fee"] = 0.02
    found, expected = both_ways(engine, contracts, paths, [0, 5, 9, 20, 31], 256)
    assert np.abs(found - expected).max() < 0.005


@pytest.mark.parametrize("rates", [None, RATES])
def test_claims_and_charges_are_those_of_moving_the_contracts(rates):
    engine, contracts, paths = scene(3, 2, lapses=bool(rates), rates=rates)
    outer, count = outer_tiles(engine, paths), len(contracts.terms)
    none = inner_paths(engine.simulation.market, DATES, 0, 1, 0, engine.simulation.number)
    (found,) = nested.follow(
        engine, contracts, DATES, outer, none, np.arange(count), np.ones(count)
    )

    longer = np.pad(outer, [(0, 0), (0, 0), (0, 1200), (0, 0)], "edge")
    flows = move(engine, contracts, as_tiles(longer), DATES).flows
    np.testing.assert_allclose(found[:, nested.FEES], flows.pv_risk_charge.sum(axis=0), 1e-9)
    np.testing.assert_allclose(found[:, 0] - found[:, 1], net(flows).sum(axis=0), 1e-9, 1e-6)


def test_those_who_exercise_are_the_same_however_soon_a_run_stops():
    simulation = set_up(behaviour="typical")
    table = Book(metava.generate("modern", contracts=20, mix={"MVINCOME": 1}), simulation).contracts
    engine, market = Engine(simulation), simulation.market
    contracts, factors = engine.encode(table), np.ones((25, len(market.indices)))
    standing, _ = in_force_at(engine, contracts, one_path(factors, np.zeros(26), market), 24)
    whole = one_path(np.ones((600, factors.shape[1])), np.zeros(601), market)
    left = move(engine, contracts, whole, np.array([24])).state.persistency[:, 0, 0]
    alive = survival(engine.basis, contracts.terms, np.array([24]))[:, 0]
    running = contracts.terms["last_step"] > 24
    np.testing.assert_allclose(standing.terms["lives"], (alive * left)[running])
