"""The `metava risk` commands: read a configuration, compute, report and record."""

from metava.workflows.risk.capital import run_capital
from metava.workflows.risk.common import RiskResult
from metava.workflows.risk.portfolio import run_portfolio
from metava.workflows.risk.shapley import run_shapley
from metava.workflows.risk.static_hedge import run_static_hedge

__all__ = ["RiskResult", "run_capital", "run_portfolio", "run_shapley", "run_static_hedge"]
