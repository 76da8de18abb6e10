"""What holders are assumed to do: how they lapse, withdraw and exercise."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise
from typing import Annotated, Any

from metava.errors import InputError
from metava.keys import between, one_of
from metava.portfolio.benefits import FRACTION
from metava.portfolio.validation import MAX_AGE

MAX_POINTS = 16
MAX_MULTIPLE = 20
MAX_START_AGES = 15

_Share = Annotated[float, between(0, 1, "It is a share: write 90% as 0.9.")]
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
        _freeze(self, "rates", "moneyness", "multipliers")

    def check(self, at: str) -> None:
        """Refuse what means nothing. `at` is its table, as in `lapse`."""
        if not self.rates:
            raise InputError(f"{at}.rates is missing or empty. For no lapses, write rates = [0].")
        _check_points(at, self, "moneyness", "multipliers", MAX_POINTS)


@dataclass(frozen=True)
class Exercise:
    """The share that takes an income benefit's annuity, on each anniversary on which it may.

    Attributes:
        moneyness, rates: Points of the annuity's worth over the account, rising, and of that
            share: linear between them, flat outside.
    """

    moneyness: tuple[_Multiple, ...] = ()
    rates: tuple[_Share, ...] = ()

    def __post_init__(self) -> None:
        _freeze(self, "moneyness", "rates")

    def check(self, at: str) -> None:
        """As `Lapse.check`."""
        if not self.rates:
            raise InputError(
                f"{at}.rates is missing or empty. For no exercise by choice, write "
                "moneyness = [1] and rates = [0]."
            )
        _check_points(at, self, "moneyness", "rates", MAX_POINTS)


@dataclass(frozen=True)
class Withdrawals:
    """What holders take out.

    Attributes:
        utilisation: The share of a lifetime amount that is taken while the account lasts.
        start_ages, start_shares: When lifetime withdrawals start, if the contract does not say.
            The rest never choose to start.
        partial, partial_on: Without a lifetime or withdrawal benefit, this share of the `account`
            or of the main `base` is taken on each anniversary.
    """

    utilisation: _Share = 1.0
    _: KW_ONLY
    start_ages: tuple[Annotated[int, between(1, MAX_AGE)], ...] = ()
    start_shares: tuple[_Share, ...] = ()
    partial: Annotated[float, between(0, 0.5, FRACTION)] = 0.0
    partial_on: Annotated[str, one_of("account", "base")] = "account"

    def __post_init__(self) -> None:
        _freeze(self, "start_ages", "start_shares")

    def check(self, at: str) -> None:
        """As `Lapse.check`."""
        _check_points(at, self, "start_ages", "start_shares", MAX_START_AGES)
        if (whole := sum(self.start_shares)) > 1 + 1e-9:
            raise InputError(
                f"{at}.start_shares add up to {whole:.6g}. Give the share of all holders that "
                "starts at each age, so that they add up to at most 1."
            )
        if self.partial_on == "base" and not self.partial:
            raise InputError(f"{at}.partial_on does nothing without partial. Add that.")


@dataclass(frozen=True)
class Behaviour(Withdrawals):
    """Checked assumptions. By default nobody lapses or exercises, and all that may be is withdrawn.

    Attributes:
        lapse: For every product but those in `products`, which have their own.
        exercise: Likewise, with `own_exercise`.
        own_withdrawals: The products that have their own in place of the inherited fields.
    """

    lapse: Lapse | None = None
    products: Mapping[str, Lapse] = field(default_factory=dict, hash=False)
    exercise: Exercise | None = None
    own_exercise: Mapping[str, Exercise] = field(default_factory=dict, hash=False)
    own_withdrawals: Mapping[str, Withdrawals] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("products", "own_exercise", "own_withdrawals"):
            object.__setattr__(self, name, dict(getattr(self, name)))
        for at, table in self.tables.items():
            table.check(at)

    @property
    def by_product(self) -> dict[str, Mapping[str, Any]]:
        """The products' own assumptions, by the name of a file's table."""
        return {
            "withdrawals": self.own_withdrawals,
            "lapse": self.products,
            "exercise": self.own_exercise,
        }

    @property
    def tables(self) -> dict[str, Any]:
        """Each `Withdrawals`, `Lapse` and `Exercise`, by its table in a file."""
        tables = {"withdrawals": self, "lapse": self.lapse, "exercise": self.exercise}
        for kind, own in self.by_product.items():
            tables |= {f"{kind}.products.{name}": table for name, table in own.items()}
        return {at: table for at, table in tables.items() if table}

    def lapse_of(self, product: str) -> Lapse | None:
        """None if its holders never lapse."""
        lapse = self.products.get(product, self.lapse)
        return lapse if lapse and any(lapse.rates) else None

    def exercise_of(self, product: str) -> Exercise | None:
        """None if its holders never choose to exercise."""
        exercise = self.own_exercise.get(product, self.exercise)
        return exercise if exercise and any(exercise.rates) else None

    def withdrawals_of(self, product: str) -> Withdrawals:
        """Its own, or everyone's."""
        return self.own_withdrawals.get(product, self)

    def staying(self) -> "Behaviour":
        """The same withdrawals, with nobody choosing to leave."""
        return replace(self, lapse=None, products={}, exercise=None, own_exercise={})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Behaviour":
        """The inverse of `dataclasses.asdict`."""
        keys = dict(data)
        for name, kind in (("lapse", Lapse), ("exercise", Exercise)):
            keys[name] = data.get(name) and kind(**data[name])
        own = {"products": Lapse, "own_exercise": Exercise, "own_withdrawals": Withdrawals}
        for name, table in own.items():
            keys[name] = {product: table(**x) for product, x in data.get(name, {}).items()}
        return cls(**keys)


def _freeze(table: object, *names: str) -> None:
    for name in names:
        object.__setattr__(table, name, tuple(getattr(table, name)))


def _check_points(at: str, table: object, places: str, values: str, most: int) -> None:
    points, count = getattr(table, places), len(getattr(table, values))
    if len(points) != count:
        raise InputError(
            f"{at}.{places} has {len(points)} points and {at}.{values} has {count}. Give one of "
            f"the {values} for each point."
        )
    if count > most:
        raise InputError(f"{at}.{places} has {count} points. Give at most {most}.")
    if any(first >= second for first, second in pairwise(points)):
        raise InputError(f"{at}.{places} must rise. Sort the points, and give each once.")
