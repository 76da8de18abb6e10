"""Trades in futures and swaps: against swaps priced by hand, and by what a stress then shows."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.estimators.trades import propose_trades
from metava.io.hedges import read_hedges
from metava.market import Market, ParCurve, SwapCurve, ZeroCurve
from metava.market.instruments import Future, Hedges, Swap
from tests.io.samples import EXAMPLES, quietly, refusal, save

INFORCE = EXAMPLES / "inforce.csv"
QUOTES = date(2014, 6, 11), (1, 5, 10, 30), (0.01, 0.02, 0.03, 0.035)
CURVES = [SwapCurve(*QUOTES), ParCurve(*QUOTES), ZeroCurve(*QUOTES, "annual")]
ES = '[[futures]]\nname = "ES"\nindex = "US large"\nmultiplier = 50\nprice = 6000\n'


@pytest.mark.parametrize("tenor", [0.25, 7.25, 10, 40])
def test_a_swap_gains_what_its_cash_flows_do(tenor):
    def discount(years, rates):
        """Log-linear from (0, 1) through 5 and 10 years, and on."""
        early, late = 5 * rates[0], 10 * rates[1]
        return np.exp(
            -early * years / 5 if years < 5 else -early - (late - early) * (years / 5 - 1)
        )

    def bond(coupon, rates):
        paid = np.arange(tenor, 0, -0.5)
        return discount(tenor, rates) + sum(coupon * min(t, 0.5) * discount(t, rates) for t in paid)

    old, new = (0.02, 0.04), (0.035, 0.03)
    par = (1 - bond(0, old)) / (bond(1, old) - bond(0, old))
    curve = ZeroCurve(QUOTES[0], (5, 10), old)
    assert Swap(tenor).gain(curve, new) == pytest.approx(bond(par, new) - 1)


@pytest.mark.parametrize("kind", [SwapCurve, ParCurve])
def test_a_quoted_swap_has_only_its_own_rho(kind):
    annuity = (1 - 1.02**-20) / 0.04
    rhos = Swap(10).rhos(kind(*QUOTES[:2], [0.04] * 4))
    np.testing.assert_allclose(1e4 * rhos, [0, 0, -annuity, 0], atol=0.03)


def rhos_of(market, notionals):
    rhos = sum(amount * Swap(tenor).rhos(market.curve) for tenor, amount in notionals.items())
    return dict(zip(market.rho_columns, rhos, strict=True))


@pytest.mark.parametrize("curve", CURVES)
def test_swaps_between_and_beyond_the_quotes_match_a_liability_made_of_them(curve):
    market, notionals = Market(curve), {2.5: -3e6, 12: 5e6, 40: 1e6}
    hedges = Hedges(swaps=tuple(Swap(tenor, 7e5) for tenor in notionals))
    found = quietly(propose_trades, hedges, market, rhos_of(market, notionals))
    assert [x["name"] for x in found["trades"]] == ["swap30m", "swap12y", "swap40y"]
    assert [x["trade"] + 7e5 for x in found["trades"]] == pytest.approx([*notionals.values()])
    assert [*found["left"].values()] == pytest.approx([0] * 4, abs=1e-6)


@pytest.mark.parametrize("curve", CURVES)
def test_swaps_that_are_nearly_alike_get_no_huge_opposite_trades(curve):
    market, tenors = Market(curve), (10, 15, 20, 30)
    rhos = rhos_of(market, {1: 1e6, 10: 1e6, 30: 1e6})
    with pytest.warns(metava.MetavaWarning, match="hardly tell swap10y, swap15y"):
        found = propose_trades(Hedges(swaps=tuple(map(Swap, tenors))), market, rhos)
        targets = [x["target"] for x in found["trades"]]
        again = propose_trades(Hedges(swaps=tuple(map(Swap, tenors, targets))), market, rhos)
    assert 0 < min(targets) < max(targets) < 1e6
    assert abs(sum(found["left"].values())) < 0.05 * abs(sum(rhos.values()))
    assert [x["trade"] for x in again["trades"]] == pytest.approx([0] * 4, abs=1e-3)


def test_a_future_is_priced_after_the_moves(data):
    hedges = read_hedges(data / "formats" / "hedges-v1.toml", Market())
    assert hedges == Hedges(
        (Future("ES", "US large", 50, 6000, -120),), (Swap(10, 2.5e6), Swap(1.5))
    )
    fallen = replace(hedges, swaps=()).moved(Market(), [-0.2, 0.5, 0, 0, 0])
    assert propose_trades(fallen, Market(), {"fmv": 1, "delta1": -24.2e6, "vega1": 7}) == {
        "trades": [{"name": "ES", "held": -120, "target": -101, "trade": 19}],
        "left": {"delta1": 40_000, "vega1": 7},
    }


def traded(path, summary):
    """A copy of the file that holds the targets."""
    first, *rest = Path(path).read_text().split("\nheld = ")
    targets = (x["target"] for x in summary["trades"])
    lines = (f"{x}\n" + part.partition("\n")[2] for x, part in zip(targets, rest, strict=True))
    return save("\nheld = ".join([first, *lines]), "traded.toml")


@pytest.mark.parametrize(
    ("book", "basis"),
    [
        (INFORCE, {}),
        (INFORCE, {"market": Market(ZeroCurve(QUOTES[0], (2, 8, 25), (0.01, 0.03, 0.04)))}),
        (EXAMPLES / "tutorial/extract.csv", {"basis": EXAMPLES / "tutorial/metava.toml"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The curve's quotes hardly tell")
def test_the_trades_leave_under_a_twentieth_of_a_small_shock(book, basis):
    hedges, given = book.with_name("hedges.toml"), basis | {"paths": 64}
    proposed = metava.estimate(book, hedges=hedges, **given).attrs["summary"]
    shocks = {"equity": [-0.01, 0, 0.01], "rates": [-10, 0, 10], "volatility": 0}
    grid = metava.stress(book, hedges=traded(hedges, proposed), **shocks, **given)
    alone = grid[(grid["equity"] == 0) != (grid["rates"] == 0)]
    assert (alone["net_change"].abs() < alone["change"].abs() / 20).sum() == 4
    summary = grid.attrs["summary"]
    assert [x["trade"] for x in summary["trades"]] == pytest.approx(
        [0] * len(proposed["trades"]), abs=1
    )
    assert summary["left"] == pytest.approx(proposed["left"], abs=0.1)


def test_the_commands_show_the_trades_and_leave_no_stale_ones(cli):
    hedges = save(ES.replace('"ES"', '"<b>ES"') + "held = -10", "hedges.toml")
    given = INFORCE, "--paths", 8, "--no-track"
    status, out, errors = cli(
        "estimate", *given, "-o", "x.csv", "--hedges", hedges, "--report", "x.html"
    )
    assert status == 0, errors
    target = round(pd.read_csv("x.csv")["delta1"].sum() / 300_000)
    assert ["<b>ES", "-10", str(target), f"{target + 10:+}"] in map(str.split, out.splitlines())
    assert "&lt;b&gt;ES" in Path("x.html").read_text()

    stress = "stress", *given, "-o", "out", "--rates", 0, "--volatility", 0
    summary = json.loads(cli(*stress, "--equity", -0.1, "--hedges", hedges, "--json")[1])
    assert summary["worst"]["net_change"] == pytest.approx(summary["worst"]["change"] - 300_000)
    assert pd.read_csv("out/trades.csv").to_dict("records") == summary["trades"]
    save("a file of the user's own", "out/left.csv")
    assert cli(*stress, "--equity", 0)[0] == 0
    assert Path("out/left.csv").exists() and not Path("out/trades.csv").exists()


@pytest.mark.parametrize("job", [metava.estimate, metava.stress])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ES.replace("US large", "us larg"), "not an index of the market. Did you mean 'US large'?"),
        (ES + ES.replace("ES", "MES"), "'ES' and 'MES' are both on 'US large'"),
        (ES + ES.replace("large", "small"), "2 instruments are named 'ES'"),
        (ES.replace("6000", "0"), "futures[1].price cannot be 0"),
        (ES + "held = 1.5", "futures[1].held must be a whole number"),
        (ES + "hold = 1", "Did you mean 'held'?"),
        ("[[swaps]]\ntenor = 10\n" * 2, "2 instruments are named 'swap10y'"),
        ("[[swaps]]\ntenor = 0", "whole months"),
        ("[[swaps]]\ntenor = 360", "It is in years."),
        ("version = 1", "no instrument"),
    ],
)
def test_bad_instruments_are_refused_before_any_contract_is_read(job, text, message):
    found = refusal(job, "absent.csv", hedges=save(text, "hedges.toml"))
    assert found.startswith("hedges.toml: ") and message in found


@pytest.mark.parametrize(
    ("given", "missing"),
    [
        ({"greeks": "none"}, "need delta1, rho1y"),
        ({"targets": ["fmv", "delta1"]}, "need rho1y"),
        ({"model": "copula-t"}, "need rho1y"),
        ({"labels": pd.DataFrame({"recordID": range(30), "delta1": -1.0})}, "need rho1y"),
    ],
)
def test_a_run_without_the_greeks_to_match_is_refused(data, given, missing):
    hedges = data / "formats" / "hedges-v1.toml"
    assert missing in refusal(metava.estimate, "absent.csv", hedges=hedges, **given)


def test_no_output_overwrites_the_hedges():
    hedges = save(ES, "trades.csv")
    assert "input" in refusal(metava.stress, INFORCE, hedges=hedges, output=".")
    assert "input" in refusal(metava.estimate, INFORCE, hedges=hedges, output=hedges)
