"""Sharing the risk of a total among the parts that add up to it.

Each function takes a table of losses, with a row for each path and a column for each part, and
the name of a measure. It returns a row for each part, whose `value`s add up to the total's measure.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from metava._types import Floats
from metava.errors import InputError, look_up
from metava.risk.checks import simulated, tail_paths
from metava.risk.measures import MEASURES, value_at_risk


def proportional_allocation(
    parts: ArrayLike, measure: str = "expected_shortfall", level: float = 0.95
) -> pd.DataFrame:
    """Share the total's risk in proportion to each part's stand-alone risk.

    The arguments and the result are as in `euler_allocation`, without `se`.

    Examples:
        The total's CTE50 is 6, and the parts' own are 5 and 2:

        >>> import pandas as pd
        >>> from metava import risk
        >>> losses = pd.DataFrame({"GMMB": [0, 0, 2, 8], "GMDB": [2, 0, 2, 0]})
        >>> risk.proportional_allocation(losses, level=0.5)["value"].round(2).to_dict()
        {'GMMB': 4.29, 'GMDB': 1.71}
    """
    losses, risk = simulated(parts, 2), look_up("risk measure", measure, MEASURES)
    alone = np.array([risk(part, level).value for part in losses.T])
    if abs(alone.sum()) <= 1e-12 * np.abs(alone).sum():
        raise InputError("The parts' own risks add up to 0, so there are no proportions to use.")
    return _by_part(parts, value=alone / alone.sum() * risk(losses.sum(axis=1), level).value)


def covariance_allocation(
    parts: ArrayLike, measure: str = "expected_shortfall", level: float = 0.95
) -> pd.DataFrame:
    """Share the total's risk in proportion to each part's covariance with the total.

    The arguments and the result are as in `euler_allocation`, without `se`.

    Examples:
        A part that moves against the total gets a credit:

        >>> import pandas as pd
        >>> from metava import risk
        >>> losses = pd.DataFrame({"GMMB": [0, 0, 2, 8], "GMDB": [2, 0, 2, 0]})
        >>> risk.covariance_allocation(losses, level=0.5)["value"].round(2).to_dict()
        {'GMMB': 6.34, 'GMDB': -0.34}
    """
    losses, risk = simulated(parts, 2), look_up("risk measure", measure, MEASURES)
    total = losses.sum(axis=1)
    if np.ptp(total) == 0:
        raise InputError("The total is the same on every path, so it has no covariances to use.")
    covariances = _variance_terms(losses, level).mean(axis=0)
    return _by_part(parts, value=covariances / covariances.sum() * risk(total, level).value)


def euler_allocation(
    parts: ArrayLike, measure: str = "expected_shortfall", level: float = 0.95
) -> pd.DataFrame:
    """Share the total's risk by each part's marginal contribution (Tasche, 2008).

    For the expected shortfall that is the part's mean over the total's tail; for the variance, its
    covariance with the total; and for the value at risk, a kernel estimate of its mean where the
    total is at that value. Returns a DataFrame with a row for each part, whose `value`s add up to
    the total's measure. Their errors `se` assume independent paths and leave out the kernel's bias.

    Args:
        parts: Losses, with a row for each path and a column for each part.
        measure: `expected_shortfall`, `value_at_risk`, `standard_deviation`, `variance` or `mean`.
        level: The confidence level of the first two.

    Examples:
        The total is worst on the last two paths:

        >>> import pandas as pd
        >>> from metava import risk
        >>> losses = pd.DataFrame({"GMMB": [0, 0, 2, 8], "GMDB": [2, 0, 2, 0]})
        >>> risk.euler_allocation(losses, level=0.5)["value"].round(2).to_dict()
        {'GMMB': 5.0, 'GMDB': 1.0}
    """
    terms = look_up("risk measure", measure, _TERMS)(simulated(parts, 2), level)
    errors = terms.std(axis=0, ddof=1) / np.sqrt(len(terms))
    return _by_part(parts, value=terms.mean(axis=0), se=errors)


def _by_part(parts: ArrayLike, **columns: Floats) -> pd.DataFrame:
    return pd.DataFrame(columns, index=getattr(parts, "columns", None)).rename_axis("part")


def _variance_terms(losses: Floats, _: float) -> Floats:
    centred = losses - losses.mean(axis=0)
    return centred * centred.sum(axis=1, keepdims=True) * len(losses) / (len(losses) - 1)


def _deviation_terms(losses: Floats, level: float) -> Floats:
    terms = _variance_terms(losses, level)
    squares = terms.sum(axis=1)
    variance = squares.mean()
    if variance <= 0:
        return np.zeros_like(terms)
    # The divisor is an estimate too.
    return (terms - np.outer(squares / variance - 1, terms.mean(axis=0) / 2)) / np.sqrt(variance)


def _shortfall_terms(losses: Floats, level: float) -> Floats:
    total = losses.sum(axis=1)
    edge = value_at_risk(total, level).value
    tail = tail_paths(len(total), level)
    beyond, on_edge = total > edge, total == edge
    weights = beyond + on_edge * (tail - beyond.sum()) / on_edge.sum()
    at_edge, _, _ = _local_line(losses, total - edge)
    return at_edge + (losses - at_edge) * weights[:, None] * len(total) / tail


def _quantile_terms(losses: Floats, level: float) -> Floats:
    total = losses.sum(axis=1)
    edge, edge_se = value_at_risk(total, level)
    at_edge, slopes, weights = _local_line(losses, total - edge)
    residuals = losses - at_edge - np.outer(total - edge, slopes)
    # The quantile's own error, which moves every part along its line.
    beyond = (total > edge) - np.mean(total > edge)
    shift = beyond * edge_se * np.sqrt(len(total)) / (beyond.std(ddof=1) or 1)
    return at_edge + residuals * weights[:, None] * len(total) + np.outer(shift, slopes)


def _local_line(losses: Floats, gap: Floats) -> tuple[Floats, Floats, Floats]:
    """Each part's line against the total near `gap == 0`: intercepts, slopes and paths' weights.

    A line, unlike a local mean, makes the intercepts add up to the total there exactly.
    """
    bandwidth = 1.06 * gap.std() * len(gap) ** -0.2 or 1.0  # Silverman's rule.
    if np.count_nonzero(gap == 0) > np.sqrt(len(gap)):  # An atom needs no smoothing.
        kernel = (gap == 0).astype(float)
    else:
        kernel = np.exp(-0.5 * (gap / bandwidth) ** 2)
    kernel /= kernel.sum()
    centre = kernel @ gap
    tilt = kernel * (gap - centre) / (kernel @ (gap - centre) ** 2 or 1.0)
    weights = kernel - centre * tilt
    return weights @ losses, tilt @ (losses - kernel @ losses), weights


_TERMS: dict[str, Callable[[Floats, float], Floats]] = {
    "mean": lambda losses, _: losses,
    "variance": _variance_terms,
    "standard_deviation": _deviation_terms,
    "value_at_risk": _quantile_terms,
    "expected_shortfall": _shortfall_terms,
}
"""A term for each path and part, whose mean is the allocation and whose spread gives its error."""
