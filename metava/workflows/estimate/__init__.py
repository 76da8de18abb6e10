"""The main job: select, label, fit, predict."""

from metava.workflows.estimate.job import estimate
from metava.workflows.estimate.saved import predict
from metava.workflows.estimate.selection import select

__all__ = ["estimate", "predict", "select"]
