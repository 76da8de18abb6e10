"""Products files and behaviour files."""

from pathlib import Path

import pandas as pd
import pytest

import metava
from metava.io.inforce.products import read_behaviour, read_catalogue, read_products
from metava.portfolio import products
from metava.portfolio.behaviour import Behaviour
from metava.portfolio.catalogue import Catalogue, DeathBenefit, Lapse, LivingBenefit, Product
from tests.io.samples import EXAMPLES, quietly, refusal, save

LIFE = '[products.X.living]\nkind = "lifetime"\nrates = [[55, 0.04]]\n'
TERM = '[products.X.living]\nkind = "withdrawal"\n'
INCOME = '[products.X.living]\nkind = "income"\n'
BUYS = INCOME + "annuity_interest = 0.02\n"
RENEWS = '[products.X.living]\nkind = "accumulation"\n'
STARTS = "[withdrawals]\nstart_ages = [60, 65]\n"
DEATH = "[products.X.death]\n"
LAPSE = "[lapse]\nrates = [0.04]\n"


def test_format_1(data):
    folder = data / "formats"
    catalogue = quietly(read_catalogue, folder / "products-v1.toml", folder / "behaviour-v1.toml")
    shared = {"fee_on": "base", "ratchet": True}
    living = {"fee": 0.012, "fees_a_year": 4, "roll_up": 0.02, "until_age": 85, "cap": 2.5}
    living |= {"on_withdrawal": "dollar", "rates": [[55, 0.04], [65, 0.05]], "bonus": 0.06}
    living |= {"withdrawals_a_year": 12, "bonus_years": 10, "bonus_restart_age": 80}
    death = {"fee": 0.003, "fees_a_year": 1, "roll_up": 0.01, "until_age": 75, "cap": 1.5}
    assert catalogue["ALL"] == Product(
        LivingBenefit(kind="lifetime", ratchet_after_withdrawal=True, **shared, **living),
        DeathBenefit(on_withdrawal="none", ends_when_empty=True, **shared, **death),
    )
    assert catalogue["SHARED"] == Product(
        LivingBenefit(kind="withdrawal", deferral_years=5, ignores_roll_up_rate=True),
        DeathBenefit(shares_base=True),
    )
    assert [*catalogue] == [*products.PRODUCTS, "ALL", "SHARED"]
    assert [*map(catalogue.behaviour.lapse_of, ["ALL", "SHARED", "DBRP"])] == [
        Lapse((0.03, 0.2, 0.1), (1.1, 1.5), (1, 0.5), 0.6),
        Lapse((0.02,)),
        None,
    ]
    assert [*catalogue.of(["ALL", "SHARED"]).utilisation] == [0.8, 1]
    assert Catalogue.from_dict(catalogue.to_dict()) == catalogue


def test_the_shipped_catalogue_is_a_products_file():
    shipped = Path(products.__file__).with_name("products.toml")
    assert quietly(read_products, shipped) == products.PRODUCTS


def test_nobody_lapses_unless_asked():
    assert not read_catalogue().of([*products.PRODUCTS]).lapses.any()
    assert read_catalogue(behaviour="typical").of([*products.PRODUCTS]).lapses.all()
    only = read_behaviour(save("[lapse.products.DBRP]\nrates = [0.1]", "b.toml"))
    assert (only.lapse_of("DBRP"), only.lapse_of("DBRU")) == (Lapse((0.1,)), None)


