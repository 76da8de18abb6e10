"""A contract table taken apart for the guided model: its features and its rough values."""

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.errors import InputError
from metava.greeks import index_places
from metava.market import Market
from metava.models.features import modern_numbers
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.table import exposures, modern_columns, years_between

_PREFIX = "rough_"
_PARTS = ["death_benefit", "living_benefit", "risk_charge"]
YARDSTICKS = len(_PARTS) + 1
# At 5% a year, so many make up a lifetime benefit's base, even if `gbAmt` has since been used up.
_YEARS_OF_WITHDRAWALS = 20


def with_rough(contracts: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """The contracts as `GuidedModel` reads them. `values` is as `metava.value` gives it."""
    if not np.array_equal(contracts["recordID"], values["recordID"]):
        raise InputError("Give the rough values of the same contracts, in the same order.")
    columns = values.drop(columns="recordID").items()
    return contracts.assign(**{f"{_PREFIX}{name}": column.to_numpy() for name, column in columns})


class Guide:
    """Contracts and their rough values, in the form of an `Approximation`."""

    def __init__(self, contracts: pd.DataFrame, market: Market, catalogue: Catalogue) -> None:
        self._contracts, self._market, self._catalogue = contracts, market, catalogue
        self._product = catalogue.of(contracts["productType"])
        self._terms = terms = modern_columns(contracts)
        self._held = exposures(contracts, market)
        self._account = self._held.sum(axis=1)
        fixed = self._product.living == Living.WITHDRAWAL
        base = np.where(fixed, contracts["gmwbBalance"], contracts["gbAmt"])
        self._guarantee = np.maximum(base, _YEARS_OF_WITHDRAWALS * terms["withdrawalAmount"])
        self.size = (self._account + np.maximum(self._guarantee, terms["deathBase"])) / 2
        self._unit = np.where(self.size > 0, self.size, 1.0)

    def numbers(self) -> pd.DataFrame:
        """The features that are free of the contract's size. The age is the younger life's."""
        contracts, floor = self._contracts, 0.1 * self._unit
        modern = modern_numbers(contracts, self._catalogue)
        gap, wait = modern.reindex(columns=["ageGap", "yearsToWithdrawal"]).fillna(0).to_numpy().T
        shares = self._held / np.where(self._account > 0, self._account, 1.0)[:, None]
        variance = (shares @ self._market.covariance * shares).sum(axis=1)
        return pd.DataFrame(
            {
                "moneyness": np.log((self._guarantee + floor) / (self._account + floor)),
                "volatility": np.sqrt(variance.clip(0)),
                "term": np.sqrt(years_between(contracts, "currentDate", "matDate").clip(0)),
                "elapsed": years_between(contracts, "issueDate", "currentDate"),
                "age": years_between(contracts, "birthDate", "currentDate") - gap.clip(0),
                "wait": np.sqrt(wait),
            }
        )

    def indicators(self) -> Floats:
        """What related contracts share: (contracts, indicators)."""
        product, single = self._product, self._terms["gender2"] < 0
        kinds = (Living.NONE, Living.WITHDRAWAL, Living.LIFETIME)
        terms = [
            *(product.living == kind for kind in kinds),
            product.ratchet,
            product.death_benefit,
        ]
        male = single & (self._contracts["gender"] == "M").to_numpy()
        return np.column_stack([*terms, single, male, self._account == 0])

    def kinds(self) -> Ints:
        """Codes of the family, and of the product by its place in the model's catalogue."""
        places = self._catalogue.dtype.categories.get_indexer(self._contracts["productType"])
        return np.column_stack([self._product.living, places])

    def parts(self, targets: list[str]) -> dict[str, Floats]:
        """For each target, per unit of `size`: its rough value, then the yardsticks of its error.

        Those are the value's three parts and a constant; for an index's Greek, times its money.
        """
        gross = np.column_stack([*map(self._per_unit, _PARTS)])
        gross = np.column_stack([gross, gross.any(axis=1)])
        places = index_places(len(self._market.indices))
        held = {name: self._held[:, place] / self._unit for name, place in places.items()}
        return {
            name: np.column_stack([self._per_unit(name), (gross.T * held.get(name, 1.0)).T])
            for name in targets
        }

    def rough(self, name: str) -> Floats:
        """The rough values of a column, in money."""
        column = self._contracts.get(_PREFIX + name)
        if column is None or not np.isfinite(column).all():
            raise InputError(
                f"The model guided needs a rough {name} of every contract. Run it through "
                "`metava estimate`, or add the values with `with_rough`."
            )
        return column.to_numpy(float)

    def _per_unit(self, name: str) -> Floats:
        money = self._unit * self._contracts["survivorShip"].to_numpy()
        return self.rough(name) / np.where(money > 0, money, np.inf)
