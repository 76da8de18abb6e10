"""Mortality improvement: its file, and the survivors that it gives."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import metava
from metava.engine import Simulation
from metava.errors import MetavaWarning
from metava.io import read_market
from metava.market import Improvement, ImprovementScale, Market, MortalityTable
from tests.engine.contracts import one_contract
from tests.io.samples import quietly, refusal, save

AGES = np.arange(121)
MALE = np.interp(AGES, [0, 10, 60, 80, 105], [-0.004, 0.01, 0.015, 0.015, 0]).round(5)
FEMALE = (0.8 * MALE).round(6)
BOTH = pd.DataFrame({"age": AGES, "male": MALE, "female": FEMALE})
KEYS = "[mortality]\nimprovement = 'scale.csv'\nbase_year = 2012\n"
SOA = "Table Name:,Made up\nContent Type:,{}\n\nRow\\Column,1\n"


def read(scale, keys=KEYS):
    save(scale, "scale.csv")
    return read_market(save(keys, "m.toml"))


def one(rates):
    return pd.DataFrame({"age": AGES, "scale": rates})


def export(content):
    return SOA.format(content) + one(MALE).to_csv(index=False, header=False)


@pytest.mark.parametrize(
    ("scale", "female"),
    [
        (BOTH, FEMALE),
        (BOTH.iloc[::-1, ::-1], FEMALE),
        (BOTH.melt("age", var_name="sex", value_name="improvement"), FEMALE),
        (pd.DataFrame({"Age": AGES, "Men (%)": 100 * MALE, "Women, bp": 1e4 * FEMALE}), FEMALE),
        (one(MALE), MALE),
        (one(MALE).to_csv(index=False, header=False), MALE),
        (export("Projection Scale"), MALE),
    ],
    ids=["both", "reversed", "long", "units", "one", "bare", "export"],
)
def test_the_forms_of_a_scale(scale, female):
    found = quietly(read, scale).improvement
    assert (found.base_year, found.male.first_age) == (2012, 0)
    assert found.male.rates == pytest.approx(MALE)
    assert found.female.rates == pytest.approx(female)


DEATHS = pd.DataFrame({"age": AGES[5:116], "q": Market().female.q})


@pytest.mark.parametrize(
    ("scale", "expected"),
    [
        (one(100 * MALE), "put % in the heading"),
        (one(1 - MALE), "row 2, column scale"),
        (DEATHS, "look like death rates"),
        (DEATHS[:70], "look like death rates"),
        (export("Annuitant Mortality"), "not an improvement scale"),
        (BOTH.drop(index=70), "age 70 is missing"),
        (BOTH.assign(male=BOTH.male.mask(AGES == 70)), "row 72, column male"),
        (BOTH.drop(columns="female"), "no column holds the female"),
        (BOTH.set_axis(["age", "low", "high"], axis=1), "several columns could hold the male"),
        (BOTH.set_axis(["age", "2020", "2021"], axis=1), "by calendar year"),
        (BOTH.assign(year=2020), "by calendar year"),
    ],
    ids=range(11),
)
def test_what_is_no_scale_is_refused(scale, expected):
    message = refusal(read, scale)
    assert message.startswith("m.toml: scale.csv")
    assert expected in message


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("mortality.improvement = 'scale.csv'", "improvement but no base_year"),
        ("mortality.base_year = 2012", "base_year but no improvement"),
        (KEYS.replace("2012", "12"), "give a year from 1900"),
    ],
)
def test_a_scale_needs_its_base_year(keys, expected):
    assert expected in refusal(read, BOTH, keys)


@pytest.mark.parametrize(
    ("scale", "expected"),
    [
        (one(-MALE), "Check the sign"),
        (one(5 * MALE), "7.5% a year"),
        (one(MALE).rename(columns={"scale": "scale (%)"}), "0.015% a year"),
        (one(np.where(AGES == 70, 0.0015, MALE)), "age 70 is 0.0015"),
        (BOTH[50:96], "no ages below 50 or above 95"),
    ],
    ids=range(5),
)
def test_an_unlikely_scale_gets_a_warning(scale, expected):
    with pytest.warns(MetavaWarning, match=expected):
        read(scale)


def test_a_scale_may_start_at_20_and_stop_at_0():
    short = quietly(read, BOTH[20:106])
    assert short.survivors(1, 1960) == pytest.approx(read(BOTH).survivors(1, 1960), rel=1e-14)


def test_survivors_by_hand():
    scales = ImprovementScale(0, [0.1] * 9), ImprovementScale(2, [-0.1, -0.1])
    tables = {"male": MortalityTable(1, [0.1, 0.2, 0.5]), "female": MortalityTable(2, [0.95])}
    market = Market(**tables, improvement=Improvement(2012, *scales))
    # Born in 2010, he is 3 in the first year that improves.
    assert market.survivors(1, 2010) == pytest.approx([1, 1, 0.9, 0.72, 0.72 * 0.55, 0, 0])
    assert market.survivors(1, 2012)[2:4] == pytest.approx([0.91, 0.91 * (1 - 0.2 * 0.81)])
    assert market.survivors(0, 2010) == pytest.approx([1, 1, 1, 0.05, 0, 0, 0])
    assert market.survivors(0, 2011).tolist() == [1, 1, 1, 0, 0, 0, 0]
    plain = replace(market, improvement=None).survivors(1, 2050)
    assert plain[1:-1] == pytest.approx(market.male.survivors())


def test_improvement_is_stored_and_hashed_only_when_there_is_some():
    market = read(BOTH)
    assert Market.from_dict(json.loads(json.dumps(market.to_dict()))) == market
    later = read(BOTH, KEYS.replace("2012", "2013"))
    markets = [market, later, Market()]
    assert len({Simulation.of(each).fingerprint() for each in markets}) == len({*markets}) == 3
    stored = Market().to_dict()
    assert " ".join(stored) == "curve indices volatilities correlations fund_map male female"
    assert " ".join(stored["curve"]) == "date tenors rates"


@pytest.mark.parametrize("conventions", ["dataset", "study"])
def test_the_papers_conventions_refuse_improvement(conventions):
    message = refusal(metava.value, one_contract(), market=read(BOTH), conventions=conventions)
    assert f"improvement, which the {conventions} conventions cannot use" in message