@pytest.mark.parametrize(
    ("text", "key", "cure"),
    [
        (LIFE + "rachet = true", "X.living.rachet", "Did you mean 'ratchet'?"),
        (LIFE + "bonus_restart_age = 80", "X.living.bonus_restart_age", "Add ratchet = true"),
        (LIFE + "ratchet_after_withdrawal = true", "X.living.ratchet_after", "Add ratchet = true"),
        (LIFE + "fees_a_year = 4", "X.living.fees_a_year", 'add fee_on = "base"'),
        (DEATH + "fees_a_year = 12", "X.death.fees_a_year", 'add fee_on = "base"'),
        (DEATH + 'fee_on = "base"\nfees_a_year = 2', "X.death.fees_a_year", "1, 4, 12"),
        (TERM + 'on_withdrawal = "dollar"', "X.living.on_withdrawal", "Remove it"),
        (TERM + 'on_withdrawal = "none"', "X.living.on_withdrawal", "Remove it"),
        (TERM + "rates = [[55, 0.04]]", "X.living.rates", "change the kind"),
        *(
            (f"{TERM}deferral_years = 5\nratchet = true\n{key}", key.split()[0], "deferral_years")
            for key in [
                "bonus = 0.1",
                "cap = 2",
                "until_age = 0",
                "roll_up_years = 5",
                "ratchets_a_year = 4",
                "ratchet_after_withdrawal = true",
            ]
        ),
        (TERM + DEATH + 'shares_base = true\non_withdrawal = "pro-rata"', "on_with", "Remove one"),
        (DEATH + 'on_withdrawal = "prorata"', "X.death.on_withdrawal", "'pro-rata'?"),
        (LIFE + "withdrawals_a_year = true", "X.living.withdrawals_a_year", "a whole number"),
        (DEATH + "fee = 1.25", "X.death.fee", "write 2% as 0.02"),
        (DEATH + "cap = 200", "X.death.cap", "write 200% as 2"),
        (DEATH + 'ratchet = "yes"', "X.death.ratchet", "true or false"),
        (DEATH + "bonus = 0.05", "X.death.bonus", "Choose from"),
        (LIFE.replace("0.04", "4"), "X.living.rates[1]", "[from age, rate]"),
        (LIFE.replace("]]", "], [50, 0.03]]"), "X.living.rates", "must rise"),
        (LIFE.replace("rates", "# "), "X.living.rates", "[from age, rate]"),
        (LIFE.replace("lifetime", "lifetme"), "X.living.kind", "'lifetime'?"),
        (INCOME, "X.living needs exactly one of annuity_rates", "annuity_interest = 0.025"),
        (BUYS + "annuity_rates = [[60, 0.04]]", "X.living needs exactly one", "annuity_interest"),
        (INCOME + "annuity_interest = 2.5", "X.living.annuity_interest", "write 2% as 0.02"),
        *(
            (f"{INCOME}annuity_rates = {rows}", "X.living.annuity_rates", cure)
            for rows, cure in [
                ("[[60, 4.3]]", "income for 1 of base"),
                ("[[0.04, 60]]", "[age, rate]"),
                ("[[60, 0.0041]]", "as monthly ones are"),
                ("[60, 0.04]", "a list in [brackets], not 60"),
                ("[[60]]", "[age, rate]"),
                ("[[60, 0.04, 0.04, 0.04]]", "[age, male, female]"),
                ("[[70, 0.05], [60, 0.04]]", "must rise"),
                ("[[60, 0.04], [70, 0.05, 0.05]]", "Give it in all"),
            ]
        ),
        (BUYS + "waiting_years = 7.5", "X.living.waiting_years", "a whole number"),
        (BUYS + "no_lapse_guarantee = 1", "X.living.no_lapse_guarantee", "true or false"),
        (LIFE + "waiting_years = 0", "X.living.waiting_years", "change the kind"),
        (LIFE + "annuity_interest = 0", "X.living.annuity_interest", "change the kind"),
        (RENEWS, "renews_until_age", 'A single term is kind = "maturity"'),
        (BUYS + "renews_until_age = 90", "X.living.renews_until_age", "change the kind"),
        (DEATH + "ratchets_a_year = 1", "X.death.ratchets_a_year", "Add ratchet = true"),
        (LIFE + "ratchet = true\nratchets_a_year = 2", "X.living.ratchets_a_year", "1, 4, 12"),
        (DEATH + "roll_up_years = -1", "X.death.roll_up_years", "between 0 and"),
        (LIFE.replace("]]", ", 3]]"), "X.living.rates[1]", "once the account is empty"),
        (LIFE.replace("]]", "], [65, 0.05, 0.03]]"), "X.living.rates", "Give it in all"),
        ("[products.X.living]\nfee = 0.01", "X.living.kind", "Add it"),
        ("[products.X]\nfee = 0.01", "X.fee", "belongs under [products.X."),
        ("[products.X]", "products.X", "Add [products.X.living]"),
        ("[products.dbrp.death]", "products.dbrp", "Give it another"),
        (DEATH + "[products.x.death]", "products.x", "Rename one"),
        ("version = 2\n" + DEATH, "format 2", "Upgrade"),
        (LAPSE, "'lapse'", "products"),
    ],
)
def test_a_bad_product_gets_its_file_key_and_cure(text, key, cure):
    message = refusal(read_catalogue, save(text, "p.toml"))
    assert message.startswith("p.toml: ")
    assert key in message
    assert cure in message


