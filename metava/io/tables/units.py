"""Units as a heading or a row of units gives them: `Rate (%)`, `fee_bps`, `gbAmt ('000)`."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import Floats


class Unit(NamedTuple):
    """A number in this unit is worth 10 to the `power` of itself."""

    name: str
    power: int
    of_rates: bool


_MONEY = r"(?:(?:us|[ca])?[$€£¥]|usd|eur|gbp|cad|aud|chf|jpy)"
_YEARLY = r"(?:[ ,]*(?:p\.? ?a\.?|(?:a|per|/) ?(?:year|annum|yr)))?"
_THOUSANDS, _MILLIONS = r"(?:thousands?|['\u2019]?000['\u2019]?s?)", r"(?:millions?|mn|mio)"
_SPELLINGS = {
    Unit("per cent", -2, True): rf"(?:%|per ?cent(?:age)?|pct){_YEARLY}",
    Unit("basis points", -4, True): rf"(?:bps?|basis[ _]?points?){_YEARLY}",
    Unit("per mille", -3, True): r"‰|per[ _]?(?:mille|thousand|1[,. ]?000)|/ ?1,?000",
    Unit("fractions", 0, True): r"fractions?|decimals?",
    Unit("thousands", 3, False): rf"{_MONEY} ?(?:k|{_THOUSANDS})|k ?{_MONEY}|(?<=[(\[])k|"
    rf"(?<![\d,. _]){_THOUSANDS}|(?:thousands?|'000s?|000s)(?: of)?(?: ?{_MONEY})?|000 ?{_MONEY}",
    Unit("millions", 6, False): rf"{_MONEY} ?(?:mm?|{_MILLIONS})|mm? ?{_MONEY}|"
    rf"{_MILLIONS}(?: of)?(?: ?{_MONEY})?",
    Unit("cents", -2, False): r"cents|pence",
    Unit("money", 0, False): _MONEY,
}
# A unit ends the heading, in brackets or after a gap. One that starts with a sign needs no gap.
_ENDINGS = {
    unit: re.compile(
        rf"(?i)(?:[\s_,]*[(\[]\s*|[\s_,]+|^|(?=[%‰$€£¥]))(?:in[ _])?(?:{spelling})\s*[)\]]?\s*$"
    )
    for unit, spelling in _SPELLINGS.items()
}


def split_unit(heading: str) -> tuple[str, Unit | None]:
    """The heading without its unit, and the unit."""
    text = unicodedata.normalize("NFKC", heading[:200])
    found = [(m.start(), unit) for unit, ending in _ENDINGS.items() if (m := ending.search(text))]
    start, unit = min(found, default=(0, None))
    return (heading, None) if unit is None else (text[:start], unit)


def unit_alone(cell: str) -> Unit | None:
    """The unit, if the cell holds nothing else."""
    name, unit = split_unit(cell)
    return None if name.strip() else unit


def unit_in_title(title: str) -> Unit | None:
    """The unit in `Amounts in $000, at 30 June` or `In force (USD millions)`."""
    for phrase in re.findall(r"(?i)(?=\b(in .*)|([(\[].*))", title[:300]):
        words = "".join(phrase).split()
        for count in (4, 3, 2, 1):
            if (unit := unit_alone(" ".join(words[:count]).rstrip(".,;:"))) and unit.power:
                return unit
    return None


def rescale(values: Floats, power: int) -> Floats:
    """By moving the decimal point, since 0.35 / 100 is not the float nearest to 0.0035."""
    text = pa.array(values).cast(pa.string())
    plain = pc.match_substring_regex(text, r"^[-\d.]+$")
    moved = pc.if_else(plain, pc.binary_join_element_wise(text, f"e{power}", ""), None)
    exact = moved.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isnan(exact), values * 10.0**power, exact)
