"""Numbers as people write them: `1,234.5`, `1.234,5`, `$ 1 234`, `(12)`, `2%`, `25 bp`."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from metava._types import Floats

_CURRENCY = r"(?:US|[CA])?\p{Sc}|USD|EUR|GBP|CAD|AUD|CHF|JPY"
_SPACE = r"[ '\x{2019}]"
_COMMA_DECIMAL = (
    r"^\D*(?:\d+,(?:\d{1,2}|\d{4,})|(?:0|\d{4,}),\d+|[\d. ]+[. ]\d{3},\d+)(?:\D*|[eE].*)$"
)
_POINT_DECIMAL = (
    r"^\D*(?:\d+\.(?:\d{1,2}|\d{4,})|(?:0|\d{4,})\.\d+|[\d, ]+[, ]\d{3}\.\d+)(?:\D*|[eE].*)$"
)
EITHER_MARK = r"^\D*[1-9]\d{0,2},\d{3}\D*$"
"""A comma that could mark decimals or thousands."""
EITHER_POINT = r"^\D*[1-9]\d{0,2}\.\d{3}\D*$"
OWN_UNIT = r"(?i)(?:[%\x{ff05}]|bps?)\)?$"


def decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The mark that most of the cells show, or None if none shows any: `1,234` does not."""
    text = pa.chunked_array([c for c in columns if pa.types.is_string(c.type)], pa.string())
    text = pc.utf8_normalize(text.combine_chunks().unique(), "NFKC")
    commas = pc.match_substring_regex(text, _COMMA_DECIMAL).true_count
    points = pc.match_substring_regex(text, _POINT_DECIMAL).true_count
    return "," if commas > points else "." if points else None


def parse_numbers(column: pa.Array, mark: Callable[[], str | None], *, percent: bool) -> Floats:
    """The nearest float to each cell, or NaN. `mark` gives the file's decimal mark, if needed."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        if column.type == pa.float32():  # By its digits, so that 0.02 stays 0.02.
            column = column.cast(pa.string())
        return _floats(column)
    if pa.types.is_decimal(column.type):
        return _floats(column.cast(pa.string()))
    text = column.cast(pa.string())
    if text.null_count == len(text) or mark() != ",":  # To find the mark may take a second reading.
        with suppress(pa.ArrowInvalid):
            _floats(text[:50])  # A cast is slow to fail, so try a few first.
            return _floats(text)
    coded = text.fill_null("").dictionary_encode()
    return _floats(_plain(coded.dictionary, mark(), percent))[coded.indices.to_numpy()]


def _floats(column: pa.Array) -> Floats:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _plain(text: pa.Array, mark: str | None, percent: bool) -> pa.Array:
    """Each cell rewritten like `-1234.5e-2`, or null if it is not a number."""
    text = pc.utf8_trim_whitespace(text)
    if pc.match_substring_regex(text, r"[^\d.,eE+-]|-$").true_count:
        text = _without_signs(text, percent)
    group, point = (r"\.", ",") if mark == "," else (",", r"\.")
    # Indian grouping has pairs before the last three digits.
    whole = rf"[1-9]\d{{0,2}}(?:(?:{group}|{_SPACE})\d{{2,3}})*(?:{group}|{_SPACE})\d{{3}}"
    grouped = pc.match_substring_regex(text, rf"^[+-]?{whole}(?:{point}\d*)?(?:e-\d)?$")
    if mark is None:
        grouped = pc.and_not(grouped, pc.match_substring_regex(text, EITHER_MARK))
    if grouped.true_count:
        text = pc.if_else(grouped, pc.replace_substring_regex(text, f"{group}|{_SPACE}", ""), text)
    if mark == ",":
        text = pc.replace_substring(text, ",", ".")
    number = pc.match_substring_regex(text, r"^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?$")
    return pc.if_else(number, text, None)


def _without_signs(text: pa.Array, percent: bool) -> pa.Array:
    # A per cent sign becomes an exponent, since 0.35 / 100 is not the float nearest to 0.0035.
    rewrites = [
        (r"^'", ""),
        (r"[\x{2212}\x{2013}]", "-"),
        (rf"^(?:{_CURRENCY}) *-$|^- *(?:{_CURRENCY})$", "0"),  # Zero, in accounting format.
        (rf"^([(+-]?) *(?:{_CURRENCY}) *| *(?:{_CURRENCY})(\)?)$", r"\1\2"),
        (r"^\( *(.*?) *\)$", r"-\1"),
        (r"^(\d.*\d)-$", r"-\1"),
        *([(r" *%$", "e-2"), (r"(?i) *bps?$", "e-4")] if percent else []),
    ]
    text = pc.utf8_normalize(text, "NFKC")
    for pattern, replacement in rewrites:
        if pc.match_substring_regex(text, pattern).true_count:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def whole(values: Floats, lowest: float, highest: float) -> np.ndarray:
    """Which values are whole numbers within these limits."""
    return (values == np.round(values)) & (values >= lowest) & (values <= highest)
