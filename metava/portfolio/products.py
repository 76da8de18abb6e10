"""The built-in products: the 19 of Gan and Valdez (2017a), and one more of the copula study."""

from typing import Any

from metava.portfolio.catalogue import Catalogue, DeathBenefit, LivingBenefit, Product

GUARANTEED_ANNUITY_RATE = 0.05
"""The continuous yearly rate at which an income benefit's base buys its annuity."""


def _living(kind: str, fee: float, death: bool = False, **terms: Any) -> Product:
    shared = DeathBenefit(shares_base=True) if death else None
    return Product(LivingBenefit(kind=kind, fee=fee, **terms), shared)


PRODUCTS = Catalogue(
    {
        "DBRP": Product(death=DeathBenefit(fee=0.0025)),
        "DBRU": Product(death=DeathBenefit(fee=0.0035, roll_up=0.05)),
        "DBSU": Product(death=DeathBenefit(fee=0.0035, ratchet=True)),
        "ABRP": _living("accumulation", 0.0050),
        "ABRU": _living("accumulation", 0.0060, roll_up=0.05),
        "ABSU": _living("accumulation", 0.0060, ratchet=True),
        "IBRP": _living("income", 0.0060),
        "IBRU": _living("income", 0.0070, roll_up=0.05),
        "IBSU": _living("income", 0.0070, ratchet=True),
        "MBRP": _living("maturity", 0.0050),
        "MBRU": _living("maturity", 0.0060, roll_up=0.05),
        "MBSU": _living("maturity", 0.0060, ratchet=True),
        "WBRP": _living("withdrawal", 0.0065),
        "WBRU": _living("withdrawal", 0.0075, roll_up=0.05),
        "WBSU": _living("withdrawal", 0.0075, ratchet=True),
        "DBAB": _living("accumulation", 0.0075, ratchet=True, death=True),
        "DBIB": _living("income", 0.0085, ratchet=True, death=True),
        "DBMB": _living("maturity", 0.0075, ratchet=True, death=True),
        "DBWB": _living("withdrawal", 0.0090, ratchet=True, death=True),
        # The copula study calls this one WBSU, though it is not the WBSU above.
        "WBDF": _living("withdrawal", 0.0060, deferral_years=10),
    }
)

DATASET_PRODUCTS = [
    base + rule for base in ("DB", "AB", "IB", "MB", "WB") for rule in ("RP", "RU", "SU")
]
DATASET_PRODUCTS += ["DBAB", "DBIB", "DBMB", "DBWB"]
STUDY_PRODUCTS = {"DBRP": "DBRP", "DBRU": "DBRU", "WB": "WBRP", "WBSU": "WBDF", "MB": "MBRP"}
"""The names in the copula study's file layout, and the products that they mean."""

FIRST_PRODUCTS = Catalogue({name: PRODUCTS[name] for name in [*DATASET_PRODUCTS, "WBDF"]})
"""The catalogue of a saved model that holds none."""
