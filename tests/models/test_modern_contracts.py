"""Samplers and metamodels on contracts that the papers lack."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import metava
from metava import InputError
from metava.io.inforce.products import read_catalogue
from metava.models import make_model
from metava.models.features import design_features, is_classic, modern_numbers
from metava.models.structural.guide import with_rough
from metava.portfolio.catalogue import Behaviour, Catalogue, DeathBenefit, LivingBenefit, Product
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import MODERN, with_modern

TYPICAL = read_catalogue(None, "typical")


@dataclass(frozen=True, kw_only=True)
class WithNewKey(DeathBenefit):
    earnings_share: float = 0.0


NEW_KEY = Catalogue({**PRODUCTS, "EARNS": Product(None, WithNewKey(earnings_share=0.4))})


@pytest.fixture(scope="module")
def modern():
    return metava.read_portfolio(metava.generate("modern", contracts=600, seed=4, behaviour="none"))


def one(contracts, **cells):
    first = with_modern(contracts[:1]).astype({"productType": str})
    for name, cell in cells.items():
        first.loc[:, name] = pd.Timestamp(cell) if "Date" in name and cell is not pd.NaT else cell
    return first


def test_the_numbers_of_a_joint_life_that_waits(modern):
    dates = {"currentDate": "2015-01-01", "issueDate": "2012-01-01"}
    dates |= {"birthDate": "1950-01-01", "birthDate2": "1953-01-01"}
    cells = {"gender2": "M", "withdrawalAge": 70.0, "withdrawalAmount": 0.0, "deathBase": 123.0}
    contract = one(modern.query("productType == 'MVJOINT'"), **dates, **cells)
    numbers = modern_numbers(contract, PRODUCTS).iloc[0]
    expected = {"yearsToWithdrawal": 8, "ageGap": 3, "duration": 3, "secondMale": 1, "forLife": 1}
    assert numbers[[*expected]].to_dict() == pytest.approx(expected, abs=0.05)
    assert numbers["deathBase"] == 123 and "withdrawing" not in numbers


@pytest.mark.parametrize(
    ("born", "shares", "mean"),
    [
        (1956, (0.5, 0.5), 65),  # 60 on the next anniversary
        (1955, (0.5, 0.5), 70),
        (1940, (0.5, 0.5), 76),
        (1955, (0.5, 0.25), 80),  # Half of those who are left never start, which counts as 90.
    ],
)
def test_a_start_age_that_is_left_to_the_behaviour_counts_as_its_mean(born, shares, mean, modern):
    catalogue = PRODUCTS.with_behaviour(Behaviour(start_ages=(60, 70), start_shares=shares))
    dates = {"currentDate": "2015-03-01", "issueDate": "2012-02-01", "birthDate": f"{born}-01-01"}
    single = modern.query("productType == 'MVPLAIN' and gender2.isna()")
    contract = one(single, **dates, withdrawalAge=np.nan, withdrawalAmount=0.0)
    numbers = modern_numbers(contract, catalogue).iloc[0]
    assert [*numbers[["withdrawalAge", "undecided"]]] == [mean, 1]
    assert np.isnan(contract["withdrawalAge"]).all()


def test_the_papers_contracts_gain_features_only_with_lapses(book):
    plain = design_features(book[0])
    pd.testing.assert_frame_equal(design_features(with_modern(book[0]).assign(premium=1e5)), plain)
    assert set(design_features(book[0], TYPICAL)) - set(plain) == {"duration", "fees"}


@pytest.mark.parametrize("name", ["linear", "kriging", "gamma"])
def test_models_see_each_new_column(name, modern):
    noise = np.random.default_rng(0).uniform(1, 2, len(modern))
    model = make_model(name).fit(modern, pd.DataFrame({"delta1": -modern["gbAmt"] * noise}))
    held = modern.query("productType == 'MVBONUS' and FundValue1 > 0 and withdrawalAmount == 0")
    joint = {"birthDate2": "1945-01-01", "gender2": "F"}
    changes = [{"deathBase": 1e3}, {"withdrawalAmount": 7e3}, {"withdrawalAge": 90.0}]
    changes += [{"bonusYears": 20.0}, {"birthDate2": "1940-01-01"}, {"gender2": "M"}]
    changes += [{"issueDate": "1990-01-01"}, {"matDate": "2040-01-01"}]
    guesses = [model.predict(one(held, **joint | change))[0, 0] for change in [{}, *changes]]
    assert len(set(guesses)) == len(guesses)


@pytest.mark.parametrize(
    ("cells", "catalogue", "what"),
    [
        ({"productType": "MVDEATH", "premium": 1e5}, PRODUCTS, "the product MVDEATH"),
        ({"birthDate2": "1950-01-01", "gender2": "F"}, PRODUCTS, "a second life"),
        ({"matDate": pd.NaT}, PRODUCTS, "a contract for life"),
        ({}, TYPICAL, "lapses"),
        ({}, PRODUCTS.with_behaviour(Behaviour(partial=0.02)), "partial withdrawals"),
        ({"productType": "EARNS"}, NEW_KEY, "the product EARNS"),
    ],
)
def test_the_structural_model_refuses_what_it_has_no_closed_form_for(cells, catalogue, what, study):
    contracts, labels = study[0], study[1]["fmv"]
    fitted = make_model("structural").fit(contracts, labels).set_params(catalogue=catalogue)
    odd = one(contracts.query("productType == 'DBRP'"), **cells)
    message = f"no closed form for {what}. These models can serve it: .*kriging"
    with pytest.raises(InputError, match=message):
        fitted.predict(odd)
    with pytest.raises(InputError, match=message):
        make_model("structural", catalogue=catalogue).fit(contracts, labels, odd)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("IBRU", {"annuity_interest": 0.02}),
        ("IBRU", {"annuity_interest": None, "annuity_rates": [[65, 0.05]]}),
        ("IBRU", {"waiting_years": 10}),
        ("IBRU", {"no_lapse_guarantee": True}),
        ("MBRU", {"roll_up_years": 10}),
        ("MBSU", {"ratchets_a_year": 4}),
        ("ABRP", {"renews_until_age": 90}),
    ],
)
def test_no_key_of_riders_as_they_are_sold_has_a_closed_form(name, keys, book):
    contracts = book[0][book[0]["productType"] == name]
    changed = Catalogue({**PRODUCTS, name: Product(replace(PRODUCTS[name].living, **keys))})
    assert is_classic(contracts, PRODUCTS).all() and not is_classic(contracts, changed).any()


def test_the_structural_model_sees_a_roll_up_that_only_the_contract_states(book):
    catalogue = Catalogue({**PRODUCTS, "MBRU": Product(LivingBenefit(kind="maturity"))})
    contracts, labels = book[0][::5], book[1]["fmv"][::5]
    own, built_in = (
        make_model("structural", catalogue=products).fit(contracts, labels).predict(book[0])
        for products in (catalogue, PRODUCTS)
    )
    assert (own == built_in).all()


@pytest.mark.filterwarnings("ignore:Not used")
def test_the_structural_model_notices_labels_with_lapses(book):
    contracts = book[0][::9]
    labels = metava.value(contracts, behaviour="typical", paths=64)
    with pytest.warns(metava.MetavaWarning, match="miss the labels by .*use the model guided"):
        make_model("structural").fit(contracts, labels[["fmv", "delta1"]])


def test_the_guided_model_corrects_any_rough_values(modern):
    rough = metava.value(modern, paths=64, behaviour="none")
    lighter = 1 - 0.3 * (modern["productType"] == "MVBONUS")
    truth = (rough["fmv"] + (lighter - 1) * rough["living_benefit"]).rename("fmv")
    contracts = with_rough(modern, rough)
    model = make_model("guided").fit(contracts[:100], truth[:100], contracts)
    errors = model.predict(contracts)[:, 0] - truth
    assert errors.abs().sum() < 0.02 * (rough["fmv"] - truth).abs().sum()
    with pytest.raises(InputError, match="needs a rough death_benefit of every contract"):
        model.predict(modern)
    with pytest.raises(InputError, match="in the same order"):
        with_rough(modern, rough[::-1])


def test_a_classic_fit_calls_a_joint_life_outside(study):
    model = make_model("linear").fit(*study)
    assert not model.outside(one(study[0])).any()
    assert model.outside(one(study[0], birthDate2="1950-01-01", gender2="F")).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c.drop(columns="premium"), "no column 'premium'"),
        (lambda c: c.drop(columns=MODERN), "needs the column 'deathBase'"),
        (lambda c: c.assign(bonusYears=np.nan), "bonusYears is missing"),
        (lambda c: c.assign(withdrawalAge=np.nan), "has no withdrawals.start_ages"),
        (lambda c: c.astype({"gender2": object}), "'gender2' is of the wrong type"),
        (lambda c: c.assign(matDate=c["matDate"].where(c.index < 0)), "matDate is missing"),
    ],
)
def test_bad_modern_columns(spoil, message, modern):
    with pytest.raises(InputError, match=message):
        make_model("linear").fit(spoil(modern), modern["gbAmt"].rename("fmv"))
