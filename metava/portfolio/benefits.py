"""The parts that a product is made of. Their fields are the keys of a products file."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from math import expm1, inf, log1p
from typing import Annotated, Any

from metava.errors import InputError
from metava.keys import between, one_of, such_that
from metava.portfolio.validation import MAX_AGE, MAX_FEE, MAX_RATES, MAX_TERM_YEARS

MAX_CAP = 20
MAX_LIFETIME_RATE = 0.5
PAPERS_ANNUITY_INTEREST = expm1(0.05)
"""The guaranteed basis of Gan and Valdez's income benefits: 5% a year, taken as continuous."""
FRACTION = "It is a yearly fraction: write 2% as 0.02."
_BANDS = (
    "Write [from age, rate] for each band, as in rates = [[55, 0.04], [65, 0.05]]. A third number "
    "is the rate once the account is empty."
)
_PURCHASE = (
    "Write [age, rate] or [age, male, female] in each row, as in annuity_rates = [[60, 0.043], "
    "[75, 0.06]]. A rate is the yearly income for 1 of base."
)
_MULTIPLE = "It is a multiple of the premium: write 200% as 2. For none, leave it out."
NEEDS_RATCHET = "needs a ratchet. Add ratchet = true, or remove it."
MONTHLY_ON_THE_ACCOUNT = (
    "fees_a_year is only for a fee on the base; one on the account is monthly. Remove it, or add "
    'fee_on = "base".'
)


class Living(IntEnum):
    """The kind of a living benefit, as the kernels know it."""

    NONE = 0
    MATURITY = 1
    INCOME = 2
    ACCUMULATION = 3
    WITHDRAWAL = 4
    LIFETIME = 5


class Reduction(IntEnum):
    """What a withdrawal does to a base."""

    NONE = 0
    DOLLAR = 1
    PRO_RATA = 2


_KINDS = {kind.name.lower(): kind for kind in Living if kind}
_REDUCTIONS = {rule.name.lower().replace("_", "-"): rule for rule in Reduction}
_KINDS_WITH = {
    "rates": ["lifetime"],
    "on_withdrawal": ["lifetime", "maturity", "accumulation", "income"],
    "withdrawals_a_year": ["lifetime", "withdrawal"],
    "ratchet_after_withdrawal": ["lifetime", "withdrawal"],
    "deferral_years": ["withdrawal"],
    "annuity_rates": ["income"],
    "annuity_interest": ["income"],
    "waiting_years": ["income"],
    "no_lapse_guarantee": ["income"],
    "renews_until_age": ["accumulation"],
}

_CLASSIC_KEYS = {
    *("fee", "roll_up", "ignores_roll_up_rate", "ratchet", "deferral_years", "annuity_interest"),
    *("shares_base", "on_withdrawal", "bonus_years", "bonus_restart_age"),
}
"""The papers' keys, and those that do nothing beside them. Any other takes the general sweep."""

_Growth = Annotated[float, between(0, MAX_RATES["rollUpRate"], FRACTION)]
_LastAge = Annotated[float, between(0, MAX_AGE, "For none, leave it out.")]
_Years = Annotated[int, between(0, MAX_TERM_YEARS)]
_TimesAYear = Annotated[int, one_of(1, 4, 12)]
_Reduction = Annotated[str, one_of(*_REDUCTIONS)]


def _is_age_and_rates(row: tuple[float, ...]) -> bool:
    rates = all(1e-4 <= rate <= MAX_LIFETIME_RATE for rate in row[1:])
    return len(row) in (2, 3) and 0 <= row[0] <= MAX_AGE and rates


_Band = Annotated[tuple[float, ...], such_that(_is_age_and_rates, _BANDS)]
_Purchase = Annotated[tuple[float, ...], such_that(_is_age_and_rates, _PURCHASE)]


