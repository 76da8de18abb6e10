"""Contracts per unit of their size: their own terms, and the volatility of their funds.

Nothing here discounts, prices an option or reads a death rate.
"""

import numpy as np
import pandas as pd

from metava import greeks
from metava._types import Floats, Ints
from metava.market import Market
from metava.models.features import lifetime_amounts, modern_numbers
from metava.portfolio.catalogue import Catalogue, Living
from metava.portfolio.table import (
    exposures,
    fund_fees,
    fund_values,
    months_between,
    years_between,
)

EXPOSURE = 2
"""Among the `parts` of a delta, the place of the money in its index."""
_YEARS_OF_INCOME = 20  # So many years of a lifetime benefit count as its guarantee.
_SURRENDER_YEARS = 8  # Lapse rates usually change most until then.
_YEARS_TO_EXERCISE = 4  # An income benefit is seldom taken at the first chance.
_USUAL_END = 88  # The age by which most death benefits have been paid.
_MODERN = "ageGap deathBase secondFemale secondMale undecided withdrawing yearsToWithdrawal"


class UnitTerms:
    """A contract table in the form of an `Approximation` that approximates nothing.

    Attributes:
        size: The largest of the account, the living guarantee and the death guarantee.
    """

    def __init__(self, contracts: pd.DataFrame, market: Market, catalogue: Catalogue) -> None:
        self._contracts, self._market, self._catalogue = contracts, market, catalogue
        self._product = product = catalogue.of(contracts["productType"])
        own = [f"own_{name}" for rule in catalogue.rules for name, _ in rule.terms + rule.state]
        self._own = [*dict.fromkeys(own)]
        modern = modern_numbers(contracts, catalogue)
        self._modern = {
            name: modern[name].to_numpy() if name in modern else np.zeros(len(contracts))
            for name in _MODERN.split() + self._own
        }
        self._age = years_between(contracts, "birthDate", "currentDate")
        self._age -= self._modern["ageGap"].clip(0)  # The younger life's.
        self._lifetime = product.living == Living.LIFETIME
        self._fixed = product.living == Living.WITHDRAWAL

        held, base = exposures(contracts, market), contracts["gbAmt"].to_numpy()
        account, wait = held.sum(axis=1), self._modern["yearsToWithdrawal"]
        yearly = lifetime_amounts(contracts, catalogue, self._age, wait) * self._lifetime
        kinds, amounts = [self._lifetime, self._fixed], [_YEARS_OF_INCOME * yearly]
        guarantee = np.select(kinds, [*amounts, contracts["gmwbBalance"]], base)
        shared = base * product.death_benefit
        death = np.where(product.own_death_base, self._modern["deathBase"], shared)
        self.size = np.max([account, guarantee, death], axis=0)
        unit = np.where(self.size > 0, self.size, 1.0)
        self._account, self._guarantee, self._death, self._base, self._yearly = (
            amount / unit for amount in (account, guarantee, death, base, yearly)
        )
        self._shares = held / np.where(account > 0, account, 1.0)[:, None]
        covariances = self._shares @ market.covariance
        self._volatility = np.sqrt((covariances * self._shares).sum(axis=1).clip(0))
        # How far a rise of an index, for each unit of its share, moves the mix's volatility.
        self._tilts = (covariances.T / self._volatility.clip(1e-9) - self._volatility).T

    def numbers(self) -> pd.DataFrame:
        """The features. Several measure one thing on different scales, and the fit chooses."""
        contracts, product, volatility = self._contracts, self._product, self._volatility
        account, guarantee, age = self._account, self._guarantee, self._age
        term = years_between(contracts, "currentDate", "matDate").clip(0)
        elapsed = years_between(contracts, "issueDate", "currentDate").clip(0)
        wait, horizon = self._years_to_payment(term, elapsed)
        growth = 1 + contracts["rollUpRate"].to_numpy() * product.rolls_up
        growing = np.minimum(horizon, (product.until_age - age).clip(0))
        grown = guarantee * growth ** np.where(self._lifetime | self._fixed, 0, growing)
        above, later, at_death = (
            np.log((amount + 0.05) / (account + 0.05))
            for amount in (self._base, grown, self._death)
        )
        ratchets = product.ratchet | (product.deferral_years > 0)
        to_anniversary = volatility * np.sqrt(1 - elapsed % 1) + 0.01
        funds = fund_values(contracts)
        fund_fee = (funds * fund_fees(contracts)).sum(axis=1) / funds.sum(axis=1).clip(1e-300)
        numbers = {
            "account": account,
            "base": self._base.clip(max=5),
            "death": self._death,
            "moneyness": np.log((guarantee + 0.1) / (account + 0.1)),
            "base_moneyness": np.tanh(3 * above),
            "later_moneyness": later,
            "distance": np.tanh(later / (2 * volatility * np.sqrt(horizon) + 0.3)),
            "death_distance": np.tanh(at_death / (2 * volatility + 0.05)) * (self._death > 0),
            "ratchet_distance": np.tanh(above / (volatility + 0.02)) * ratchets,
            "next_ratchet": np.exp(-above.clip(0) / to_anniversary) * ratchets,
            "years_covered": np.log((account + 0.02) / (self._yearly + 0.002)) * self._lifetime,
            "volatility": volatility,
            "age": age,
            "term": np.sqrt(term),
            "wait": np.sqrt(wait),
            "horizon": np.sqrt(horizon),
            "elapsed": np.sqrt(elapsed),
            "surrender_years": (_SURRENDER_YEARS - elapsed).clip(0),
            "fees": contracts["baseFee"].to_numpy() + fund_fee,
            "rider_fee": contracts["riderFee"].to_numpy(),
        }
        return pd.DataFrame(numbers | {name: self._modern[name] for name in self._own})

    def indicators(self) -> Floats:
        """What related contracts share: (contracts, indicators)."""
        contracts, product, modern = self._contracts, self._product, self._modern
        joint = modern["secondFemale"] + modern["secondMale"] > 0
        terms = [
            *(product.living == kind for kind in Living),
            product.ratchet,
            product.death_benefit,
            product.rolls_up & (contracts["rollUpRate"].to_numpy() > 0),
            product.deferral_years > 0,
        ]
        male = ~joint & (contracts["gender"] == "M").to_numpy()
        return np.column_stack([*terms, joint, male, modern["undecided"], modern["withdrawing"]])

    def kinds(self) -> Ints:
        """Codes of the family, and of the product by its place in the model's catalogue."""
        places = self._catalogue.dtype.categories.get_indexer(self._contracts["productType"])
        return np.column_stack([self._product.living, places])

    def parts(self, targets: list[str]) -> dict[str, Floats]:
        """For each target, the amounts per unit of `size` that it is taken to be a mix of.

        An index's Greek is proportional to the money in that index, and its last part is the tilt.
        """
        living, account = self._product.living, self._account
        guarantees = [self._guarantee * (living != Living.NONE), self._death]
        # An empty account that is topped up has no exposure yet, but a vega.
        refilled = (account == 0) & (living == Living.ACCUMULATION)
        running = months_between(self._contracts, "currentDate", "matDate") >= 0
        places, parts = greeks.index_places(len(self._market.indices)), {}
        for name in targets:
            amounts, scale = [*guarantees, account], 1.0 * (running & (self.size > 0))
            if name in places:
                share, kind = self._shares[:, places[name]], greeks.kind_of(name)
                amounts = [*guarantees, np.ones(len(share)), 5 * self._tilts[:, places[name]]]
                held = account * share * (share if kind is greeks.GAMMA else 1)
                scale *= held + refilled * (kind is greeks.VEGA)
            parts[name] = (np.array(amounts) * scale).T
        return parts

    def _years_to_payment(self, term: Floats, elapsed: Floats) -> tuple[Floats, Floats]:
        """Until withdrawals or exercise can start, and roughly until the guarantee is called on."""
        contracts, product = self._contracts, self._product
        exercised = np.isfinite(product.waiting_years)
        deferral = np.where(exercised, product.waiting_years, product.deferral_years)
        wait = (deferral - elapsed).clip(0) + self._modern["yearsToWithdrawal"]
        yearly = (contracts["gbAmt"] * contracts["wbWithdrawalRate"]).to_numpy()
        paid_out = contracts["gmwbBalance"].to_numpy() / yearly.clip(1e-9)
        to_live = (_USUAL_END - self._age).clip(3)
        horizon = np.select(
            [self._lifetime, exercised, self._fixed, product.living == Living.NONE],
            [wait + _YEARS_OF_INCOME / 2, wait + _YEARS_TO_EXERCISE, wait + paid_out, to_live],
            term,
        )
        return wait, np.minimum(horizon, term)
