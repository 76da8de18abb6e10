"""Products as data: the parts that one is made of, and a catalogue of them by name."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from metava.errors import InputError, located, suggest, whole_number
from metava.portfolio.validation import MAX_FEE, MAX_RATES, MAX_TERM_YEARS


class Living(IntEnum):
    """The kind of a living benefit, as the kernels know it."""

    NONE = 0
    MATURITY = 1
    INCOME = 2
    ACCUMULATION = 3
    WITHDRAWAL = 4


@dataclass(frozen=True, kw_only=True)
class Benefit:
    """A guarantee's fee, and what its base does on an anniversary.

    Attributes:
        fee, roll_up: Yearly. A contract's own `riderFee` and `rollUpRate` replace those of its
            main benefit, but a benefit whose `roll_up` is 0 never rolls up.
        ratchet: The base rises to the account, after any roll-up.
    """

    fee: float = 0.0
    roll_up: float = 0.0
    ratchet: bool = False


@dataclass(frozen=True, kw_only=True)
class LivingBenefit(Benefit):
    """`kind` is `maturity`, `income`, `accumulation` or `withdrawal`.

    Attributes:
        deferral_years: Anniversaries on which a withdrawal benefit pays nothing, and instead
            raises its balance and base to the account.
    """

    kind: str
    deferral_years: int = 0


@dataclass(frozen=True, kw_only=True)
class DeathBenefit(Benefit):
    """With `shares_base`, it guarantees the living benefit's base or balance, and has no terms."""

    shares_base: bool = False


@dataclass(frozen=True)
class Product:
    """A living benefit, a death benefit, or both. The main one is the living one, if it has one."""

    living: LivingBenefit | None = None
    death: DeathBenefit | None = None

    def features(self) -> dict[str, Any]:
        """The product as checked numbers. Each becomes a field of `Catalogue.of`."""
        living, death = self.living, self.death
        if (main := living or death) is None:
            raise InputError("it has no benefit. Give it a living or a death benefit.")
        kinds = {kind.name.lower(): kind for kind in Living if kind}
        if living and living.kind not in kinds:
            raise InputError(
                f"{living.kind!r} is no kind of benefit. {suggest(living.kind, kinds)}"
            )
        if not (0 <= main.fee < MAX_FEE and 0 <= main.roll_up <= MAX_RATES["rollUpRate"]):
            raise InputError("its fee and roll_up must be yearly fractions: write 2% as 0.02.")
        if death and (death != DeathBenefit(shares_base=True) if living else death.shares_base):
            raise InputError(
                "a death benefit shares_base if there is a living benefit, and only then. One that "
                "does has no fee, roll_up or ratchet of its own."
            )
        kind = kinds[living.kind] if living else Living.NONE
        deferral = living.deferral_years if living else 0
        if (
            whole_number("deferral_years", deferral, 0, MAX_TERM_YEARS)
            and kind != Living.WITHDRAWAL
        ):
            raise InputError("only a withdrawal benefit can have deferral_years.")
        return {
            "living": int(kind),
            "death_benefit": death is not None,
            "fee": float(main.fee),
            "roll_up": float(main.roll_up),
            "ratchet": bool(main.ratchet),
            "deferral_years": deferral,
        }


class Catalogue(Mapping[str, Product]):
    """Checked products by name. It is a value: it never changes, and equal ones behave alike.

    Attributes:
        dtype: That of a contract table's `productType`.
    """

    def __init__(self, products: Mapping[str, Product]) -> None:
        self._products, features = dict(products), []
        for name, product in self._products.items():
            with located(f"The product {name}"):
                if not re.fullmatch(r"[A-Z0-9]+", name):
                    raise InputError("its name must be of capital letters and digits.")
                features.append(product.features())
        if not features:
            raise InputError("A catalogue needs at least one product.")
        self.dtype = pd.CategoricalDtype(list(self._products))
        self._features = pd.DataFrame(features).to_records(index=False)

    def of(self, products: pd.Series | pd.Categorical | list[str]) -> np.recarray:
        """The `Product.features` of each contract, found by name; all 0 where that is missing."""
        coded = pd.Categorical(products)
        places = np.append(self.dtype.categories.get_indexer(coded.categories), len(self))
        if (places[coded.codes] < 0).any():
            name = coded[places[coded.codes].argmin()]
            raise InputError(f"The catalogue has no product {name!r}. {suggest(name, self)}")
        padded = np.append(self._features, np.zeros(1, self._features.dtype))
        return padded[places].take(coded.codes).view(np.recarray)

    def to_dict(self) -> dict[str, Any]:
        """As plain data for JSON. Hashes and saved models hold this form."""
        return {name: asdict(product) for name, product in self.items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Catalogue":
        """The inverse of `to_dict`."""

        def product(living: Any, death: Any) -> Product:
            return Product(living and LivingBenefit(**living), death and DeathBenefit(**death))

        return cls({name: product(**parts) for name, parts in data.items()})

    def __getitem__(self, name: str) -> Product:
        return self._products[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._products)

    def __len__(self) -> int:
        return len(self._products)

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))