@dataclass(frozen=True, kw_only=True)
class Benefit:
    """A guarantee's fee, and what its base does. Ages are last birthday, and limits include them.

    Attributes:
        fee, roll_up: Yearly. A contract's `riderFee` and `rollUpRate` replace its main benefit's.
        fee_on: `account` or `base`. A fee on the base is taken `fees_a_year` times.
        ignores_roll_up_rate: It never rolls up, whatever the contract says.
        roll_up_years: The roll-up ends after this anniversary.
        ratchet: The base rises to the account `ratchets_a_year` times, after any roll-up.
        until_age, cap: No growth past this age, or above this multiple of the premium.
        on_withdrawal: `none`, `dollar` or `pro-rata`.
    """

    fee: Annotated[float, between(0, MAX_FEE - 1e-12, FRACTION)] = 0.0
    fee_on: Annotated[str, one_of("account", "base")] = "account"
    fees_a_year: _TimesAYear = 12
    roll_up: _Growth = 0.0
    ignores_roll_up_rate: bool = False
    ratchet: bool = False
    until_age: _LastAge | None = None
    cap: Annotated[float, between(0.1, MAX_CAP, _MULTIPLE)] | None = None
    on_withdrawal: _Reduction = "none"
    roll_up_years: _Years | None = None
    ratchets_a_year: _TimesAYear = 1

    def check(self, at: str) -> None:
        """Refuse keys that clash. `at` is the benefit's table, as in `products.X.living`."""
        if self.fees_a_year != 12 and self.fee_on == "account":
            raise InputError(f"{at}.{MONTHLY_ON_THE_ACCOUNT}")
        if self.ignores_roll_up_rate and self.roll_up:
            raise InputError(f"{at} has both roll_up and ignores_roll_up_rate. Remove one.")
        if self.ignores_roll_up_rate and self.roll_up_years is not None:
            raise InputError(f"{at} has both roll_up_years and ignores_roll_up_rate. Remove one.")
        if self.ratchets_a_year > 1 and not self.ratchet:
            raise InputError(f"{at}.ratchets_a_year {NEEDS_RATCHET}")

    def given(self) -> set[str]:
        """The keys that are not at their defaults."""
        plain = type(self)(**{name: x for name, x in vars(self).items() if name == "kind"})
        return {name for name, value in vars(self).items() if value != getattr(plain, name)}

    def features(self) -> dict[str, Any]:
        """The terms that both kinds of benefit have, as numbers."""
        return {
            "fee": float(self.fee),
            "fee_on_base": self.fee_on == "base",
            "fees_a_year": int(self.fees_a_year),
            "roll_up": float(self.roll_up),
            "ratchet": self.ratchet,
            "ratchets_a_year": int(self.ratchets_a_year),
            **{name: _limit(getattr(self, name)) for name in ("until_age", "cap", "roll_up_years")},
            "on_withdrawal": int(_REDUCTIONS[self.on_withdrawal]),
        }