@pytest.mark.parametrize(
    ("text", "key", "cure"),
    [
        ("[withdrawals]\nutilization = 0.9", "withdrawals.utilization", "'utilisation'?"),
        ("[withdrawals]\nutilisation = 90", "withdrawals.utilisation", "90% as 0.9"),
        ("[lapse]\nrates = [0.04, 4]", "lapse.rates[2]", "2% as 0.02"),
        ("[lapse]\nrates = 0.04", "lapse.rates", "[brackets]"),
        ("[lapse]\nrates = []", "lapse.rates", "rates = [0]"),
        ("[lapse]\nwhile_withdrawing = 0.5", "lapse.rates", "rates = [0]"),
        (LAPSE + "moneyness = [1.1, 1.5]", "lapse.multipliers", "for each point"),
        (LAPSE + "moneyness = [1.5, 1]\nmultipliers = [1, 1]", "lapse.moneyness", "Sort"),
        (LAPSE + "[lapse.products.DBRP]\nwhile_withdrawing = 0", "DBRP.rates", "rates = [0]"),
        (STARTS, "withdrawals.start_shares", "for each"),
        (STARTS + "start_shares = [0.6, 0.6]", "withdrawals.start_shares", "at most 1"),
        (STARTS + "start_shares = [40, 60]", "withdrawals.start_shares[1]", "90% as 0.9"),
        (STARTS + "start_shares = [-0.1, 1]", "withdrawals.start_shares[1]", "a share"),
        (STARTS.replace("65", "60") + "start_shares = [0, 1]", "withdrawals.start_ages", "once"),
        (STARTS.replace("60", "59.5"), "withdrawals.start_ages[1]", "a whole number"),
        ("[withdrawals]\npartial = 2", "withdrawals.partial", "2% as 0.02"),
        ('[withdrawals]\npartial_on = "base"', "withdrawals.partial_on", "Add"),
        ('[withdrawals]\npartial_on = "bse"', "withdrawals.partial_on", "'base'?"),
        ("[withdrawals.products.DBRP]\nstart_ages = [60]", "DBRP.start_shares", "for each"),
        ("[withdrawals.products.DBRPP]\npartial = 0.1", "withdrawals.products.DBRPP", "'DBRP'?"),
        ("[exercise]\nmoneyness = [1]", "exercise.rates", "rates = [0]"),
        ("[exercise]\nrates = [0.1]", "exercise.moneyness", "for each"),
        ("[exercise]\nmoneyness = [1]\nrates = [25]", "exercise.rates[1]", "90% as 0.9"),
        ("[exercise]\nmoneyness = [2, 1]\nrates = [0, 1]", "exercise.moneyness", "Sort"),
        ("[exercise.products.IBRP]\nmoneyness = [1]", "IBRP.rates", "rates = [0]"),
        ("[exercise.products.IBR]\nmoneyness = [1]\nrates = [0]", "exercise.products.IBR", "Did"),
        ("[lapse.products.DBRPP]\nrates = [0]", "lapse.products.DBRPP", "'DBRP'?"),
    ],
)
def test_bad_behaviour_gets_its_file_key_and_cure(text, key, cure):
    message = refusal(read_catalogue, None, save(text, "b.toml"))
    assert message.startswith("b.toml: ")
    assert key in message
    assert cure in message


def test_objects_from_python_have_the_limits_of_files():
    dear = Catalogue({"X": Product(death=DeathBenefit(fee=1.25))})
    assert "products.X.death.fee is 1.25" in refusal(read_catalogue, dear)
    assert "utilisation is 90" in refusal(read_catalogue, None, Behaviour(90))


