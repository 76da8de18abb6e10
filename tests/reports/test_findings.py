"""The verdicts and comparisons, on the paper's own figures dressed up as runs."""

import pandas as pd
import pytest

from metava.reports.study import comparison
from metava.reports.study.findings import judge, noise_ratio
from metava.reports.tables import published


def repeated(table, seeds=10):
    return pd.concat(
        [table.assign(seed=seed, marginal="gamma") for seed in range(seeds)], ignore_index=True
    )


@pytest.fixture
def fits():
    table = published("study_fits")
    return repeated(table.assign(sn_ranks=table["sn"], log_likelihood=-table["sn"]))


@pytest.fixture
def scores():
    table = comparison.published_scores()
    drawn = table["model"] != "marginals"
    noise = {"mse_noise": 0.5 * drawn, "pe_noise": 0.003 * drawn}
    return repeated(table.assign(excess_mse=3.0 * drawn, expected_excess_mse=2.0 * drawn, **noise))


def verdicts(fits, scores):
    return [finding.holds for finding in judge(fits, scores)]


def test_the_papers_figures_support_its_findings(fits, scores):
    assert verdicts(fits, scores) == [True, True, True]
    assert "least in 0 of 10, where the paper's own table favours the Clayton" in (
        judge(fits, scores)[1].evidence
    )


@pytest.mark.parametrize(("spoilt", "expected"), [(1, True), (2, None), (5, None), (6, False)])
def test_each_verdict_follows_the_share_of_runs(fits, scores, spoilt, expected):
    weak = fits.assign(rho=fits["rho"].mask(fits["seed"] < spoilt, 0.3))
    assert verdicts(weak, scores) == [expected, True, True]

    misfit = fits.copy()
    misfit.loc[(fits["seed"] < spoilt) & (fits["copula"] == "t"), ["sn", "sn_ranks"]] = 9
    assert verdicts(misfit, scores) == [True, expected, True]

    scores.loc[(scores["seed"] < spoilt) & (scores["model"] == "gumbel"), "mse"] = 1
    assert verdicts(fits, scores) == [True, True, expected]


@pytest.mark.parametrize(("gain", "holds"), [(0.005, True), (0.05, False)])
def test_a_copula_that_lowers_the_pe_beyond_noise_is_an_improvement(fits, scores, gain, holds):
    scores["pe"] = -0.1 + gain * (scores["model"] == "t")
    assert verdicts(fits, scores)[2] is holds


def test_the_best_copula_is_undecided_if_ranks_disagree(fits, scores):
    assert verdicts(fits.assign(sn_ranks=-fits["sn"]), scores)[1] is None


def test_noise_ratio_takes_its_error_from_the_seeds(scores):
    two = scores[scores["seed"] < 2]
    doubled = two.assign(excess_mse=two["excess_mse"] * (1 + two["seed"]))
    assert noise_ratio(doubled) == pytest.approx((2.25, 0.75))


def test_each_published_figure_stands_beside_its_own_runs(fits, scores):
    for table, count in [
        (comparison.compare_fits(fits), 3 * (5 + 4 + 4)),
        (comparison.compare_scores(scores.sample(frac=1, random_state=1)), 3 * 6 * 5 * 3),
    ]:
        assert len(table) == count
        assert table["median"].equals(table["published"]) and table["inside"].all()


def test_median_and_range(scores):
    table = comparison.compare_scores(scores.assign(mse=50.0 + scores["seed"]))
    table = table.set_index(["portfolio", "size", "model", "measure", "delta"]).sort_index()
    rows = table.loc["first", 320, "marginals", "mse"]
    assert rows.loc["delta1"].tolist() == pytest.approx([57.786, 54.5, 50.45, 58.55, True])
    assert rows["inside"].tolist() == [True, False, True, False, False]


def test_table_3_was_copied_consistently():
    means = published("study_summaries").set_index("variable")["mean"]
    for index in range(1, 6):
        slope = (means[f"fmv{index}u"] - means[f"fmv{index}d"]) / 0.02
        assert slope == pytest.approx(means[f"delta{index}"], abs=0.5)
