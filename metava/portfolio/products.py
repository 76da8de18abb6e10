"""The built-in products: those of Gan and Valdez (2017a, 2017b), and seven modern ones."""

import tomllib
from pathlib import Path

from metava.portfolio.catalogue import Catalogue, DeathBenefit, Product

PRODUCTS = Catalogue.from_dict(
    tomllib.loads(Path(__file__).with_name("products.toml").read_text("utf-8"))
)

UNDEFINED = Product(None, DeathBenefit())
"""Stands for a product whose terms are not known, where nothing will be valued."""

DATASET_PRODUCTS = [
    base + rule for base in ("DB", "AB", "IB", "MB", "WB") for rule in ("RP", "RU", "SU")
]
DATASET_PRODUCTS += ["DBAB", "DBIB", "DBMB", "DBWB"]
STUDY_PRODUCTS = {"DBRP": "DBRP", "DBRU": "DBRU", "WB": "WBRP", "WBSU": "WBDF", "MB": "MBRP"}
"""The names in the copula study's file layout, and the products that they mean."""

FIRST_PRODUCTS = Catalogue({name: PRODUCTS[name] for name in [*DATASET_PRODUCTS, "WBDF"]})
"""The papers' 20, which are the catalogue of a saved model that holds none."""
