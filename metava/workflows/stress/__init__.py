"""`metava stress`: the portfolio's value and Greeks on a grid of market shocks."""

from metava.workflows.stress.job import stress

__all__ = ["stress"]
