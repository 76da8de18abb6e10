"""The markets between two days', and what the opening Greeks make of the moves."""

from dataclasses import replace

import numpy as np

from metava._types import Floats
from metava.engine import Simulation
from metava.estimators.stress.shocks import in_market
from metava.greeks import DELTA, POINT, VEGA
from metava.market import Market
from metava.market.curves.curve import BASIS_POINT, HORIZON_YEARS, Curve, exact_forwards, shocked

_VOLATILITIES = ("volatilities", "volatility_tenors", "term_volatilities")


def index_lines(market: Market) -> list[str]:
    """`index1`, `index2`, ..."""
    return [f"index{number}" for number in range(1, len(market.indices) + 1)]


def same_volatilities(old: Simulation, new: Simulation) -> bool:
    """Given scenarios stand for the volatilities."""
    if old.scenarios is not None:
        return old.scenarios is new.scenarios
    return all(getattr(old.market, name) == getattr(new.market, name) for name in _VOLATILITIES)


def mixed(old: Simulation, new: Simulation, rates: bool, volatility: bool) -> Simulation:
    """The old basis with the new curve, the new volatilities, both or neither."""
    curve = (new if rates else old).market.curve
    if volatility:
        quotes = {name: getattr(new.market, name) for name in ("curve", *_VOLATILITIES)}
        old = replace(old, market=replace(old.market, **quotes), scenarios=new.scenarios)
    return in_market(old, replace(old.market, curve=curve))


def predictions(old: Simulation, new: Market, moves: Floats) -> dict[str, Floats]:
    """For each market line, the move that each of `old.target_columns` is to be multiplied by."""
    market, count = old.market, len(moves)
    deltas = zip(index_lines(market), DELTA.by_index(count), moves, strict=True)
    points = np.subtract(new.volatilities, market.volatilities) / POINT
    by_line = {line: {delta: move} for line, delta, move in deltas} | {
        "rates": dict(zip(market.rho_columns, _basis_points(market.curve, new.curve), strict=True)),
        "volatility": dict(zip(VEGA.by_index(count), points, strict=True)),
    }
    return {
        line: np.array([own.get(column, 0.0) for column in old.target_columns])
        for line, own in by_line.items()
    }


def _basis_points(old: Curve, new: Curve) -> Floats:
    """The move of each old quote. For other quotes, those that best give the new curve."""
    if old.tenors == new.tenors and replace(old, date=new.date, rates=new.rates) == new:
        return np.subtract(new.rates, old.rates) / BASIS_POINT
    months = round(12 * max(HORIZON_YEARS, old.tenors[-1]))
    up, down = shocked(old, 1, exact_forwards, months).swapaxes(0, 1)
    change = exact_forwards(new, new.rates, months) - exact_forwards(old, old.rates, months)
    return np.linalg.lstsq((up - down).cumsum(axis=1).T / 2, change.cumsum())[0]
