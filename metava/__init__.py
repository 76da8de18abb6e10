"""Values and Greeks of large variable annuity portfolios, by Monte Carlo and by metamodel."""

__version__ = "0.1.0"
