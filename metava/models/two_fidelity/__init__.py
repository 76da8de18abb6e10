"""The model for a cheap valuation of every contract and a full one of a few."""
