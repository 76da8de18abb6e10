"""From the columns of an in-force file, in either layout, to those of the contract table."""

import difflib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.errors import InputError
from metava.io.cells import Cells, Reader
from metava.io.header import key
from metava.io.numbers import whole
from metava.io.sheet import Sheet, Source
from metava.market import Market
from metava.market.model import MAX_FUNDS
from metava.portfolio import validation
from metava.portfolio.products import PRODUCTS, STUDY_PRODUCTS, Living
from metava.portfolio.table import DATES, GENDER, PRODUCT_TYPE, RATES, TERMS, fund_columns

_WORDS = ["recordID", "gender", "productType"]
_STUDY_BASES = ["gmdbAmt", "gmwbAmt", "gmmbAmt"]
_STUDY_TERMS = [name for name in TERMS if name not in ("gbAmt", "rollUpRate")]
_STUDY_TERMS += [*_STUDY_BASES, "dbRollUpRate"]
_STUDY_ROLL_UPS = {"wbRollUpRate": Living.WITHDRAWAL, "mbRollUpRate": Living.MATURITY}
_RATE_KINDS = {name: name for name in RATES}
_RATE_KINDS |= dict.fromkeys(["dbRollUpRate", *_STUDY_ROLL_UPS], "rollUpRate")
_TERM_KEYS = {key(name) for name in TERMS + _STUDY_TERMS}
_FUND_KEY = re.compile(r"fund(?:value|num|fee)(0|[1-9]\d{0,5})")
_GENDERS = {"F": 0, "FEMALE": 0, "M": 1, "MALE": 1}
_LIVING = np.array([product.living for product in PRODUCTS.values()])


