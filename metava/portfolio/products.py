"""The products, as rows of data that the one projection reads."""

from enum import IntEnum
from typing import NamedTuple

GUARANTEED_ANNUITY_RATE = 0.05
"""The continuous yearly rate at which an income benefit's base buys its annuity."""


class Living(IntEnum):
    """The guaranteed living benefit."""

    NONE = 0
    MATURITY = 1
    INCOME = 2
    ACCUMULATION = 3
    WITHDRAWAL = 4


class Base(IntEnum):
    """What the benefit base does on an anniversary."""

    LEVEL = 0
    ROLL_UP = 1
    RATCHET = 2


class Product(NamedTuple):
    """One product's guarantees.

    Attributes:
        rider_fee: The yearly fee of synthetic contracts. A contract's own `riderFee` is used
            to value it.
        deferral_years: Anniversaries on which a withdrawal benefit pays nothing, and instead
            raises its balance and base to the account.
    """

    death_benefit: bool
    living: Living
    base: Base
    rider_fee: float
    deferral_years: int = 0


PRODUCTS = {
    "DBRP": Product(True, Living.NONE, Base.LEVEL, 0.0025),
    "DBRU": Product(True, Living.NONE, Base.ROLL_UP, 0.0035),
    "DBSU": Product(True, Living.NONE, Base.RATCHET, 0.0035),
    "ABRP": Product(False, Living.ACCUMULATION, Base.LEVEL, 0.0050),
    "ABRU": Product(False, Living.ACCUMULATION, Base.ROLL_UP, 0.0060),
    "ABSU": Product(False, Living.ACCUMULATION, Base.RATCHET, 0.0060),
    "IBRP": Product(False, Living.INCOME, Base.LEVEL, 0.0060),
    "IBRU": Product(False, Living.INCOME, Base.ROLL_UP, 0.0070),
    "IBSU": Product(False, Living.INCOME, Base.RATCHET, 0.0070),
    "MBRP": Product(False, Living.MATURITY, Base.LEVEL, 0.0050),
    "MBRU": Product(False, Living.MATURITY, Base.ROLL_UP, 0.0060),
    "MBSU": Product(False, Living.MATURITY, Base.RATCHET, 0.0060),
    "WBRP": Product(False, Living.WITHDRAWAL, Base.LEVEL, 0.0065),
    "WBRU": Product(False, Living.WITHDRAWAL, Base.ROLL_UP, 0.0075),
    "WBSU": Product(False, Living.WITHDRAWAL, Base.RATCHET, 0.0075),
    "DBAB": Product(True, Living.ACCUMULATION, Base.RATCHET, 0.0075),
    "DBIB": Product(True, Living.INCOME, Base.RATCHET, 0.0085),
    "DBMB": Product(True, Living.MATURITY, Base.RATCHET, 0.0075),
    "DBWB": Product(True, Living.WITHDRAWAL, Base.RATCHET, 0.0090),
    # The copula study calls this one WBSU, though it is not the WBSU above.
    "WBDF": Product(False, Living.WITHDRAWAL, Base.LEVEL, 0.0060, deferral_years=10),
}

STUDY_PRODUCTS = {"DBRP": "DBRP", "DBRU": "DBRU", "WB": "WBRP", "WBSU": "WBDF", "MB": "MBRP"}
"""The names in the copula study's file layout, and the products that they mean."""
