"""From the columns of an in-force file, in either layout, to those of the contract table."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.errors import warn
from metava.io.inforce import column_map
from metava.io.inforce.column_map import NOT_A_GENDER, OWN_CODES, OWN_PRODUCTS, STAND_INS, ColumnMap
from metava.io.inforce.headings import Headings
from metava.io.inforce.modern import read_modern
from metava.io.inforce.parts import Part
from metava.io.tables.cells import Cells, Reader
from metava.io.tables.header import key
from metava.io.tables.numbers import whole
from metava.io.tables.sheet import Sheet
from metava.market import Market
from metava.market.checks import MAX_FUNDS
from metava.portfolio import modern, validation
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.dates import add_months
from metava.portfolio.products import FIRST_PRODUCTS, PRODUCTS, STUDY_PRODUCTS
from metava.portfolio.table import (
    AMOUNTS,
    DATES,
    GENDER,
    MODERN,
    RATES,
    TERMS,
    fund_columns,
    own_columns,
)

_WORDS = ["recordID", "gender", "productType", "gender2", column_map.WITHDRAWING]
_DATES = [*DATES, "birthDate2"]
_PRODUCTS_OWN = {"riderFee": "fee", "rollUpRate": "roll_up"}
_STUDY_ROLL_UPS = {"wbRollUpRate": Living.WITHDRAWAL, "mbRollUpRate": Living.MATURITY}
_RATE_KINDS = {name: name for name in RATES}
_RATE_KINDS |= dict.fromkeys(["dbRollUpRate", *_STUDY_ROLL_UPS], "rollUpRate")


class Converted(NamedTuple):
    """A block as a contract table without `recordID`.

    Attributes:
        modern: The rows that need the `MODERN` columns. With none, the table may lack those.
        remarks: Doubts that only the cells show, each with its rows.
        unstated: By column, the rows that cannot be valued until that is given.
    """

    table: pd.DataFrame
    modern: Bools
    remarks: dict[str, Bools]
    unstated: dict[str, Bools]


class Layout:
    """Where an in-force file keeps each thing.

    Attributes:
        places: The position of each column that is read, by its proper name.
        carried: The position of each column that the user wants as it stands.
        own: The position of each column that the user's rules read.
        unset: How many of the rows converted so far were at inception.
    """

    def __init__(
        self,
        part: Part,
        theirs: ColumnMap,
        carried: Sequence[str],
        date_order: str | None,
        market: Market | None,
        catalogue: Catalogue,
    ) -> None:
        theirs = theirs.for_header(part.sheet.header)
        self.headings = Headings(part.sheet, theirs, part.implied)
        self.places, self.theirs, self.market = self.headings.places, theirs, market
        self.catalogue, self.unset = catalogue, 0
        self.carried = {name: self.headings.find(name) for name in carried}
        self.own = {name: self.headings.own_place(name) for name in own_columns(catalogue)}
        self.headings.check_leftovers([*self.carried.values(), *self.own.values()])
        self._read_titles(part.sheet)
        self.reader = Reader(
            part.sheet,
            numbers=[place for name, place in self.places.items() if name not in _DATES + _WORDS]
            + [*self.own.values()],
            dates=[self.places[name] for name in _DATES],
            words=[
                *(p for name, p in self.places.items() if name in _WORDS),
                *self.carried.values(),
            ],
            date_order=date_order,
        )

    def _read_titles(self, sheet: Sheet) -> None:
        amounts = [
            *AMOUNTS,
            *modern.AMOUNTS,
            *column_map.STUDY_BASES,
            column_map.ACCOUNT,
            "FundValue",
        ]
        kinds = {place: name.rstrip("0123456789") for name, place in self.places.items()}
        sheet.adopt_title_unit([p for p, kind in kinds.items() if kind in amounts], of_rates=False)
        for title, _ in sheet.title_units(of_rates=True)[:1]:
            warn(
                f"{sheet.name}: a title says {title!r}, but not of which columns, so it was not "
                "used. Put the unit in their headings, as in baseFee (%)."
            )

    def count_rows(self) -> int:
        """From one column, which is far quicker than converting them all."""
        blocks = self.reader.sheet.blocks([max(self.places["recordID"], 0)])
        return sum(len(block.rows) for block in blocks)

    def convert(self, cells: Cells) -> Converted:
        """The faults of the block are noted in `cells`."""
        products = self.products(cells)
        features = self.catalogue.of(products)
        terms = self._terms(cells, features)
        if self.headings.study:
            self._from_study(cells, terms, features.living)
        self._note(cells, validation.term_faults(terms))
        remarks = self._take_products_own(cells, terms, products, features)
        needs = modern.needed(features, np.full(len(features), "NaT", "datetime64[s]"))
        unstated: dict[str, Bools] = {}
        if needs.any() or any(map(self.headings.has, MODERN)):
            added, dropped, unstated = read_modern(
                cells, self.places, terms, features, self.theirs.genders
            )
            terms, remarks = terms | added, remarks | dropped
            self._note(cells, modern.faults(terms, features))
            if self.market is not None:
                self._note(cells, validation.age_faults(terms, self.market, "2"))
            needs = modern.needed(features, terms["birthDate2"])
        values, fees = self._funds(cells, features.living == Living.ACCUMULATION)
        account = sum(values[1:], values[0])
        if self.market is not None:
            self._note(cells, validation.age_faults(terms, self.market))
            unset = validation.at_inception(terms, account)
            reason = (
                f"is the day of issue, and there is no benefit base yet. {validation.AGE_FIRST}"
            )
            cells.reject(unset, self.places["currentDate"], reason)
            self.unset += int(unset.sum())
        names = TERMS[1:] + MODERN * ("gender2" in terms)
        table = {name: terms.get(name) for name in names} | {"productType": products}
        for name in {"gender", "gender2"} & {*names}:
            table[name] = pd.Categorical.from_codes(terms[name], dtype=GENDER)
        table |= dict(zip(fund_columns("FundValue", len(values)), values, strict=True))
        table |= dict(zip(fund_columns("FundFee", len(fees)), fees, strict=True))
        table |= self._own_terms(cells, products)
        self._reconcile(cells, account)
        return Converted(pd.DataFrame(table), needs, remarks, unstated)

    def _take_products_own(
        self,
        cells: Cells,
        terms: dict[str, np.ndarray],
        products: pd.Categorical,
        features: np.recarray,
    ) -> dict[str, Bools]:
        """Fill in empty fees and rates. In the papers' files, an empty cell is more likely lost."""
        theirs, remarks = products.isin([*FIRST_PRODUCTS]), {}
        for name, own in _PRODUCTS_OWN.items():
            if name in self.places and (zero := (terms[name] == 0) & (features[own] > 0)).any():
                empty = zero & cells.empty(self.places[name])
                terms[name] = np.where(empty, features[own], terms[name])
                remarks[f"there is no {name}, so the built-in product's is used"] = theirs & empty
        waived = ~theirs & (terms["riderFee"] == 0) & (features.fee > 0)
        return remarks | {
            "riderFee is 0, so no fee is charged; for the product's, leave it empty": waived,
            "there is no matDate, so the contract is for life": theirs & np.isnat(terms["matDate"]),
        }

    def _own_terms(self, cells: Cells, products: pd.Categorical) -> dict[str, Floats]:
        """An empty cell stays NaN, for the rule's default."""
        columns, rules = {}, self.catalogue.rules
        for name, place in self.own.items():
            used = products.isin(
                [p for rule in rules if name in rule.columns for p in rule.products]
            )
            values = cells.numbers(place, rate=self._is_rate(place), optional=True, unused=~used)
            columns[name] = np.where(cells.empty(place) | ~used, np.nan, values)
        for rule in rules:
            for name, start in rule.state:
                if isinstance(start, str) and start in columns:
                    lacking = products.isin(rule.products) & cells.empty(self.own[name])
                    reason = f"is missing; the rule {rule.name} starts {name} at it"
                    cells.reject(lacking & cells.empty(self.own[start]), self.own[start], reason)
        return columns

    def _is_rate(self, place: int) -> bool:
        """A rule's term may be a rate or an amount, so only a stated unit tells."""
        unit = self.reader.sheet.stated.get(place)
        return unit is None or unit.of_rates

    def _reconcile(self, cells: Cells, account: Floats) -> None:
        """Where the file gives the whole account too, its funds must add up to it."""
        if (place := self.places.get(column_map.ACCOUNT)) is not None:
            # Nothing is valued from this column, so a cell that is no number rejects no row.
            stated = Cells(self.reader, cells.block).numbers(place)
            cells.reject(
                np.abs(stated - account) > 1e-3 * account + len(self.headings.slots),
                place,
                "is not the sum of the funds; map any fund that is missing with --columns, or list "
                "this column there under ignore",
            )

    def _note(self, cells: Cells, faults: Iterable[validation.Fault]) -> None:
        for rows, column, reason in faults:
            if STAND_INS.get(column) in self.places and not self.headings.has(column):
                reason = re.sub("^is ", f"gives a {column} that is ", reason)
                column = STAND_INS[column]
            cells.reject(rows, self.places[column], reason)

    def products(self, cells: Cells) -> pd.Categorical:
        """Each row's product. One that is not known is missing, and a fault."""
        known, place = self.catalogue.dtype, self.places["productType"]
        names = STUDY_PRODUCTS if self.headings.study else {name: name for name in self.catalogue}
        exact = [name.upper() for name in names]
        codes = dict(zip(exact, known.categories.get_indexer([*names.values()]), strict=True))
        # Punctuation does not count, unless it is what tells two products apart.
        alike = Counter(map(key, exact))
        codes |= {key(name).upper(): codes[name] for name in exact if alike[key(name)] == 1}
        codes |= {f"{name}.0": codes[name] for name in exact if name.isdecimal()}
        own_first = sorted(names, key=PRODUCTS.__contains__)
        listed = ", ".join(own_first[:30]) + ", ..." * (len(names) > 30)
        reason = f"is not a product; choose from {listed}, define it {OWN_PRODUCTS}, {OWN_CODES}"
        found = cells.choices(place, codes, self.theirs.products, reason)
        return pd.Categorical.from_codes(found, dtype=known)

    def _terms(self, cells: Cells, product: np.recarray) -> dict[str, np.ndarray]:
        place, reason = self.places["gender"], NOT_A_GENDER
        terms: dict[str, np.ndarray] = {}
        terms["gender"] = cells.choices(place, column_map.GENDERS, self.theirs.genders, reason)
        for name in DATES:
            optional = name == "matDate" and modern.may_last_for_life(product)
            if STAND_INS.get(name) in self.places:
                terms[name] = self._date_or_years(cells, name, terms["issueDate"], optional)
            else:
                terms[name] = cells.dates(self.places[name], optional=optional)

        living, never = product.living, np.zeros(len(product), bool)
        needed = dict.fromkeys(["withdrawal", *_STUDY_ROLL_UPS], never)
        needed |= dict.fromkeys(["rollUpRate", "dbRollUpRate"], product.rolls_up)
        for name in ("gmwbBalance", "wbWithdrawalRate", "gmwbAmt"):
            needed[name] = living == Living.WITHDRAWAL
        needed |= {"gmdbAmt": product.death_benefit, "gmmbAmt": living == Living.MATURITY}
        for name in self.headings.terms:
            if name not in DATES + _WORDS:
                terms[name] = self._number(cells, name, ~needed.get(name, ~never))
        return terms

    def _date_or_years(
        self, cells: Cells, name: str, issue: np.ndarray, optional: Bools | bool
    ) -> np.ndarray:
        """A date or, where it is empty, `issueDate` less the age or plus the term, to the month."""
        dates, place = cells.dates(self.places[name], optional=True), self.places[STAND_INS[name]]
        used = cells.empty(self.places[name]) & ~(cells.empty(place) & optional)
        years = cells.numbers(place, unused=~used)
        if STAND_INS[name] in self.headings.in_months:
            years = years / 12
        wrong = used & ((years < 0) | (years > validation.MAX_AGE))
        cells.reject(wrong, place, f"is not a number of years from 0 to {validation.MAX_AGE}")
        used &= ~(wrong | np.isnan(years) | np.isnat(issue))
        months = np.round(12 * years[used]).astype(int) * (1 if name == "matDate" else -1)
        dates[used] = add_months(issue[used], months)
        return dates

    def _number(self, cells: Cells, name: str, unused: Bools | bool) -> Floats:
        is_rate = name in _RATE_KINDS or name == "survivorShip"
        optional = name.startswith("Fund") or name in _PRODUCTS_OWN
        values = cells.numbers(self.places[name], rate=is_rate, optional=optional, unused=unused)
        if name in _RATE_KINDS:
            self._note(cells, validation.rate_faults(name, values, _RATE_KINDS[name]))
        elif name != "survivorShip":
            self._note(cells, validation.amount_faults(name, values))
        return values

    def _from_study(self, cells: Cells, terms: dict[str, np.ndarray], living: Ints) -> None:
        """The study has a column for each kind of base, and for withdrawals the yearly amount."""
        rate, yearly = terms["wbWithdrawalRate"], terms["gmwbAmt"]
        withdraws = living == Living.WITHDRAWAL
        reason = "must be above 0, since the base is gmwbAmt divided by it"
        cells.reject(
            withdraws & (rate < 1e-6) & (yearly > 0), self.places["wbWithdrawalRate"], reason
        )
        for name, benefit in _STUDY_ROLL_UPS.items():
            reason = "must be 0: this layout has no such roll-up; use the layout with gbAmt"
            cells.reject((living == benefit) & (terms[name] > 0), self.places[name], reason)
        terms["gbAmt"] = np.select(
            [withdraws, living == Living.MATURITY],
            [yearly / np.maximum(rate, 1e-6), terms["gmmbAmt"]],
            terms["gmdbAmt"],
        )
        terms["rollUpRate"] = terms["dbRollUpRate"]

    def _funds(self, cells: Cells, renews: Bools) -> tuple[list[Floats], list[Floats]]:
        """The values and the fees, each a list with fund 1 first."""
        slots = self.headings.slots
        values = [self._number(cells, f"FundValue{slot}", False) for slot in slots]
        # A renewal tops up an empty account in all its funds, so their fees count.
        refilled = renews & ~np.any(values, axis=0)
        pairs = zip(slots, values, strict=True)
        numbers, fees = zip(*(self._slot(cells, *pair, refilled) for pair in pairs), strict=True)
        if all(np.all(number == fund) for fund, number in enumerate(numbers, 1)):
            return values, list(fees)
        funds = np.where(cells.bad, 0, numbers).astype(int)  # Fund 0 takes what is left over.
        rows = np.arange(len(cells.bad))
        by_fund, fee_by_fund = np.zeros((2, max(funds.max(), 1) + 1, len(rows)))
        for slot, fund, value, fee in zip(slots, funds, values, fees, strict=True):
            taken = (by_fund[fund, rows] > 0) & (fund > 0)
            reason = "names a fund that has money in another column too; add the two together"
            cells.reject(taken & (value > 0), self.places.get(f"FundNum{slot}", 0), reason)
            by_fund[fund, rows] += value
            fee_by_fund[fund[~taken], rows[~taken]] = fee[~taken]
        return list(by_fund[1:]), list(fee_by_fund[1:])

    def _slot(
        self, cells: Cells, slot: int, value: Floats, refilled: Bools
    ) -> tuple[Floats, Floats]:
        """The rest of a set of fund columns: the fund's number (0 if it is unused) and fee."""
        value_name, fee_name = f"FundValue{slot}", f"FundFee{slot}"
        number = np.full(len(value), float(slot))
        if self.headings.numbered:
            place = self.places[f"FundNum{slot}"]
            number = cells.numbers(place, unused=value == 0)
            known = whole(number, 1, MAX_FUNDS) | ((number == 0) & (value == 0))
            cells.reject(~known, place, f"is not a fund's number, from 1 to {MAX_FUNDS}")
        unused = (number == 0) | ((value == 0) & ~refilled)
        fee = cells.numbers(self.places[fee_name], rate=True, unused=unused)
        self._note(cells, validation.rate_faults(fee_name, fee, "FundFee"))
        if self.market is not None:
            count = len(self.market.fund_map)
            reason = f"is in a fund beyond the {count} of the fund map; add it in a market file"
            cells.reject((number > count) & (value > 0), self.places[value_name], reason)
        return number, fee
