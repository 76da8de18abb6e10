"""`metava reprice`: a fitted proxy, and its totals after the market has moved.

It must answer within a second of starting, so nothing here may import the engine or SciPy.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from metava._types import FilePath, Floats
from metava.errors import InputError, located
from metava.estimators.proxy.model import MarketModel
from metava.estimators.proxy.region import Region
from metava.estimators.proxy.surface import Surface
from metava.estimators.trades import propose_trades
from metava.io import read_market
from metava.io.hedges import read_hedges
from metava.io.storage.model_file import read_model, write_model
from metava.market import Market
from metava.market.moves import Returns, read_moves

_FIELDS = pd.Index(["value", "se", "low", "high"])


@dataclass(frozen=True, eq=False)
class Proxy:
    """A portfolio's value and Greeks over a range of markets, as `metava.proxy` fitted them.

    It holds totals, and no contract's data.

    Attributes:
        groups: The column and the value of each group `by`.
        summary: The range, the basis and the settings of the fit.

    Examples:
        >>> import metava
        >>> metava.proxy("data/inforce.csv", paths=256, output="today.proxy").summary["rates"]
        100.0
        >>> today = metava.Proxy.load("today.proxy")
        >>> now = today.reprice(moves=[-0.03, -0.04, -0.02, 0, 0], market=today.market.shifted(-10))
        >>> (now.loc[["fmv", "delta1"], "value"] / 1e6).round().to_dict()
        {'fmv': 15.0, 'delta1': -5.0}
    """

    model: MarketModel = field(repr=False)
    columns: list[str] = field(repr=False)
    products: list[str]
    groups: list[tuple[str, str]]
    summary: dict[str, Any] = field(repr=False)

    @property
    def market(self) -> Market:
        """The one that it was fitted in."""
        return self.model.region.market

    def reprice(
        self,
        moves: Returns = None,
        market: Market | FilePath | None = None,
        *,
        hedges: FilePath | None = None,
        by_product: bool = False,
        by: str | None = None,
    ) -> pd.DataFrame:
        """The totals now, as `metava.totals` gives them. No time passes.

        `se`, `low` and `high` are the distance to the exact value, the fit's error included. A
        market outside the fitted range, or on another basis, is refused.

        Args:
            moves: Each index's return since the fit, as a fraction, in the market's order.
            market: With the present curve and volatilities; by default they have not moved.
            hedges: A TOML file of futures and swaps, with prices before the `moves`.
                `attrs["summary"]` then has the portfolio's `trades`, and the Greeks `left`.
            by_product: Give the rows for each product.
            by: Give them for each value of this column, which the fit must have been given.
        """
        returns, now = read_moves(moves, self.market.indices), self._now(market)
        self.model.region.check_returns(returns)
        with located("The market" if isinstance(market, Market) else market):
            quotes = self.model.region.quote_moves(now)
            move = returns, quotes, self.model.region.volatility_moves(now)
        table = self._table(move, by_product, by)
        table.attrs["summary"] = summary = {"moves": returns.tolist()}
        if hedges is not None:
            instruments = read_hedges(hedges, now).moved(now, returns)
            summary |= propose_trades(instruments, now, self._table(move)["value"].to_dict())
        return table

    def save(self, path: FilePath) -> None:
        """Write it as versioned data, with no pickle."""
        model = _parts(self.model) | {"surface": _parts(self.model.surface)}
        model["region"] = _parts(self.model.region) | {"market": self.market.to_dict()}
        write_model(_parts(self) | {"model": model}, path, "proxy")

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Open a file that `metava proxy` or `save` wrote."""
        saved = read_model(path, "proxy")
        try:
            model, region = saved["model"], saved["model"]["region"]
            model["region"] = Region(**region | {"market": Market.from_dict(region["market"])})
            model["surface"] = Surface(**model["surface"])
            groups = [(name, value) for name, value in saved["groups"]]
            names = saved["columns"], saved["products"], groups
            return cls(MarketModel(**model), *names, saved["summary"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: the proxy is damaged ({error}). Fit it again.") from None

    def _now(self, source: Market | FilePath | None) -> Market:
        if source is None:
            return self.market
        market = source if isinstance(source, Market) else read_market(source)
        if "scenarios" in self.summary["basis"]["rate_model"] and "volatilities" in market.assumed:
            # Scenarios need none stated, and the fit measured them.
            same = market.indices == self.market.indices
            market = replace(market, volatilities=self.market.volatilities) if same else market
        # What a file leaves out is built in, and would pass for a move back to 2014.
        lost = [x for x in sorted(market.assumed) if getattr(market, x) != getattr(self.market, x)]
        if market.curve.rates == self.market.curve.rates:
            lost = [x for x in lost if x != "curve"]
        if lost and not isinstance(source, Market):
            raise InputError(
                f"{source}: this leaves out what the proxy's market states: {', '.join(lost)}. "
                "Give the whole market file, with the present quotes, and not only what has moved."
            )
        return market

    def _table(
        self, move: tuple[Floats, Floats, Floats], by_product: bool = False, by: str | None = None
    ) -> pd.DataFrame:
        first, names, heading = 0, [""], ""
        if by is not None:
            places = [place for place, (name, _) in enumerate(self.groups) if name == by]
            if by_product or not places:
                raise InputError(f"For totals by {by} alone, fit the proxy with by={by!r}.")
            first, heading = 1 + len(self.products) + places[0], "group"
            names = [self.groups[place][1] for place in places]
        elif by_product:
            first, names, heading = 1, self.products, "product"
        value, se = map(np.ravel, self.model.at(*move, slice(first, first + len(names))))
        index = pd.Index(self.columns, name="column")
        if heading:
            index = pd.MultiIndex.from_product([names, index], names=[heading, "column"])
        reach = self.model.interval * se
        return pd.DataFrame(np.c_[value, se, value - reach, value + reach], index, _FIELDS)


def _parts(instance: Any) -> dict[str, Any]:
    return {each.name: getattr(instance, each.name) for each in fields(instance)}
