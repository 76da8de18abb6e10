"""In words: what matches the paper, what does not, and why. Every figure is computed."""

import pandas as pd

from metava.reports.money import with_minus
from metava.reports.study import comparison
from metava.reports.study.findings import Finding
from metava.reports.study.results import ValuedPortfolio
from metava.reports.tables import tally

SAME = 2e-6
"""The relative gap within which two amounts count as the same."""
INSIDE = 0.8
"""The share of published figures that must be in our 5-95% ranges. A perfect copy expects 0.9."""


def compare(portfolio: ValuedPortfolio, fits: pd.DataFrame, scores: pd.DataFrame) -> list[Finding]:
    """Whether each part of the paper's results is matched. `portfolio` is the first."""
    summaries = comparison.compare_summaries(portfolio)
    is_table_1 = summaries["table"].str.startswith("1")
    both = pd.concat([comparison.compare_fits(fits), comparison.compare_scores(scores)])
    spreads = comparison.compare_spreads(scores)
    wider = (spreads["published"] / spreads["median"]).groupby(spreads["portfolio"]).median()
    return [
        _contracts(comparison.compare_counts(portfolio), summaries[is_table_1]),
        _values(portfolio, summaries[~is_table_1]),
        _first_portfolio(both[both["portfolio"] == "first"], wider["first"]),
        _second_portfolio(both[both["portfolio"] == "second"], wider["second"]),
    ]


def choices(portfolio: ValuedPortfolio, fits: pd.DataFrame, scores: pd.DataFrame) -> str:
    """Where the paper is silent or mistaken, and what was done instead."""
    covariates = pd.get_dummies(portfolio.features, drop_first=True).shape[1]
    converged = [*scores.loc[scores["model"] == "marginals", "converged"], *fits["converged"]]
    fee = portfolio.variables.query("productType == 'WBSU'")["riderFee"].iloc[0]
    return (
        "The paper prints a rider fee of 50 bp for WBSU, but its Table 1 comes from "
        f"{fee * 1e4:.0f} bp, which is used here. It counts 16 covariates; those it lists make "
        f"{covariates}. It does not say whether its Cramér-von Mises statistics are on ranks, so "
        f"both are shown. Of our {len(converged):,} gamma and copula fits, {sum(converged):,} "
        "converged."
    )


def _contracts(counts: pd.DataFrame, summaries: pd.DataFrame) -> Finding:
    equal, gaps = counts["ours"] == counts["published"], summaries["gap"]
    evidence = (
        f"{tally(equal)} counts are equal. Of the {len(gaps)} minima, means and "
        f"maxima, {(gaps == 0).sum()} agree to every printed digit, and the largest relative gap "
        f"beyond rounding is {gaps.max():.0e}."
    )
    holds = bool(equal.all() and gaps.max() <= SAME)
    return Finding("contracts", "The contracts (Tables 1 and 4)", holds, evidence)


def _values(portfolio: ValuedPortfolio, summaries: pd.DataFrame) -> Finding:
    means = summaries.query("table == '3a' and statistic == 'mean'")
    shares = means["ours"] / means["published"]
    # Table 3 has no unshocked value, but this minimum is the same under eight of its ten shocks.
    lowest = summaries.set_index(["variable", "statistic"]).loc["fmv1u", "min"]
    positive = (portfolio.deltas > 0).any(axis=1)
    products = ", ".join(sorted(portfolio.variables.loc[positive, "productType"].unique()))
    # A mean with an index up and one with it down are about as far on either side of the mean.
    theirs = summaries.query("table == '3b' and statistic == 'mean'")["published"].mean()
    ours = portfolio.variables["fmv"].mean()
    sign = "the same sign as" if ours * theirs > 0 else "the other sign than"
    evidence = (
        f"Our mean value, {_money(ours)}, has {sign} Table 3's, which is about {_money(theirs)}. "
        f"Our mean deltas are {shares.min():.0%} to {shares.max():.0%} of the paper's. We follow "
        "the rules of the pricer that the authors released, and Table 3 must come from another "
        f"version: its lowest value is {_money(lowest['published'])}, but the released rules "
        f"value no contract below {_money(portfolio.variables['fmv'].min())}. They also give "
        f"{positive.sum()} contracts ({products}) a positive delta, where the paper has none. So "
        "our models are fitted to different deltas from the authors'."
    )
    holds = bool(summaries["gap"].max() <= SAME)
    return Finding("values", "The values and deltas (Table 3)", holds, evidence)


def _first_portfolio(table: pd.DataFrame, wider: float) -> Finding:
    marginals = table[table["model"] == "marginals"]
    mse, ccc = (marginals[marginals["measure"] == name] for name in ("mse", "ccc"))
    pe = marginals.query("measure == 'pe' and size == 320")
    evidence = (
        "No exact match is possible: the deltas differ, and the paper shows one run from a random "
        f"start that it does not give. {_inside(table)} The marginals' PE with 320 representatives "
        f"is {_span(pe, '.3f')}. Over both sizes their MSE is {_span(mse, '.0f')} and their CCC "
        f"{_span(ccc, '.2f')}. The CCC is one less the MSE over the spread of the deltas, and the "
        f"paper's figures imply a spread {wider:.1f} times ours, so the same MSE earns it a "
        "higher CCC."
    )
    return Finding("first", "The copulas and accuracy (Tables 5 to 10)", _agrees(table), evidence)


def _second_portfolio(table: pd.DataFrame, wider: float) -> Finding:
    rho = table.query("copula == 'gaussian' and measure == 'rho'").iloc[0]
    evidence = (
        "The paper gives this portfolio's mix but no seed and no summary, so ours, from the same "
        f"generator, cannot be checked against it. {_inside(table)} The correlation is "
        f"{rho['median']:.2f} against the paper's {rho['published']:.2f}, and the paper's spread "
        f"of deltas is here {wider:.1f} times ours. Half of these contracts are WBSU, so the "
        "unreleased pricer may have treated that product differently; its figures cannot settle it."
    )
    claim = "The second portfolio (Tables B.12 to B.14)"
    return Finding("second", claim, _agrees(table), evidence)


def _inside(table: pd.DataFrame) -> str:
    def count(*measures: str) -> str:
        return tally(table.loc[table["measure"].isin(measures), "inside"])

    return (
        f"Our 5-95% range holds the paper's figure for {count('rho', 'df', 'theta')} copula "
        f"parameters, {count('sn_ranks')} Cramér-von Mises statistics on ranks "
        f"({count('sn')} without), {count('pe')} PEs, {count('mse')} MSEs and {count('ccc')} CCCs."
    )


def _agrees(table: pd.DataFrame) -> bool:
    return bool(table["inside"].mean() >= INSIDE)


def _span(table: pd.DataFrame, spec: str) -> str:
    ours, theirs = (
        with_minus(f"{column.min():{spec}} to {column.max():{spec}}")
        for column in (table["median"], table["published"])
    )
    return f"{ours} (paper: {theirs})"


def _money(amount: float) -> str:
    return with_minus(f"{amount:,.0f}")
