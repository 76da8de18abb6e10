"""What must hold whatever the contracts: closed forms, invariances and honest errors."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import metava
from metava.engine import Engine, Simulation
from metava.market import IndexScenarios, Market, MortalityTable
from metava.portfolio.products import FIRST_PRODUCTS
from tests.conftest import PATIENCE, slow
from tests.engine.contracts import basis_for, one_contract, random_contracts

IMMORTAL = Market(female=MortalityTable(0, [0.0] * 120))


def identical(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)


@pytest.mark.parametrize("strike", [1e5, *slow(7e4, 1.6e5)])
def test_a_maturity_benefit_is_a_black_scholes_put(strike):
    values = metava.value(one_contract(gbAmt=strike), market=IMMORTAL, paths=32_768)
    row = values.iloc[0]
    interest, spread = -np.log(0.7552183148), 0.1514 * 10**0.5
    d1 = (np.log(1e5 / strike) + interest) / spread + spread / 2
    put = strike * np.exp(-interest) * norm.cdf(spread - d1) - 1e5 * norm.cdf(-d1)
    assert abs(row["fmv"] - put) < 4 * row["fmv_se"] < 500
    delta = metava.totals(values).loc["delta1"]
    assert abs(delta["value"] + 1e5 * norm.cdf(-d1)) < 4 * delta["se"] < 1000
    assert row["delta2"] == 0


@pytest.mark.parametrize("stream", ["sobol", "random", "published"])
def test_discounted_funds_are_martingales(stream):
    engine = Engine(Simulation.of(stream=stream, paths=2048, greeks="none"))
    _, tiles = engine.prepare(one_contract(matDate="2054-06-01"))
    for step in (1, 120, 360, 480):
        funds = (
            tiles.growth[:, :, step].swapaxes(1, 2)[tiles.live > 0] * engine.rates.discount[step]
        )
        assert (np.abs(funds.mean(axis=0) - 1) < 4 * funds.std(axis=0) / 2048**0.5).all()


@pytest.mark.parametrize("greeks", ["pathwise", "bump"])
def test_results_ignore_threads_row_order_and_neighbours(greeks):
    contracts = random_contracts(seed=7, copies=8)
    options = {"paths": 100, "greeks": greeks, **basis_for(contracts)}
    one = metava.value(contracts, threads=1, **options)
    three = metava.value(contracts, threads=3, **options)
    identical(one, three)
    identical(metava.totals(one), metava.totals(three))
    # The short contracts alone also need no paths beyond the horizon.
    for rows in (contracts.sample(frac=1, random_state=0), contracts.query("matDate < '2030'")):
        identical(metava.value(rows, **options), one.loc[rows.index].reset_index(drop=True))


@pytest.mark.parametrize("greeks", ["pathwise", "bump"])
def test_contracts_that_share_fund_fees_are_worth_what_they_are_alone(greeks):
    contracts = random_contracts(seed=3, copies=2)
    fees = contracts.filter(like="FundFee").columns
    classes = np.random.default_rng(0).choice([0.002, 0.009], (3, len(fees)))
    contracts[fees] = classes[np.arange(len(contracts)) % 3]
    engine = Engine(Simulation.of(paths=70, greeks=greeks))
    contracts, tiles = engine.prepare(metava.read_portfolio(contracts))
    alone = [engine.batch_sums(contracts.take([row]), tiles) for row in range(len(contracts.terms))]
    np.testing.assert_array_equal(engine.batch_sums(contracts, tiles), np.concatenate(alone))


def test_longer_paths_start_with_the_shorter_ones():
    forty, sixty = (
        one_contract(matDate="2054-06-01"),
        one_contract(recordID=2, matDate="2074-06-01"),
    )
    both = metava.value(pd.concat([forty, sixty]), paths=64, market=IMMORTAL)
    identical(both.head(1), metava.value(forty, paths=64, market=IMMORTAL))
    assert both["fmv"].min() > 0


def test_results_are_proportional_to_the_money():
    contracts = random_contracts(seed=8)
    doubled = contracts.copy()
    doubled[["gbAmt", "gmwbBalance", *contracts.filter(like="FundValue")]] *= 2
    values = [metava.value(table, paths=64).iloc[:, 1:] for table in (contracts, doubled)]
    identical(2 * values[0], values[1])


@pytest.mark.slow
def test_sobol_beats_random_and_both_report_their_errors():
    contracts, spread = metava.generate(contracts=38), {}
    for stream in ("sobol", "random"):
        runs = [
            metava.value(contracts, stream=stream, seed=seed, greeks="none") for seed in range(30)
        ]
        totals = pd.DataFrame([metava.totals(run).loc["fmv"] for run in runs])
        spread[stream] = totals["value"].std()
        assert 0.7 < np.sqrt(np.mean(totals["se"] ** 2)) / spread[stream] < 1.4
        reported = np.sqrt(np.mean([run["fmv_se"] ** 2 for run in runs], axis=0))
        assert 0.85 < np.median(reported / np.std([run["fmv"] for run in runs], axis=0)) < 1.2
    assert spread["sobol"] < spread["random"] / 5


@pytest.mark.parametrize("conventions", ["standard", "dataset", "study"])
def test_matured_contracts_are_worth_nothing_and_counted(conventions):
    contracts = random_contracts(seed=9).assign(
        issueDate=pd.Timestamp("2000-01-01"), matDate=pd.Timestamp("2013-01-01")
    )
    with pytest.warns(metava.MetavaWarning) as caught:
        values = metava.value(contracts, conventions=conventions, paths=8)
    assert any("the value is 0 (20 contracts" in str(warning.message) for warning in caught)
    assert not values.iloc[:, 1:].to_numpy().any()


@pytest.mark.parametrize("greeks", ["pathwise", "bump"])
def test_empty_accounts_pay_their_whole_guarantee(greeks):
    terms = {"FundValue1": 0.0, "gmwbBalance": 3e4, "wbWithdrawalRate": 0.1}
    contracts = pd.concat(
        one_contract(recordID=name, productType=name, **terms) for name in FIRST_PRODUCTS
    )
    with pytest.warns(metava.MetavaWarning, match="account is empty.*4 contracts"):
        values = metava.value(contracts, market=IMMORTAL, paths=64, greeks=greeks)
    values = values.set_index("recordID")
    discount = Engine(Simulation.of(greeks="none")).rates.discount[1:]
    assert values.loc["MBRP", "fmv"] == pytest.approx(1e5 * discount[119])
    assert values.loc["WBRP", "fmv"] == pytest.approx(1e4 * discount[[11, 23, 35]].sum())
    assert values.loc["ABRP", "fmv"] > values.loc["MBRP", "fmv"]
    assert np.isfinite(values).all(axis=None)
    assert not values.filter(like="delta").any(axis=None)


def _value_of_some():
    contracts = random_contracts(seed=10)
    return metava.value(contracts, paths=64, threads=2, **basis_for(contracts))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_python_threads_and_forked_processes():
    expected = _value_of_some()
    with ThreadPoolExecutor(4) as pool:
        for result in [pool.submit(_value_of_some) for _ in range(4)]:
            identical(result.result(), expected)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        identical(pool.apply_async(_value_of_some).get(timeout=PATIENCE), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 1}, "paths must be a whole number from 2 to 131,072"),
        ({"paths": 10**9}, "paths must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"stream": "halton"}, "Choose from: sobol, random, published"),
        (
            {"paths": 100_000, "market": Market(fund_map=[[1, 0, 0, 0, 0]] * 400)},
            "360 steps .* over the limit of 8 GB. Use at most 13,",
        ),
        ({"scenarios": IndexScenarios(np.ones((4, 30, 5)), np.zeros(30))}, "360 to 1560 monthly"),
        ({"scenarios": IndexScenarios(np.ones((4, 360, 2)), np.zeros(360))}, "have 2 indices"),
        ({"scenarios": IndexScenarios(np.ones((4, 360, 5)), np.zeros(360))}, "runs for 480 steps"),
    ],
)
def test_limits_refuse_clearly(options, message):
    with pytest.raises(metava.InputError, match=message):
        metava.value(one_contract(matDate="2054-06-01"), **options)
