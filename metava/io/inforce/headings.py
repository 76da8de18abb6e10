"""Finding each column of an in-force file, and speaking up about those that are left over."""

import difflib
import re
from collections.abc import Mapping, Sequence

from metava.errors import InputError, suggest, warn
from metava.io.inforce import column_map
from metava.io.inforce.column_map import OWN_COLUMNS, STAND_INS, ColumnMap, proper_name
from metava.io.notes import note
from metava.io.tables.grid import as_text
from metava.io.tables.header import bare_key, data_width, key
from metava.io.tables.sheet import Sheet
from metava.io.tables.units import split_unit
from metava.market.checks import MAX_FUNDS
from metava.portfolio.table import MODERN, TERMS

_ONLY_SOME_NEED = {"gmwbBalance", "wbWithdrawalRate", "withdrawal", "dbRollUpRate"}
_ONLY_SOME_NEED |= {*column_map.STUDY_BASES, *column_map.STUDY_ROLL_UPS}
_IF_ABSENT = {
    "survivorShip": "each row is one policy",
    "riderFee": "each contract pays its product's fee",
    "rollUpRate": "each base rolls up at its product's rate, if it has one",
    "matDate": "contracts are for life",
}
_ONLY_SOME_NEED |= {*_IF_ABSENT, *MODERN}
_OTHER_NAMES = {
    "survivorShip": r"weight|lives|policies|pols|^n(?:um|o|br|umber)?(?:of)?contracts"
    r"|scal(?:e|ing)factor"
    r"|(?:^|pol|policy|contract|inforce)c(?:ou)?nt(?![a-z])|^n(?:um|o|br|umber)?(?:of)?inforce",
    "riderFee": r"(?:rider|guarantee|benefit|g[ml][adilmw]+b)(?:fee|charge|cost)",
    "rollUpRate": r"rollup(?:rate|pct|%)?$",
    "matDate": r"^(?:maturity|matures|expiry|expiration)(?:da?te?)?$|^(?:policy|contract)term",
    "withdrawalAge": r"(?:withdr[a-z]{2,5}|income|wd|election|commencement|start)age(?![a-z])"
    r"|^age.*(?:withdr|income)",
    "birthDate2": r"(?:birthdate|dob)2$|(?:joint|spous|coannuit|second).*(?:dob|birth)",
}
"""Headings that may be a column for which a default would otherwise stand in."""
# Words of columns that would change a contract's value or weight, had they been understood.
_WEIGHTY = re.compile(
    r"fund|acc(?:oun)?t|^[af]v\d*$|value|amount|amt|balance|benefit|base|guarant|gm[adilmw]+b"
    r"|fee(?!d)|charge|rollup|ratchet|stepup|bonus|withdraw|lapse|surrender|loan"
    rf"|{_OTHER_NAMES['survivorShip']}"
    r"|(?:birthdate|gender|dob|sex)2|joint|spous|coannuit|second(?:ary)?(?:life|annuit|dob|birth|sex|gender)"
)
_LABELLING = re.compile(r"name|desc|manager|acc(?:oun)?t(?:no|nbr|num|number|id|type)$|database")
_TELLING_APART = re.compile(r"(?:pol|policy|contract)?(?:status|currency|ccy)(?:code)?")
"""Columns that matter only if the contracts differ in them."""


