"""The modern preset."""

import datetime
from dataclasses import replace

import numpy as np
import pytest

import metava
from metava.io.inforce.products import read_catalogue
from metava.portfolio.dates import age_last_birthday, whole_months
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import fund_values
from tests.io.samples import quietly, refusal, same


@pytest.fixture(scope="module")
def book():
    return quietly(metava.read_portfolio, metava.generate("modern", contracts=10_000, seed=5))


def test_it_is_mostly_lifetime_benefits_at_every_stage(book):
    lifetime = book[book["withdrawalAge"] != 0]
    paying, empty = lifetime["withdrawalAmount"] > 0, fund_values(lifetime).sum(axis=1) == 0
    assert len(lifetime) == 6000 and (book["productType"] == "MVINCOME").sum() == 1500
    open_ages = lifetime["withdrawalAge"].isna()
    assert 0.8 < open_ages[~paying].mean() < 0.9 and not open_ages[paying].any()
    assert 0.3 < paying.mean() < 0.7
    assert 0.02 < empty.mean() < 0.1
    assert 0.1 < lifetime["gender2"].notna().mean() < 0.3
    assert book["premium"].mean() > 1.3 * book["premium"].median()
    assert book["issueDate"].dt.day.nunique() == book["birthDate"].dt.day.nunique() == 31
    assert not (book["matDate"] <= book["currentDate"]).any()


def test_the_states_fit_the_products_and_the_durations(book):
    dates = {name: book[name].to_numpy() for name in book.filter(like="Date")}
    years = whole_months(dates["issueDate"], dates["currentDate"]) // 12
    younger = np.fmax(dates["birthDate"], dates["birthDate2"])
    book = book.assign(years=years, age=age_last_birthday(younger, dates["issueDate"]) + years)

    lifetime = book.query("withdrawalAge > 0")
    started = lifetime["withdrawalAmount"] > 0
    assert started.equals(lifetime.eval("age >= withdrawalAge and years > 0"))
    paying = lifetime[started]
    assert np.allclose(paying["withdrawalAmount"], paying.eval("wbWithdrawalRate * gbAmt"), 0, 0.01)
    plain = paying.query("productType == 'MVPLAIN'")
    assert {*plain["wbWithdrawalRate"]} == {0.05}

    rolled = book.query("productType == 'MVROLLUP' and withdrawalAmount == 0")
    growth = rolled["gbAmt"] / rolled["premium"]
    assert growth.between(np.minimum(1.055 ** rolled["years"], 2.5) - 1e-5, 2.5 + 1e-5).all()
    bonus = book.query("productType == 'MVJOINT' and withdrawalAmount == 0")
    assert (bonus["bonusYears"] == (12 - bonus["years"]).clip(lower=0)).all()
    level = bonus.query("bonusBase == premium")
    assert np.allclose(level["gbAmt"], level["premium"] * (1 + 0.05 * level["years"].clip(0, 12)))
    fixed = book.query("productType == 'MVTERM'")
    assert np.allclose(fixed["gmwbBalance"] + fixed["withdrawal"], fixed["premium"], 0, 0.02)


def test_only_the_seed_changes_it():
    first = metava.generate("modern", contracts=7)
    same(metava.generate("modern", contracts=7, behaviour="typical"), first)
    assert not metava.generate("modern", contracts=7, seed=2).equals(first)
    assert "--history-seed" in refusal(metava.generate, "modern", history_seed=2)


def test_it_states_the_start_ages_that_its_behaviour_lacks():
    stated, left = (
        metava.generate("modern", contracts=50, behaviour=b) for b in ("none", "typical")
    )
    same(left.fillna({"withdrawalAge": stated["withdrawalAge"]}), stated)
    assert not metava.check(stated, behaviour="none").missing
    assert metava.check(left, behaviour="none").missing


def test_riders_as_they_are_sold(data):
    basis = {
        name: data / "formats" / f"{name}-riders-v1.toml" for name in ("products", "behaviour")
    }
    book = quietly(
        metava.read_portfolio, metava.generate("modern", contracts=400, **basis), **basis
    )
    tiers = book.query("productType == 'TIERS'")
    rates = {*zip(tiers["wbWithdrawalRate"], tiers["emptyRate"], strict=True)}
    assert rates == {(0, 0), (0.05, 0.03), (0.06, 0.04)}
    income = book.query("productType == 'TABLE'")
    assert age_last_birthday(*income[["birthDate", "matDate"]].to_numpy().T).min() == 85


def test_any_products_in_any_market(data):
    products = data / "formats" / "products-v1.toml"
    built_in = metava.Market()
    curve = replace(built_in.curve, date=datetime.date(2026, 2, 28))
    market = metava.Market(curve, ["Equity"], [0.25], [[1]], [[1]], built_in.male, built_in.female)
    options = {"market": market, "products": products, "behaviour": "none"}
    own = metava.generate("modern", contracts=500, **options)
    assert {*own["productType"]} == {"ALL", "SHARED"}
    assert {*own["currentDate"].dt.date} == {curve.date}
    mix = dict.fromkeys(read_catalogue(products), 1)
    every = metava.generate("modern", contracts=2000, mix=mix, **options)
    assert len(quietly(metava.check, every, **options).by_product) == len(PRODUCTS) + 2