@dataclass(frozen=True, kw_only=True)
class LivingBenefit(Benefit):
    """`kind` is `lifetime`, `withdrawal`, `maturity`, `accumulation` or `income`.

    Attributes:
        rates: (from age, yearly share of the base), with the ages rising. A third number is the
            share once the account is empty.
        on_withdrawal: By default `none` for a lifetime benefit, and otherwise `pro-rata`.
        bonus: The share of the bonus base that is added on each of `bonus_years` anniversaries.
        bonus_restart_age: A ratchet up to this age starts those years again.
        deferral_years: Anniversaries on which a withdrawal benefit pays nothing, and instead
            raises its balance and base to the account.
        annuity_rates: (age, yearly income for 1 of base) or (age, male, female): linear between
            the ages, and flat outside.
        annuity_interest: In their place: the base buys the annuity at this yearly effective rate.
        waiting_years: Holders may exercise on this anniversary and every later one.
        no_lapse_guarantee: On any anniversary with an empty account, everybody exercises.
        renews_until_age: The first renewal date past this age pays, and ends the contract.
    """

    kind: Annotated[str, one_of(*_KINDS)]
    on_withdrawal: _Reduction = ""
    rates: tuple[_Band, ...] = ()
    withdrawals_a_year: _TimesAYear = 1
    bonus: _Growth = 0.0
    bonus_years: _Years = 0
    bonus_restart_age: _LastAge | None = None
    ratchet_after_withdrawal: bool = False
    deferral_years: _Years = 0
    annuity_rates: tuple[_Purchase, ...] = ()
    annuity_interest: Annotated[float, between(-0.02, 0.15, FRACTION)] | None = None
    waiting_years: _Years | None = None
    no_lapse_guarantee: bool = False
    renews_until_age: Annotated[float, between(0, MAX_AGE)] | None = None

    def __post_init__(self) -> None:
        for name in ("rates", "annuity_rates"):
            object.__setattr__(self, name, tuple(map(tuple, getattr(self, name))))
        usual = "pro-rata" if self.kind in ("maturity", "accumulation", "income") else "none"
        object.__setattr__(self, "on_withdrawal", self.on_withdrawal or usual)

    def check(self, at: str) -> None:
        super().check(at)
        given = self.given()
        for name, kinds in _KINDS_WITH.items():
            if name in given and self.kind not in kinds:
                raise InputError(
                    f"{at}.{name} is only for the kind {' or '.join(map(repr, kinds))}, not "
                    f"{self.kind!r}. Remove it, or change the kind."
                )
        for name in ("bonus_restart_age", "ratchet_after_withdrawal"):
            if name in given and not self.ratchet:
                raise InputError(f"{at}.{name} {NEEDS_RATCHET}")
        limits = "cap", "until_age", "roll_up_years"
        for name in ("bonus", *limits, "ratchet_after_withdrawal", "ratchets_a_year"):
            if name in given and self.deferral_years:
                raise InputError(
                    f"{at}.{name} does not go with deferral_years, in which the base simply "
                    "follows the balance. Remove one of the two."
                )
        if self.kind == "lifetime" and not self.rates:
            raise InputError(f"{at}.rates is needed for a lifetime benefit. {_BANDS}")
        if self.kind == "income" and len(given & {"annuity_rates", "annuity_interest"}) != 1:
            raise InputError(
                f"{at} needs exactly one of annuity_rates and annuity_interest, to say what income "
                f"the base buys. {_PURCHASE} Or give the guaranteed yearly interest, as in "
                "annuity_interest = 0.025."
            )
        for name, cure in (("rates", _BANDS), ("annuity_rates", _PURCHASE)):
            rows = getattr(self, name)
            if any(first[0] >= second[0] for first, second in pairwise(rows)):
                raise InputError(f"the ages of {at}.{name} must rise. {cure}")
            if len({*map(len, rows)}) > 1:
                raise InputError(f"some rows of {at}.{name} have a third number. Give it in all.")
        if any(min(row[1:]) < 0.01 for row in self.annuity_rates):
            raise InputError(f"{at}.annuity_rates are under 1%, as monthly ones are. {_PURCHASE}")


@dataclass(frozen=True, kw_only=True)
class DeathBenefit(Benefit):
    """What the account lacks of the base, on death.

    Attributes:
        ends_when_empty: It pays nothing on an empty account.
        shares_base: It guarantees the living benefit's base or balance, and has no other terms.
    """

    on_withdrawal: _Reduction = "pro-rata"
    ends_when_empty: bool = False
    shares_base: bool = False


