import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from metava.errors import InputError
from metava.market.egarch.parameters import FUNDS
from metava.risk.shapley import (
    GMMB,
    IndexModel,
    Lapses,
    LeeCarter,
    RateModel,
    ShapleyConfig,
    allocate,
    split_losses,
)
from metava.risk.shapley.nested import Nest
from metava.risk.shapley.projection import draw_shocks
from metava.risk.shapley.simulation import OUTER, stream

CONTRACT = GMMB("Short", years=2, hedge=True)
SMALL = ShapleyConfig(outer_paths=70, inner_paths=16, pricing_paths=5000, contracts=(CONTRACT,))


@pytest.fixture(scope="module")
def splits():
    return split_losses(SMALL, threads=1)


def test_parts_add_up_to_the_value_less_the_cash_flows_on_every_path(splits):
    nest = Nest(SMALL, CONTRACT)
    outer = [draw_shocks(SMALL, 24, stream(SMALL, OUTER, tile)) for tile in range(3)]
    flows = np.ravel([nest.run(nest.market, nest.life, z, pricing=False).flows for z in outer])
    np.testing.assert_allclose(
        splits[0].losses.sum(axis=1), splits[0].value - flows[:70], atol=1e-14
    )


def test_allocations_add_up_to_the_total(splits):
    table = allocate(splits).pivot(index=["hedged", "measure"], columns="source", values="value")
    np.testing.assert_allclose(table.drop(columns="total").sum(axis=1), table["total"], atol=1e-15)


def test_months_add_up_to_the_lifetime(splits):
    for split in splits:
        gains = split.monthly.groupby("source")["mean"].sum().drop("time")
        np.testing.assert_allclose(gains, -split.losses.mean()[gains.index], atol=1e-14)


def test_hedging_cuts_equity_risk_and_leaves_mortality_alone(splits):
    unhedged, hedged = (split.losses for split in splits)
    np.testing.assert_allclose(hedged["mortality"], unhedged["mortality"], atol=1e-15)
    assert hedged["equity"].std() < 0.7 * unhedged["equity"].std()


def test_a_model_with_no_risk_in_rates_or_mortality_gives_them_nothing():
    certain = {
        "rates": RateModel(sigma=(0, 0, 0)),
        "mortality": LeeCarter(variance=0, noise=(0, 0, 0)),
    }
    for split in split_losses(replace(SMALL, lapses=Lapses(rates=(0, 0)), **certain)):
        assert split.losses[["rates", "mortality"]].abs().max(axis=None) < 1e-14


def test_results_depend_on_the_seed_but_not_on_threads_or_other_contracts(splits):
    others = replace(SMALL, contracts=(GMMB("Other", "bond", 1), CONTRACT))
    for expected, split in zip(splits, split_losses(others, threads=3)[1:], strict=True):
        pd.testing.assert_frame_equal(split.losses, expected.losses, check_exact=True)
        pd.testing.assert_frame_equal(split.monthly, expected.monthly, check_exact=True)
    assert not split_losses(replace(SMALL, seed=2))[0].losses.equals(splits[0].losses)


def test_inner_noise_is_measured_and_taken_out_of_the_monthly_spread():
    config = replace(SMALL, outer_paths=640, contracts=(replace(CONTRACT, years=1),))
    rough, fine = (split_losses(replace(config, inner_paths=n))[1] for n in (4, 200))
    error = (rough.losses - fine.losses).pow(2).mean() ** 0.5
    # From seed to seed these ratios vary by 5% and 0.8%: each tolerance is four times that.
    np.testing.assert_allclose(rough.inner_error[error.index], error, rtol=0.2)
    spreads = [split.monthly.groupby("source")["sd"].mean()["equity"] for split in (rough, fine)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.03)
    assert rough.noise_share > 10 * fine.noise_share > 0


def test_progress_reaches_its_total_and_can_interrupt():
    calls = []
    split_losses(SMALL, progress=lambda *call: calls.append(call[1:]))
    assert calls == [(0, 72), (24, 72), (48, 72), (72, 72)]

    def interrupt(stage, done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):  # Left to run, it would take many minutes.
        split_losses(replace(SMALL, outer_paths=200_000), progress=interrupt)


def test_an_exploding_model_is_refused():
    with pytest.raises(InputError, match="'Short': the simulation explodes"):
        split_losses(replace(SMALL, funds={"mixed": replace(FUNDS["mixed"], intercept=2)}))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: replace(SMALL, level=95), "Write 95% as 0.95"),
        (lambda: replace(SMALL, outer_paths=39), "between 40 and"),
        (lambda: replace(SMALL, inner_paths=10), "multiple of 4"),
        (lambda: replace(SMALL, contracts=()), "no contracts"),
        (lambda: replace(SMALL, contracts=(CONTRACT, CONTRACT)), "the same name"),
        (lambda: replace(SMALL, contracts=(GMMB("A", "bonds"),)), "Unknown fund 'bonds'"),
        (lambda: replace(SMALL, contracts=(GMMB("A", age=100),)), "from age 100 to 119"),
        (lambda: replace(SMALL, contracts=(GMMB("A", years=10, ratchet=True),)), "never apply"),
        (lambda: replace(SMALL, mortality=LeeCarter((0, 0), (0, 0), 55)), "death probability is 1"),
        (lambda: LeeCarter(a=(-5,)), "Give both"),
        (lambda: RateModel(correlations=(0.9, 0.9, -0.9)), "positive definite"),
        (lambda: RateModel(risk_premium=(9, 0, 0)), "must not explode"),
        (lambda: IndexModel(beta=(1, 0.5)), "stationary"),
        (lambda: IndexModel(omega=(0.1, 0.1)), "long-run log of a month's variance"),
        (lambda: Lapses(moneyness=(1, 1)), "the lower first"),
        (lambda: replace(FUNDS["bond"], fee=2.06), "Write 2% a year as 0.02"),
    ],
)
def test_bad_parameters_are_refused_with_the_cure(build, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build()
