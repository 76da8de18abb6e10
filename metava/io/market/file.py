"""The market file: TOML that states the curve, the indices, the fund map and mortality."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from metava._types import FilePath
from metava.errors import InputError, located
from metava.io.config import read_config
from metava.io.market.fund_map import read_fund_map
from metava.io.market.improvement import read_scale
from metava.io.market.mortality import read_mortality
from metava.io.market.quotes import read_quotes
from metava.io.notes import note
from metava.keys import Day, File, beside
from metava.market import Heston, HullWhite, Improvement, Market, SwapCurve, built_in
from metava.market.curves.curve import CURVES, Curve
from metava.market.model import Matrix
from metava.market.mortality import shipped_name, shipped_scales, shipped_tables
from metava.market.plausibility import check_market, check_sexes


@dataclass(frozen=True)
class _Curve:
    kind: Literal["swap", "zero", "par"] | None = None
    compounding: Literal["continuous", "annual"] | None = None
    date: Day | None = None
    tenors: tuple[float, ...] | None = None
    rates: tuple[float, ...] | None = None
    file: File | None = None


@dataclass(frozen=True)
class _Indices:
    names: tuple[str, ...] | None = None
    volatilities: tuple[float | tuple[float, ...], ...] | None = None
    correlations: Matrix | None = None
    equity: tuple[bool, ...] | None = None
    durations: tuple[float, ...] | None = None
    volatility_tenors: tuple[float, ...] | None = None


@dataclass(frozen=True)
class _Rates:
    volatility: float
    mean_reversion: float | None = None
    model: Literal["hull-white"] = "hull-white"
    correlations: tuple[float, ...] | None = None


@dataclass(frozen=True)
class _Skew:
    model: Literal["heston"] = "heston"
    mean_reversion: float | None = None
    volatility: float | None = None
    correlation: float | None = None
    surface: File | None = None


@dataclass(frozen=True)
class _FundMap:
    weights: Matrix | None = None
    file: File | None = None


@dataclass(frozen=True)
class _Scales:
    male: str
    female: str


@dataclass(frozen=True)
class _Mortality:
    male: str | None = None
    female: str | None = None
    improvement: str | _Scales | None = None
    base_year: int | None = None
    multiplier: float = 1.0


@dataclass(frozen=True)
class _MarketFile:
    curve: _Curve = field(default_factory=_Curve)
    indices: _Indices = field(default_factory=_Indices)
    fund_map: _FundMap = field(default_factory=_FundMap)
    mortality: _Mortality = field(default_factory=_Mortality)
    rates: _Rates | None = None
    skew: _Skew | None = None


def read_market(source: FilePath | Market | None = None) -> Market:
    """Read and check a market file: TOML that gives the parts of a `Market`.

    The files that it names are relative to it. None gives the built-in market, and a `Market` gives
    itself, after the same checks.

    Examples:
        >>> import metava
        >>> market = metava.read_market("data/market.toml")
        >>> dict(zip(market.indices, market.volatilities))
        {'Equity': 0.17, 'Bonds': 0.05, 'Cash': 0.005}
    """
    if source is None:
        return Market()
    if isinstance(source, Market):
        check_market(source, "The market")
        return source
    file = read_config(source, _MarketFile)
    with located(source):
        parts = _indices(file.indices)
        parts |= _fund_map(file.fund_map, parts["indices"]) | _mortality(file.mortality, source)
        if file.rates:
            parts["rates"] = _rates(file.rates, len(parts["indices"]))
        market = Market(curve=_curve(file.curve), **parts)
        if file.indices.names is None and not market.own_indices:
            _check_unnamed(market)
        if file.skew:
            market = replace(market, skew=_skew(file.skew, market))
    market = market.read_from(_other_files(file, source))
    check_market(market, source)
    if file.mortality.male and file.mortality.female:
        check_sexes(market, source)
    if file.rates and file.rates.correlations is None:
        note(source, "The short rate's correlations with the indices are 0.")
    here = {"curve", "volatilities", "fund_map", "rates", *["skew"] * bool(market.skew)}
    here -= market.sources.keys() | market.assumed
    return market.read_from(dict.fromkeys(here, source))


def _other_files(file: _MarketFile, source: FilePath) -> dict[str, object]:
    """Of the parts that have readers of their own. A shipped table counts as the market file's."""

    def named(*names: str) -> str:
        shipped = shipped_tables() | shipped_scales()
        found = (source if name in shipped else beside(source, name) for name in names)
        return " and ".join(dict.fromkeys(map(str, found)))

    table = file.mortality
    files = {
        "curve": file.curve.file,
        "fund_map": file.fund_map.file,
        "skew": file.skew and file.skew.surface,
        "male": table.male and named(table.male),
        "female": table.female and named(table.female),
        "improvement": table.improvement and named(*_scales(table.improvement).values()),
    }
    return {name: path for name, path in files.items() if path}


