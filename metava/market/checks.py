"""Refusing the parts of a `Market` that cannot be, or cannot go together."""

from typing import TYPE_CHECKING

import numpy as np

from metava.errors import InputError
from metava.market.paths.heston import strongest_correlation
from metava.market.paths.hull_white import HullWhite

if TYPE_CHECKING:
    from metava.market.model import Market

MAX_FUNDS = 500


def check_counts(market: "Market") -> None:
    for given, what, cure in [
        (market.volatilities, "volatilities", "one volatility, or one row of them,"),
        (market.equity, "values in indices.equity", "true or false"),
        (market.durations, "indices.durations", "one duration"),
        (
            market.rates.correlations if market.rates else None,
            "rates.correlations",
            "one correlation",
        ),
    ]:
        if given is not None and len(given) != len(market.indices):
            raise InputError(
                f"There are {len(market.indices)} indices and {len(given)} {what}; "
                f"give {cure} for each index."
            )


def check_correlations(market: "Market") -> None:
    count = len(market.indices)
    if [len(row) for row in market.correlations] != [count] * count:
        raise InputError(f"The correlations must be {count} by {count}: a row for each index.")
    matrix = np.array(market.correlations)
    for wrong, cure in [
        (~(np.abs(matrix) <= 1), "a correlation lies between -1 and 1"),
        (np.diag(np.abs(np.diag(matrix) - 1) > 1e-9), "the diagonal must be 1"),
        (np.abs(matrix - matrix.T) > 1e-9, "the matrix must be symmetric"),
    ]:
        for row, column in np.argwhere(wrong):
            raise InputError(
                f"The correlations have {matrix[row, column]:g} in row {row + 1}, "
                f"column {column + 1}, but {cure}."
            )
    for size in range(2, count + 1):
        if np.linalg.eigvalsh(matrix[:size, :size])[0] <= 1e-10:
            raise InputError(
                f"The correlations are not positive definite: row {size} "
                f"({market.indices[size - 1]!r}) cannot hold together with the rows above it. "
                "Check that row for a slip, or move its correlations towards 0."
            )


def check_rate_correlations(market: "Market", rates: HullWhite) -> None:
    explained = np.cumsum(np.square(rates.loadings(np.array(market.correlations))[:-1]))
    for place in np.flatnonzero(explained > 1 + 1e-10):
        raise InputError(
            "rates.correlations cannot hold together with the indices' own: no short rate "
            f"has {rates.correlations[place]:g} with {market.indices[place]!r} as well "
            f"as {list(rates.correlations[:place])} with the indices before it. "
            "Check their signs, or move them towards 0."
        )


def check_skew(market: "Market") -> None:
    if not (skew := market.skew):
        return
    if not market.equities:
        raise InputError(
            "[skew] is for equity indices, and the market has none. Mark some in "
            "indices.equity, or leave [skew] out."
        )
    most = strongest_correlation(market.correlations, market.is_equity)
    if abs(skew.correlation) > most + 1e-12:
        most = np.floor(1e3 * most) / 1e3
        raise InputError(
            f"skew.correlation cannot hold together with the correlations of "
            f"{', '.join(market.equities)}: they move too far apart for one variance to have "
            f"{skew.correlation:g} with each. Keep it between -{most:g} and {most:g}."
        )
    if market.implied_volatilities[market.is_equity].max() >= skew.highest_volatility:
        raise InputError(
            f"With skew.correlation {skew.correlation:g}, an index with a volatility of "
            f"{skew.highest_volatility:.3g} or more would owe its mean to paths too rare to be "
            "drawn. Check the sign: equities fall as their variance rises, so it is negative."
        )


def check_fund_map(market: "Market") -> None:
    if not 1 <= len(market.fund_map) <= MAX_FUNDS:
        raise InputError(f"A fund map has 1 to {MAX_FUNDS} funds, not {len(market.fund_map)}.")
    for fund, weights in enumerate(market.fund_map, 1):
        if len(weights) != len(market.indices):
            raise InputError(
                f"Fund {fund} of the fund map has {len(weights)} weights; "
                f"give one for each of the {len(market.indices)} indices."
            )
        if not (min(weights) >= 0 and abs(sum(weights) - 1) <= 1e-6):
            raise InputError(
                f"Fund {fund} of the fund map has the weights {list(weights)}; "
                "they must be 0 or more and add up to 1."
            )
