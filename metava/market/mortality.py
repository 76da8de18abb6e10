"""Life tables and their improvement, with deaths spread uniformly within each year of age."""

from dataclasses import dataclass
from importlib import resources
from importlib.resources.abc import Traversable

import numpy as np
from numpy.typing import ArrayLike

from metava._types import Floats, Ints
from metava.errors import InputError, look_up, require, whole_number

MAX_IMPROVEMENT = 0.1


@dataclass(frozen=True)
class MortalityTable:
    """Yearly death probabilities `q` for the ages `first_age`, `first_age + 1`, and so on.

    Deaths are uniform within each year of age. Nobody survives the year that follows the last rate.

    Examples:
        The chance that a man of 65 reaches 85:

        >>> from metava.market import MortalityTable
        >>> MortalityTable.named("iam1996-male").survival(65, 20).round(3).item()
        0.512
    """

    first_age: int
    q: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", tuple(float(rate) for rate in self.q))
        if self.first_age < 0 or not self.q:
            raise InputError("A mortality table needs a first age of 0 or more, and some rates.")
        for age, rate in enumerate(self.q, self.first_age):
            if not 0 <= rate <= 1:
                raise InputError(
                    f"The death probability at age {age} is {rate:g}; it must be between 0 and 1."
                )

    @classmethod
    def named(cls, name: str) -> "MortalityTable":
        """A table that ships with metava, such as `iam1996-male`."""
        return cls(*_by_age(look_up("mortality table", name, shipped_tables())))

    def survivors(self) -> Floats:
        """The share still alive at each whole age from `first_age`, ending with the first 0."""
        alive = np.cumprod([1.0, *(1 - rate for rate in self.q), 0.0])
        return alive[: np.argmin(alive > 0) + 1]

    def survival(self, age: ArrayLike, years: ArrayLike) -> Floats:
        """The probability that a life aged exactly `age` lives `years` more."""
        alive = self.survivors()
        ages = self.first_age + np.arange(len(alive))
        return np.interp(np.add(age, years), ages, alive) / np.interp(np.asarray(age), ages, alive)


@dataclass(frozen=True)
class ImprovementScale:
    """The yearly fall in q (0.01 is 1%) at the ages from `first_age`. Other ages do not improve.

    Examples:
        Born in 1960, a life is 65 ten years after the base year, and 66 eleven years after:

        >>> import numpy as np
        >>> from metava.market import Improvement, ImprovementScale
        >>> scale = ImprovementScale(first_age=65, rates=(0.02, 0.01))
        >>> improvement = Improvement(2015, male=scale, female=scale)
        >>> improvement.factors(1, 1960, np.array([65, 66, 67])).round(3).tolist()
        [0.817, 0.895, 1.0]
    """

    first_age: int
    rates: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", tuple(map(float, self.rates)))
        object.__setattr__(self, "first_age", whole_number("first_age", self.first_age, 0, 150))
        if not self.rates:
            raise InputError("An improvement scale needs some rates.")
        cure = "Write 1.5% a year as 0.015."
        require("An improvement rate", self.rates, -MAX_IMPROVEMENT, MAX_IMPROVEMENT, cure)

    @classmethod
    def named(cls, name: str) -> "ImprovementScale":
        """A scale that ships with metava: `g2-male` or `g2-female`."""
        return cls(*_by_age(look_up("improvement scale", name, shipped_scales())))


@dataclass(frozen=True)
class Improvement:
    """Generational mortality improvement for a `Market`, with a scale for each sex.

    The life tables give the death rates of `base_year`. In each later calendar year, the rate at an
    age falls by the scale's share for that age.

    Examples:
        The share of men born in 1960 who reach 90, without and with 1% a year:

        >>> from metava.market import Improvement, ImprovementScale, Market
        >>> scale = ImprovementScale(first_age=0, rates=(0.01,) * 100)
        >>> markets = Market(), Market(improvement=Improvement(1996, male=scale, female=scale))
        >>> [m.survivors(gender=1, birth_year=1960)[90].round(2).item() for m in markets]
        [0.28, 0.44]
    """

    base_year: int
    male: ImprovementScale
    female: ImprovementScale

    def __post_init__(self) -> None:
        if self.base_year not in range(1900, 2101):
            raise InputError(f"base_year is {self.base_year!r}; give a year from 1900 to 2100.")
        object.__setattr__(self, "base_year", int(self.base_year))

    def factors(self, gender: int, birth_year: int, ages: Ints) -> Floats:
        """What multiplies q at each of these ages. Gender 0 is female."""
        scale = (self.female, self.male)[gender]
        known = scale.first_age + np.arange(len(scale.rates))
        rates = np.interp(ages, known, scale.rates, left=0, right=0)
        return (1 - rates) ** np.maximum(birth_year + ages - self.base_year, 0)


def shipped_tables() -> dict[str, Traversable]:
    """The files that `MortalityTable.named` knows, by name."""
    return _shipped("tables")


def shipped_scales() -> dict[str, Traversable]:
    """The files that `ImprovementScale.named` knows, by name."""
    return _shipped("scales")


def shipped_name(rates: MortalityTable | ImprovementScale) -> str | None:
    """The name of the table or scale that ships with these very rates, if there is one."""
    names = shipped_tables() if isinstance(rates, MortalityTable) else shipped_scales()
    return next((name for name in names if rates.named(name) == rates), None)


def _shipped(folder: str) -> dict[str, Traversable]:
    files = resources.files("metava.market").joinpath(folder).iterdir()
    return dict(sorted((file.name.removesuffix(".csv"), file) for file in files))


def _by_age(file: Traversable) -> tuple[int, tuple[float, ...]]:
    ages, rates = np.loadtxt(file.read_text().splitlines()[2:], delimiter=",", unpack=True)
    return int(ages[0]), tuple(rates)
