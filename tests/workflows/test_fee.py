"""Fair fees: against published ones, against valuations at them, and on curves with known roots."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import metava
from metava.estimators import chunks
from metava.estimators.fair_fee import lowest_roots
from tests.conftest import slow
from tests.engine import fair_fees
from tests.io.samples import EXAMPLES, cells, refusal, same, save

pytestmark = pytest.mark.filterwarnings("ignore::metava.MetavaWarning")

TYPICAL = {"behaviour": "typical", "paths": 256, "seed": 3}


@pytest.fixture(scope="module")
def book():
    return metava.generate("modern", contracts=60, seed=4)


@pytest.mark.parametrize("name", [*fair_fees.CASES][:2] + slow(*[*fair_fees.CASES][2:]))
def test_the_published_fees(name, request, cli):
    case = fair_fees.CASES[name]
    case.write_market(fair_fees.death_rates(case, request))
    case.book(gaps=[40]).write()
    files = ["--products", "products.toml", "--market", "market.toml", "--behaviour", "none"]
    status, _, errors = cli("fee", "inforce.csv", "-o", "fees.csv", *files, "--paths", 65_536)
    assert status == 0, errors
    fee, se = pd.read_csv("fees.csv").loc[0, ["fair_fee", "fair_fee_se"]]
    print(f"{name}: {fair_fees.continuous(fee):.2f} bp, standard error {1e4 * se:.2f}")
    assert fair_fees.continuous(fee) == pytest.approx(case.target, abs=fair_fees.TOLERANCE)


@pytest.mark.parametrize("conventions", ["standard", "dataset"])
def test_the_value_is_0_at_the_fee_and_above_0_below_it(book, conventions):
    given = TYPICAL
    if conventions == "dataset":
        book, given = metava.read_portfolio(cells()), {"conventions": "dataset", "paths": 100}
    fees = metava.fee(book, **given)
    fair = fees["fair_fee"].notna()
    assert 0.4 < fair.mean() < 0.9
    assert (fair == fees["no_fee"].isna()).all()
    assert (fair == fees["fair_fee_se"].notna()).all()

    def value(rows, fee):
        return metava.value(book[rows].assign(riderFee=fee), greeks="none", **given)

    at_fee = value(fair, fees["fair_fee"])
    assert (at_fee["fmv"].abs() <= 0.1 * at_fee["fmv_se"] + 1e-6).all()
    too_dear = fees["no_fee"].str.startswith("no fee under").fillna(False)
    ceiling = fees["fair_fee"].mask(too_dear, 0.1)
    for share in np.linspace(0, 0.95, 12):
        assert (value(ceiling > 0, share * ceiling)["fmv"] > 0).all()


@pytest.mark.slow
def test_the_standard_errors_cover(book):
    book, given = book.head(24), {"behaviour": "typical", "paths": 256}
    runs = [metava.fee(book, seed=seed, **given) for seed in range(20)]
    fees, errors = (np.array([run[name] for run in runs]) for name in ("fair_fee", "fair_fee_se"))
    always = (fees > 0).all(axis=0)
    fees, errors = fees[:, always], errors[:, always]
    assert always.sum() > 10
    assert 0.9 < np.mean(np.abs(fees - fees.mean(axis=0)) < t.ppf(0.975, 7) * errors) < 0.99
    ratios = fees.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("curve", "root", "most_valuations"),
    [
        (lambda x: 0.0123 - x, 0.0123, 4),
        (lambda x: (x - 0.031) * (x - 0.033), 0.031, 16),  # A narrow dip between two strides.
        (lambda x: 1 - (x / 0.07) ** 8, 0.07, 20),
        (lambda x: 1 + 9 * x - 3 * (x > 0.02), 0.02, 40),  # It rises, and then jumps across 0.
        (lambda x: 0.02 - x + 0.01 * (x > 0.0199), 0.03, 12),
        (lambda x: (x - 0.03) ** 2 + 1e-5, np.nan, 16),
        (lambda x: 0.11 - x, np.nan, 7),
        (lambda x: 1 + 0 * x, np.nan, 7),
        (lambda x: -x, 0, 1),
        (lambda x: x - 0.01, np.nan, 1),
    ],
)
def test_the_search(curve, root, most_valuations):
    trials = []

    def value(rows, fees):
        trials.extend(fees)
        return curve(fees), np.zeros(len(rows))

    assert lowest_roots(value, 1, int).fee[0] == pytest.approx(root, abs=2e-8, nan_ok=True)
    assert len(trials) <= most_valuations
    assert 0 <= min(trials) <= max(trials) < 0.1


def test_a_miss_within_the_simulations_error_is_told_apart():
    floors = np.array([0.5, 5, -0.5])
    roots = lowest_roots(lambda rows, x: (floors[rows] + 10 - 100 * x, 1 + 0 * x), 3, int)
    assert roots.nearly.tolist() == [True, False, False]
    assert roots.se[2] == pytest.approx(1 / 100)


def test_each_reason_is_stated_and_counted(cli):
    save("[products.BOTH.living]\nkind = 'maturity'\n[products.BOTH.death]\nfee = 0.03", "p.toml")
    rows = cells().iloc[[0] * 6].assign(productType=["MBRP"] * 5 + ["ABRP"], rollUpRate="0")
    rows = rows.reset_index(drop=True).assign(recordID=[*"abcdef"], Region=[*"NNNSSS"])
    funds = rows.filter(like="FundValue").columns
    rows[funds], rows["FundValue1"], rows["gbAmt"] = "0", "100000", "70000"
    rows.loc[1, "matDate"] = rows.loc[1, "currentDate"]
    rows.loc[[2, 5], funds] = "0"
    rows.loc[3, "productType"], rows.loc[4, "gbAmt"] = "BOTH", "900000"
    rows.loc[3, "deathBase"] = "70000"
    command = ["fee", save(rows), "--products", "p.toml", "--by", "Region", "--keep", "Region"]
    command += ["--behaviour", "none"]
    status, out, errors = cli(*command, "-o", "fees.xlsx", "--json")
    assert status == 0, errors
    fees, summary = pd.read_excel("fees.xlsx"), json.loads(out)
    assert [*fees] == ["recordID", "fair_fee", "fair_fee_se", "no_fee", "Region"]
    starts = ["the contract has matured", "the account is empty", "the death", "no fee", "no fee"]
    assert all(map(str.startswith, fees["no_fee"][1:], starts))
    assert fees["fair_fee"].notna().tolist() == [True] + [False] * 5
    assert summary["no_fee"] == fees["no_fee"].value_counts().to_dict()
    assert summary["by"]["Region"]["N"]["median"] == pytest.approx(fees["fair_fee"][0])
    assert summary["by"]["Region"]["S"]["median"] is None

    out = cli(*command, "-o", "fees.csv")[1]
    assert out.startswith("Contracts 6; total account 400,000.00")
    for part in ("for 1 of 6", "None for 2: no fee", f"{1e4 * fees['fair_fee'][0]:.2f}", "Nobody"):
        assert part in out


def test_neither_the_fee_charged_nor_the_other_contracts_matter(book):
    whole = metava.fee(book, **TYPICAL)
    some = metava.fee(book[::-3].assign(riderFee=0.04), threads=1, **TYPICAL)
    same(some, whole[::-3].reset_index(drop=True))


def test_a_stopped_run_resumes_and_a_cluster_agrees(book, monkeypatch):
    whole = metava.fee(book, **TYPICAL)
    monkeypatch.setattr(chunks, "CHUNK", 100)

    def interrupt(stage, done, total):
        if done > 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        metava.fee(book, output="fees.parquet", progress=interrupt, **TYPICAL)
    assert not Path("fees.parquet").exists()
    again = metava.fee(book, output="fees.parquet", scheduler="local", threads=1, **TYPICAL)
    assert again.attrs["summary"]["resumed"] == 50
    same(again, whole)
    same(pd.read_parquet("fees.parquet").astype({"no_fee": "string"}), whole)
    assert not Path("fees.parquet.chunks").exists()


def test_bad_rows_and_flags():
    rows = cells(2).assign(baseFee=["0.02", "2"], no_fee="x")
    assert "row 3" in refusal(metava.fee, save(rows))
    assert "in.csv" in refusal(metava.fee, "in.csv", output="in.csv")
    assert "cannot be kept" in refusal(metava.fee, "in.csv", keep="no_fee")
    assert len(metava.fee("in.csv", output="fees.csv", skip_invalid=True, paths=64)) == 1
    assert len(pd.read_csv("fees.rejects.csv")) == 1
    with pytest.warns(metava.MetavaWarning, match="Not used.*--greeks"):
        metava.fee(EXAMPLES / "inforce.xlsx", greeks="bump", paths=64)
