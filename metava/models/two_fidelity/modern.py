"""Rough measures of what the papers' contracts lack. They are regressors, not valuations."""

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.market import Market
from metava.models.features import is_classic, lifetime_amounts, modern_numbers
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.table import years_between

_SECOND_LIFE_YEARS = 3  # Two lives last about as long as one that is so much younger.
_SURRENDER_YEARS = 8  # Lapse rates usually change most until then.


class Modern:
    """Each measure has a number for each contract.

    Attributes:
        years: To maturity, or for a contract that ends with its lives, their expectancy.
        deferral: The years until a lifetime benefit's first withdrawal.
    """

    def __init__(self, contracts: pd.DataFrame, market: Market, catalogue: Catalogue) -> None:
        self._contracts, self._catalogue = contracts, catalogue
        self._numbers = modern_numbers(contracts, catalogue)
        self._product = catalogue.of(contracts["productType"])
        self.lifetime = self._product.living == Living.LIFETIME
        self.deferral, self.death_base = self._of("yearsToWithdrawal"), self._of("deathBase")
        self._joint = self._of("secondFemale") + self._of("secondMale")
        first_life = years_between(contracts, "birthDate", "currentDate")
        self._age = first_life - self._of("ageGap").clip(0)  # The younger life's.

        alive = market.life_table(1).survivors()[:-1]
        ages = market.male.first_age + np.arange(len(alive))
        left = alive[::-1].cumsum()[::-1] / alive
        expectancy = np.interp(self._age - _SECOND_LIFE_YEARS * self._joint, ages, left)
        term = np.maximum(years_between(contracts, "currentDate", "matDate"), 1 / 12)
        for_life = self.lifetime | (self._of("forLife") > 0)
        self.years = np.where(for_life, np.minimum(term, expectancy), term)

    def yearly_amount(self) -> Floats:
        """That of a lifetime benefit."""
        return lifetime_amounts(self._contracts, self._catalogue, self._age, self.deferral)

    def variables(self, account: Floats, floor: Floats) -> list[Floats]:
        """They are 0 for a classic contract, and a book of only those has none."""
        if not (modern := ~is_classic(self._contracts, self._catalogue)).any():
            return []
        base, duration = self._contracts["gbAmt"].to_numpy() + floor, self._of("duration")
        return [
            1.0 * modern,
            np.sqrt(self.deferral),
            self._of("withdrawing"),
            self._joint,
            np.log((account + floor) / base) * modern,
            np.log((self.death_base + floor) / base) * self._product.own_death_base,
            self._of("bonusYears") * (self.deferral > 0),
            np.sqrt(duration),
            np.maximum(_SURRENDER_YEARS - duration, 0) * modern,
        ]

    def _of(self, name: str) -> Floats:
        """One of the `modern_numbers`, which leave out a column of zeros."""
        numbers = self._numbers
        return numbers[name].to_numpy() if name in numbers else np.zeros(len(numbers))
