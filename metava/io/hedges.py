"""The file of a desk's futures and swaps."""

from metava._types import FilePath
from metava.errors import located
from metava.io.config import read_toml
from metava.keys import build
from metava.market import Market
from metava.market.instruments import Hedges


def read_hedges(path: FilePath, market: Market) -> Hedges:
    """The instruments, checked against the market that they are to hedge."""
    document = read_toml(path, if_empty="Add [[futures]] or [[swaps]].")
    with located(path):
        hedges = build(Hedges, document, path)
        hedges.check(market)
    return hedges