@dataclass(frozen=True)
class Product:
    """A living benefit, a death benefit, or both. The main one is the living one, if it has one."""

    living: LivingBenefit | None = None
    death: DeathBenefit | None = None

    def check(self, at: str) -> None:
        """Refuse what means nothing. `at` is the product's table, as in `products.X`."""
        living, death = self.living, self.death
        if not (living or death):
            raise InputError(f"{at} has no benefit. Add [{at}.living] or [{at}.death].")
        if living:
            living.check(f"{at}.living")
        if death:
            death.check(f"{at}.death")
        if death and death.shares_base:
            if not living or living.kind == "lifetime" or death != DeathBenefit(shares_base=True):
                raise InputError(
                    f"{at}.death.shares_base needs a living benefit that is not 'lifetime', and "
                    "no other key of the death benefit. Remove it, for a base of its own."
                )
        elif death and living and death.ignores_roll_up_rate:
            raise InputError(
                f"{at}.death.ignores_roll_up_rate is only for the main benefit. Remove it."
            )

    def doubts(self, at: str) -> Iterator[str]:
        """Keys of a checked product that are unlikely to do what was meant."""
        living, death = self.living or LivingBenefit(kind=""), self.death
        if living.bonus and not living.bonus_years:
            yield f"{at}.living.bonus is paid only to contracts with bonusYears. Add bonus_years."
        if not living.bonus and (living.bonus_years or living.bonus_restart_age is not None):
            yield f"{at}.living has bonus years but no bonus, so they do nothing. Add bonus."
        if any(band[-1] > band[1] for band in living.rates):
            yield f"{at}.living.rates rise once the account is empty. That rate ends each row."
        if (rates := living.annuity_rates) and rates[-1][1] < rates[0][1]:
            yield f"{at}.living.annuity_rates fall with age. Each is an income, and not a price."
        ages = [living.until_age, living.bonus_restart_age, living.renews_until_age]
        ages.append(death.until_age if death else None)
        if any(age and age % 1 for age in [*ages, *(band[0] for band in living.rates)]):
            yield (
                f"{at} has an age that is not a whole number. Ages are last birthday, so from 59.5 "
                "means from 60, and up to 80.5 means up to 80."
            )
        for name, benefit in (("living", living), ("death", death or DeathBenefit())):
            if benefit.cap is not None and benefit.cap <= 1:
                yield f"{at}.{name}.cap allows no growth above the premium. Write 200% as 2."
            grows = benefit.roll_up or benefit.ratchet or getattr(benefit, "bonus", 0)
            by_contract = benefit is (self.living or death) and not benefit.ignores_roll_up_rate
            for key in ("until_age", "cap"):
                if getattr(benefit, key) is not None and not grows:
                    but = " for a contract with no rollUpRate" * by_contract
                    yield (
                        f"{at}.{name}.{key} only limits the base's growth, so it does nothing"
                        f"{but}. Add roll_up or ratchet, or remove it."
                    )
        if death and self.living and death.roll_up_years is not None and not death.roll_up:
            yield f"{at}.death.roll_up_years does nothing, as there is no roll-up. Add roll_up."
        if death and self.living and death.fee_on == "base" and not death.fee:
            yield f"{at}.death.fee_on does nothing, as riderFee is the living benefit's. Add fee."

    @property
    def withdraws(self) -> bool:
        """Whether its holders take withdrawals."""
        return self.living is not None and self.living.kind in ("lifetime", "withdrawal")

    def features(self) -> dict[str, Any]:
        """A checked product as numbers. `Catalogue.of` describes them."""
        death, living = self.death, self.living or LivingBenefit(kind="")
        main = self.living or death or DeathBenefit()
        beside = death if self.living and death and not death.shares_base else None
        restart = living.bonus_restart_age
        features = main.features() | {
            **{f"death_{name}": x for name, x in (beside or Benefit()).features().items()},
            "own_death_base": beside is not None,
            "living": int(_KINDS[living.kind] if self.living else Living.NONE),
            "death_benefit": death is not None,
            "ends_when_empty": bool(death and death.ends_when_empty),
            "withdrawals_a_year": int(living.withdrawals_a_year),
            "bonus": float(living.bonus),
            "bonus_years": int(living.bonus_years),
            "bonus_restart_age": -1.0 if restart is None else float(restart),
            "ratchet_after_withdrawal": living.ratchet_after_withdrawal,
            "deferral_years": int(living.deferral_years),
            "rolls_up": not main.ignores_roll_up_rate,
            "first_age": float(living.rates[0][0]) if living.rates else 0.0,
            "has_empty_rates": any(len(band) > 2 for band in living.rates),
            "annuity_force": log1p(living.annuity_interest or 0),
            "has_annuity_rates": bool(living.annuity_rates),
            "waiting_years": _limit(living.waiting_years),
            "no_lapse_guarantee": living.no_lapse_guarantee,
            "renews_until_age": _limit(living.renews_until_age),
        }
        given = living.given() | (death.given() if death else set())
        classic = given <= _CLASSIC_KEYS and not beside and living.kind != "lifetime"
        return features | {"classic": classic}


def _limit(given: float | None) -> float:
    return inf if given is None else float(given)
