"""Another generator's discount factors, (paths, months), each from a month's end to time 0."""

import numpy as np

from metava._types import Floats
from metava.errors import InputError, warn

STANDARD_ERRORS = 5
"""Beyond chance even for 50 indices at every horizon."""
_CURE = "Give what 1 at the end of each month is worth today on that path, such as 0.74 in year 10."


def step_interest(discount: Floats) -> Floats:
    """The log of what cash grows by in each step."""
    return np.diff(-np.log(discount), prepend=0)


def mean_forwards(discount: Floats) -> Floats:
    """The continuous yearly rates of the curve that the paths price."""
    return 12 * step_interest(discount.mean(axis=0))


def check_discount(discount: Floats, shape: tuple[int, ...]) -> None:
    """Refuse what is more like rates, a cash account, or the factors of single steps."""
    if discount.shape != shape:
        raise InputError(
            f"The discount factors must be (paths, steps), {shape}, as the indices' factors are, "
            f"not {discount.shape}."
        )
    if not (np.isfinite(discount) & (discount > 0)).all():
        raise InputError(f"The discount factors must be positive numbers. {_CURE}")
    rates = 12 * step_interest(discount)
    wild = np.abs(rates) > 1
    path, step = np.unravel_index(wild.argmax(), shape)
    jump = (
        f"The discount factor of path {path + 1} goes from "
        f"{discount[path, step - 1] if step else 1:g} to {discount[path, step]:g} in step "
        f"{step + 1}, which is a short rate of {rates[path, step]:.0%} a year."
    )
    if wild[:, 0].any() or wild.mean() > 0.01:
        raise InputError(f"{jump} {_CURE}")
    if rates.mean() < -0.015:
        raise InputError(
            f"The discount factors rise to {np.median(discount[:, -1]):.3g}, as a cash account "
            f"does. {_CURE}"
        )
    # A short rate is close to the one before. Its changes, which single steps would give, are not.
    erratic = (rates[:, 1:] * rates[:, :-1]).sum() < np.square(rates).sum() / 2
    if erratic and shape[1] > 12 and np.median(np.abs(np.log(discount))) < 0.02:
        raise InputError(f"The discount factors stay near 1, as those of single steps do. {_CURE}")
    if wild.any():
        warn(f"{jump} Check it for a slip.")


def compare_forwards(discount: Floats, forwards: Floats) -> None:
    """Warn if the paths do not price the curve that came with them."""
    paths, years = len(discount), np.arange(1, len(forwards) + 1) / 12
    expected, found = np.cumsum(forwards) / 12, -np.log(discount.mean(axis=0))
    freedom = max(paths - 1, 1)
    # The spread of the logs, since a sample that lacks the rare high factors understates its own.
    # It grows with time, even where a few paths happen to cross.
    variances = np.maximum.accumulate(np.log(discount).var(axis=0)) * paths / freedom
    noise = np.sqrt(np.expm1(variances) / paths)
    # Rounding, or simple in place of continuous interest, is no disagreement.
    slack = 1e-4 * (1 + years) + np.cumsum(np.square(forwards / 12)) / 2
    misses = np.abs(found - expected) / (STANDARD_ERRORS * (1 + 10 / freedom) * noise + slack)
    if misses[step := misses.argmax()] > 1:
        warn(
            f"The scenarios' mean discount factor at step {step + 1} is a zero rate of "
            f"{found[step] / years[step]:.2%}, but their forward rates (ForwardCurve.csv) give "
            f"{expected[step] / years[step]:.2%}, which is beyond noise. The discount factors are "
            "used. Check that both come from the same run."
        )
