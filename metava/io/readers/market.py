"""The market file: TOML that replaces parts of the default market."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

from metava._types import FilePath
from metava.errors import InputError, located, warn
from metava.io.config import beside, read_config
from metava.io.notes import note
from metava.io.readers.fund_map import read_fund_map
from metava.io.readers.improvement import read_scale
from metava.io.readers.mortality import read_mortality
from metava.io.readers.quotes import read_quotes
from metava.market import HullWhite, Improvement, Market, SwapCurve
from metava.market.curve import CURVES, Curve
from metava.market.model import Matrix
from metava.market.mortality import shipped_tables
from metava.market.plausibility import check_rate_model, check_sexes, check_volatilities, find_slip


@dataclass(frozen=True)
class _Curve:
    kind: Literal["swap", "zero", "par"] = "swap"
    compounding: Literal["continuous", "annual"] | None = None
    date: datetime.date | None = None
    tenors: tuple[float, ...] | None = None
    rates: tuple[float, ...] | None = None
    file: Path | None = None


@dataclass(frozen=True)
class _Indices:
    names: tuple[str, ...] | None = None
    volatilities: tuple[float | tuple[float, ...], ...] | None = None
    correlations: Matrix | None = None
    equity: tuple[bool, ...] | None = None
    volatility_tenors: tuple[float, ...] | None = None


@dataclass(frozen=True)
class _Rates:
    mean_reversion: float
    volatility: float
    model: Literal["hull-white"] = "hull-white"
    correlations: tuple[float, ...] | None = None


@dataclass(frozen=True)
class _FundMap:
    weights: Matrix | None = None
    file: Path | None = None


@dataclass(frozen=True)
class _Mortality:
    male: str | None = None
    female: str | None = None
    improvement: Path | None = None
    base_year: int | None = None


@dataclass(frozen=True)
class _MarketFile:
    curve: _Curve = field(default_factory=_Curve)
    indices: _Indices = field(default_factory=_Indices)
    fund_map: _FundMap = field(default_factory=_FundMap)
    mortality: _Mortality = field(default_factory=_Mortality)
    rates: _Rates | None = None


def read_market(source: FilePath | Market | None = None) -> Market:
    """Read and check a market file: TOML that gives what differs from the default `Market`.

    The files that it names are relative to it. None gives the default market, and a `Market` gives
    itself.

    Examples:
        >>> import metava
        >>> market = metava.read_market("data/market.toml")
        >>> dict(zip(market.indices, market.volatilities))
        {'Equity': 0.17, 'Bonds': 0.05, 'Cash': 0.005}
    """
    if source is None or isinstance(source, Market):
        return source or Market()
    file = read_config(source, _MarketFile)
    with located(source):
        parts = _indices(file.indices)
        parts["fund_map"] = _fund_map(file.fund_map, parts["indices"])
        parts |= _mortality(file.mortality, source)
        parts["rates"] = file.rates and _rates(file.rates, len(parts["indices"]))
        market = Market(curve=_curve(file.curve), **parts)
    check_volatilities(market, source)
    if market.rates:
        check_rate_model(market.rates, source)
    if file.mortality.male and file.mortality.female:
        check_sexes(market, source)
    if file.curve.rates is not None:
        _check_rates(market.curve, source)
    _check_defaults(file, market, source)
    return market


def _check_rates(curve: Curve, source: FilePath) -> None:
    if slip := find_slip(curve.tenors, curve.rates):
        odd, beside = (f"{curve.rates[place]:g} at {curve.labels[place]}" for place in slip)
        warn(f"{source}: curve.rates has {odd}, next to {beside}. Check it for a slip.")
    elif (top := max(curve.rates)) > 0.1:
        warn(
            f"{source}: curve.rates has {top:g}, which means {100 * top:g}%. For {top:g}%, write "
            f"{top / 100:g}."
        )


def _check_defaults(file: _MarketFile, market: Market, source: FilePath) -> None:
    """Say what keeps its default, and warn where that sits ill with what the file sets."""
    kept = {
        "swap rates": not (file.curve.rates or file.curve.file),
        "volatilities": not file.indices.volatilities,
        "correlations": not file.indices.correlations and len(market.indices) > 1,
        "the short rate's correlations (0)": file.rates and file.rates.correlations is None,
        "fund map": not _given(file.fund_map),
        "male mortality": not file.mortality.male,
        "female mortality": not file.mortality.female,
    }
    if defaults := [name for name, is_kept in kept.items() if is_kept]:
        note(source, f"These keep their defaults: {', '.join(defaults)}.")
    if kept["swap rates"] and abs((market.curve.date - SwapCurve.date).days) > 366:
        warn(
            f"{source}: [curve] has the date {market.curve.date} but no rates, so it keeps those "
            f"of {SwapCurve.date}. Give that day's rates."
        )
    ordered = [name for name in ("volatilities", "correlations", "fund map") if kept[name]]
    pairs = zip(market.indices, Market.indices, strict=False)
    if ordered and any(name != usual and name in Market.indices for name, usual in pairs):
        warn(
            f"{source}: indices.names has the default indices in another order, but these keep "
            f"the default order: {', '.join(ordered)}. Give them too."
        )


def _given(table: object) -> dict[str, Any]:
    return {name: value for name, value in vars(table).items() if value is not None}


def _mortality(table: _Mortality, source: FilePath) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    for gender, name in {"male": table.male, "female": table.female}.items():
        if name == "":
            raise InputError(f"mortality.{gender} is empty. Name a table, or leave it out.")
        if name is None:
            parts[gender] = getattr(Market(), gender)
        else:
            found = name if name in shipped_tables() else beside(source, name)
            parts[gender] = read_mortality(found, gender=gender)
    if table.improvement is None:
        if table.base_year is not None:
            raise InputError("[mortality] has a base_year but no improvement. Name its file.")
        return parts
    if table.base_year is None:
        raise InputError(
            "[mortality] has improvement but no base_year. Give the year whose death rates the "
            "tables hold, such as base_year = 2012."
        )
    scales = {sex: read_scale(table.improvement, sex, lives) for sex, lives in parts.items()}
    return parts | {"improvement": Improvement(table.base_year, **scales)}


def _curve(table: _Curve) -> Curve:
    build: Callable[..., Curve] = CURVES[table.kind]
    if table.compounding:
        if table.kind != "zero":
            raise InputError(
                f"curve.compounding is for zero rates, and these are {table.kind} rates. "
                'Add kind = "zero", or remove it.'
            )
        build = partial(build, compounding=table.compounding)
    if table.file is None:
        if table.kind != "swap" and None in (table.tenors, table.rates):
            raise InputError(
                f"a {table.kind} curve has no default quotes. Give [curve] tenors and rates, or a "
                "file. One tenor is a flat curve."
            )
        if table.tenors is not None and table.rates is None:
            raise InputError("[curve] has tenors but no rates. Give a rate for each tenor.")
        tenors = SwapCurve.tenors if table.tenors is None else table.tenors
        rates = SwapCurve.rates if table.rates is None else table.rates
        return build(table.date or SwapCurve.date, tenors, rates)
    if (table.tenors, table.rates) != (None, None):
        raise InputError("[curve] takes a file, or tenors and rates, but not both.")
    quoted = read_quotes(table.file, table.date, table.kind)
    return build(quoted.date, quoted.tenors, quoted.rates)


def _indices(table: _Indices) -> dict[str, Any]:
    parts = _given(table)
    count = len(table.names or table.volatilities or table.correlations or Market.indices)
    if table.volatility_tenors is not None and table.volatilities is None:
        raise InputError(
            "[indices] has volatility_tenors but no volatilities. Give a row for each index."
        )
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


def _rates(table: _Rates, indices: int) -> HullWhite:
    correlations = (0.0,) * indices if table.correlations is None else table.correlations
    return HullWhite(table.mean_reversion, table.volatility, correlations)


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
