"""Par curves, against QuantLib's bootstrap, and the Treasury's file."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import metava
from metava.io import read_labels, read_market
from metava.io.market.quotes import read_quotes
from metava.market import Market, ParCurve
from tests.io.samples import cells, quietly, refusal, save

DAY = datetime.date(2014, 6, 1)
MONTHS = np.array([1, 4, 6, 9, 12, 20, 60, 120, 360])
RATES = np.array([0.053, 0.052, 0.05, 0.048, 0.047, 0.044, 0.04, 0.042, 0.046])


def discount(curve):
    return np.exp(-curve.forwards().cumsum() / 12)


@pytest.mark.parametrize("rates", [RATES, RATES - 0.048])
def test_quantlib_finds_the_same_curve(rates):
    today, count = ql.Date(1, 6, 2014), ql.Thirty360(ql.Thirty360.BondBasis)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        bonds = []
        for months, rate in zip(MONTHS.tolist(), rates, strict=True):
            end = today + ql.Period(months, ql.Months)
            dates = ql.MakeSchedule(today, end, ql.Period("6M"), backwards=True)
            bonds.append(
                ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, dates, [rate], count)
            )
        curve = ql.PiecewiseLogLinearDiscount(today, bonds, count)
        theirs = [curve.discount(month / 12) for month in range(1, 361)]
    np.testing.assert_allclose(discount(ParCurve(DAY, MONTHS / 12, rates)), theirs, rtol=1e-9)


def test_one_tenor_is_flat():
    flat = 1.025 ** -(np.arange(1, 361) / 6)
    np.testing.assert_allclose(discount(ParCurve(DAY, [10], [0.05])), flat, rtol=1e-12)


def test_yields_that_no_curve_fits():
    assert "30-year par rate of 0.2" in refusal(ParCurve, DAY, [10, 30], [0.02, 0.2])


def test_the_treasurys_file(examples):
    file = examples / "par_yields.csv"
    curve = quietly(read_quotes, file, datetime.date(2026, 6, 30), "par")
    assert curve.labels[:6] == ["1m", "2m", "3m", "4m", "6m", "1y"]
    assert (type(curve), curve.rates[3], curve.rates[-1]) == (ParCurve, 0.0395, 0.048)
    assert "4m" not in quietly(read_quotes, file, datetime.date(2026, 6, 26), "par").labels
    sunday = datetime.date(2026, 6, 28)
    assert "2026-06-26 or 2026-06-29" in refusal(read_quotes, file, sunday, "par")
    with pytest.warns(metava.MetavaWarning, match='kind = "par"'):
        read_quotes(file, curve.date, "swap")
    assert quietly(read_quotes, file, curve.date) == curve


def test_bills_that_yield_almost_nothing_are_still_per_cent():
    file = save("Date,1 Mo,2 Mo,6 Mo,2 Yr,30 Yr\n05/26/2021,0.00,0.01,0.04,0.14,2.27")
    assert quietly(read_quotes, file, kind="par").rates == (0, 0.0001, 0.0004, 0.0014, 0.0227)


def test_yields_down_a_column():
    save("tenor,yield\n3m,4%\n10y,4.5%")
    market = quietly(read_market, save("[curve]\nkind = 'par'\nfile = 'in.csv'", "m.toml"))
    assert (market.curve.tenors, market.curve.rates) == ((0.25, 10), (0.04, 0.045))
    assert Market.from_dict(market.to_dict()) == market


def test_rhos_move_the_yields_and_come_back_as_labels():
    market, book = Market(ParCurve(DAY, MONTHS / 12, RATES)), save(cells(4))
    options = {"paths": 32, "stream": "random", "precision": "double"}
    values = metava.value(book, market=market, **options)
    for place in (0, 5, 7):
        move = 1e-6 * (np.arange(len(RATES)) == place)
        curves = (replace(market.curve, rates=RATES + sign * move) for sign in (1, -1))
        up, down = (metava.value(book, market=Market(curve), **options)["fmv"] for curve in curves)
        rho = values[market.rho_columns[place]]
        np.testing.assert_allclose(rho, 50 * (up - down), rtol=1e-3, atol=1e-5)
    assert {"rho1m", "rho4m", "rho20m"} < {*read_labels(save(values, "labels.csv"))}
