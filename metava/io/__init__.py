"""Reading and writing files."""

from metava.io.inforce import read_portfolio
from metava.io.labels import read_labels
from metava.io.market import read_market
from metava.io.mortality import read_mortality
from metava.io.returns import read_returns
from metava.io.scenarios import read_scenarios

__all__ = [
    "read_labels",
    "read_market",
    "read_mortality",
    "read_portfolio",
    "read_returns",
    "read_scenarios",
]
