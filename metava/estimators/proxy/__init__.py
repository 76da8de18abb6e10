"""A metamodel of the portfolio's totals over the market, fitted overnight and answered at once."""