def _scales(improvement: str | _Scales) -> dict[str, str]:
    both = _Scales(improvement, improvement) if isinstance(improvement, str) else improvement
    return vars(both)


def _mortality(table: _Mortality, source: FilePath) -> dict[str, Any]:
    parts: dict[str, Any] = {"mortality_multiplier": table.multiplier}
    scales = {} if table.improvement is None else _scales(table.improvement)
    for key, name in [*vars(table).items(), *((f"improvement.{s}", n) for s, n in scales.items())]:
        if name == "":
            raise InputError(f"mortality.{key} is empty. Name a table, or leave it out.")
    for sex, name in {"male": table.male, "female": table.female}.items():
        if name is not None:
            found = name if name in shipped_tables() else beside(source, name)
            parts[sex] = read_mortality(found, gender=sex)
    if not scales:
        if table.base_year is not None:
            raise InputError("[mortality] has a base_year but no improvement. Name its file.")
        return parts
    lives, year = {sex: parts.get(sex, getattr(Market, sex)) for sex in scales}, table.base_year
    if year is None and all("iam2012" in (shipped_name(one) or "") for one in lives.values()):
        year = 2012
    if year is None:
        raise InputError(
            "[mortality] has improvement but no base_year. Give the year whose death rates the "
            "tables hold, such as base_year = 2012."
        )
    shared, read = isinstance(table.improvement, str), {}
    for sex, name in scales.items():
        found = name if name in shipped_scales() else beside(source, name)
        read[sex] = read_scale(found, sex, lives[sex], shared=shared)
    return parts | {"improvement": Improvement(year, **read)}


def _curve(table: _Curve) -> Curve:
    kind = table.kind or "swap"
    build: Callable[..., Curve] = CURVES[kind]
    if table.compounding:
        if kind != "zero":
            raise InputError(
                f"curve.compounding is for zero rates, and these are {kind} rates. "
                'Add kind = "zero", or remove it.'
            )
        build = partial(build, compounding=table.compounding)
    if table.file is None:
        if kind != "swap" and None in (table.tenors, table.rates):
            raise InputError(
                f"a {kind} curve has no default quotes. Give [curve] tenors and rates, or a "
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
    return build(quoted.date, quoted.tenors, quoted.rates) if table.compounding else quoted


def _indices(table: _Indices) -> dict[str, Any]:
    parts = {name: value for name, value in vars(table).items() if value is not None}
    count = len(table.names or table.volatilities or table.correlations or Market.indices)
    if table.volatility_tenors is not None and table.volatilities is None:
        raise InputError(
            "[indices] has volatility_tenors but no volatilities. Give a row for each index."
        )
    if count != len(Market.indices):
        parts.setdefault("names", [f"Index {number}" for number in range(1, count + 1)])
    parts["indices"] = names = parts.pop("names", Market.indices)
    if not names:
        raise InputError("indices.names is empty. Name each index, or leave the key out.")
    if len(set(names)) < len(names):
        raise InputError("indices.names has a name twice. Give each index its own.")
    return parts


def _check_unnamed(market: Market) -> None:
    """Five indices without names would inherit the built-in ones' funds and correlations."""
    volatilities, equity = np.array(market.volatilities), np.array(built_in.EQUITY)
    unlike = volatilities[equity].min() < 0.08 and volatilities[~equity].max() > 0.12
    if unlike or (market.is_equity != equity).any():
        raise InputError(
            "[indices] has no names, but does not fit the built-in five: "
            f"{', '.join(market.indices)}. Name yours in indices.names."
        )


def _rates(table: _Rates, indices: int) -> HullWhite:
    if table.mean_reversion is None and table.volatility:
        raise InputError("the key 'rates.mean_reversion' is missing. Add it.")
    correlations = (0.0,) * indices if table.correlations is None else table.correlations
    return HullWhite(table.mean_reversion or 0.0, table.volatility, correlations)


def _skew(table: _Skew, market: Market) -> Heston | None:
    given = {key: getattr(table, key) for key in ("mean_reversion", "volatility", "correlation")}
    missing = [key for key, value in given.items() if value is None]
    if table.surface:
        from metava.io.market.surface import read_skew  # It needs SciPy, which is slow to load.

        if len(missing) < len(given):
            raise InputError("[skew] takes a surface or its three parameters, but not both.")
        return read_skew(table.surface, market)
    if missing and table.volatility != 0:
        raise InputError(f"the key 'skew.{missing[0]}' is missing. Add it, or give a surface.")
    return Heston(**given) if table.volatility else None


def _fund_map(table: _FundMap, indices: tuple[str, ...]) -> dict[str, Matrix]:
    if table.file is None:
        return {} if table.weights is None else {"fund_map": table.weights}
    if table.weights is not None:
        raise InputError("[fund_map] takes a file or weights, but not both.")
    return {"fund_map": read_fund_map(table.file, indices)}
