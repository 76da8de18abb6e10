"""What holders are assumed to do: how they lapse, and how much they withdraw."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any

from metava.errors import InputError
from metava.keys import between
from metava.portfolio.benefits import FRACTION

MAX_POINTS = 16
MAX_MULTIPLE = 20

Utilisation = Annotated[float, between(0, 1, "Write 90% as 0.9.")]
_Multiple = Annotated[float, between(0, MAX_MULTIPLE, "It is a multiple: write 60% as 0.6.")]


@dataclass(frozen=True)
class Lapse:
    """How many leave, at no cost.

    Attributes:
        rates: Yearly, by policy year. The last repeats.
        moneyness, multipliers: Points of the larger base over the account, rising, and of what
            the monthly rate is multiplied by: linear between them, flat outside. Empty for none.
        while_withdrawing: Another multiplier: for a withdrawal benefit throughout, and for a
            lifetime one after its first withdrawal.
    """

    rates: tuple[Annotated[float, between(0, 1, FRACTION)], ...] = ()
    moneyness: tuple[_Multiple, ...] = ()
    multipliers: tuple[_Multiple, ...] = ()
    while_withdrawing: _Multiple = 1.0

    def __post_init__(self) -> None:
        for name in ("rates", "moneyness", "multipliers"):
            object.__setattr__(self, name, tuple(getattr(self, name)))

    def check(self, at: str) -> None:
        """Refuse what means nothing. `at` is its table, as in `lapse`."""
        if not self.rates:
            raise InputError(f"{at}.rates is missing or empty. For no lapses, write rates = [0].")
        points = len(self.moneyness)
        if points != len(self.multipliers):
            raise InputError(
                f"{at}.moneyness has {points} points and {at}.multipliers has "
                f"{len(self.multipliers)}. Give a multiplier for each point, or neither key."
            )
        if points > MAX_POINTS:
            raise InputError(f"{at}.moneyness has {points} points. Give at most {MAX_POINTS}.")
        if any(first >= second for first, second in pairwise(self.moneyness)):
            raise InputError(f"{at}.moneyness must rise. Sort the points, and give each once.")


@dataclass(frozen=True)
class Behaviour:
    """Checked assumptions. By default nobody lapses, and all is withdrawn that may be.

    Attributes:
        utilisation: The share of a lifetime amount that is taken while the account lasts.
        lapse: For every product but those in `products`, which have their own.
    """

    utilisation: Utilisation = 1.0
    lapse: Lapse | None = None
    products: Mapping[str, Lapse] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "products", dict(self.products))
        for at, lapse in self.tables.items():
            lapse.check(at)

    @property
    def tables(self) -> dict[str, Lapse]:
        """Each `Lapse`, by its table in a file."""
        own = {f"lapse.products.{name}": lapse for name, lapse in self.products.items()}
        return {"lapse": self.lapse, **own} if self.lapse else own

    def lapse_of(self, product: str) -> Lapse | None:
        """None if its holders never lapse."""
        lapse = self.products.get(product, self.lapse)
        return lapse if lapse and any(lapse.rates) else None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Behaviour":
        """The inverse of `dataclasses.asdict`."""
        own = {name: Lapse(**lapse) for name, lapse in data["products"].items()}
        return cls(data["utilisation"], data["lapse"] and Lapse(**data["lapse"]), own)
