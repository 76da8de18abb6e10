"""Predicting a portfolio from the values of some of its contracts: ours, or a user's labels."""
