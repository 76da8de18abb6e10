import datetime
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava import InputError
from metava.market import Market, MortalityTable, SwapCurve
from metava.market.curves import curve as curves
from metava.market.paths import streams
from metava.market.paths.published import PublishedStream
from metava.market.paths.scenarios import BlackScholes


def test_the_authors_forward_curves(public):
    curve, shocked = SwapCurve(), curves.shocked(SwapCurve(), 10, curves.simple_forwards, 12)
    monthly, annual = (
        pd.read_csv(public / f"forwards_{name}.csv") for name in ("monthly", "annual")
    )
    for ours, theirs in [
        (curve.forwards(), monthly["base"]),
        (shocked[6, 0], monthly["10y_up"]),
        (shocked[7, 1], monthly["30y_down"]),
        (curve.forwards(1), annual["base"]),
        (curve.shifted(-10).forwards(1), annual["all_down"]),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-12, rtol=0)


def test_the_authors_first_20_paths(public):
    folder, market = public / "scenarios_20_paths", Market()
    (normals,) = streams.published(market, np.array([20]), 360, seed=1, piece=32)
    factors = BlackScholes(market, market.curve.forwards()).paths(normals).factors
    for index, name in enumerate(pd.read_csv(folder / "indexMap.csv")["indexFile"]):
        theirs = np.loadtxt(folder / name, delimiter=",")[:, 1:]
        np.testing.assert_allclose(factors[..., index], theirs, atol=5.01e-7, rtol=0)


def test_the_published_streams_first_numbers():
    assert PublishedStream(1).uniforms(1) == pytest.approx([0.41702200468], abs=1e-11)
    assert PublishedStream(1).normals(2) == pytest.approx([-0.70238677, 0.40343496], abs=1e-8)


@pytest.mark.parametrize("day", ["2014-06-11", "2014-07-04", "2023-12-31"])
def test_a_flat_curve_has_flat_forwards_on_business_days_and_holidays(day):
    forwards = SwapCurve(datetime.date.fromisoformat(day), [2, 10], [0.03, 0.03]).forwards()
    np.testing.assert_allclose(forwards, 12 * (1.015 ** (1 / 6) - 1), atol=1e-5)


@pytest.mark.parametrize("stream", streams.STREAMS)
def test_streams_give_independent_standard_normals(stream):
    normals, in_other_pieces = (
        np.vstack([*streams.STREAMS[stream](Market(), np.array([4096, 4000]), 4, 3, piece)])
        for piece in (4096, 64)
    )
    assert (normals == in_other_pieces).all()
    normals = normals.reshape(8096, -1)
    np.testing.assert_allclose(normals.mean(axis=0), 0, atol=0.05)
    np.testing.assert_allclose(np.cov(normals.T), np.eye(20), atol=0.06)


def test_deaths_are_uniform_within_a_year_and_the_table_ends():
    table = MortalityTable(60, [0.1, 0.5])
    assert table.survival(60, [0.5, 1, 1.5, 2, 3]) == pytest.approx([0.95, 0.9, 0.675, 0.45, 0])
    assert table.survival(60.5, 0.5) == pytest.approx(0.9 / 0.95)


def test_a_market_survives_json():
    market = Market(volatilities=np.full(5, 0.3))
    assert Market.from_dict(json.loads(json.dumps(market.to_dict()))) == market


THREE = {"indices": list("abc"), "volatilities": [0.1] * 3, "fund_map": [[1, 0, 0]]}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"volatilities": [15, 20, 17, 4, 0.5]}, "write 15% as 0.15"),
        ({"volatilities": [0.1]}, "5 indices and 1 volatilities"),
        ({"fund_map": [[0.5, 0.4, 0, 0, 0]]}, "Fund 1 .* add up to 1"),
        (THREE | {"correlations": np.eye(5)}, "must be 3 by 3"),
        (THREE | {"correlations": [[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]]}, "row 1, column 2"),
        (
            THREE | {"correlations": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]},
            "not positive definite: row 3",
        ),
    ],
)
def test_a_bad_market_says_where_and_why(parts, message):
    with pytest.raises(InputError, match=message):
        Market(**parts)


@pytest.mark.parametrize("multiplier", [0.8, 3])
def test_a_multiplier_gives_what_multiplied_tables_do(multiplier):
    Path("market.toml").write_text(f"[mortality]\nmultiplier = {multiplier}")
    market, book = metava.read_market("market.toml"), metava.generate(contracts=19)
    tables = {
        sex: replace(table, q=[min(1, multiplier * q) for q in table.q])
        for sex, table in {"male": market.male, "female": market.female}.items()
    }
    found, right = (metava.value(book, market=m, paths=33) for m in (market, Market(**tables)))
    np.testing.assert_allclose(found["fmv"], right["fmv"], rtol=1e-12)
    assert found.attrs["summary"]["basis"]["mortality"]["multiplier"] == multiplier
    assert Market.from_dict(market.to_dict()) == market != Market()
