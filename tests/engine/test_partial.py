"""Valuations on a few tiles, against the full valuation that they stand for."""

import numpy as np
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.engine.runs.partial import certain
from metava.market import IndexScenarios
from tests.engine.touring import Touring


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
    run = Touring(engine, contracts, watched=[3, 20])
    for wanted in (1, 2, run.ring.tile_count):
        means = run.top_up(wanted)
    full = engine.value(contracts).values[engine.simulation.target_columns]
    np.testing.assert_allclose(means, full, rtol=1e-9, atol=1e-6)
    by_batch = engine.batch_sums(*engine.prepare(contracts.iloc[[3, 20]]))
    np.testing.assert_allclose(run.by_batch, by_batch[..., engine.target_places], 1e-9, 1e-6)


@pytest.mark.parametrize("paths", [2100, 4096])
def test_tiles_that_are_dropped_are_those_that_would_be_kept(contracts, paths, monkeypatch):
    long = contracts.assign(matDate=contracts["issueDate"] + np.timedelta64(45 * 365, "D"))
    engine, tiles = engine_of(paths, "sobol"), 2 ** (np.arange(len(long)) % 6)
    dropped = Touring(engine, long).top_up(tiles)
    monkeypatch.setattr("metava.engine.valuation.KEPT_PATHS", paths)
    np.testing.assert_allclose(Touring(engine, long).top_up(tiles), dropped, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(("paths", "tiles"), [(95, 1), (129, 1), (150, 2)])
def test_a_few_tiles_are_unbiased_and_their_noise_is_known(contracts, paths, tiles):
    copies = contracts.iloc[[7] * 20_000].assign(recordID=np.arange(20_000))
    engine = engine_of(paths, "random")
    run, full = (Touring(engine, table) for table in (copies, copies[:1]))
    count = run.ring.tile_count
    errors = (run.top_up(tiles) - full.top_up(count))[:, 0]
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))
    if tiles == 1:  # More are neighbours in one ring, and have this variance only over the seeds.
        between = full.variances()[0, 0] * (1 - 1 / count)
        remainder = run.ring.remainder_noise(run.visits, run.sums)[:, 0].mean()
        noise = between * (32 * count / paths) ** 2 + remainder
        assert errors.var() == pytest.approx(noise, rel=0.05)


@pytest.mark.parametrize("greeks", ["pathwise", "bump", "none"])
def test_a_certain_result_is_the_same_on_every_tile(contracts, greeks):
    table = contracts.copy()
    table.loc[::3, table.columns.str.startswith("FundValue")] = 0.0
    run = Touring(Engine(Simulation.of(paths=64, greeks=greeks)), table)
    known = certain(run.engine, run.contracts)
    assert known[:, 0].any()
    np.testing.assert_allclose(run.top_up(1)[known], run.top_up(2)[known], rtol=1e-9, atol=1e-9)
