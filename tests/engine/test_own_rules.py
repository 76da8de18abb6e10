"""A user's own rules: their values, their Greeks, their mistakes, and the shortcuts beside them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.engine import Engine, Simulation
from metava.engine.compiler import shortcuts
from metava.engine.compiler.rule_set import rule_set
from metava.engine.runs import jumps
from metava.io.inforce.products import read_catalogue
from metava.portfolio.behaviour import Behaviour
from metava.rules import above, maximum, minimum, rule
from tests.engine.contracts import random_contracts
from tests.engine.test_rules import ROOT, run_on_numpy
from tests.io.samples import EXAMPLES, refusal, save

pytestmark = [
    pytest.mark.filterwarnings("ignore::metava.MetavaWarning"),
    pytest.mark.usefixtures("in_double"),
]

# Each set of rules is compiled for itself, so the tests that compile share these.
FOLDER = EXAMPLES / "own_rules"
FILES = {name: FOLDER / f"{name}.toml" for name in ("products", "behaviour")}
OWN = FILES | {"rules": FOLDER / "rules.py", "market": EXAMPLES / "market_today.toml"}


@pytest.fixture(scope="module")
def book():
    return pd.read_csv(FOLDER / "inforce.csv")


def test_the_four_examples_have_an_independent_projections_values(book, data):
    given = {"market": data / "book/market.toml", "scenarios": data / "book/scenarios"}
    found = metava.value(book, greeks="bump", **OWN | given)
    right = pd.read_csv(data / "own_rules.csv")
    pd.testing.assert_frame_equal(found[right.columns], right, rtol=0, atol=1e-3)


@pytest.mark.slow
def test_default_greeks_agree_with_bumps_and_a_reset_is_bumped(book):
    with pytest.warns(metava.MetavaWarning, match="of SEG differ from bumped") as caught:
        default = metava.value(book, paths=2048, **OWN)
    assert not any("FLAT" in str(warning.message) for warning in caught)
    bumped = metava.value(book, paths=2048, greeks="bump", **OWN)
    for kind in ("delta", "rho"):
        gaps, sizes = (
            table.abs().sum(axis=1).groupby(book["productType"]).sum()
            for table in (
                default.filter(like=kind) - bumped.filter(like=kind),
                bumped.filter(like=kind),
            )
        )
        assert (gaps < 0.02 * sizes).all()
    assert "Leave those out" in refusal(metava.hedge, book, **OWN)


@pytest.mark.parametrize("paths", [5, 33])
def test_a_value_is_its_cash_flows_on_uneven_paths(book, paths):
    values = metava.value(book, paths=paths, greeks="none", **OWN).set_index("recordID")["fmv"]
    for record in values.index[1::3]:
        flows = metava.cashflows(book, record, paths=paths, **OWN)
        assert flows["present_value"].sum() == pytest.approx(values[record], rel=1e-9)


def test_other_products_are_as_without_the_rules():
    modern = metava.generate("modern", contracts=20, behaviour="none")
    others = pd.concat([metava.generate(contracts=20), modern])
    others, given = others.assign(recordID=range(40)), FILES | {"paths": 33}
    with_rules = metava.value(others, rules=OWN["rules"], **given)
    pd.testing.assert_frame_equal(with_rules, metava.value(others, **given), rtol=1e-9, atol=1e-6)


def test_aging_carries_the_state_in_a_column_of_its_own_name(book):
    returns = np.random.default_rng(1).normal(0.002, 0.03, (150, 1)) * [1, 1, 1, 0.3, 0.03]
    months = pd.period_range("2026-07", periods=150, freq="M").astype(str)
    pd.DataFrame(returns, pd.Index(months, name="month")).to_csv("history.csv", header=[*"abcde"])
    given = OWN | {"history": "history.csv"}
    metava.age(book, "2028-12-31", **given).to_csv("half.csv", index=False)
    whole, in_two = (metava.age(start, "2031-06-30", **given) for start in (book, "half.csv"))
    assert "months_left" in whole and "monthsLeft" not in whole
    running = whole["matDate"] != whole["currentDate"]
    pd.testing.assert_frame_equal(whole[running], in_two[running], rtol=1e-9)
    # A rule that ends a contract does so once.
    soon = book[book["productType"] == "SEG"].assign(monthsLeft=3, gbAmt=1e7)
    aged = metava.age(soon, "2027-06-30", **given)
    assert (aged["matDate"] == aged["currentDate"]).all()


def test_a_saved_model_holds_the_graph_and_runs_no_file(book):
    path = save(OWN["rules"].read_text(), "mine.py")
    fitted = metava.estimate(book, paths=33, save_model="m", **OWN | {"rules": path})
    save(Path(path).read_text().replace("0.4", "0.5"), path)
    pd.testing.assert_frame_equal(metava.predict("m", book), fitted)
    assert "other rules" in refusal(metava.predict, "m", book, rules=path)


def test_rules_are_in_every_hash_and_travel_without_their_file():
    def simulation(text):
        return Simulation.of(catalogue=read_catalogue(FILES["products"], None, save(text, "r.py")))

    text = OWN["rules"].read_text()
    first = simulation(text)
    assert pickle.loads(pickle.dumps(first)).fingerprint() == first.fingerprint()
    assert simulation(f"# A remark.\n{text}").fingerprint() == first.fingerprint()
    assert simulation(text.replace("144", "132")).fingerprint() != first.fingerprint()


def test_a_state_needs_its_column_and_a_premium_is_asked_for(book):
    assert "starts months_left at it" in refusal(
        metava.check, book.drop(columns="monthsLeft"), **OWN
    )
    assert "column premium" in refusal(metava.check, book.drop(columns="premium"), **OWN)


def test_a_misspelt_heading_does_not_leave_a_rule_its_default(book):
    misspelt = book.rename(columns={"flat_fee": "flat_fees"})
    assert "no column flat_fee, and 'flat_fees' looks like it" in refusal(
        metava.check, misspelt, **OWN
    )


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("if policy.account > 5: pass", "an amount differs by path"),
        ("policy.account = max(policy.account, 5)", "Use maximum"),
        ("policy.account -= policy.acount", "Did you mean 'account'?"),
        ("policy.account -= terms.fee", "terms has no fee"),
        ("policy.base = 1.0", "only account, risk_charge"),
        ("policy.account -= 5 * (policy.base > 1)", "use above"),
        ("policy.account = policy.account**2", "power cannot be used"),
        ("policy.account = None", "None is not a number"),
        ("policy.account -= fee", "NameError"),
        ("policy.account -= [1, 2][step.month]", "For a table"),
        ("policy.account -= {70: 1}[step.age]", "For a table"),
        ("policy.acount = 1.0", "Did you mean 'account'?"),
        ("[n for n in iter(range(9999)) if step.month > n]", "Loop over a fixed range"),
        ("policy.account -=", "not valid Python"),
    ],
)
def test_a_mistake_gets_its_file_line_and_cure(line, expected, cli):
    head = 'from metava.rules import rule\n@rule(products=["DBRP"], after="fees")\n'
    save(f"{head}def mine(policy, terms, step):\n    {line}\n", "mine.py")
    code, _, error = cli("check", EXAMPLES / "inforce.csv", "--rules", "mine.py")
    assert code == 2 and "mine.py, line 4: " in error and expected in error
    assert len(error.splitlines()) == 1


@pytest.mark.parametrize(
    ("declared", "expected"),
    [
        ({"products": ["DBRQ"]}, "no product 'DBRQ'"),
        ({"after": "fee"}, "Did you mean 'fees'?"),
        ({"terms": {"rider_fee": 0.01}}, "one of metava's own names"),
        ({"state": {"level": "birthDate"}}, "not an amount"),
        ({"state": {"level": "deathBase"}}, "not all its products have"),
        ({"state": dict.fromkeys("abcdefgh", 0.0)}, "at most 7"),
    ],
)
def test_a_bad_declaration_is_refused(declared, expected):
    mine = rule(**{"products": ["DBRP"], "after": "fees"} | declared)(lambda *_: None)
    assert expected in refusal(metava.check, EXAMPLES / "inforce.csv", rules=[mine])


def fee(policy, terms, step):
    taken = minimum(policy.account, terms.flat)
    policy.account -= taken
    policy.risk_charge += taken


def careless_fee(policy, terms, step):
    policy.account -= terms.flat


def charge(policy, terms, step):
    policy.risk_charge += terms.flat


def late_gift(policy, terms, step):
    if step.month == 400:
        policy.living_benefit += 100.0


def gains(policy, terms, step):
    policy.death_benefit += maximum(policy.account - terms.premium, 0.0)


def funeral(policy, terms, step):
    policy.death_benefit += 100.0 * (1.0 - above(policy.account, 0.0))


@pytest.mark.parametrize(
    ("function", "stage", "allowed"),
    [
        (fee, "fees", True),
        (careless_fee, "fees", True),
        (charge, "fees", False),
        (late_gift, "living_benefit", False),
        (gains, "death_benefit", True),
        (funeral, "death_benefit", False),
    ],
)
def test_an_empty_account_is_an_annuity_only_if_no_rule_acts_on_it(function, stage, allowed):
    mine = rule(products=["MVPLAIN"], after=stage, terms={"flat": 5.0})(function)
    rules = rule_set(read_catalogue(rules=[mine]).rules)
    assert shortcuts.allows_annuity(rules, 1) == allowed
    assert shortcuts.allows_annuity(rules, 0) and shortcuts.allows_classic(rules)


@pytest.mark.parametrize("paths", [5, 33, 100])
def test_the_special_sweeps_equal_the_general_one(paths, monkeypatch):
    tables = (
        random_contracts(seed=2),
        metava.read_portfolio(metava.generate("modern", contracts=40)),
    )
    mixed = read_catalogue(behaviour=Behaviour(start_ages=(60, 70), start_shares=(0.3, 0.5)))
    engine = Engine(Simulation.of(catalogue=mixed, paths=paths, greeks="bump"))
    special = [engine.value(table).values for table in tables]
    for name in ("allows_classic", "allows_annuity"):
        monkeypatch.setattr(shortcuts, name, lambda *_: False)
    for table, expected in zip(tables, special, strict=True):
        pd.testing.assert_frame_equal(engine.value(table).values, expected, rtol=1e-8, atol=1e-6)


@pytest.mark.parametrize(
    ("after", "change"),
    [
        ("fees_on_account", "policy.risk_charge += 10"),
        ("fees_on_bases", "policy.account += 1000"),
        ("fees_on_bases", "policy.account *= 0.99"),
        ("death_benefit", "policy.death_benefit += 1000"),
    ],
)
def test_no_shortcut_skips_a_change_to_the_built_in_rules(after, change):
    book = metava.generate(contracts=1, mix={"MBRP": 1}).assign(matDate="2015-08-01")
    code = f"""if True:
        import metava
        from metava.engine.contract import rules

        def added(policy, terms, step):
            {change}

        place = 1 + rules.RULES.index(rules.{after})
        rules.RULES = *rules.RULES[:place], added, *rules.RULES[place:]
        given = dict(paths=5, stream="random")
        metava.value({save(book)!r}, precision="double", **given).to_csv("value.csv")
        metava.cashflows("in.csv", 1, **given).to_csv("flows.csv")
    """
    run_on_numpy(code, ROOT)
    value = pd.read_csv("value.csv")["fmv"][0]
    assert value == pytest.approx(pd.read_csv("flows.csv")["present_value"].sum(), rel=1e-9)
    assert abs(value - metava.value(book, paths=5, stream="random")["fmv"][0]) > 1


def test_without_the_compiler_a_users_function_itself_is_called(book):
    book[:19:6].assign(matDate="2027-09-30").to_csv("in.csv", index=False)
    given = {name: str(path) for name, path in OWN.items()} | {"paths": 5, "greeks": "none"}
    given |= {"threads": 1, "stream": "random", "precision": "double"}
    code = f"""if True:
        import metava, sys, threading
        seen = set()

        def watch(frame, *_):
            if frame.f_code.co_name == "flat_fee":
                seen.add(type(frame.f_locals["policy"]).__name__)

        sys.setprofile(watch), threading.setprofile(watch)
        metava.value("in.csv", **{given}).to_csv("v.csv", index=False)
        assert "SimpleNamespace" in seen
    """
    run_on_numpy(code, ROOT)
    pd.testing.assert_frame_equal(pd.read_csv("v.csv"), metava.value("in.csv", **given), rtol=1e-9)


def test_no_marked_rule_is_lost_to_a_loop_a_shared_name_or_a_second_mark():
    text = """from metava.rules import rule
