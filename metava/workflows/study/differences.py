"""In words: what matches the paper, what does not, and why. Every figure is computed."""

import pandas as pd

from metava.models.linear import CEILING
from metava.workflows.study import comparison
from metava.workflows.study.findings import Finding
from metava.workflows.study.portfolios import Portfolio

SAME = 2e-6
"""The relative gap within which two amounts count as the same."""
INSIDE = 0.8
"""The share of published figures that must be in our 5-95% ranges. A perfect copy expects 0.9."""


def compare(portfolio: Portfolio, fits: pd.DataFrame, scores: pd.DataFrame) -> list[Finding]:
    """Whether each part of the paper's results is matched. `portfolio` is the first."""
    summaries = comparison.compare_summaries(portfolio)
    is_table_1 = summaries["table"].str.startswith("1")
    both = pd.concat([comparison.compare_fits(fits), comparison.compare_scores(scores)])
    return [
        _contracts(comparison.compare_counts(portfolio), summaries[is_table_1]),
        _values(portfolio, summaries[~is_table_1]),
        _first_portfolio(both[both["portfolio"] == "first"], comparison.compare_spreads(scores)),
        _second_portfolio(both[both["portfolio"] == "second"]),
    ]


def choices(portfolio: Portfolio, fits: pd.DataFrame, scores: pd.DataFrame) -> str:
    """Where the paper is silent or mistaken, and what was done instead."""
    features = portfolio.features
    covariates = pd.get_dummies(features, drop_first=True).shape[1]
    marginals = scores[scores["model"] == "marginals"]
    predictions = len(marginals) * len(features)
    failed = (~marginals["converged"]).sum() + (~fits["converged"]).sum()
    fee = portfolio.variables.query("productType == 'WBSU'")["riderFee"].iloc[0]
    return (
        f"The paper prints a rider fee of 50 bp for WBSU, but its Table 1 comes from {fee * 1e4:.0f}"
        f" bp, which is used here. It counts 16 covariates; those it lists make {covariates}. It "
        "does not say whether its Cramér-von Mises statistics are on ranks, so both are shown. "
        f"metava caps a gamma mean at {CEILING:g} times the largest response fitted, which touched "
        f"{marginals['capped'].sum():,} of {predictions:,} predictions. Of "
        f"{len(marginals) + len(fits):,} gamma and copula fits, {failed or 'none'} failed to "
        "converge."
    )


def _contracts(counts: pd.DataFrame, summaries: pd.DataFrame) -> Finding:
    equal, gaps = counts["ours"] == counts["published"], summaries["gap"]
    evidence = (
        f"{equal.sum()} of the {len(equal)} counts are equal. Of the {len(gaps)} minima, means and "
        f"maxima, {(gaps == 0).sum()} agree to every printed digit, and the largest relative gap "
        f"beyond rounding is {gaps.max():.0e}."
    )
    holds = bool(equal.all() and gaps.max() <= SAME)
    return Finding("contracts", "The contracts (Tables 1 and 4)", holds, evidence)


def _values(portfolio: Portfolio, summaries: pd.DataFrame) -> Finding:
    means = summaries.query("table == '3a' and statistic == 'mean'")
    shares = means["ours"] / means["published"]
    # Table 3 has no unshocked value, but this minimum is the same under eight of its ten shocks.
    lowest = summaries.set_index(["variable", "statistic"]).loc["fmv1u", "min"]
    positive = (portfolio.deltas > 0).any(axis=1)
    products = ", ".join(sorted(portfolio.variables.loc[positive, "productType"].unique()))
    evidence = (
        f"Our mean deltas are {shares.min():.0%} to {shares.max():.0%} of the paper's. We follow "
        "the rules of the pricer that the authors released, and Table 3 must come from another "
        f"version: the table's lowest value is {_money(lowest['published'])}, but the released rules "
        f"value no contract below {_money(portfolio.variables['fmv'].min())}. They also give "
        f"{positive.sum()} contracts ({products}) a positive delta, where the paper has none. The "
        "models are therefore fitted to somewhat different deltas from the authors'."
    )
    holds = bool(summaries["gap"].max() <= SAME)
    return Finding("values", "The values and deltas (Table 3)", holds, evidence)


def _first_portfolio(table: pd.DataFrame, spreads: pd.DataFrame) -> Finding:
    marginals = table[table["model"] == "marginals"]
    mse, ccc = (marginals[marginals["measure"] == name] for name in ("mse", "ccc"))
    pe = marginals.query("measure == 'pe' and size == 320")
    spreads = spreads[spreads["portfolio"] == "first"]
    wider = (spreads["published"] / spreads["median"]).median()
    evidence = (
        f"{_inside(table)} No exact match is possible: the deltas differ, and the paper shows one "
        f"run from a random start that it does not give. The marginals' MSE is {_span(mse, '.0f')}, "
        f"and their CCC {_span(ccc, '.2f')}. The CCC is one less the MSE over the spread of the "
        f"deltas, and the paper's figures imply a spread {wider:.1f} times ours, so the same MSE "
        f"earns it a higher CCC. With 320 representatives the PE is {_span(pe, '.3f')}."
    )
    return Finding("first", "The copulas and accuracy (Tables 5 to 10)", _agrees(table), evidence)


def _second_portfolio(table: pd.DataFrame) -> Finding:
    rho = table.query("copula == 'gaussian' and measure == 'rho'").iloc[0]
    evidence = (
        f"{_inside(table)} The paper gives this portfolio's mix but neither its seed nor a summary, "
        "so ours is the first portfolio's generator with that mix, and cannot be checked. Its "
        f"correlation is {rho['median']:.2f} against the paper's {rho['published']:.2f}. Half of "
        "it is WBSU, so it leans on how the unreleased pricer treated one product; the published "
        "figures do not show whether that is the cause."
    )
    claim = "The second portfolio (Tables B.12 to B.14)"
    return Finding("second", claim, _agrees(table), evidence)


def _inside(table: pd.DataFrame) -> str:
    """The published S_n is counted once, against the statistic without ranks."""
    kinds = {
        "copula parameters": ["rho", "df", "theta"],
        "Cramér-von Mises statistics": ["sn"],
        "PEs": ["pe"],
        "MSEs": ["mse"],
        "CCCs": ["ccc"],
    }
    tallies = []
    for kind, measures in kinds.items():
        inside = table.loc[table["measure"].isin(measures), "inside"]
        tallies.append(f"{inside.sum()} of {len(inside)} {kind}")
    return (
        f"Our 5-95% range holds the paper's figure for {', '.join(tallies[:-1])} and {tallies[-1]}."
    )


def _agrees(table: pd.DataFrame) -> bool:
    return bool(table.loc[table["measure"] != "sn_ranks", "inside"].mean() >= INSIDE)


def _span(table: pd.DataFrame, spec: str) -> str:
    ours, theirs = (
        f"{column.min():{spec}} to {column.max():{spec}}".replace("-", "\N{MINUS SIGN}")
        for column in (table["median"], table["published"])
    )
    return f"{ours} (paper: {theirs})"


def _money(amount: float) -> str:
    return f"{amount:,.0f}".replace("-", "\N{MINUS SIGN}")
