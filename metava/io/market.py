"""The market file: TOML that replaces parts of the default market."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from metava._types import FilePath
from metava.errors import InputError, located
from metava.io.config import beside, read_config
from metava.io.fund_map import read_fund_map
from metava.io.mortality import read_mortality, shipped_tables
from metava.io.quotes import read_quotes
from metava.market import Market, SwapCurve
from metava.market.model import Matrix


@dataclass(frozen=True)
class _Curve:
    date: datetime.date | None = None
    tenors: tuple[float, ...] | None = None
    rates: tuple[float, ...] | None = None
    file: Path | None = None


@dataclass(frozen=True)
class _Indices:
    names: tuple[str, ...] | None = None
    volatilities: tuple[float, ...] | None = None
    correlations: Matrix | None = None


@dataclass(frozen=True)
class _FundMap:
    weights: Matrix | None = None
    file: Path | None = None


@dataclass(frozen=True)
class _Mortality:
    male: str | None = None
    female: str | None = None


@dataclass(frozen=True)
class _MarketFile:
    curve: _Curve = field(default_factory=_Curve)
    indices: _Indices = field(default_factory=_Indices)
    fund_map: _FundMap = field(default_factory=_FundMap)
    mortality: _Mortality = field(default_factory=_Mortality)


def read_market(source: FilePath | Market | None = None) -> Market:
    """The market of a TOML file. None gives the default market, and a `Market` gives itself."""
    if source is None or isinstance(source, Market):
        return source or Market()
    file = read_config(source, _MarketFile)
    with located(source):
        parts = _indices(file.indices)
        parts["fund_map"] = _fund_map(file.fund_map, parts["indices"])
        for gender, name in _given(file.mortality).items():
            if not name:
                raise InputError(f"mortality.{gender} is empty. Name a table, or leave it out.")
            table = name if name in shipped_tables() else beside(source, name)
            parts[gender] = read_mortality(table, gender=gender)
        return Market(curve=_curve(file.curve), **parts)


def _given(table: object) -> dict[str, Any]:
    return {name: value for name, value in vars(table).items() if value is not None}


def _curve(table: _Curve) -> SwapCurve:
    if table.file is None:
        if table.tenors is not None and table.rates is None:
            raise InputError("[curve] has tenors but no rates. Give a rate for each tenor.")
        return SwapCurve(**_given(table))
    if (table.tenors, table.rates) != (None, None):
        raise InputError("[curve] takes a file, or tenors and rates, but not both.")
    return read_quotes(table.file, table.date)


def _indices(table: _Indices) -> dict[str, Any]:
    parts = _given(table)
    count = len(next(iter(parts.values()), Market.indices))
    if count != len(Market.indices):  # Then none of the defaults fits.
        parts.setdefault("names", [f"Index {number}" for number in range(1, count + 1)])
        if count == 1:
            parts.setdefault("correlations", [[1.0]])
        for name in ("volatilities", "correlations"):
            if name not in parts:
                raise InputError(f"[indices] has {count} indices, so it needs their {name} too.")
    parts["indices"] = names = parts.pop("names", Market.indices)
    if len(set(names)) < len(names):
        raise InputError("indices.names has a name twice. Give each index its own.")
    return parts


def _fund_map(table: _FundMap, indices: tuple[str, ...]) -> Matrix:
    if table.file is not None:
        if table.weights is not None:
            raise InputError("[fund_map] takes a file or weights, but not both.")
        return read_fund_map(table.file, indices)
    if table.weights is None and len(indices) != len(Market.indices):
        raise InputError(
            f"the default fund map is for {len(Market.indices)} indices, not {len(indices)}. "
            "Add a [fund_map] table, with weights or a file."
        )
    return Market.fund_map if table.weights is None else table.weights
