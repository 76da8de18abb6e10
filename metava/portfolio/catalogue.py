"""Products by name, with their holders' behaviour: all that a contract's `productType` means."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from metava.errors import InputError, suggest
from metava.portfolio.behaviour import Behaviour, Exercise, Lapse, Withdrawals
from metava.portfolio.benefits import (
    PAPERS_ANNUITY_INTEREST,
    Benefit,
    DeathBenefit,
    Living,
    LivingBenefit,
    Product,
    Reduction,
)
from metava.portfolio.own_rules import OwnRule

__all__ = [
    "Behaviour",
    "Benefit",
    "Catalogue",
    "DeathBenefit",
    "Exercise",
    "Lapse",
    "Living",
    "LivingBenefit",
    "Product",
    "Reduction",
    "Withdrawals",
]

MAX_NAME = 100


class Catalogue(Mapping[str, Product]):
    """Checked products by name. It is a value: it never changes, and equal ones behave alike.

    Attributes:
        rules: The user's own, in their order.
        dtype: That of a contract table's `productType`.
    """

    def __init__(
        self,
        products: Mapping[str, Product],
        behaviour: Behaviour | None = None,
        rules: tuple[OwnRule, ...] = (),
    ) -> None:
        self._products, self.behaviour, self.rules = dict(products), behaviour or Behaviour(), rules
        if not self._products:
            raise InputError("A catalogue needs at least one product.")
        self._check_names()
        for name, product in self._products.items():
            product.check(f"products.{name}")
        self.dtype = pd.CategoricalDtype(list(self._products))
        self._features = pd.DataFrame(map(self._describe, self)).to_records(index=False)

    def with_behaviour(self, behaviour: Behaviour) -> "Catalogue":
        """The same products and rules."""
        return Catalogue(self, behaviour, self.rules)

    def of(self, products: pd.Series | pd.Categorical | list[str]) -> np.recarray:
        """A record for each contract, found by its product's name; all 0 where that is missing.

        - The main benefit's `fee`, `fee_on_base`, `fees_a_year`, `roll_up`, `ratchet`,
          `ratchets_a_year`, `on_withdrawal` (a `Reduction`), `until_age`, `cap` and
          `roll_up_years`. A limit that is not set is inf.
        - With `own_death_base`, the same with the prefix `death_`, of a death benefit beside a
          living one; otherwise those are neutral.
        - `living` (a `Living`), `death_benefit`, `ends_when_empty`, `withdrawals_a_year`, `bonus`,
          `bonus_years`, `bonus_restart_age` (-1 for none), `ratchet_after_withdrawal`,
          `deferral_years`, and `first_age`, that of the first of the `rates`.
        - `has_empty_rates`, `has_annuity_rates`, `annuity_force` (`annuity_interest` as a
          continuous rate), `waiting_years`, `no_lapse_guarantee` and `renews_until_age`.
        - `rolls_up`: the contract's `rollUpRate` counts.
        - `utilisation` (1 but for a lifetime benefit), `has_start_ages`, `partial`,
          `partial_on_base`, `exercises`, `lapses` and `while_withdrawing`.
        - `classic`: it has only the papers' kinds of term and behaviour, and no rules of its own.
        - `reads_premium`: one of those rules needs the contract's `premium`.
        """
        coded = pd.Categorical(products)
        places = np.append(self.dtype.categories.get_indexer(coded.categories), len(self))
        if (places[coded.codes] < 0).any():
            name = coded[places[coded.codes].argmin()]
            raise InputError(f"The catalogue has no product {name!r}. {suggest(name, self)}")
        padded = np.append(self._features, np.zeros(1, self._features.dtype))
        return padded[places].take(coded.codes).view(np.recarray)

    def to_dict(self) -> dict[str, Any]:
        """As plain data for JSON. Hashes and saved models hold this form."""
        products = {name: asdict(product) for name, product in self.items()}
        rules = {"rules": [rule.to_dict() for rule in self.rules]} if self.rules else {}
        return {"products": products, "behaviour": asdict(self.behaviour), **rules}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Catalogue":
        """The inverse of `to_dict`."""

        def product(living: Any = None, death: Any = None) -> Product:
            death = None if death is None else DeathBenefit(**death)
            return Product(living and LivingBenefit(**_upgraded(living)), death)

        products = {name: product(**parts) for name, parts in data["products"].items()}
        rules = tuple(map(OwnRule.from_dict, data.get("rules", ())))
        return cls(
            products, data.get("behaviour") and Behaviour.from_dict(data["behaviour"]), rules
        )

    def _check_names(self) -> None:
        seen: dict[str, str] = {}
        for name in self._products:
            if not (name.isprintable() and name == name.strip() and 0 < len(name) <= MAX_NAME):
                raise InputError(
                    f"{name!r} cannot name a product. Use 1 to {MAX_NAME} printable characters, "
                    "with no space at either end."
                )
            if name.upper() == "TOTAL" or name == "all":
                raise InputError(f"products.{name} would pass for a row of totals. Rename it.")
            if (other := seen.setdefault(name.upper(), name)) != name:
                raise InputError(
                    f"products.{other} and products.{name} differ only in case, which in-force "
                    "files ignore. Rename one."
                )
        for table, own in self.behaviour.by_product.items():
            for name in own.keys() - self._products.keys():
                raise InputError(
                    f"{table}.products.{name} is not a product. {suggest(name, self)} Products of "
                    "your own need --products."
                )

    def _describe(self, name: str) -> dict[str, Any]:
        features, lapse = self[name].features(), self.behaviour.lapse_of(name)
        lifetime = features["living"] == Living.LIFETIME
        taken, exercise = self.behaviour.withdrawals_of(name), self.behaviour.exercise_of(name)
        draws = self[name].withdraws
        partial = 0.0 if draws else float(taken.partial)
        rules = [rule for rule in self.rules if name in rule.products]
        read = {name for rule in rules for name in (*rule.graph.reads("terms"), *rule.columns)}
        return features | {
            "reads_premium": "premium" in read,
            "utilisation": float(taken.utilisation) if lifetime else 1.0,
            "has_start_ages": lifetime and bool(taken.start_ages),
            "partial": partial,
            "partial_on_base": taken.partial_on == "base",
            "exercises": bool(exercise) and features["waiting_years"] < np.inf,
            "lapses": lapse is not None,
            "while_withdrawing": float(lapse.while_withdrawing) if lapse and draws else 1.0,
            "classic": features["classic"] and not (lapse or rules or partial),
        }

    def __getitem__(self, name: str) -> Product:
        return self._products[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._products)

    def __len__(self) -> int:
        return len(self._products)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Catalogue):
            return NotImplemented
        return all(
            getattr(self, name) == getattr(other, name)
            for name in ("_products", "behaviour", "rules")
        )

    def __hash__(self) -> int:
        return hash((frozenset(self.items()), self.behaviour))


def _upgraded(living: Mapping[str, Any]) -> Mapping[str, Any]:
    """Before model format 6, nobody made partial withdrawals, and every annuity had one basis."""
    is_old = "deferral_years" in living and "annuity_rates" not in living  # All keys are stored.
    if not is_old or living["kind"] in ("lifetime", "withdrawal"):
        return living
    interest = PAPERS_ANNUITY_INTEREST if living["kind"] == "income" else None
    return {**living, "on_withdrawal": "", "annuity_interest": interest}
