"""Nothing is valued on a basis that nobody stated, and every result says what its basis was."""

import datetime
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import metava
from metava import InputError, Market, MetavaWarning
from metava.market import HullWhite, Improvement, ImprovementScale, MortalityTable, SwapCurve
from metava.workflows.risk import run_portfolio
from tests.io.samples import EXAMPLES, save

TODAY = datetime.date(2026, 6, 17)
QUICK = {"paths": 33, "greeks": "none"}
PARTS = {
    "curve": "[curve]\ndate = 2026-06-17\ntenors = [2, 30]\nrates = [0.04, 0.045]\n",
    "indices": '[indices]\nnames = ["Stocks", "Bonds"]\n',
    "volatilities": "volatilities = [0.2, 0.05]\n",
    "correlations": "correlations = [[1, 0.1], [0.1, 1]]\n",
    "weights": "[fund_map]\nweights = [[1, 0], [0.5, 0.5]]\n",
    "mortality": "[mortality]\n",
    "male": 'male = "iam2012-male"\n',
    "female": 'female = "iam2012-female"\n',
}


def book(date=TODAY, genders="MF", product="DBMB", **columns):
    rows = {
        "recordID": range(1, len(genders) + 1),
        "gender": [*genders],
        "productType": product,
        "birthDate": "1950-03-09",
        "issueDate": "2010-02-11",
        "currentDate": str(date),
        "matDate": "2031-02-11",
        "survivorShip": 1.0,
        "baseFee": 0.01,
        "gbAmt": 1000.0,
        "FundValue1": 500.0,
        "FundValue2": 400.0,
        "FundFee1": 0.002,
        "FundFee2": 0.002,
    }
    return pd.DataFrame(rows | columns)


def market_file(*without, **changed):
    text = "".join(lines for name, lines in (PARTS | changed).items() if name not in without)
    Path("market.toml").write_text(text)
    return "market.toml"


def refusal(job, *args, **keywords):
    with pytest.raises(InputError) as error:
        job(*args, **keywords)
    return str(error.value)


def keys_asked(message):
    return set(re.findall(r"^(\w+) = ", message, re.M))


@pytest.fixture
def tutorial():
    shutil.copytree(EXAMPLES / "tutorial", ".", dirs_exist_ok=True)


