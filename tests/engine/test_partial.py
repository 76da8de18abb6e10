"""Valuations on a few tiles, against the full valuation that they stand for."""

import numpy as np
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.engine.partial import PartialValuation
from metava.market import IndexScenarios


@pytest.fixture(scope="module")
def contracts():
    return metava.read_portfolio(metava.generate(contracts=38, seed=5))


def engine_of(paths, stream):
    if stream == "given":
        factors = np.random.default_rng(0).lognormal(0.02, 0.15, (paths, 30, 5))
        source = {"scenarios": IndexScenarios(factors, np.full(30, 0.03))}
    else:
        source = {"stream": stream}
    return Engine(Simulation.of(conventions="study", paths=paths, greeks="pathwise", **source))


@pytest.mark.parametrize("stream", ["sobol", "random", "published", "given"])
@pytest.mark.parametrize("paths", [65, 700, 1000, 1024, 1300, 2049])
def test_all_the_tiles_give_the_full_value(contracts, paths, stream):
    engine = engine_of(paths, stream)
    run = PartialValuation(engine, contracts, 0, 1)
    for wanted in (1, 2, run.tile_count):
        run.top_up(np.full(len(contracts), wanted))
    full = engine.value(contracts).values[run.columns]
    np.testing.assert_allclose(run.means(), full, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(("paths", "tiles"), [(95, 1), (129, 1), (150, 2)])
def test_a_few_tiles_are_unbiased_and_their_noise_is_known(contracts, paths, tiles):
    copies = contracts.iloc[[7] * 20_000].assign(recordID=np.arange(20_000))
    engine = engine_of(paths, "random")
    run, full = (PartialValuation(engine, table, 0, 1) for table in (copies, copies[:1]))
    run.top_up(np.full(len(copies), tiles))
    full.top_up(np.array([full.tile_count]))
    errors = (run.means() - full.means())[:, 0]
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))
    if tiles == 1:  # More are neighbours in one ring, and have this variance only over the seeds.
        between = full.variances(np.array([0]))[0, 0] * (1 - 1 / run.tile_count)
        share = 32 * run.tile_count / paths
        noise = between * share**2 + run.remainder_noise()[:, 0].mean()
        assert errors.var() == pytest.approx(noise, rel=0.05)


@pytest.mark.parametrize("greeks", ["pathwise", "bump", "none"])
def test_a_certain_result_is_the_same_on_every_tile(contracts, greeks):
    table = contracts.copy()
    table.loc[::3, table.columns.str.startswith("FundValue")] = 0.0
    run = PartialValuation(Engine(Simulation.of(paths=64, greeks=greeks)), table, 0, 1)
    run.top_up(np.full(len(table), 1))
    first = run.means()
    run.top_up(np.full(len(table), 2))
    certain = run.certain()
    assert certain[:, 0].any()
    np.testing.assert_allclose(first[certain], run.means()[certain], rtol=1e-9, atol=1e-9)
