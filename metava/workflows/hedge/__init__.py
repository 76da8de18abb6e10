"""`metava hedge`: the portfolio and its hedge, through time on real-world paths."""

from metava.workflows.hedge.job import HedgeResult, hedge

__all__ = ["HedgeResult", "hedge"]