JOBS = {
    "value": metava.value,
    "value_file": lambda table: metava.value_file(table, "out.csv"),
    "estimate": metava.estimate,
    "cashflows": lambda table: metava.cashflows(table, 1),
    "fee": metava.fee,
    "stress": metava.stress,
    "hedge": metava.hedge,
    "risk": run_portfolio,
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("date", ["2013-12-31", "2015-01-01", TODAY])
def test_every_job_lists_all_that_is_missing_outside_2014(job, date):
    message = refusal(JOBS[job], book(date))
    wanted = {"date", "rates", "volatilities", "correlations", "weights", "male", "female"}
    assert wanted <= keys_asked(message)
    assert ("[rates]" in message) == (job == "hedge")
    assert 'behaviour = "typical"' in message and 'market = "market.toml"' in message
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("date", ["2014-01-01", "2014-12-31"])
def test_the_papers_year_needs_nothing(date):
    basis = metava.value(book(date), **QUICK).attrs["summary"]["basis"]
    assert (basis["valuation_date"], basis["curve_date"]) == (date, "2014-06-11")
    assert (basis["mortality"]["male"], basis["behaviour"]) == ("iam1996-male", "none")


@pytest.mark.parametrize("part", ["volatilities", "correlations", "weights", "male", "female"])
def test_each_part_is_asked_for_alone(part):
    given = {"market": market_file(part), "behaviour": "none"}
    assert keys_asked(refusal(metava.value, book(), **given)) == {part}
    assert len(metava.check(book(), **given).missing) == 1


def test_one_sex_needs_only_its_own_table():
    whole = metava.value(book(genders="MM"), market=market_file(), behaviour="none", **QUICK)
    given = {"market": market_file("female"), "behaviour": "none", **QUICK}
    assert metava.value(book(genders="MM"), **given).equals(whole)
    joint = book(genders="MM", gender2=[None, "F"], birthDate2=[None, "1955-01-01"])
    assert keys_asked(refusal(metava.value, joint, **given)) == {"female"}


@pytest.mark.parametrize("days", [-8, -7, 7, 8])
def test_the_curve_is_within_a_week_of_every_contract(days):
    table = book(currentDate=[str(TODAY), str(TODAY + datetime.timedelta(days))])
    with pytest.warns(MetavaWarning, match="currentDate runs from"):
        missing = metava.check(table, market=market_file(), behaviour="none").missing
    assert ["is of 2026-06-17" in sentence for sentence in missing] == [True] * (abs(days) > 7)


def test_a_date_alone_does_not_make_the_quotes_of_2014_todays():
    given = {"market": market_file(curve="[curve]\ndate = 2026-06-17\n"), "behaviour": "none"}
    assert "rates" in keys_asked(refusal(metava.value, book(), **given))
    market = metava.read_market(market_file())
    given["market"] = replace(market, curve=SwapCurve(date=TODAY))
    assert "rates" in keys_asked(refusal(metava.value, book(), **given))
    given["market"] = replace(market, curve=replace(Market().curve, date=TODAY))
    assert metava.check(book(), **given).missing == []


def test_a_market_in_python_is_held_to_the_same_rules():
    old, curve = Market(), SwapCurve(TODAY, (10,), (0.04,))
    asked = {"names", "volatilities", "correlations", "weights", "male", "female"}
    for market in Market(curve=curve), replace(old, curve=curve), Market(curve).shifted(5):
        assert asked <= keys_asked(refusal(metava.value, book(), market=market, behaviour="none"))
    names = "volatilities", "correlations", "fund_map", "male", "female"
    stated = Market(curve, **{name: getattr(old, name) for name in names}).shifted(5)
    assert metava.check(book(), market=stated, behaviour="none").missing == []


def test_a_market_in_python_gets_the_same_queries():
    table, falling = book("2014-06-01"), MortalityTable(0, [0.5 - age / 250 for age in range(111)])
    assert "not death rates" in refusal(metava.check, table, market=Market(male=falling))
    scale = ImprovementScale(0, [-0.01] * 120)
    for symptom, parts in {
        "which means 50% a year": {"volatilities": [0.15, 0.2, 0.17, 0.04, 0.5]},
        "Check it for a slip": {"curve": SwapCurve(tenors=(1, 2, 3), rates=(0.02, 0.002, 0.022))},
        "rates.volatility is 0.05": {"rates": HullWhite(0.9, 0.05, [0] * 5)},
        "not swapped": {"male": Market().female, "female": Market().male},
        "Check the sign": {"improvement": Improvement(2000, scale, scale)},
    }.items():
        with pytest.warns(MetavaWarning, match=symptom):
            metava.check(table, market=Market(**parts))


def test_rates_too_wild_for_the_term_are_refused():
    market, table = Market(rates=HullWhite(0, 0.025, [0] * 5)), book("2014-06-01")
    assert metava.check(table, market=market).missing == []
    for longer in {"matDate": "2044-02-11"}, {"productType": "ABRP"}:
        assert "too rare" in refusal(metava.value, table.assign(**longer), market=market)

    def renewing(age):
        keys = f'[products.X.living]\nkind = "accumulation"\nrenews_until_age = {age}'
        basis = {"market": market, "products": save(keys, "p.toml"), "behaviour": "none"}
        return metava.check(
            table.assign(productType="X", issueDate="2014-02-11", matDate="2016-02-11"), **basis
        )

    assert renewing(60).missing == [] and "too rare" in refusal(renewing, 100)


@pytest.mark.parametrize("names", [["A", "B", "C", "D", "E"], Market.indices[::-1]])
def test_other_indices_inherit_nothing_in_any_year(names, data):
    message = refusal(metava.value, book("2014-06-01"), market=Market(indices=names))
    assert keys_asked(message) == {"volatilities", "correlations", "weights"}
    case = data / "cases/own-indices"
    message = refusal(metava.value, case / "inforce.csv", market=case / "market.toml")
    assert keys_asked(message) == {"correlations", "weights"}
    assert "weights" in keys_asked(refusal(metava.age, book(), market=Market(indices=names)))


def test_one_index_needs_no_correlations_and_scenarios_no_volatilities(data):
    one = Market(indices=["Stocks"], volatilities=[0.2], fund_map=[[1], [1]])
    assert metava.check(book("2014-06-01"), market=one).missing == []
    given = {"scenarios": data / "book/scenarios", "behaviour": "none", "greeks": "none"}
    stated = metava.value(book(), market=market_file(), **given)
    bare = metava.value(book(), market=market_file("volatilities", "correlations"), **given)
    assert bare.equals(stated)
    assert bare.attrs["summary"]["basis"]["rate_model"] == "deterministic scenarios"


def test_funds_and_ages_beyond_the_built_in_ones_are_blamed_on_the_missing_market():
    funds = {f"Fund{what}{n}": 0.001 for n in range(3, 13) for what in ("Value", "Fee")}
    table = book(birthDate="2024-01-01", issueDate="2025-02-11", **funds)
    assert "weights" in keys_asked(refusal(metava.value, table))
    assert metava.check(table).control_totals["contracts"] == 2


def test_behaviour_is_stated_for_a_product_beyond_the_papers():
    table = metava.generate("modern", contracts=3, behaviour="none")
    assert "--behaviour" in refusal(metava.value, table)
    Path("bare.toml").write_text("version = 1\n")
    values = [metava.value(table, behaviour=one, **QUICK) for one in ("none", "bare.toml")]
    assert values[0].equals(values[1]) and not values[0].attrs["summary"]["lapses"]
    Path("bare.toml").write_text("# To do.\n")
    assert "sets nothing" in refusal(metava.value, table, behaviour="bare.toml")


def test_the_papers_conventions_ask_for_nothing(cli):
    Path("metava.toml").write_text("not TOML")
    book().to_csv("book.csv", index=False)
    flags = "--conventions", "dataset", "--paths", 3, "--greeks", "none", "--json"
    code, out, _ = cli("value", "book.csv", "-o", "out.csv", *flags)
    assert code == 0 and json.loads(out)["basis"]["files"] == {}


def test_a_hedge_needs_rates_and_equities_and_says_what_it_leaves_out(cli):
    book().to_csv("book.csv", index=False)
    flags = "--outer", 8, "--years", 1, "--every", "year", "--check", 0, "--no-track"
    command = "hedge", "book.csv", "-o", "out", "--behaviour", "none", *flags, "--market"
    code, _, err = cli(*command, market_file())
    assert code == 2 and keys_asked(err) == {"equity", "volatility", "mean_reversion"}
    stated = PARTS["volatilities"] + "equity = [true, false]\n"
    code, out, _ = cli(*command, market_file(volatilities=stated, rates="[rates]\nvolatility = 0"))
    assert code == 0 and "with interest rate risk left out" in out
    assert "Risks left out: interest rate risk" in Path("out/report.html").read_text()


def test_the_2012_tables_have_the_societys_rates():
    scales = 'improvement = { male = "g2-male", female = "g2-female" }\n'
    market = metava.read_market(market_file(scales=scales))
    for gender, q, scale in (1, 0.009007, 0.015), (0, 0.006829, 0.013):
        alive = market.survivors(gender, 1960)
        assert 1 - alive[66] / alive[65] == pytest.approx(q * (1 - scale) ** (2025 - 2012))
    message = refusal(metava.read_market, market_file(scales='improvement = "g2-male"\n'))
    assert "female" in message


def test_each_sex_has_its_own_scale_file(data):
    shutil.copytree(data / "cases/scale-file-per-sex", ".", dirs_exist_ok=True)
    assert "improvement = { male" in refusal(metava.read_market, "market.toml")
    each = '{ male = "male.xml", female = "female.xml" }'
    Path("each.toml").write_text(Path("market.toml").read_text().replace('"male.xml"', each))
    assert metava.read_market("each.toml") == metava.read_market("right.toml")


@pytest.mark.parametrize("key", ["columns", "products", "market", "behaviour"])
def test_the_tutorial_without_one_line_is_refused_with_that_line(key, tutorial, cli):
    text = Path("metava.toml").read_text()
    (line,) = re.findall(rf"^{key} = .*", text, re.M)
    Path("metava.toml").write_text(text.replace(line, ""))
    code, out, err = cli("value", "extract.csv", "-o", "out.csv")
    assert (code, out) == (2, "") and line in err and "metava.toml" in err


def test_check_lists_the_same_and_still_totals(tutorial, cli):
    flags = "--basis", "none", "--columns", "columns.toml", "--products", "products.toml"
    _, _, err = cli("value", "extract.csv", "-o", "out.csv", *flags)
    code, out, _ = cli("check", "extract.csv", *flags)
    assert code == 0 and "28,545,144.25" in out and err.removeprefix("metava: error: ") in out


def test_a_basis_file_equals_its_flags_and_yields_to_them(tutorial, cli, monkeypatch):
    def run(*flags):
        code, out, err = cli("cashflows", *flags, "--record", record, "--paths", 5, "--json")
        assert code == 0, err
        return json.loads(out)

    record = metava.read_portfolio("extract.csv", basis="metava.toml")["recordID"][0]
    files = {key: f"{key}.toml" for key in ("columns", "products", "market")}
    flags = [f"--{key}={name}" for key, name in files.items()]
    found = run("extract.csv")
    assert found["basis"] == {
        "valuation_date": "2026-06-30",
        "curve_date": "2026-06-30",
        "curve_kind": "par",
        "rate_model": "hull-white",
        "mortality": {
            "male": "iam2012-male",
            "female": "iam2012-female",
            "improvement": "g2-male and g2-female",
            "base_year": 2012,
        },
        "behaviour": "typical",
        "files": {"basis": "metava.toml", **files},
    }
    assert run("extract.csv", "--basis=none", "--behaviour=typical", *flags)["fmv"] == found["fmv"]
    stay = save("[withdrawals]\nstart_ages = [70]\nstart_shares = [1]", "stay.toml")
    other = run("extract.csv", "--behaviour", stay)
    assert other["basis"]["behaviour"] == stay and other["fmv"] != found["fmv"]
    assert "--columns" in refusal(metava.check, "extract.csv")  # Python reads none unasked.
    Path("below").mkdir()
    monkeypatch.chdir("below")
    assert run("../extract.csv", "--basis", "../metava.toml")["fmv"] == found["fmv"]


def test_a_basis_file_is_checked_and_guards_its_files(tutorial, cli):
    Path("market.toml").rename("curve.csv")
    assert "market names market.toml, and there is no such file" in cli("check", "extract.csv")[2]
    Path("metava.toml").write_text('behavior = "none"')
    assert "Did you mean 'behaviour'" in cli("check", "extract.csv")[2]
    Path("metava.toml").write_text('market = "curve.csv"')
    assert "would overwrite the input" in cli("generate", "-o", "curve.csv")[2]


@pytest.mark.parametrize("preset", ["gan-valdez", "modern"])
def test_its_own_output_is_never_refused(preset, tutorial, cli):
    for command in (
        ["generate", "--preset", preset, "--contracts", 7, "-o", "made.csv"],
        ["age", "made.csv", "-o", "aged.csv"],
        ["select", "extract.csv", "--size", 5, "--sampler", "random", "-o", "chosen.csv"],
    ):
        assert cli(*command)[0] == 0
        code, out, err = cli("check", command[-1], "--json")
        assert (code, err) == (0, "") and json.loads(out)["missing"] == []


def test_a_model_holds_contracts_to_its_own_basis(tutorial):
    given = {"market": market_file(), "behaviour": "typical", **QUICK}
    fitted = metava.estimate(book(), save_model="m.metava", **given).attrs["summary"]["basis"]
    Path("metava.toml").write_text('behaviour = "none"\nmarket = "gone.toml"')
    used = metava.predict("m.metava", book("2026-06-24"), basis="metava.toml").attrs["summary"]
    files = fitted["files"] | {"model": "m.metava"}
    assert used["basis"] == fitted | {"valuation_date": "2026-06-24", "files": files}
    for date in "2026-06-25", "2014-06-01":
        assert "the model's is of 2026-06-17" in refusal(metava.predict, "m.metava", book(date))


@pytest.mark.parametrize(
    "command",
    [
        "estimate -o out.csv --report out/report.html --paths 33",
        "stress -o out --equity 0 --rates 50 --volatility 0 --paths 33",
        "risk portfolio -o out --paths 200",
    ],
)
def test_summaries_reports_and_runs_name_the_basis(command, cli):
    import mlflow

    book().to_csv("book.csv", index=False)
    market = market_file(volatilities=PARTS["volatilities"] + "durations = [0, 4]\n")
    code, out, _ = cli(*command.split(), "book.csv", "--market", market, "--behaviour", "typical")
    said = (
        "Basis: valued on 2026-06-17; the swap curve of 2026-06-17; deterministic rates; mortality "
        "iam2012-male and iam2012-female; behaviour typical. From market.toml. Lapses apply."
    )
    page = Path("out/report.html").read_text()
    assert code == 0 and said in out and said in page and "Risks left out" in page
    client = mlflow.MlflowClient(f"sqlite:///{Path('.metava/mlflow.db').absolute()}")
    (run,) = client.search_runs([e.experiment_id for e in client.search_experiments()])
    assert run.data.params["basis.curve_date"] == "2026-06-17"
    assert run.data.params["basis.files.market"] == "market.toml"
