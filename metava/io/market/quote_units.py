"""The unit of swap quotes that state none, and the quotes that disagree with the rest."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from metava._types import Bools, Floats
from metava.errors import InputError, warn
from metava.io.notes import note
from metava.io.tables.sheet import Sheet
from metava.io.tables.units import rescale
from metava.market.plausibility import find_slip

_USUAL_FRACTION, _LOWEST_PERCENTAGE = 0.08, 0.25
_PERCENT_IN_TITLE = re.compile(r"(?i)per ?cent|(?<![\d ]) ?%")


class Quotes(NamedTuple):
    """One day's quotes, in the file's order.

    Attributes:
        rates: Fractions where the file has `stated` a unit, and elsewhere as they are written.
        where: Each one's row and column, for a message.
    """

    tenors: Floats
    rates: Floats
    stated: Bools
    where: Sequence[str]
    usually_percent: bool = False


def as_fractions(quotes: Quotes, sheet: Sheet) -> tuple[Floats, Floats]:
    """The rising tenors and their rates. Bare rates are all fractions or all percentages."""
    order = np.argsort(quotes.tenors)
    tenors, written, bare = quotes.tenors[order], quotes.rates[order], ~quotes.stated[order]
    where = [f"{sheet.name}: {quotes.where[place]}" for place in order]
    if (odd := _odd_one_out(np.where(bare, written, np.nan), quotes.usually_percent)) is not None:
        raise InputError(
            f"{where[odd]}: {written[odd]:g} is out of scale with the other rates, so some seem "
            "to be fractions and some percentages. Correct it, or write every rate with a % sign."
        )
    top = np.abs(written * bare).argmax()
    titled = bool(_PERCENT_IN_TITLE.search(" ".join(map(" ".join, sheet.preamble))))
    percent = _is_percent(written[bare], quotes.usually_percent or titled, where[top])
    percent |= quotes.usually_percent and tenors[-1] <= 2  # Bills have yielded under 0.08%.
    rates = np.where(bare & percent, rescale(written, -2), written)
    if slip := find_slip(tenors.tolist(), rates.tolist()):
        odd, beside = slip
        symptom = (
            f"{where[odd]}: {100 * rates[odd]:g}% is out of line with the "
            f"{100 * rates[beside]:g}% of the next tenor."
        )
        if bare.any():
            raise InputError(f"{symptom} Correct it, or write every rate with a % sign.")
        warn(f"{symptom} Check it for a slip.")
    if bare.any():
        note(sheet.name, f"Rates with no unit are {'percentages' if percent else 'fractions'}.")
    elif -2 in sheet.units and 0 < np.abs(rates).max() < _USUAL_FRACTION / 100:
        raise InputError(
            f"{sheet.name}: the heading says per cent, so no rate is over {100 * rates.max():g}%. "
            "Take the unit out of the heading, and write the rates as fractions or with a % sign."
        )
    return tenors, rates


def _odd_one_out(written: Floats, usually_percent: bool) -> int | None:
    """The place of a bare rate whose unit seems to differ from that of the others."""
    small = (written >= -0.02) & (written <= _USUAL_FRACTION) & (written != 0)
    large = np.abs(written) > _LOWEST_PERCENTAGE
    if not (small.any() and large.any()):
        return None
    gap = np.abs(written[large]).min() / np.abs(written[small]).max()
    between = np.abs(written[~small & ~large]) > 0
    if small.sum() > large.sum() == 1 and gap > 4 and not (between.any() or usually_percent):
        return int(large.argmax())
    # Among percentages, a fraction shows by its extra decimals.
    decimals = np.array([len(f"{Decimal(f'{rate:.10g}'):f}".partition(".")[2]) for rate in written])
    finer = small & (decimals >= max(decimals[~small].max(), 1) + (1 if gap > 100 else 2))
    return int(finer.argmax()) if finer.any() and gap > 20 else None


def _is_percent(bare: Floats, usually_percent: bool, where: str) -> bool:
    """Whether bare rates are percentages. `where` is the largest."""
    largest = np.abs(bare).max(initial=0)
    if largest > 25:
        raise InputError(
            f"{where}: {largest:g} is too high even for a percentage. If the rates "
            "are in basis points, say so in the heading, as in rate (bp)."
        )
    lowest = bare.min(initial=0)
    if largest > (_USUAL_FRACTION if usually_percent else _LOWEST_PERCENTAGE) or lowest < -0.05:
        return True
    if largest > _USUAL_FRACTION or lowest < -0.015:
        raise InputError(
            f"{where}: {largest:g} could be {largest:g}% or {100 * largest:g}%. "
            "Write the rates with a % sign."
        )
    return False