class Layout:
    """Where an in-force file keeps each thing.

    Attributes:
        places: The position of each column that is read, by its proper name.
        slots: The numbers in the names of the `FundValue` columns.
        unset: How many of the rows converted so far were at inception.
    """

    def __init__(self, source: Source, date_order: str | None, market: Market | None) -> None:
        sheet = Sheet(source, lambda name: name in _TERM_KEYS or _FUND_KEY.fullmatch(name))
        self.market, self.unset = market, 0
        self.study = sheet.find("gbAmt") is None and sheet.find(*_STUDY_BASES) is not None
        self.terms = [*(_STUDY_TERMS if self.study else TERMS)]
        self.terms += [n for n in _STUDY_ROLL_UPS if self.study and sheet.find(n) is not None]
        self.numbered = any(re.fullmatch(r"fundnum\d+", name) for name in sheet.keys)
        self.slots = _slots(sheet, self.numbered)
        prefixes = ["FundValue", "FundFee", "FundNum"][: 2 + self.numbered]
        names = self.terms + [f"{prefix}{slot}" for prefix in prefixes for slot in self.slots]
        self.places = _locate(sheet, names)
        self.reader = Reader(
            sheet,
            numbers=[self.places[name] for name in names if name not in DATES + _WORDS],
            dates=[self.places[name] for name in DATES],
            words=[self.places[name] for name in _WORDS],
            date_order=date_order,
        )

    def convert(self, cells: Cells) -> pd.DataFrame:
        """The block as a contract table without `recordID`. Its faults are noted in `cells`."""
        terms = {name: self._term(cells, name) for name in self.terms if name != "recordID"}
        if self.study:
            self._from_study(cells, terms)
        self._note(cells, validation.term_faults(terms))
        values, fees = self._funds(cells)
        if self.market is not None:
            self._note(cells, validation.age_faults(terms, self.market))
            unset = validation.at_inception(terms, sum(values[1:], values[0]))
            reason = (
                f"is the day of issue, and there is no benefit base yet. {validation.AGE_FIRST}"
            )
            cells.reject(unset, self.places["currentDate"], reason)
            self.unset += int(unset.sum())
        table = {name: terms[name] for name in TERMS[1:]}
        table["gender"] = pd.Categorical.from_codes(terms["gender"], dtype=GENDER)
        table["productType"] = pd.Categorical.from_codes(terms["productType"], dtype=PRODUCT_TYPE)
        table |= dict(zip(fund_columns("FundValue", len(values)), values, strict=True))
        table |= dict(zip(fund_columns("FundFee", len(fees)), fees, strict=True))
        return pd.DataFrame(table)

    def _note(self, cells: Cells, faults: Iterable[validation.Fault]) -> None:
        for rows, column, reason in faults:
            cells.reject(rows, self.places[column], reason)

    def _term(self, cells: Cells, name: str) -> np.ndarray:
        place = self.places[name]
        if name in DATES:
            return cells.dates(place)
        if name == "gender":
            return cells.choices(place, _GENDERS, "is not a gender; write M or F")
        if name == "productType":
            names = STUDY_PRODUCTS if self.study else {product: product for product in PRODUCTS}
            codes = {theirs: list(PRODUCTS).index(ours) for theirs, ours in names.items()}
            return cells.choices(place, codes, f"is not a product; choose from {', '.join(names)}")
        values = cells.numbers(place, rate=name in _RATE_KINDS or name == "survivorShip")
        if name in _RATE_KINDS:
            self._note(cells, validation.rate_faults(name, values, _RATE_KINDS[name]))
        elif name != "survivorShip":
            self._note(cells, validation.amount_faults(name, values))
        return values

    def _from_study(self, cells: Cells, terms: dict[str, np.ndarray]) -> None:
        """The study has a column for each kind of base, and for withdrawals the yearly amount."""
        living = np.where(terms["productType"] < 0, -1, _LIVING[terms["productType"]])
        rate, yearly = terms["wbWithdrawalRate"], terms["gmwbAmt"]
        withdraws = living == Living.WITHDRAWAL
        reason = "must be above 0, since the base is gmwbAmt divided by it"
        cells.reject(
            withdraws & (rate < 1e-6) & (yearly > 0), self.places["wbWithdrawalRate"], reason
        )
        for name, benefit in _STUDY_ROLL_UPS.items():
            if name in terms:
                reason = "must be 0: this layout has no such roll-up; use the layout with gbAmt"
                cells.reject((living == benefit) & (terms[name] > 0), self.places[name], reason)
        terms["gbAmt"] = np.select(
            [withdraws, living == Living.MATURITY],
            [yearly / np.maximum(rate, 1e-6), terms["gmmbAmt"]],
            terms["gmdbAmt"],
        )
        terms["rollUpRate"] = terms["dbRollUpRate"]

    def _funds(self, cells: Cells) -> tuple[list[Floats], list[Floats]]:
        """The values and the fees, each a list with fund 1 first."""
        numbers, values, fees = zip(*(self._slot(cells, slot) for slot in self.slots), strict=True)
        if all(np.all(number == fund) for fund, number in enumerate(numbers, 1)):
            return list(values), list(fees)
        funds = np.where(cells.bad, 0, numbers).astype(int)  # Fund 0 takes what is left over.
        rows = np.arange(len(cells.bad))
        by_fund, fee_by_fund = np.zeros((2, max(funds.max(), 1) + 1, len(rows)))
        for slot, fund, value, fee in zip(self.slots, funds, values, fees, strict=True):
            taken = (by_fund[fund, rows] > 0) & (fund > 0)
            reason = "names a fund that has money in another column too; add the two together"
            cells.reject(taken & (value > 0), self.places[f"FundNum{slot}"], reason)
            by_fund[fund, rows] += value
            fee_by_fund[fund[~taken], rows[~taken]] = fee[~taken]
        return list(by_fund[1:]), list(fee_by_fund[1:])

    def _slot(self, cells: Cells, slot: int) -> tuple[Floats | int, Floats, Floats]:
        """One set of fund columns: the fund's number (0 if the set is unused), value and fee."""
        value_name, fee_name = f"FundValue{slot}", f"FundFee{slot}"
        value = cells.numbers(self.places[value_name], optional=True)
        self._note(cells, validation.amount_faults(value_name, value))
        number: Floats | int = slot
        if self.numbered:
            place = self.places[f"FundNum{slot}"]
            number = cells.numbers(place, optional=value == 0)
            known = whole(number, 1, MAX_FUNDS) | ((number == 0) & (value == 0))
            cells.reject(~known, place, f"is not a fund's number, from 1 to {MAX_FUNDS}")
        fee = cells.numbers(self.places[fee_name], rate=True, optional=number == 0)
        self._note(cells, validation.rate_faults(fee_name, fee, "FundFee"))
        if self.market is not None:
            count = len(self.market.fund_map)
            reason = f"is in a fund beyond the {count} of the fund map; add it in a market file"
            cells.reject((number > count) & (value > 0), self.places[value_name], reason)
        return number, value, fee


def _slots(sheet: Sheet, numbered: bool) -> list[int]:
    found = sorted({int(match[1]) for match in map(_FUND_KEY.fullmatch, sheet.keys) if match})
    if numbered and found:
        return found
    if found and (found[0] < 1 or found[-1] > MAX_FUNDS):
        raise InputError(
            f"{sheet.name}: number the fund columns from 1, up to at most {MAX_FUNDS}."
        )
    return list(range(1, max(found, default=1) + 1))


def _locate(sheet: Sheet, names: list[str]) -> dict[str, int]:
    places = {name: place for name in names if (place := sheet.find(name)) is not None}
    missing = [name for name in names if name not in places]
    if not missing:
        return places
    if len(places) < 3:
        raise InputError(
            f"{sheet.name}: this does not look like an in-force file, which has the columns "
            f"{', '.join(TERMS)}, FundValue1, FundFee1 and so on. {sheet.describe_header()}"
        )
    spare = {key(n): n for place, n in enumerate(sheet.header) if place not in places.values()}
    hints = [
        f" If {spare[close]!r} is {name}, rename it."
        for name in missing[:5]
        for close in difflib.get_close_matches(key(name), spare, n=1, cutoff=0.7)
    ]
    listed = ", ".join(missing[:20]) + ", ..." * (len(missing) > 20)
    what = (
        f"column {listed} is missing. Add it"
        if len(missing) == 1
        else f"columns {listed} are missing. Add them"
    )
    raise InputError(f"{sheet.name}: the {what}.{''.join(hints)}")
