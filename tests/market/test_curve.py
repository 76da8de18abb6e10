import datetime

import numpy as np
import pytest
import QuantLib as ql

import metava
from metava.engine import Engine, Simulation
from metava.market import Market, SwapCurve
from metava.market.curves import bootstrap
from metava.market.curves.curve import exact_forwards
from metava.models.structural.approximation import Approximation
from tests.engine.contracts import basis_for, one_contract

LONG = SwapCurve(datetime.date(2024, 2, 29), [1, 10, 30, 40, 50], [0.05, 0.04, 0.037, 0.034, 0.031])


def test_the_standard_discount_factors():
    discount = Engine(Simulation.of(greeks="none")).rates.discount
    assert discount[[120, 360]] == pytest.approx([0.7552183148, 0.3404848038], abs=1e-10)


def test_exact_forwards_give_quantlibs_discount_factors_past_the_last_quote():
    calendar, days = ql.UnitedStates(ql.UnitedStates.FederalReserve), ql.Actual365Fixed()
    roll = ql.ModifiedFollowing
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today = ql.Date(29, 2, 2024)
        index = ql.IborIndex("a", ql.Period("6M"), 2, ql.USDCurrency(), calendar, roll, False, days)
        terms = calendar, ql.Semiannual, roll, days, index
        swaps = [
            ql.SwapRateHelper(rate, ql.Period(int(tenor), ql.Years), *terms)
            for tenor, rate in zip(LONG.tenors, LONG.rates, strict=True)
        ]
        curve = ql.PiecewiseLogLinearDiscount(today, swaps, days)
        expected = [curve.discount(j * 365.25 / 365 / 12, True) for j in range(1, 1201)]
    ours = np.exp(-np.cumsum(exact_forwards(LONG, LONG.rates, 1200)) / 12)
    np.testing.assert_allclose(ours, expected, rtol=1e-10)


def test_quotes_beyond_30_years_count_and_have_rhos():
    dates = {"birthDate": "1990-01-01", "currentDate": "2024-02-29", "matDate": "2069-02-28"}
    contract = one_contract(**dates, gbAmt=5e5)

    def value(rates):
        curve = SwapCurve(LONG.date, LONG.tenors, rates)
        return metava.value(contract, **basis_for(contract, curve=curve)).iloc[0]

    row, market = value(LONG.rates), Market(LONG)
    up, down = (
        value(rates)["fmv"]
        for rates in LONG.rates + np.array([[0, 0, 0, 0, 1e-4], [0, 0, 0, 0, -1e-4]])
    )
    assert row["rho50y"] == pytest.approx((up - down) / 2, rel=0.01)
    assert row["rho50y"] < -100
    rough = Approximation(contract, market)
    closed_form = rough.parts(["rho50y"])["rho50y"][0, :3].sum() * rough.size[0]
    assert closed_form == pytest.approx(row["rho50y"], rel=0.05)


def test_the_papers_conventions_say_that_they_ignore_those_quotes():
    contract = one_contract(currentDate="2024-02-29", matDate="2069-02-28", productType="IBRP")
    with pytest.warns(metava.MetavaWarning, match="quotes at 40y, 50y are ignored"):
        values = metava.value(contract, market=Market(LONG), conventions="study", paths=8)
    assert values.loc[0, ["rho40y", "rho50y"]].abs().max() < 1e-6 < abs(values["rho30y"][0])


def built_afresh():
    bootstrap.bootstrap.cache_clear()
    bootstrap._calendar.cache_clear()
    curve = SwapCurve()
    return np.concatenate([curve.forwards(), exact_forwards(curve, curve.rates, 400)])


def test_a_callers_quantlib_neither_moves_the_curve_nor_is_changed():
    expected, settings = built_afresh(), ql.Settings.instance()
    calendar = ql.UnitedStates(ql.UnitedStates.FederalReserve)
    added, removed = [ql.Date(12, 6, 2014), ql.Date(13, 6, 2016)], ql.Date(11, 11, 2014)
    terms = ql.Period("6M"), 2, ql.USDCurrency(), calendar, ql.Following, False, ql.Actual365Fixed()
    index = ql.IborIndex("floating", *terms)
    # A swap that matures today is over, or not, by the flags on reference dates.
    flow = ql.SimpleCashFlow(1.0, ql.Date(3, 3, 2020))
    try:
        with ql.SavedSettings():
            settings.evaluationDate = flow.date()
            settings.enforcesTodaysHistoricFixings = True
            settings.includeReferenceDateEvents = settings.includeTodaysCashFlows = True
            index.addFixing(ql.Date(11, 6, 2014), 0.09)
            for day in added:
                calendar.addHoliday(day)
            calendar.removeHoliday(removed)
            ql.IborCoupon.createIndexedCoupons()

            assert (built_afresh() == expected).all()

            assert settings.evaluationDate == flow.date()
            assert settings.enforcesTodaysHistoricFixings
            assert not flow.hasOccurred()
            assert [*map(calendar.isHoliday, [*added, removed])] == [True, True, False]
            assert not ql.IborCoupon.usingAtParCoupons()
            assert index.fixing(ql.Date(11, 6, 2014)) == 0.09
    finally:
        ql.IborCoupon.createAtParCoupons()
        calendar.resetAddedAndRemovedHolidays()
        index.clearFixings()


@pytest.mark.parametrize("fixed", [False, True])
def test_an_evaluation_date_that_follows_the_clock_goes_on_doing_so(fixed):
    settings = ql.Settings.instance()
    settings.resetEvaluationDate()
    if fixed:
        settings.anchorEvaluationDate()
    built_afresh()
    assert bootstrap._follows_the_clock() != fixed
    settings.resetEvaluationDate()
