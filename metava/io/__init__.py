"""Reading and writing files."""

from metava.io.inforce.chunks import read_portfolio
from metava.io.inforce.labels import read_labels
from metava.io.market.file import read_market
from metava.io.market.mortality import read_mortality
from metava.io.market.returns import read_returns
from metava.io.market.scenarios import read_scenarios

__all__ = [
    "read_labels",
    "read_market",
    "read_mortality",
    "read_portfolio",
    "read_returns",
    "read_scenarios",
]