for product, fee in ("DBRP", 1.0), ("DBRU", 2.0):
    @rule(products=[product], after="fees")
    def mine(policy, terms, step):
        policy.risk_charge += fee
@rule(products=["MBRP"], after="fees")
@rule(products=["MBRU"], after="fees")
def mine(policy, terms, step):
    policy.risk_charge += three()
def three():
    return 3.0
"""
    found = {
        own.products[0]: str(own.graph)[-2]
        for own in read_catalogue(rules=save(text, "r.py")).rules
    }
    assert found == {"DBRP": "1", "DBRU": "2", "MBRP": "3", "MBRU": "3"}


def test_a_remainder_in_an_if_is_compiled_as_python_has_it():
    @rule(products=["MBRP"], after="fees")
    def quarterly(policy, terms, step):
        if (step.month - 200) % 3 == 1:
            policy.risk_charge += 10.0

    contract = metava.generate(contracts=1, mix={"MBRP": 1}).assign(issueDate="2010-06-01")
    flows = metava.cashflows(contract.assign(riderFee=0.0), 1, paths=2, rules=[quarterly])
    assert flows["risk_charge"].tolist() == [10 * ((48 + n - 200) % 3 == 1) for n in flows["step"]]


def periodic(policy, terms, step):
    if step.month % terms.n == 0:
        policy.risk_charge += 10.0


def spread(policy, terms, step):
    policy.risk_charge += 10.0 / terms.n


def scaled(policy, terms, step):
    policy.risk_charge += policy.account / (terms.n * policy.base)


def countdown(policy, terms, step):
    policy.risk_charge += 10.0 / (step.month - terms.n - 50)


@pytest.mark.parametrize("function", [periodic, spread, scaled, countdown])
def test_a_rule_that_divides_by_0_is_refused(function):
    rules = [rule(products=["MBRP"], after="fees", terms={"n": 1000})(function)]
    book = metava.generate(contracts=3, mix={"MBRP": 1}).assign(
        issueDate="2010-06-01", n=[None, 0, 2000]
    )
    expected = f"{function.__name__} divides by 0 for recordID 2: step.month is"
    assert expected in refusal(metava.value, book, rules=rules)
    assert expected in refusal(metava.age, book, "2015-06-01", rules=rules)


def test_a_term_may_be_negative_or_a_divisor_of_0_that_is_avoided():
    metava.generate(contracts=1, mix={"MBRP": 1}).assign(matDate="2015-08-01").to_csv("in.csv")
    code = """if True:
        import metava, numpy as np
        from metava.rules import maximum, rule, where

        @rule(products=["MBRP"], after="fees", terms={"n": 0, "credit": -100})
        def careful(policy, terms, step):
            if terms.n > 0 and step.month % terms.n == 0:
                policy.risk_charge += 10.0
            policy.risk_charge += where(terms.n > 0, 10.0 / terms.n, 0.0)
            policy.account -= maximum(-terms.credit, 0.0)

        @rule(products=["MBRP"], after="fees")
        def plain(policy, terms, step):
            policy.account -= 100.0

        given = {"paths": 5, "stream": "random", "greeks": "none"}
        fmv = [metava.value("in.csv", rules=[r], **given)["fmv"] for r in (careful, plain)]
        np.testing.assert_allclose(*fmv, rtol=1e-12)
    """
    run_on_numpy(code, ROOT)


def test_a_rare_choice_of_terms_is_among_the_contracts_that_are_checked():
    table = metava.read_portfolio(metava.generate(contracts=500, mix={"DBRU": 1}))
    table["elected"] = np.select([table.index == 77, table.index == 300], [1.0, 2.0], np.nan)
    sample = jumps.some_of_each(table, ["elected"])
    assert len(sample) < 25 and sorted(sample["elected"].dropna()) == [1, 2]


def test_a_rule_that_counts_from_issue_is_not_aged_past_a_renewal():
    metava.generate(contracts=1, mix={"ABRP": 1}).assign(matDate="2014-08-01").to_csv("in.csv")
    code = """if True:
        import metava, pytest
        from metava.rules import rule

        @rule(products=["ABRP"], after="fees")
        def late(policy, terms, step):
            policy.risk_charge += step.month

        metava.age("in.csv", "2014-07-01", rules=[late])
        with pytest.raises(metava.InputError, match="count months in its own state"):
            metava.age("in.csv", "2014-09-01", rules=[late])
    """
    run_on_numpy(code, ROOT)


@pytest.mark.parametrize("products", [["DBRP"], ["MVBONUS", "DBMB"]])
def test_a_second_base_is_refused_for_a_product_with_one(products):
    @rule(products=products, after="anniversary")
    def step_up(policy, terms, step):
        policy.death_base = policy.account

    problem = refusal(metava.check, EXAMPLES / "inforce.csv", rules=[step_up])
    assert f"{products[-1]} has only one base" in problem


def test_a_general_regressor_sees_a_rules_terms():
    @rule(products=["MBRP"], after="fees", terms={"admin": 0.0})
    def admin(policy, terms, step):
        policy.risk_charge += terms.admin

    book = metava.generate(contracts=60, mix={"MBRP": 1}).head(1).iloc[[0] * 60]
    book = book.assign(recordID=range(60), admin=np.resize([np.nan, 300, 600], 60))
    labels = pd.DataFrame({"recordID": range(30), "fmv": -100 * book["admin"].fillna(0)[:30].array})
    estimated = metava.estimate(book, model="linear", labels=labels, rules=[admin])
    np.testing.assert_allclose(estimated["fmv"], -100 * book["admin"].fillna(0), atol=1e-3)