def test_a_misspelt_name_of_the_shipped_behaviour():
    assert "typical or none" in refusal(read_behaviour, "tipical")


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        (LIFE + "bonus = 0.05", "Add bonus_years"),
        (LIFE + "bonus_years = 10", "no bonus"),
        (LIFE + "ratchet = true\nuntil_age = 80.5", "last birthday"),
        (LIFE + "ratchet = true\ncap = 1", "no growth"),
        (LIFE + "cap = 2", "cap .* nothing for a contract with no rollUpRate"),
        (LIFE + "ratchet = true\n" + DEATH + "until_age = 80", "death.until_age .* nothing. Add"),
        (LIFE + DEATH + "roll_up_years = 10", "Add roll_up"),
        (LIFE + DEATH + 'fee_on = "base"', "Add fee"),
        (INCOME + "annuity_rates = [[60, 0.06], [70, 0.05]]", "fall with age"),
        (LIFE.replace("0.04]", "0.04, 0.06]"), "rise once the account is empty"),
    ],
)
def test_keys_that_are_unlikely_to_do_what_was_meant(keys, doubt):
    with pytest.warns(metava.MetavaWarning, match=f"p.toml: products.X.*{doubt}"):
        read_products(save(keys, "p.toml"))


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ("[withdrawals]\nutilisation = 0.8", "no contract has a lifetime benefit"),
        ("[withdrawals.products.WBRP]\nutilisation = 0.8", "b.toml: .*WBRP.utilisation"),
        ("[lapse.products.DBRP]\nrates = [0.1]\nwhile_withdrawing = 0.5", "b.toml: .*DBRP.while"),
        ("[withdrawals.products.WBRP]\npartial = 0.1", "b.toml: .*WBRP.partial does nothing"),
        ("[withdrawals.products.DBRP]\nstart_ages = [60]\nstart_shares = [1]", "no lifetime"),
        ("[exercise.products.IBRP]\nmoneyness = [1]\nrates = [0.1]", "no waiting_years"),
        ("[exercise]\nmoneyness = [0.5, 1]\nrates = [0.2, 0]", "b.toml: exercise.rates fall"),
        ("[withdrawals]\nstart_ages = [60, 65]\nstart_shares = [0.333, 0.666]", "only rounding"),
    ],
)
def test_behaviour_that_does_nothing(keys, doubt):
    with pytest.warns(metava.MetavaWarning, match=doubt):
        metava.check(EXAMPLES / "inforce.csv", behaviour=save(keys, "b.toml"))


def test_check_says_whom_each_assumption_is_for():
    keys = "[withdrawals]\npartial = 0.02\n[withdrawals.products.MVPLAIN]\n"
    behaviour = save(keys + "start_ages = [70]\nstart_shares = [1]", "b.toml")
    book = metava.generate("modern", contracts=5, mix={"MVPLAIN": 1})
    with pytest.warns(metava.MetavaWarning, match="Not used: withdrawals.partial"):
        notes = metava.check(book, behaviour=behaviour).files
    assert "Start ages: MVPLAIN. Partial withdrawals: every other product. Exer" in str(notes)


@pytest.mark.parametrize("table", ["lapse", "lapse.products.DBRP"])
def test_moneyness_the_wrong_way_round(table):
    keys = f"[{table}]\nrates = [0.05]\nmoneyness = [0.6, 0.9]\nmultipliers = [0.5, 1]"
    with pytest.warns(metava.MetavaWarning, match=f"b.toml: {table}.multipliers rise"):
        read_behaviour(save(keys, "b.toml"))


def test_lapse_rates_in_per_cent():
    with pytest.warns(metava.MetavaWarning, match="100% lapse in every later year"):
        read_behaviour(save("[lapse]\nrates = [0.5, 1]", "b.toml"))


@pytest.mark.parametrize("keys, rate", [("bonus = 0.05\nbonus_years = 20", 0), ("", 0.05)])
def test_a_maturity_that_just_misses_a_bonus_or_its_own_roll_up(keys, rate):
    own = save(f'[products.X.living]\nkind = "maturity"\n{keys}', "p.toml")
    contract = pd.read_csv(EXAMPLES / "inforce_modern.csv").query("recordID == 'F-1'")
    contract = contract.assign(productType="X", premium=150_000, matDate="2021-04-17")
    with pytest.warns(metava.MetavaWarning, match="under a month before an anniversary"):
        metava.check(contract.assign(rollUpRate=rate), products=own, behaviour="none")


@pytest.mark.parametrize("name", ["Total", "all"])
def test_a_product_cannot_have_the_name_of_the_totals(name):
    own = save(f"[products.{name}.death]\nfee = 0.004", "p.toml")
    with pytest.raises(metava.InputError, match="row of totals"):
        metava.check(EXAMPLES / "inforce_modern.csv", products=own)
