"""Single precision against double, which the twins check."""

import numpy as np
import pandas as pd
import pytest

import metava
from metava import InputError, Market, rules
from metava.engine import Engine, Simulation
from metava.engine.runs.jumps import may_jump
from metava.io.inforce.products import read_catalogue
from metava.market import IndexScenarios
from metava.portfolio.behaviour import Behaviour, Lapse

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

STEP = Behaviour(lapse=Lapse((0.1,), (1.1, 1.100001), (1.0, 0.1)))


def a_century():
    """Lives of 15, with withdrawals from 65."""
    book = metava.generate("modern", contracts=6, mix={"MVROLLUP": 1, "MVDEATH": 1}, seed=3)
    today = book["currentDate"]
    dates = {
        "issueDate": today - pd.Timedelta(days=100),
        "birthDate": today - pd.Timedelta("5500D"),
    }
    nothing_yet = dict.fromkeys(["withdrawalAmount", "withdrawal", "wbWithdrawalRate"], 0.0)
    return book.assign(**dates, **nothing_yet, withdrawalAge=65).drop(columns="withdrawing")


@pytest.mark.parametrize(
    ("make", "behaviour"),
    [
        (lambda: metava.generate(contracts=190, seed=4), None),
        (lambda: metava.generate("modern", contracts=120, seed=4), "typical"),
        (a_century, "none"),
        (lambda: metava.generate("modern", contracts=30, mix={"MVDEATH": 1}), STEP),
    ],
    ids=["classic", "modern", "century", "steep lapses"],
)
def test_single_precision_is_lost_in_the_standard_errors(make, behaviour):
    book, greeks = make(), "none" if behaviour is STEP else None  # Or they would be bumped.
    single, double = (
        metava.value(book, behaviour=behaviour, paths=250, precision=p, greeks=greeks)
        for p in (None, "double")
    )
    assert not single.equals(double)
    totals = metava.totals(double)
    assert ((metava.totals(single)["value"] - totals["value"]).abs() <= 0.1 * totals["se"]).all()
    # An empty account has no standard error, but only rounding.
    allowed = 0.1 * double["fmv_se"] + 1e-6 * double["fmv"].abs()
    assert ((single["fmv"] - double["fmv"]).abs() <= allowed).all()


@pytest.mark.parametrize(
    ("keywords", "precision"),
    [
        ({}, "single"),
        ({"precision": "double"}, "double"),
        ({"greeks": "bump"}, "double"),
        ({"conventions": "study"}, "double"),
        ({"market": Market(volatilities=[0.9, 0.2, 0.2, 0.04, 0.005])}, "double"),
    ],
)
def test_what_needs_double_precision_gets_it(keywords, precision):
    assert Simulation.of(**keywords).precision == precision


@pytest.mark.parametrize("keywords", [{"greeks": "bump"}, {"conventions": "dataset"}])
def test_single_precision_is_refused_where_it_would_not_be_used(keywords):
    with pytest.raises(InputError, match="Leave out --precision"):
        metava.value(metava.generate(contracts=2), precision="single", **keywords)


def test_paths_beyond_the_range_of_single_precision_are_refused():
    book = metava.read_portfolio(metava.generate(contracts=1, mix={"ABRP": 1}))
    crash = IndexScenarios(np.full((2, 360, 5), 0.8), np.zeros(360))
    with pytest.raises(InputError, match="--precision double"):
        Engine(Simulation.of(scenarios=crash)).value(book)
    values = Engine(Simulation.of(scenarios=crash, precision="double")).value(book).values
    assert np.isfinite(values["fmv"]).all()


def test_no_result_depends_on_the_other_contracts():
    book, given = metava.generate(contracts=95, seed=3), {"paths": 70, "extra": ["vega", "gamma"]}
    together, apart = metava.value(book, **given), metava.value(book[::-3], threads=1, **given)
    np.testing.assert_array_equal(together[::-3], apart)


def test_a_users_jump_gets_double_precision_and_a_steep_curve_is_checked():
    @rules.rule(products=["MVPLAIN"], after="fees")
    def at_least(policy, terms, step):
        policy.risk_charge += rules.above(policy.account, policy.base - 0.005)

    assert Simulation.of(catalogue=read_catalogue(None, "none", [at_least])).precision == "double"
    assert "MVDEATH" in may_jump(read_catalogue(None, STEP))
    assert not may_jump(read_catalogue(None, "typical"))
