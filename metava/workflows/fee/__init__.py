"""`metava fee`: the rider fee at which each contract is worth nothing."""

from metava.workflows.fee.job import fee

__all__ = ["fee"]
