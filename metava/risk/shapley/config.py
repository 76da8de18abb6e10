"""The contracts to study and how to simulate them. The default is Godin et al.'s (2023) case."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from metava.errors import InputError, located, look_up, require
from metava.keys import between, check_keys
from metava.market.egarch.parameters import FUNDS, Fund, IndexModel, RateModel
from metava.risk.shapley.decrements import Lapses, LeeCarter


@dataclass(frozen=True)
class GMMB:
    """A guaranteed minimum maturity benefit (GMMB) on a single premium of 1.

    Attributes:
        fund: `bond`, `mixed`, or a key of `ShapleyConfig.funds`.
        age: The policyholder's, at issue.
        guarantee: The amount guaranteed at issue.
        fee: The yearly charge on the account, if not the fund's usual one.
        hedge: Whether to study it with a delta hedge as well as without.
    """

    name: str
    fund: str = "mixed"
    years: Annotated[int, between(1, 60)] = 20
    age: Annotated[int, between(0, 120)] = 55
    guarantee: Annotated[float, between(0.01, 10, "The premium is 1.")] = 1.0
    fee: Annotated[float, between(0, 0.2, "Write 2% a year as 0.02.")] | None = None
    ratchet: bool = False
    hedge: bool = False

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("A contract's name is empty. Give it one.")
        check_keys(self, f"Contract {self.name!r}: ")


@dataclass(frozen=True)
class Ratchet:
    """At most once in a policy year, the guarantee rises to the account.

    Attributes:
        trigger: It does so at the end of a month when the account is this many times the guarantee.
        final_years: But never in this many years before maturity.
    """

    trigger: Annotated[float, between(1, 10, "Write 15% above the guarantee as 1.15.")] = 1.15
    final_years: Annotated[int, between(0, 60)] = 10

    def __post_init__(self) -> None:
        check_keys(self, "ratchet.")


@dataclass(frozen=True)
class Hedge:
    """A delta hedge with futures on the two indices, renewed each month.

    Attributes:
        futures_months: The futures' term when they are bought.
        bump: The rise in the account, as a share of it, from which the delta is measured.
        ratchet_effort: While a ratchet may still apply, the delta takes this many times the inner
            paths. The bump sets off the ratchet on some of them, which makes it far noisier.
    """

    futures_months: Annotated[int, between(1, 120)] = 3
    bump: Annotated[float, between(1e-6, 0.2, "Write 1% as 0.01.")] = 0.01
    ratchet_effort: Annotated[int, between(1, 32)] = 5

    def __post_init__(self) -> None:
        check_keys(self, "hedge.")


@dataclass(frozen=True)
class ShapleyConfig:
    """The maturity guarantees to study, and their models. The defaults are Godin et al.'s (2023).

    Attributes:
        outer_paths: Real-world paths, over which risk is measured.
        inner_paths: Pricing paths for each outer path. They come in two halves of antithetic
            pairs, so this is a multiple of 4.
        pricing_paths: Paths for the value at issue.
        level: The confidence level of the CVaR.
        contracts: Each is on a single premium of 1.
        funds: Funds of your own, by name.

    Examples:
        A delta hedge cuts the standard deviation of the lifetime loss:

        >>> from metava.risk.shapley import GMMB, ShapleyConfig, split_losses
        >>> contract = GMMB("Mixed", years=5, hedge=True)
        >>> config = ShapleyConfig(outer_paths=200, pricing_paths=10_000, contracts=(contract,))
        >>> {s.hedged: round(float(s.losses.sum(axis=1).std()), 2) for s in split_losses(config)}
        {False: 0.08, True: 0.06}
    """

    outer_paths: int = 1000
    inner_paths: Annotated[int, between(4, 10_000)] = 12
    pricing_paths: Annotated[int, between(100, 100_000_000)] = 100_000
    level: Annotated[float, between(0.5, 0.9999, "Write 95% as 0.95.")] = 0.95
    seed: Annotated[int, between(0, np.inf)] = 1
    contracts: tuple[GMMB, ...] = (
        GMMB("Bond 10y", "bond", 10),
        GMMB("Bond 20y", "bond", 20),
        GMMB("Bond 20y ratchet", "bond", 20, ratchet=True),
        GMMB("Mixed 10y", "mixed", 10, hedge=True),
        GMMB("Mixed 20y", "mixed", 20, hedge=True),
        GMMB("Mixed 20y ratchet", "mixed", 20, ratchet=True, hedge=True),
    )
    funds: dict[str, Fund] = field(default_factory=dict)
    rates: RateModel = field(default_factory=RateModel)
    indices: IndexModel = field(default_factory=IndexModel)
    mortality: LeeCarter = field(default_factory=LeeCarter)
    lapses: Lapses = field(default_factory=Lapses)
    ratchet: Ratchet = field(default_factory=Ratchet)
    hedge: Hedge = field(default_factory=Hedge)

    def __post_init__(self) -> None:
        check_keys(self)
        fewest = np.ceil(round(2 / (1 - self.level), 6))
        cure = "The CVaR needs at least two paths beyond its level."
        require("outer_paths", self.outer_paths, fewest, 10_000_000, cure)
        if self.inner_paths % 4:
            raise InputError(f"inner_paths is {self.inner_paths}; make it a multiple of 4.")
        if not self.contracts:
            raise InputError("There are no contracts. Add a [[contracts]] table.")
        names = [contract.name for contract in self.contracts]
        for contract in self.contracts:
            with located(f"Contract {contract.name!r}"):
                if names.count(contract.name) > 1:
                    raise InputError("another contract has the same name. Rename one.")
                self._check(contract)

    def fund_of(self, contract: GMMB) -> Fund:
        """The fund that a contract invests in."""
        return look_up("fund", contract.fund, FUNDS | self.funds)

    def _check(self, contract: GMMB) -> None:
        self.fund_of(contract)
        self.mortality.at(contract.age + np.arange(contract.years))
        if contract.ratchet and contract.years <= self.ratchet.final_years:
            raise InputError(
                f"its ratchet can never apply, as there is none in the last "
                f"{self.ratchet.final_years} years. Lower ratchet.final_years."
            )
