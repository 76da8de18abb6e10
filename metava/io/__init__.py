"""Reading and writing files."""

from metava.io.readers.inforce import read_portfolio
from metava.io.readers.labels import read_labels
from metava.io.readers.market import read_market
from metava.io.readers.mortality import read_mortality
from metava.io.readers.returns import read_returns
from metava.io.readers.scenarios import read_scenarios

__all__ = [
    "read_labels",
    "read_market",
    "read_mortality",
    "read_portfolio",
    "read_returns",
    "read_scenarios",
]
