"""Which column of a life table has the death rates, and for which sex."""

import re

from metava.errors import InputError, warn
from metava.io.market.pairing import holds_numbers
from metava.io.tables.header import key
from metava.io.tables.sheet import Sheet

SOA_HEADER = "row\\column"
AGE_NAMES = ("age", "attainedage", "x", SOA_HEADER)
RATE_NAMES = ("q", "qx", "q(x)", "rate", "mortality", "mortalityrate")
SEX_NAMES = ("sex", "gender")

_SEXES = {
    "male": "males?|m[ae]n|m(ä|ae)nner|hommes?|hombres|maschi|uomini|mannen",
    "female": "females?|wom[ae]n|frauen|femmes?|mujeres|femmine|donne|vrouwen",
}
_LETTERS = {"male": "m", "female": r"f|w|q\(?y\)?"}
_RATE = r"(?:q\(?[xy]?\)?|rates?|mortality(?:rate)?)?"
_OTHER_QUANTITY = re.compile(
    r"\b(?:[lpdemta] ?[xy]|mu|μ ?x?|(?:improvement|lapse|surrender|surviv|expos|expecta)\w*)\b"
    r"|^(?:(?:fe)?male )?(?:deaths|lives|year|scale.*|notes?|comments?|source)$"
)
_DURATION = re.compile(r"(?:dur(?:ation)?|year|sel(?:ect)?|d)?\d\d?\+?|q\[x\].*|select.*")


def sex_named(text: str, *, letters: bool = False) -> str | None:
    """The one sex that a title names. With `letters`, as in a heading, `q_f` and `qy` count."""
    words, found = _words(text), []
    for sex, pattern in _SEXES.items():
        if letters:
            pattern = f"{pattern}|{_LETTERS[sex]}"
        whole = re.fullmatch(f"{_RATE}(?:{pattern}){_RATE}", key(text))
        if whole or any(re.fullmatch(pattern, word) for word in words):
            found.append(sex)
    return found[0] if len(found) == 1 else None


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def _is_other_quantity(heading: str) -> bool:
    words = _words(heading)
    return not {"q", "qx", "qy"} & {*words} and bool(_OTHER_QUANTITY.search(" ".join(words)))


def find_columns(sheet: Sheet, gender: str | None) -> tuple[int, int]:
    """The places of the ages and of the death rates for `gender`."""
    if not any(sheet.header) and len(sheet.header) == 2:
        return 0, 1
    age = sheet.require(*AGE_NAMES)
    others = [p for p, name in enumerate(sheet.keys) if name and name not in AGE_NAMES + SEX_NAMES]
    durations = [place for place in others if _DURATION.fullmatch(sheet.keys[place])]
    if sheet.keys[age] == SOA_HEADER and len(durations) == 1:
        return age, durations[0]
    rates = [p for p in others if not _is_other_quantity(sheet.header[p])]
    sexes = {place: sex_named(sheet.header[place], letters=True) for place in rates}
    own = [place for place in rates if gender and sexes[place] == gender]
    fitting = own or [place for place in rates if not (gender and sexes[place])]
    rivals = [place for place in fitting if holds_numbers(sheet, place)] or fitting
    names = [gender] if own and gender else RATE_NAMES
    chosen = sheet.find(*names)
    if chosen is None and len(rivals) == 1:
        chosen = rivals[0]
    if chosen is None:
        raise select_table(sheet.name) if len(durations) > 1 else _no_column(sheet, rivals, gender)
    if gender == "female" and not own and "male" in sexes.values():
        warn(f"{sheet.name}: column {sheet.label(chosen)} was taken for the female rates.")
    if unused := [sheet.label(place) for place in rivals if place != chosen]:
        warn(
            f"{sheet.name}: the {gender or 'death'} rates were read from column "
            f"{sheet.label(chosen)}, and not from {', '.join(unused)}. Head the right column "
            f"{gender or 'q'}, or remove the others."
        )
    return age, chosen


def _no_column(sheet: Sheet, rivals: list[int], gender: str | None) -> InputError:
    doubt = "several columns could hold" if rivals else "the column q is missing: no column holds"
    return InputError(
        f"{sheet.name}: {doubt} the {gender or 'yearly'} probabilities of death. Head one "
        f"{gender or 'q'}. {sheet.describe_header()}"
    )


def select_table(source: object) -> InputError:
    """The refusal of rates that depend on more than age."""
    return InputError(
        f"{source}: this has several tables, or rates by duration or year as well as age, as a "
        "select table does. Give one rate for each attained age, such as the ultimate rates, in "
        "the columns age and q."
    )