class Headings:
    """Where a sheet has each column. One that it lacks and may lack is a constant of the sheet.

    Attributes:
        study: Whether the layout is the copula study's.
        terms: The layout's columns, other than the funds' and `MODERN`.
        slots: The numbers in the names of the fund columns.
        numbered: Whether there are `FundNum` columns.
        places: The position of each column that is read, by its proper name.
        in_months: The columns whose heading, or whose name in the map, says that they count months.
        mapped: The headings of the user's map that were found.
    """

    def __init__(self, sheet: Sheet, theirs: ColumnMap, implied: Mapping[str, str]) -> None:
        """`implied` has the columns that the names of a Parquet part's folders give."""
        self.sheet, self._theirs, self.mapped = sheet, theirs, set[str]()
        self.in_months, self._rule_defaults = set[str](), list[str]()
        self._by_heading = {p: name for p, name in enumerate(sheet.header) if name}
        for name, value in implied.items():
            if sheet.find(name) is None:
                self._by_heading[sheet.constant(name, value or None)] = name
        found = self._recognise()
        self._recognised = len(found)
        for name, default in theirs.defaults.items():
            if name not in found:
                found[name] = sheet.constant(name, default)
                note(sheet.name, f"There is no column {name}, so it is {default} throughout.")
        self._found = {*found}
        self.study = "gbAmt" not in found and any(name in found for name in column_map.STUDY_BASES)
        self.terms = column_map.STUDY_TERMS if self.study else TERMS
        self.numbered = any(name.startswith("FundNum") for name in found)
        self.slots = self._slots(found)
        prefixes = column_map.FUND_PREFIXES[: 2 + self.numbered]
        funds = [f"{prefix}{slot}" for prefix in prefixes for slot in self.slots]
        names = self.terms + MODERN + funds
        self.places = {name: found[name] for name in names + column_map.EXTRAS if name in found}
        for name, other in STAND_INS.items():
            if other in found and name not in found:
                self.places[name] = sheet.constant(name, None)
                note(sheet.name, f"{name} is worked out from issueDate and {other}.")
        absent = [name for name in names if name not in self.places]
        optional = [n for n in absent if n in _ONLY_SOME_NEED or n.startswith("FundFee")]
        if len(optional) < len(absent):
            raise self._missing([name for name in absent if name not in optional])
        self.places |= {
            n: sheet.constant(n, 1.0 if n == "survivorShip" else None) for n in optional
        }
        self._defaulted = [name for name in optional if name in _OTHER_NAMES]
        for name in (name for name in optional if name in _IF_ABSENT):
            note(sheet.name, f"There is no column {name}, so {_IF_ABSENT[name]}.")
        unlisted = [*column_map.STUDY_ROLL_UPS, *MODERN, *_IF_ABSENT]
        if optional := [name for name in optional if name not in unlisted]:
            note(sheet.name, f"Absent, and taken as 0 where not needed: {', '.join(optional)}.")

    def has(self, name: str) -> bool:
        """Whether the sheet, or a default in the user's map, gives this column."""
        return name in self._found

    def find(self, name: str) -> int:
        """The position of a column that the user asks for, by its heading or by metava's name."""
        for spelling in (str, key, bare_key):
            places = [p for p, n in self._by_heading.items() if spelling(n) == spelling(name)]
            if len(places) > 1:
                raise self.sheet.twice(places[0], places[1], name)
            if places:
                return places[0]
        if proper_name(key(name)) in self.places:
            return self.places[str(proper_name(key(name)))]
        cure = suggest(name, self._by_heading.values())
        raise InputError(f"{self.sheet.name}: there is no column {name!r}. {cure}")

    def own_place(self, name: str) -> int:
        """The position of a column that a user's rule reads. One that is absent is empty."""
        if any(bare_key(heading) == key(name) for heading in self._by_heading.values()):
            return self.find(name)
        self._rule_defaults.append(name)
        note(self.sheet.name, f"There is no column {name}, so its rule's default applies.")
        return self.sheet.constant(name, None)

    def check_leftovers(self, kept: Sequence[int]) -> None:
        """Name the columns that are not read, though they look as if they should count.

        One is refused if it looks like a column that is absent, whose default would then be wrong.
        """
        sheet, used = self.sheet, {*self.places.values(), *kept}
        ignored = {key(name) for name in self._theirs.ignore}
        wanted = [key(name) for name in self.places]
        if "fmv" in sheet.keys:  # A file with results, whose parts are no terms.
            ignored |= {"deathbenefit", "livingbenefit", "riskcharge"}
        suspects = []
        for place, heading in enumerate(sheet.header):
            name = bare_key(heading)
            if place in used or ignored & {key(heading), name} or _LABELLING.search(name):
                continue
            self._refuse_if_defaulted(place, name)
            if not name:  # The first is where R and pandas put their row numbers.
                below = [row[place : place + 1] for row in sheet.grid.head[sheet.start :]]
                if place and data_width(below) and any(sheet.header[:place]):
                    suspects.append(f"{place + 1}, which has no heading")
            elif _TELLING_APART.fullmatch(name):
                cells = (as_text(block.columns[place]).unique() for block in sheet.blocks([place]))
                if len({cell for some in cells for cell in some.to_pylist()} - {""}) > 1:
                    suspects.append(repr(sheet.label(place)))
            elif _WEIGHTY.search(name) or difflib.get_close_matches(name, wanted, 1, 0.85):
                suspects.append(repr(sheet.label(place)))
        if suspects:
            warn(
                f"{sheet.source}: these columns look as if they should count, but are not used: "
                f"{', '.join(suspects)}. Map them with --columns, or list them there under ignore."
            )

    def _refuse_if_defaulted(self, place: int, name: str) -> None:
        label = self.sheet.label(place)
        for ours in self._defaulted + self._rule_defaults:
            alike = ours not in MODERN and difflib.get_close_matches(name, [key(ours)], 1, 0.8)
            mappable = ours in _OTHER_NAMES
            if alike or (mappable and re.search(_OTHER_NAMES[ours], name)):
                mapping = f', or put "{label}" = "{ours}" under [columns] in a map' * mappable
                raise InputError(
                    f"{self.sheet.name}: there is no column {ours}, and {label!r} looks like it. "
                    f'If it is, rename it{mapping}. If not, put ignore = ["{label}"] in a map. '
                    f"Give the map {OWN_COLUMNS}."
                )

    def _recognise(self) -> dict[str, int]:
        """By proper name. The user's map comes first, and a heading without a unit next."""
        theirs = {key(heading): (heading, name) for heading, name in self._theirs.columns.items()}
        ignored = {key(name) for name in self._theirs.ignore}
        claims: dict[str, list[tuple[int, int, str]]] = {}
        for place, heading in self._by_heading.items():
            exact, bare = key(heading), bare_key(heading)
            written, given = theirs.get(exact) or theirs.get(bare) or ("", "")
            name = proper_name(bare_key(given) if given else bare)
            unit = self.sheet.stated.get(place)
            if name == column_map.ACCOUNT and unit and unit.of_rates:
                continue  # A share of the account, and not its total.
            if name and exact not in ignored:
                rank = (
                    exact not in theirs
                    if given
                    else 2 + (exact != bare) + 2 * (bare in column_map.ALIASES)
                )
                claims.setdefault(name, []).append((rank, place, given))
                self.mapped.add(written)
        found = {}
        for name, rivals in claims.items():
            (rank, place, given), *others = sorted(rivals)
            if others and others[0][0] == rank:
                raise self.sheet.twice(place, others[0][1], name)
            found[name] = place
            if any(map(column_map.IN_MONTHS.search, (self.sheet.label(place), given))):
                self.in_months.add(name)
            self.sheet.state_unit(place, split_unit(given)[1])
            if given and place >= 0:
                self.sheet.keys[place] = key(name)
                note(self.sheet.name, f"Column {self.sheet.label(place)} is {name}.")
        return found

    def _slots(self, found: Mapping[str, int]) -> list[int]:
        slots = sorted({int(re.sub(r"\D", "", name)) for name in found if name.startswith("Fund")})
        if slots and not self.numbered and (slots[0] < 1 or slots[-1] > MAX_FUNDS):
            raise InputError(
                f"{self.sheet.name}: number the fund columns from 1, up to at most {MAX_FUNDS}."
            )
        if gaps := [] if self.numbered else sorted({*range(1, max(slots, default=1))} - {*slots}):
            warn(
                f"{self.sheet.name}: there is no FundValue{gaps[0]}, though there is a "
                f"FundValue{slots[-1]}. Funds without a column are taken as not held."
            )
        return slots or [1]

    def _missing(self, missing: list[str]) -> InputError:
        sheet = self.sheet
        if self._recognised < 3:
            return InputError(
                f"{sheet.name}: this does not look like an in-force file, which has the columns "
                f"{', '.join(TERMS)}, FundValue1, FundFee1 and so on. {sheet.describe_header()} "
                f"Map your own headings {OWN_COLUMNS}."
            )
        spare = {key(n): n for p, n in self._by_heading.items() if p not in self.places.values()}
        hints = [
            f" If {spare[close]!r} is {name}, rename it."
            for name in missing[:5]
            for close in difflib.get_close_matches(key(name), spare, n=1, cutoff=0.7)
        ]
        hints += [f" {STAND_INS[n]} may stand in for {n}." for n in missing if n in STAND_INS]
        listed = ", ".join(missing[:20]) + ", ..." * (len(missing) > 20)
        what = (
            f"column {listed} is missing. Add it"
            if len(missing) == 1
            else f"columns {listed} are missing. Add them"
        )
        return InputError(
            f"{sheet.name}: the {what}, or map your own headings {OWN_COLUMNS}.{''.join(hints)}"
        )
