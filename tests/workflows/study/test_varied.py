"""The study on a small portfolio of the user's, with other marginals, sizes and samplers."""

import json
from pathlib import Path

import pandas as pd
import pytest

import metava


def test_a_varied_study(cli):
    mix = {"DBRP": 1, "MBRP": 1}
    contracts = metava.generate(contracts=500, mix=mix).assign(FundValue5=0.0, FundValue10=0.0)
    contracts.to_csv("<b>.csv", index=False)
    varied = ["--sizes", 120, "--sampler", "random", "--marginals", "unit-gp", "gamma"]
    own = ["--portfolio", "<b>.csv", "--paths", 128, "--seeds", 1, "--threads", 1]
    code, out, _ = cli("study", "-o", "out", *varied, *own, "--json", "--no-track")
    summary, page = json.loads(out), Path("out/report.html").read_text("utf-8")
    assert (code, summary["matches"], summary["marginals"]) == (0, [], ["gamma", "unit-gp"])
    assert "The unit-gp marginals" in summary["answers"][0]["evidence"]
    assert [answer["holds"] for answer in summary["answers"]] == [True, False, False, True]
    assert "paper:" not in page and "<b>" not in page and "good marginals" in page

    scores = pd.read_csv("out/scores.csv")
    assert [*scores["delta"].unique()] == ["delta1", "delta2", "delta3", "delta4"]
    ccc = scores.query("model == 'marginals'").groupby("marginal")["ccc"].mean()
    assert ccc["unit-gp"] > max(0.97, ccc["gamma"])
    sums = pd.read_csv("out/joint_draws.csv").set_index(["marginal", "copula"])["sum_coverage"]
    assert sums["gamma", "independence"] < 0.8 < sums["gamma", "t"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marginals": ["gama"]}, "Unknown marginal 'gama'. Choose from: gamma, gb2"),
        ({"marginals": []}, "marginals is empty"),
        ({"sampler": "tfc"}, "Unknown sampler"),
        ({"sizes": [5]}, "A size must be a whole number from 30"),
        ({"sizes": [10_000]}, "leaves none of the 10,000"),
        ({"sizes": [4000], "marginals": "unit-gp"}, "unit-gp fits at most 3,000"),
        ({"paths": 64}, "Only a --portfolio of your own takes --paths"),
        ({"portfolio": "inforce.csv"}, "leaves none of the 190"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(options, message, examples):
    if "portfolio" in options:
        options = {"portfolio": examples / options["portfolio"]}
    with pytest.raises(metava.InputError, match=message):
        metava.study("out", **options)
    assert not Path("out").exists()


def test_a_portfolio_with_one_index_is_refused(examples):
    contracts = pd.read_csv(examples / "inforce.csv")
    contracts[[f"FundValue{fund}" for fund in range(2, 11)]] = 0.0
    with pytest.raises(metava.InputError, match="two or more indices"):
        metava.study("out", portfolio=contracts.assign(FundValue1=contracts["gbAmt"]), sizes=50)
