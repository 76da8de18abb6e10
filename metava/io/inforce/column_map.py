"""The columns of an in-force file: metava's names for them, and the file that maps a user's own."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from metava._types import FilePath
from metava.errors import InputError, located, suggest
from metava.io.config import read_config
from metava.io.tables.header import bare_key, key
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import STUDY_PRODUCTS
from metava.portfolio.table import MODERN, TERMS

STUDY_BASES = ["gmdbAmt", "gmwbAmt", "gmmbAmt"]
STUDY_ROLL_UPS = ["wbRollUpRate", "mbRollUpRate"]
STUDY_TERMS = [name for name in TERMS if name not in ("gbAmt", "rollUpRate")]
STUDY_TERMS += [*STUDY_BASES, "dbRollUpRate", *STUDY_ROLL_UPS]
ACCOUNT = "accountValue"
"""A total of the funds, which is only reconciled with them."""
STAND_INS = {"birthDate": "issueAge", "matDate": "term"}
"""Years before and after `issueDate`, which model points give in place of these dates."""
WITHDRAWING = "withdrawing"
EXTRAS = [ACCOUNT, *STAND_INS.values(), WITHDRAWING]
"""Optional columns that the contract table does not keep."""
FUND_PREFIXES = ["FundValue", "FundFee", "FundNum"]
GENDERS = {"F": 0, "FEMALE": 0, "M": 1, "MALE": 1}
OWN_COLUMNS = 'with --columns, or in metava.toml with columns = "columns.toml"'
OWN_PRODUCTS = 'with --products, or in metava.toml with products = "products.toml"'
OWN_CODES = "or map your own codes with --columns"
NOT_A_GENDER = f"is not a gender; write M or F, {OWN_CODES}"

_NAMES = {key(name): name for name in [*TERMS, *MODERN, *STUDY_TERMS, *EXTRAS]}
_MARK = "columnMap"
_TIME_UNIT = re.compile(r"^(issueage|term)\W?(?:in)?(?:y(?:ea)?rs?|m(?:o|onths?|os|ths?)?)\W?$")
IN_MONTHS = re.compile(r"(?i)month|mth|[\W_]m(os?)?\W?$")
ALIASES = {"prodtype": "productType"}
_FUND = re.compile(r"fund(?:(value|fee|num)(\d{1,6})|(\d{1,6})(value|fee|num))")


def proper_name(heading_key: str) -> str | None:
    """The column that a heading's `key` names, such as `FundValue1` for `fundvalue01`."""
    if found := _FUND.fullmatch(heading_key):
        return f"Fund{(found[1] or found[4]).title()}{int(found[2] or found[3])}"
    return _NAMES.get(_TIME_UNIT.sub(r"\1", heading_key)) or ALIASES.get(heading_key)


@dataclass(frozen=True)
class ColumnMap:
    """A user's own words, each with metava's.

    Attributes:
        columns: Headings. Metava's name may have a unit, as in `baseFee (bp)`.
        products, genders: The codes of products, and of either life's gender.
        defaults: The value of a column that a file lacks, by metava's name.
        ignore: Headings to leave out without a warning.
    """

    columns: dict[str, str] = field(default_factory=dict)
    products: dict[str, str] = field(default_factory=dict)
    genders: dict[str, str] = field(default_factory=dict)
    defaults: dict[str, float | str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()

    def for_header(self, header: Sequence[str]) -> "ColumnMap":
        """A map says nothing of a file that metava wrote, such as an aged one.

        Such a file has metava's headings in place of the map's, or else is `marked`.
        """
        own = list(header[: len(TERMS)]) == TERMS and "FundNum1" in header
        elsewhere = (ours for theirs, ours in self.columns.items() if theirs not in header)
        if _MARK in header or (own and any(proper_name(bare_key(n)) in header for n in elsewhere)):
            return ColumnMap(defaults=self.defaults, ignore=self.ignore)
        return self


def marked(table: pd.DataFrame, source: FilePath | Mapping[str, str] | None) -> pd.DataFrame:
    """metava's own in-force file, with one more column if this map would else be applied to it."""
    given = _as_written(source)
    given = dataclasses.replace(given, columns=_headings(given.columns))
    changes = given.columns or given.products or given.genders
    applies = changes and given.for_header([*table]) is given
    return table.assign(**{_MARK: "applied"}) if applies else table


def _as_written(source: FilePath | Mapping[str, str] | None) -> ColumnMap:
    if source is None or isinstance(source, Mapping):
        return ColumnMap({str(k): str(v) for k, v in (source or {}).items()})
    return read_config(source, ColumnMap)


def read_column_map(source: FilePath | Mapping[str, str] | None, catalogue: Catalogue) -> ColumnMap:
    """The checked map of a TOML file, or of a dictionary of headings."""
    given = _as_written(source)
    with located("" if isinstance(source, Mapping | None) else source):
        return dataclasses.replace(
            given,
            columns=_headings(given.columns),
            products=_codes("products", given.products, [*catalogue, *STUDY_PRODUCTS]),
            genders=_codes("genders", given.genders, list(GENDERS)),
            defaults={_known("defaults", name): cell for name, cell in given.defaults.items()},
        )


def _known(table: str, name: str) -> str:
    if found := proper_name(bare_key(name) if table == "columns" else key(name)):
        return found
    choices = [*_NAMES.values(), *(f"{prefix}1" for prefix in FUND_PREFIXES)]
    raise InputError(f"[{table}]: metava has no column {name!r}. {suggest(name, choices)}")


def _headings(pairs: dict[str, str]) -> dict[str, str]:
    def ours(names: Iterable[str]) -> int:
        return sum(bool(proper_name(bare_key(name))) for name in names)

    listed = list(pairs.items())
    if ours(pairs) > ours(pairs.values()):  # Written the other way round.
        listed = [(theirs, name) for name, theirs in listed]
    seen: dict[str, str] = {}
    for theirs, name in listed:
        if seen.setdefault(key(theirs), _known("columns", name)) != _known("columns", name):
            raise InputError(f"[columns]: the heading {theirs!r} stands for two columns. Keep one.")
    return dict(listed)


def _codes(table: str, pairs: dict[str, str], choices: list[str]) -> dict[str, str]:
    codes: dict[str, str] = {}
    known = {name.upper() for name in choices}
    for theirs, name in pairs.items():
        if name.upper() not in known:
            own = f" Define products of your own {OWN_PRODUCTS}." * (table == "products")
            raise InputError(
                f'[{table}]: {theirs} = "{name}" must have your code first, and then one of '
                f"metava's.{own} {suggest(name, choices)}"
            )
        if codes.setdefault(theirs.strip().upper(), name.upper()) != name.upper():
            raise InputError(f"[{table}]: the code {theirs!r} has two meanings. Keep one.")
    return codes
