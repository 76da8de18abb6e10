"""Labels from another engine: their random part, the intervals that it gives, and their unit."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metava

pytestmark = pytest.mark.filterwarnings("ignore:(No representative|Contracts outside|Not used)")

QUICK = {"conventions": "study", "stream": "sobol", "paths": 64}
TARGETS = ["fmv", "delta1"]


@pytest.fixture(scope="module")
def book():
    """A few contracts hold much of the money, as in a real book."""
    contracts = metava.generate(contracts=1900, seed=3)
    policies = np.random.default_rng(0).lognormal(size=len(contracts))
    return contracts.assign(survivorShip=policies)


@pytest.fixture(scope="module")
def truth(book):
    return metava.value(book, greeks="pathwise", **QUICK)[["recordID", *TARGETS]]


def labels_of(chosen, truth):
    return truth[truth["recordID"].isin(chosen["recordID"])]


def estimate(book, labels, **keywords):
    return metava.estimate(
        book, labels=labels, **{"model": "linear", "labels_per": "row"} | keywords
    )


def page_text():
    return re.sub("<.*?>", " ", Path("r.html").read_text("utf-8").split("<main>")[1])


@pytest.mark.parametrize(
    ("size", "drawn"), [(1, 0), (79, 0), (80, 20), (203, 50), (399, 99), (400, 100)]
)
def test_select_gives_as_many_as_asked_with_a_quarter_at_random_from_80(book, size, drawn):
    chosen = metava.select(book[:400], size=size, sampler="random")
    assert len(chosen) == chosen["recordID"].nunique() == size
    assert chosen.attrs["summary"]["at_random"] == drawn


@pytest.mark.parametrize(
    ("seed", "sampler"), [(0, "hkmeans"), (31, "random"), (32, "random"), (2**32 - 1, "random")]
)
def test_the_random_part_is_found_for_any_seed_and_order_of_rows(book, truth, seed, sampler):
    labels = labels_of(metava.select(book, size=80, sampler=sampler, design_seed=seed), truth)
    shuffled = book.sample(frac=1, random_state=0).astype({"recordID": str})
    first, second = estimate(book, labels), estimate(shuffled, labels[::-1], design_seed=5)
    # By luck, the next contracts to be drawn may be among the sampler's.
    assert 20 <= first.attrs["summary"]["audit"] == second.attrs["summary"]["audit"] <= 23
    assert (metava.totals(first)["se"] > 0).all()
    pd.testing.assert_frame_equal(metava.totals(first), metava.totals(second), rtol=1e-6)


def test_select_gives_a_samplers_weights_and_refuses_one_in_rounds(book):
    chosen = metava.select(book, size=200, sampler="balanced")
    assert (chosen["standsFor"] > 0).sum() == 150
    assert chosen["standsFor"].sum() == pytest.approx(len(book), rel=0.15)
    base = chosen["standsFor"] @ (chosen["survivorShip"] * chosen["gbAmt"])
    assert base == pytest.approx(book["survivorShip"] @ book["gbAmt"], rel=0.05)
    with pytest.raises(metava.InputError, match="Use it in `estimate` or `benchmark`"):
        metava.select(book, sampler="active")


def test_the_random_part_survives_the_files(cli, book, truth):
    book.to_csv("in.csv", index=False)
    out = cli("select", "in.csv", "-o", "chosen.csv", "--size", 120, "--design-seed", 7)[1]
    assert "Wrote 120 representatives" in out and "30 are drawn at random" in out
    labels_of(pd.read_csv("chosen.csv"), truth).to_csv("labels.csv", index=False)
    flags = "--labels labels.csv --labels-per row --model linear --no-track --save-model m"
    out = cli("estimate", "in.csv", "-o", "out.csv", *flags.split())[1]
    assert re.search(r"on a random sample of 3[0-3] of them", out)
    printed = re.search(r"^fmv +([\d,]+) +([\d,]+)$", out, re.M).groups()
    again = metava.totals(metava.predict("m", "in.csv")).loc["fmv"]
    assert [float(figure.replace(",", "")) for figure in printed] == pytest.approx(
        [again["value"], again["high"] - again["value"]], abs=0.5
    )


@pytest.mark.parametrize("model", ["linear", "kriging"])
@pytest.mark.slow
def test_a_general_regressors_intervals_cover(book, truth, model):
    runs = []
    for seed in range(20):
        labels = labels_of(metava.select(book, size=160, design_seed=seed), truth)
        runs.append(metava.totals(estimate(book, labels, model=model)))
    totals = pd.concat(runs)
    right = truth[TARGETS].sum()[totals.index]
    # 95% less two standard errors of 20 runs.
    assert right.between(totals["low"], totals["high"]).mean() >= 0.85
    # They add the bias seen to the doubt about it, and so are wide, but may not be vast.
    assert np.sqrt((((totals["value"] - right) / totals["se"]) ** 2).mean()) > 1 / 4


@pytest.mark.parametrize("source", ["by hand", "too few"])
def test_without_a_random_part_no_interval_is_given_anywhere(cli, book, truth, source):
    chosen = book[::12] if source == "by hand" else metava.select(book, size=79)
    book.assign(desk=book.index % 2).to_csv("in.csv", index=False)
    labels_of(chosen, truth).to_csv("labels.csv", index=False)
    fit = "estimate in.csv --labels labels.csv --labels-per row --model linear --no-track"
    fit += " --save-model m --report r.html"
    for command in (fit, "predict m in.csv"):
        flags = [*command.split(), "-o", "out.csv", "--by", "desk"]
        code, out, _ = cli(*flags)
        assert code == 0 and not re.search(r"±|95%|\bnan\b", out)
        assert ("from `metava select`" in out) == (command == fit)
        summary = json.loads(cli(*flags, "--json")[1])
        for part in (summary["totals"], summary["by_product"]["MBRP"], summary["by"]["desk"]["1"]):
            assert [part["fmv"][key] for key in ("se", "low", "high")] == [None] * 3
        total = pd.read_csv("out.csv")["fmv"].sum()
        assert summary["totals"]["fmv"]["value"] == pytest.approx(total)
    assert "Its error was not measured" in page_text()
    assert not re.search(r"(?i)±|95%|\bnan\b", page_text())


def test_labels_for_rows_of_several_policies_must_say_what_they_are_for(cli, book, truth):
    contracts, labels = book[:190].assign(survivorShip=1.0), truth[:190:3]
    plain = estimate(contracts, labels, labels_per=None)
    pd.testing.assert_frame_equal(plain, estimate(contracts, labels, labels_per="policy"))
    contracts.loc[1, "survivorShip"] = 2.0  # It has no label.
    contracts.to_csv("in.csv", index=False)
    labels.to_csv("labels.csv", index=False)
    code, _, error = cli("estimate", "in.csv", "--labels", "labels.csv", "-o", "o.csv")
    assert code == 2 and "--labels-per policy or --labels-per row" in error
    assert not Path("o.csv").exists()


@pytest.mark.parametrize("model", ["linear", "structural"])
def test_labels_for_a_policy_and_for_its_row_give_the_same(book, truth, model):
    rows = labels_of(metava.select(book, size=80, sampler="random"), truth)[::-1]
    policies = rows.assign(**rows[TARGETS].div(book["survivorShip"][rows.index], axis=0))
    by_row = estimate(book, rows, model=model)
    by_policy = estimate(book, policies, model=model, labels_per="policy")
    pd.testing.assert_frame_equal(by_policy, by_row, rtol=1e-5)
    pd.testing.assert_frame_equal(metava.totals(by_policy), metava.totals(by_row), rtol=1e-5)
    np.testing.assert_allclose(by_policy.loc[rows.index, TARGETS], rows[TARGETS])


def test_labels_per_needs_labels_and_one_of_its_two_words(book, truth):
    with pytest.raises(metava.InputError, match="Give --labels"):
        metava.estimate(book, labels_per="row")
    with pytest.raises(metava.InputError, match="policy"):
        estimate(book, truth[:80], labels_per="contract")


def test_a_model_that_knows_its_error_gives_none_from_labels_all_of_one_kind(book, truth):
    cover = book.filter(like="FundValue").sum(axis=1) / book["gbAmt"]
    for rows, measured in (cover.nsmallest(150).index, False), (book.index[::12], True):
        found = estimate(book, truth.loc[rows], model="auto", save_model="m")
        for table in (found, metava.predict("m", book)):
            assert (metava.totals(table)["se"].notna() == measured).all()
