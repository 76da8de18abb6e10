"""`[skew]`, and the surface that it may name."""

import shutil
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import metava
from metava.errors import MetavaWarning
from metava.io import read_market
from metava.market import Heston
from tests.io.samples import cells, quietly, refusal, save
from tests.market.heston import quantlib_put

SKEW = Heston(0.8, 2.5, -0.6)
CURVE = 'curve = { kind = "zero", tenors = [1], rates = [0.03] }\n'
LEVEL = "indices.volatilities = [0.21, 0.25, 0.2, 0.04, 0.005]\n"
THREE = '[skew]\nmodel = "heston"\nmean_reversion = 0.8\nvolatility = 2.5\ncorrelation = -0.6\n'


def quotes(skew=SKEW, sigmas=(0.21, 0.21, 0.21)):
    rows = []
    for years, sigma in zip((1, 3, 10), sigmas, strict=True):
        for strike in (0.7, 0.9, 1.0, 1.1, 1.3):
            grown = np.exp(0.03 * years)
            price = grown * quantlib_put(skew, sigma, 365 * years, strike, 0.03)
            spread = ql.blackFormulaImpliedStdDev(ql.Option.Put, strike, grown, price)
            rows.append((years, strike, spread / np.sqrt(years)))
    return pd.DataFrame(rows, columns=["term", "strike", "volatility"])


QUOTES = quotes()


def with_surface(table=QUOTES, indices=LEVEL):
    save(table, "spx.csv")
    return save(f'{CURVE}{indices}skew.surface = "spx.csv"', "m.toml")


def test_three_parameters_are_read():
    assert quietly(read_market, save(THREE, "m.toml")).skew == SKEW
    assert read_market(save("skew.volatility = 0", "m.toml")).skew is None
    with pytest.warns(MetavaWarning, match="turn volatile as they rise"):
        read_market(save(THREE.replace("-0.6", "0.6"), "m.toml"))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("-0.6", "-0.85", "correlations of US large, US small, International"),
        ("-0.6", "0.85", "between -0.843 and 0.843"),
        ("-0.6", "-60", "Write -70% as -0.7"),
        ("2.5", "250", "skew.volatility is 250"),
        ("0.8", "0", "skew.mean_reversion is 0"),
        ("2.5\ncorrelation = -0.6", "8\ncorrelation = 0.6", "paths too rare to be drawn"),
        ("correlation = -0.6", "", "'skew.correlation' is missing"),
        ("correlation = -0.6", "surface = 'spx.csv'", "but not both"),
        ("heston", "sabr", "heston"),
        ("[skew]", "indices = { names = ['Bonds'], equity = [false] }\n[skew]", "has none"),
    ],
)
def test_bad_parameters_are_refused(old, new, expected):
    message = refusal(read_market, save(THREE.replace(old, new), "m.toml"))
    assert message.startswith("m.toml") and expected in message


def test_a_surface_made_from_known_parameters_gives_them_back():
    found = quietly(metava.check, save(cells(2)), market=with_surface())
    assert [*found.basis["skew"].values()] == pytest.approx(astuple(SKEW), rel=1e-3)
    said = " ".join(found.files["spx.csv"])
    assert "mean_reversion 0.8, volatility 2.5 and correlation -0.6, at an index volatility" in said
    assert "root mean square is 0.00" in said and "errors at term 10" in said
    assert found.basis["files"]["skew"] == "spx.csv"


@pytest.mark.filterwarnings("ignore:.*gives only the skew")
def test_with_quotes_by_term_their_slope_does_not_bend_the_skew():
    rows = [[volatility] for volatility in (0.21, 0.25, 0.2, 0.04, 0.005)]
    by_term = f"indices = {{ volatility_tenors = [1], volatilities = {rows} }}\n"
    market = read_market(with_surface(quotes(sigmas=(0.17, 0.21, 0.26)), by_term))
    assert astuple(market.skew) == pytest.approx(astuple(SKEW), rel=1e-3)


def test_the_correlation_stays_within_its_bound():
    market = read_market(with_surface(quotes(Heston(0.8, 1.5, -0.95))))
    assert -0.844 < market.skew.correlation < -0.843


def test_a_surface_as_people_write_it_gives_the_same():
    theirs = pd.DataFrame(
        {
            "Implied vol (%)": 100 * QUOTES["volatility"],
            "Expiry": (12 * QUOTES["term"]).map("{}M".format),
            "Moneyness": QUOTES["strike"].map("{:.0%}".format),
        }
    )
    theirs.loc[len(theirs)] = 60, "1M", "50%"  # Too far out to have a price.
    skew = quietly(read_market, with_surface(theirs[::-1])).skew
    assert astuple(skew) == pytest.approx(astuple(SKEW), rel=1e-3)


def test_a_grid_with_the_strikes_across_gives_the_same():
    grid = QUOTES.pivot(index="term", columns="strike", values="volatility")
    grid.iloc[0, 0] = np.nan
    for table in (grid, grid.rename(columns="{:.0%}".format).rename_axis("Term (years)")):
        skew = quietly(read_market, with_surface(table.reset_index())).skew
        assert astuple(skew) == pytest.approx(astuple(SKEW), rel=1e-3)
    for table, expected in [
        (grid.T, "the column term is missing"),
        (grid.rename(columns={1: 100}), "the heading '100' is not 0.1 to 5 times the spot"),
        (grid.rename(columns={1: "90%"}), "the heading '90%' repeats a strike"),
        (grid * np.nan, "too few quotes"),
    ]:
        assert expected in refusal(read_market, with_surface(table.reset_index()))


def test_a_market_at_another_level_than_its_surface_gets_a_warning():
    with pytest.warns(
        MetavaWarning, match=r"has 0.1514 with no terms, but these quotes need 0.210"
    ):
        read_market(with_surface(indices=""))


@pytest.mark.parametrize(
    ("rows", "column", "factor", "expected"),
    [
        ([7], "volatility", 1.2, "at term 3 and strike 1: its put costs more than a blend"),
        ([4], "volatility", 2.5, "at term 1 and strike 1.3: its call costs more"),
        (range(10, 15), "volatility", 0.45, "the variance between them is negative"),
        (range(5, 10), "volatility", 1.5, "cannot be fitted: at best it misses by"),
        (range(15), "volatility", 100, "write 15% as 0.15"),
        ([3], "strike", 100, "row 5, column strike"),
        ([1], "strike", 1 / 0.9, "occurs in an earlier row too"),
        ([0], "term", 0, "is not a term"),
    ],
)
def test_a_bad_surface_is_refused_with_its_place(rows, column, factor, expected):
    table = QUOTES.copy()
    table.loc[[*rows], column] *= factor
    message = refusal(read_market, with_surface(table.round(6)))
    assert "spx.csv" in message and expected in message


def test_one_term_cannot_tell_the_mean_reversion():
    assert "at each of two terms" in refusal(read_market, with_surface(QUOTES[:5]))


def test_the_example_surface_suits_the_example_market(examples):
    for name in ("surface.csv", "par_yields.csv"):
        shutil.copy(examples / name, name)
    text = (examples / "market_today.toml").read_text()
    text = text.replace("# [skew]", "[skew]").replace("# surface", "surface")
    skew = quietly(read_market, save(text, "m.toml")).skew
    assert astuple(skew) == pytest.approx((0.5, 2, -0.7), rel=0.1)
