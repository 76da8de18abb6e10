"""The Greeks, each described once. Output, labels, models and reports ask here."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Kind(NamedTuple):
    """A kind of Greek. It has a column for each index or, if `by_tenor`, for each swap rate.

    Attributes:
        unit: The move for which it gives the change in value, in money.
        shock: The move up and down from which it is bumped, in that unit. Gamma's is that of the
            pathwise gamma, a difference of deltas; a bumped gamma shares delta's.
    """

    name: str
    unit: str
    shock: float
    by_tenor: bool = False

    def column(self, place: int | str) -> str:
        """The name for an index's number, from 1, or for a tenor such as `6m`."""
        return f"{self.name}{place}"

    def by_index(self, count: int) -> list[str]:
        """The names for so many indices."""
        return [self.column(number) for number in range(1, count + 1)]


DELTA = Kind("delta", "a move of 100% in an index", 0.01)
RHO = Kind("rho", "a basis point", 10.0, by_tenor=True)
VEGA = Kind("vega", "a point on all of an index's volatilities", 1.0)
GAMMA = Kind("gamma", "a move of 100% in an index, squared and halved", 0.05)
KINDS = {kind.name: kind for kind in (DELTA, RHO, VEGA, GAMMA)}
"""In the order of their columns."""
EXTRAS = {kind.name: kind for kind in (VEGA, GAMMA)}
"""Those that are given only when asked for."""
POINT = 0.01
"""Of volatility."""

_NAME = re.compile(r"([a-z]+)(\d+(?:\.\d+)?)(y(?:rs?|ears?)|m(?:os?|onths?)|[a-z]?)")


class Greek(NamedTuple):
    """One column: `number` is its index's, from 1, or its tenor in `period`s (`y` or `m`)."""

    kind: Kind
    number: float
    period: str = ""

    @property
    def name(self) -> str:
        """As metava writes it: `delta1` for `delta01`, and `rho1y` for `rho12mo`."""
        if self.period == "m" and self.number % 12 == 0:
            return self.kind.column(f"{self.number / 12:.0f}y")
        return self.kind.column(f"{self.number:.15g}{self.period}")

    @property
    def rank(self) -> tuple[int, float]:
        """Sorts columns into the order of the output."""
        return [*KINDS].index(self.kind.name), self.number * (12 if self.period == "y" else 1)


def parse(column: object) -> Greek | None:
    """The Greek that a lower-case name means, however it is spelt; None for any other column."""
    parts = _NAME.fullmatch(str(column))
    if parts and (kind := KINDS.get(parts[1])) and (kind.by_tenor or not parts[3]):
        return Greek(kind, float(parts[2]), parts[3][:1])
    return None


def kind_of(column: object) -> Kind | None:
    """None for `fmv`, and for any other column that is no Greek."""
    return greek.kind if (greek := parse(column)) else None


def index_places(count: int) -> dict[str, int]:
    """Every Greek of so many indices, with its index's place, from 0."""
    kinds = (kind for kind in KINDS.values() if not kind.by_tenor)
    return {name: place for kind in kinds for place, name in enumerate(kind.by_index(count))}


def extras_among(columns: Iterable[object], beyond: Iterable[object] = ()) -> list[str]:
    """The names of the `EXTRAS` that these columns need, `beyond` what some others do."""
    kinds = set(map(kind_of, columns)) - set(map(kind_of, beyond))
    return [name for name, kind in EXTRAS.items() if kind in kinds]


def is_target(column: str) -> bool:
    """Whether a model can fit it: `fmv`, or a Greek of a whole index, month or year."""
    if not (greek := parse(column)):
        return column == "fmv"
    plain = column == greek.kind.column(f"{greek.number:.0f}{greek.period}") and greek.number > 0
    return plain and (greek.period in ("y", "m") or not greek.kind.by_tenor)
