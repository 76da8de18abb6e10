"""What a contract's past may have moved is given, and no job passes a guess on as a fact."""

from functools import partial

import pandas as pd
import pytest

import metava
from tests.io.samples import EXAMPLES, refusal, same, save

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

BASIS = {"products": "products.toml", "behaviour": "none"}
GAPS = {
    "deathBase": {"deathBase": None},
    "bonusBase": {"bonusBase": None},
    "bonusYears": {"bonusYears": None},
    "withdrawalAge": {"withdrawalAge": None},
    "withdrawing": {"withdrawalAmount": 5900, "wbWithdrawalRate": 0.05},
}
value = partial(metava.value, **BASIS, paths=32, greeks="none")


@pytest.fixture(autouse=True)
def _restarting_bonus(_own_folder):
    text = (EXAMPLES / "products.toml").read_text()
    save(
        text.replace("bonus_years = 10", "bonus_years = 10\nbonus_restart_age = 80"),
        "products.toml",
    )


def contract(**changes):
    """Aged 61, with two bases, a bonus that restarts, and withdrawals from 67."""
    table = pd.read_csv(EXAMPLES / "inforce_modern.csv").query("recordID == 'H-1'")
    return table.assign(**{"bonusYears": 7} | changes)


@pytest.mark.parametrize("column", GAPS)
def test_a_gap_is_refused_by_value_and_age_and_listed_by_check(column):
    table = contract(**GAPS[column])
    (missing,) = metava.check(table, **BASIS).missing
    assert column in missing and "recordID H-1" in missing
    assert missing in refusal(value, table)
    assert missing in refusal(metava.age, table, "2014-12-01", **BASIS)
    assert missing in refusal(value, table.drop(columns=column, errors="ignore"))


@pytest.mark.parametrize("column", GAPS)
def test_a_gap_outlasts_reading_and_selecting(column):
    tables = [contract(**GAPS[column], recordID=n, FundValue1=n * 1e4) for n in range(1, 7)]
    table = pd.concat(tables)
    for kept in (
        metava.read_portfolio(table, **BASIS),
        metava.select(table, size=3, sampler="random", **BASIS),
    ):
        for source in (kept, save(kept)):
            (missing,) = metava.check(source, **BASIS).missing
            assert column in missing and f"({len(kept)} contracts" in missing


def test_the_behaviour_gives_the_start_age_that_a_contract_lacks():
    ages = "[withdrawals]\nstart_ages = [67]\nstart_shares = [1]\n"
    undecided, behaviour = contract(withdrawalAge=None), save(ages, "b.toml")
    pd.testing.assert_frame_equal(value(undecided, behaviour=behaviour), value(contract()))
    save(ages + "[withdrawals.products.HARBOUR]\nutilisation = 0.9", "b.toml")
    assert "start_ages and start_shares" in refusal(value, undecided, behaviour=behaviour)


def test_the_defaults_hold_until_the_first_anniversary():
    empty = dict.fromkeys(["deathBase", "bonusBase", "bonusYears"])
    stated = {"deathBase": 118_000, "bonusBase": 100_000, "bonusYears": 10}
    same(*(value(contract(issueDate="2013-06-02", **cells)) for cells in (empty, stated)))
    assert len(metava.check(contract(issueDate="2013-06-01", **empty), **BASIS).missing) == 3


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("Y", "N"), (True, False), (1, 0)])
def test_withdrawing_settles_it_as_clearing_a_cell_does(yes, no):
    both = contract(**GAPS["withdrawing"])
    drawing, waiting = value(both.assign(withdrawalAge=None)), value(contract())
    assert drawing["fmv"][0] != waiting["fmv"][0]
    for answer, expected in [(yes, drawing), (no, waiting)]:
        table = both.assign(withdrawing=answer)
        same(value(table), expected)
        same(value(metava.read_portfolio(table, **BASIS)), expected)


def test_withdrawing_must_make_sense():
    assert "is not yes or no" in refusal(value, contract(withdrawing="soon"))
    assert "as withdrawing is yes" in refusal(value, contract(withdrawing="yes"))


def test_age_and_generate_say_who_is_withdrawing():
    for to, answer in [("2020-09-01", "no"), ("2020-10-01", "yes")]:
        aged = metava.age(contract(), to, **BASIS)
        assert aged["withdrawing"][0] == answer
        assert not any("in-force" in gap for gap in metava.check(aged, **BASIS).missing)
    book = metava.generate("modern", contracts=100)
    assert {*book["withdrawing"]} == {"yes", "no"}
    assert ((book["withdrawing"] == "yes") == (book["withdrawalAmount"] > 0)).all()
    assert not metava.check(book, behaviour="typical").missing
