"""Control totals, kept columns and totals by group, through every job."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava
from metava.errors import InputError, MetavaWarning
from metava.estimators import chunks
from metava.io.inforce import chunks as inforce
from metava.io.tables import writers


@pytest.fixture(scope="module")
def book():
    made = metava.generate(contracts=5700, seed=3)
    rng = np.random.default_rng(1)
    account = made.filter(like="FundValue").sum(axis=1)
    return made.assign(
        region=rng.choice(["NA", "all", "=East", ""], len(made), p=[0.5, 0.3, 0.19, 0.01]),
        branch=rng.choice(["007", "7", "10"], len(made)),
        deep=made["gbAmt"] > 1.5 * account,
    )


def test_check_gives_control_totals_and_says_what_it_did(cli, examples):
    flags = [examples / "extract.csv", "--columns", examples / "columns.toml"]
    status, out, err = cli("check", *flags, "--by", "Region", "--json")
    found, plain = json.loads(out), pd.read_csv(examples / "inforce.csv")[::10]
    assert (status, err, list(Path().iterdir())) == (0, "", [])
    assert found["control_totals"]["contracts"] == 19
    accounts = plain.filter(like="FundValue").sum(axis=1)
    assert found["control_totals"]["account"] == pytest.approx(accounts.sum())
    bases = {name: row["base"] for name, row in found["by_product"].items()}
    assert bases == pytest.approx(plain.groupby("productType")["gbAmt"].sum().to_dict())
    assert found["by"]["Region"]["East"]["base"] == pytest.approx(plain["gbAmt"][::3].sum())
    facts = found["files"][str(flags[0])]
    assert {"Columns not read: SurrenderValue.", "Column M&E is in basis points."} <= set(facts)


def test_check_lists_bad_rows_and_weights(cli, data):
    bad = data / "cases/stale-rejects/bad.csv"
    assert cli("check", bad)[0] == 2
    status, out, _ = cli("check", bad, "--skip-invalid")
    assert (status, out[:12]) == (0, "Contracts 9;")
    assert "row 7, column recordID: '3' is a duplicate" in out
    totals = metava.check(pd.read_csv(data / "cases/clean.csv").assign(survivorShip=2.5))
    assert totals.control_totals["policies"] == 25
    assert totals.control_totals["weighted_base"] == pytest.approx(
        2.5 * totals.by_product.base.sum()
    )


@pytest.mark.parametrize(
    "command",
    [
        "value -o out.csv --paths 64",
        "estimate -o out.csv --paths 64 --no-track",
        "select -o out.csv --size 5",
        "age -o out.csv --to 2014-07-01",
        "cashflows --record VA-00001 --paths 64",
        "risk portfolio --paths 512 --no-track",
    ],
)
def test_every_summary_starts_with_the_control_totals(command, cli, examples):
    flags = [examples / "extract.csv", "--columns", examples / "columns.toml"]
    first = cli("check", *flags)[1].splitlines()[0]
    assert first.startswith("Contracts 19; total account 5,283,001.66")
    assert cli(*command.split(), *flags)[1].splitlines()[0] == first
    assert next(iter(json.loads(cli(*command.split(), *flags, "--json")[1]))) == "control_totals"


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_kept_columns_stay_with_their_contracts(name, book, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 64)
    part = book[:150].copy()
    part.loc[3, "gender"] = None
    part.to_csv("in.csv", index=False)
    with pytest.warns(MetavaWarning, match="left out: 1"):
        metava.value_file("in.csv", name, paths=64, keep=["branch", "region"], skip_invalid=True)
    options = {"dtype": str, "keep_default_na": False}
    read = {".csv": pd.read_csv, ".xlsx": pd.read_excel}.get(Path(name).suffix)
    found = read(name, **options) if read else pd.read_parquet(name)
    expected = part.drop(3)
    assert found["branch"].tolist() == expected["branch"].tolist()
    guard = "'" * (name == "out.csv")
    assert found["region"].tolist() == expected["region"].replace("=East", guard + "=East").tolist()


def test_columns_that_cannot_be_kept(book):
    with pytest.raises(InputError, match="Did you mean 'region'"):
        metava.value(book[:5], keep="regoin")
    with pytest.raises(InputError, match="the output has its own"):
        metava.value(book[:5].assign(fmv=1.0), keep="fmv")


def test_a_groups_total_is_that_of_valuing_it_alone(book, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK", 128)
    part = book[:600]
    values = metava.value(part, paths=300, by=["region", "productType"])
    regions = metava.totals(values, by="region")
    assert regions.index.unique("group").tolist() == ["(blank)", "=East", "NA", "all"]
    for label, cell in [("all", "all"), ("(blank)", "")]:
        alone = metava.totals(metava.value(part[part["region"] == cell], paths=300))
        pd.testing.assert_frame_equal(regions.loc[label], alone, rtol=1e-9)
    products = metava.totals(values, by_product=True)
    np.testing.assert_allclose(
        metava.totals(values, by="productType").loc[products.index], products
    )
    pd.testing.assert_frame_equal(values, metava.value(part, paths=300))
    with pytest.raises(InputError, match="by='branch'"):
        metava.totals(values, by="branch")


def test_a_product_is_not_taken_for_a_group():
    Path("products.toml").write_text(
        'version = 1\n[products."group 1".living]\nkind = "maturity"\nfee = 0.009\n'
    )
    book = metava.generate(contracts=4, mix={"MBRP": 1})
    book = book.assign(productType=["group 1", "MBRP"] * 2, region=[*"aabb"])
    basis = {"products": "products.toml", "behaviour": "none"}
    values = metava.value(book, paths=64, greeks="none", by="region", **basis)
    for parts, column in [({"by": "region"}, "region"), ({"by_product": True}, "productType")]:
        found = metava.totals(values, **parts).xs("fmv", level="column")["value"].sort_index()
        np.testing.assert_allclose(found, values["fmv"].groupby(book[column]).sum())


@pytest.mark.parametrize("model", ["auto", "linear"])
@pytest.mark.slow
def test_an_estimates_groups_cover(model, book):
    by = ["region", "deep"]
    truth = metava.value(book, by=by)
    guess = metava.estimate(book, model=model, by=by, keep="deep", save_model="model.metava")
    assert guess.attrs["summary"]["method"] == "metamodel"
    for found in (guess, metava.predict("model.metava", book, by=by, keep="deep")):
        parts = pd.concat([metava.totals(found, by=name) for name in by])
        true = pd.concat([metava.totals(truth, by=name) for name in by])["value"][parts.index]
        assert parts.loc[("True", "fmv"), "value"] == pytest.approx(
            found["fmv"][book["deep"]].sum()
        )
        # 84 intervals from one run, whose columns move together.
        assert true.between(parts["low"], parts["high"]).mean() > 0.85


def test_rejects_do_not_outlive_their_output(cli, data):
    shutil.copytree(data / "cases/stale-rejects", ".", dirs_exist_ok=True)
    rejects, quick = Path("out.rejects.csv"), ["--paths", 64]
    for flags in (["--skip-invalid"], []):
        assert cli("value", "bad.csv", "-o", "out.csv", "--skip-invalid", *quick)[0] == 0
        assert cli("value", "inforce.csv", "-o", "out.parquet", *quick)[0] == 0
        assert rejects.exists()
        assert cli("value", "inforce.csv", "-o", "out.csv", *flags, *quick)[0] == 0
        assert not rejects.exists()
    rejects.write_text("my own notes")
    assert cli("value", "inforce.csv", "-o", "out.csv", *quick)[0] == 0
    assert rejects.exists()


def test_too_many_rows_for_a_sheet_are_refused_before_they_are_checked(cli, examples, monkeypatch):
    monkeypatch.setattr(writers, "SHEET_ROWS", 100)
    monkeypatch.setattr(inforce, "Scan", None)
    for command in (["value", examples / "inforce.csv"], ["generate", "--contracts", 101]):
        status, _, err = cli(*command, "-o", "out.xlsx")
        assert (status, "holds at most 100 rows" in err) == (2, True)


@pytest.mark.parametrize("issued", ["2010-03-31", "2010-04-30", "2010-04-15", "2010-04-01"])
def test_aging_between_month_ends_earns_the_months_between(issued, data):
    months = pd.period_range("2013-11", "2014-07", freq="M")
    returns = np.array([5, 3, 1, -2, 4, 0.5, -1, 2, 7]) / 100
    history = pd.DataFrame(dict.fromkeys(metava.Market().indices, returns), months)
    history.to_csv("history.csv", index_label="month")
    contract = pd.read_csv(data / "cases/clean.csv")[:1].assign(baseFee=0, riderFee=0)
    contract = contract.assign(issueDate=issued, currentDate="2013-12-31")
    contract[contract.filter(like="FundFee").columns] = 0
    aged = metava.age(contract, "2014-06-30", history="history.csv")
    growth = aged["FundValue1"][0] / contract["FundValue1"][0]
    assert growth == pytest.approx(np.prod(1 + returns[2:8]), rel=1e-12)
    with pytest.warns(MetavaWarning, match="starts or ends inside one"):
        metava.age(contract, "2014-06-15", history="history.csv")
