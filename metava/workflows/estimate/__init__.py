"""The main job: select, label, fit, predict."""

from metava.workflows.estimate.job import estimate, select
from metava.workflows.estimate.saved import predict

__all__ = ["estimate", "predict", "select"]
