"""How close an estimate is to the full Monte Carlo values: Gan and Valdez (2017b), eqs. 16-18.

Each measure takes the truth first. One that is undefined, such as the PE of a total of zero,
is NaN.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from metava._types import Floats
from metava.errors import InputError
from metava.greeks import parse

__all__ = ["ccc", "mse", "pe", "r2", "score"]


def pe(truth: ArrayLike, guess: ArrayLike) -> float:
    """The percentage error of the total, as a fraction: sum(guess - truth) / sum(truth).

    Examples:
        Errors of opposite signs cancel:

        >>> from metava.metrics import pe
        >>> pe([100, 300], [130, 290])
        0.05
    """
    truth, guess = _paired(truth, guess)
    return _ratio((guess - truth).sum(), truth.sum())


def mse(truth: ArrayLike, guess: ArrayLike) -> float:
    """The mean squared error for one contract, in money squared.

    Examples:
        >>> from metava.metrics import mse
        >>> mse([100, 300], [130, 290])
        500.0
    """
    truth, guess = _paired(truth, guess)
    return float(np.square(guess - truth).mean())


def ccc(truth: ArrayLike, guess: ArrayLike) -> float:
    """Lin's (1989) concordance correlation, from -1 to 1: 1 only if every guess equals its truth.

    Examples:
        Unlike Pearson's correlation, it sees a bias:

        >>> from metava.metrics import ccc
        >>> round(ccc([100, 300], [200, 400]), 2)
        0.67
    """
    truth, guess = _paired(truth, guess)
    spread = _variance(truth) + _variance(guess) + (guess - truth).mean() ** 2
    # The same as 2 x covariance / spread, but rounding cannot lift it above 1.
    return 1 - _ratio(mse(truth, guess), spread)


def r2(truth: ArrayLike, guess: ArrayLike) -> float:
    """R²: 1 - MSE / the variance of the truth. It is negative if the truth's mean guesses better.

    Examples:
        >>> from metava.metrics import r2
        >>> r2([100, 300], [130, 290]), r2([100, 300], [300, 100])
        (0.95, -3.0)
    """
    truth, guess = _paired(truth, guess)
    return 1 - _ratio(mse(truth, guess), _variance(truth))


def score(truth: pd.DataFrame, guess: pd.DataFrame, *, given: ArrayLike = ()) -> pd.DataFrame:
    """How near one table of values is to another, by the measures of Gan and Valdez (2017b).

    Returns a DataFrame of `pe`, `mse`, `ccc` and `r2`, as in `metava.metrics`, with a row for `fmv`
    and each Greek that both have. They must hold the same contracts, in any order: rows are matched
    on `recordID`.

    Args:
        given: The `recordID`s of the contracts whose values a model was given. They count in the
            total's `pe`, but would flatter the other measures, and are left out of those.

    Examples:
        >>> import pandas as pd
        >>> import metava
        >>> truth = pd.DataFrame({"recordID": [1, 2], "fmv": [100, 300]})
        >>> guess = pd.DataFrame({"recordID": [2, 1], "fmv": [290, 130]})
        >>> metava.score(truth, guess).round(3)
                  pe    mse   ccc    r2
        column
        fmv     0.05  500.0  0.97  0.95
    """
    true_ids, guessed_ids = _identifiers(truth, "truth"), _identifiers(guess, "guess")
    if true_ids.dtype != guessed_ids.dtype and "O" in (true_ids.dtype.kind, guessed_ids.dtype.kind):
        true_ids, guessed_ids = true_ids.astype(str), guessed_ids.astype(str)
    _check_covered(true_ids, guessed_ids, "guess")
    _check_covered(guessed_ids, true_ids, "truth")
    columns = [name for name in truth if (name == "fmv" or parse(name)) and name in guess]
    if not columns:
        raise InputError("The truth and the guess share no fmv or Greek column to score.")
    order = guessed_ids.get_indexer(true_ids)
    unseen = (
        ~true_ids.astype(str).isin(pd.Index(given).astype(str)) if np.size(given) else slice(None)
    )
    measures, rows = (mse, ccc, r2), []
    for name in columns:
        true, guessed = _numbers(truth, name, "truth"), _numbers(guess, name, "guess")[order]
        pair = true[unseen], guessed[unseen]
        rows.append([pe(true, guessed), *(m(*pair) if len(pair[0]) else np.nan for m in measures)])
    return pd.DataFrame(rows, pd.Index(columns, name="column"), ["pe", "mse", "ccc", "r2"])


def _identifiers(table: pd.DataFrame, role: str) -> pd.Index:
    if not isinstance(table, pd.DataFrame) or "recordID" not in table:
        raise InputError(f"The {role} must be a pandas DataFrame with a recordID column.")
    identifiers = pd.Index(table["recordID"].to_numpy())
    if identifiers.has_duplicates:
        repeated = identifiers[identifiers.duplicated()][0]
        raise InputError(f"The {role} has recordID {repeated} twice. Give each contract one row.")
    return identifiers


def _check_covered(wanted: pd.Index, held: pd.Index, role: str) -> None:
    missing = wanted[~wanted.isin(held)]
    if len(missing):
        raise InputError(
            f"The {role} lacks {len(missing):,} of the contracts, the first being recordID "
            f"{missing[0]}. Give both tables the same contracts."
        )


def _numbers(table: pd.DataFrame, column: str, role: str) -> Floats:
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        row = np.argmin(np.isfinite(values))
        raise InputError(
            f"The {role}'s {column} for recordID {table['recordID'].iloc[row]} is "
            f"{table[column].iloc[row]}. It must be a finite number."
        )
    return values


def _paired(truth: ArrayLike, guess: ArrayLike) -> tuple[Floats, Floats]:
    truth, guess = np.asarray(truth, float), np.asarray(guess, float)
    if truth.ndim != 1 or truth.shape != guess.shape or not truth.size:
        raise InputError(
            "The truth and the guess must each have one number for each contract, but their "
            f"shapes are {truth.shape} and {guess.shape}."
        )
    return truth, guess


def _variance(values: Floats) -> float:
    """Exactly zero for a constant, whose mean may be off by a rounding."""
    return float((values - values[0]).var())


def _ratio(top: float, bottom: float) -> float:
    return float(top / bottom) if bottom else float("nan")
