"""The main job: select, label, fit, predict."""

from metava.workflows.estimate.fitting import choose, fit_and_predict
from metava.workflows.estimate.job import estimate, select
from metava.workflows.estimate.saved import predict

__all__ = ["choose", "estimate", "fit_and_predict", "predict", "select"]
