"""Synthetic portfolios, and bringing a portfolio forward to a valuation date."""

import datetime
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from metava import io
from metava._types import FilePath, Floats
from metava.engine import Simulation
from metava.engine.runs import aging
from metava.errors import InputError, look_up, warn, whole_number
from metava.io.inforce.basis import with_basis
from metava.io.inforce.chunks import Portfolio, Reading, carry, read_chunks
from metava.io.inforce.column_map import marked
from metava.io.inforce.products import Assumptions, Products, read_catalogue
from metava.io.inforce.rules import Rules
from metava.io.market.pairing import announce_pairing
from metava.io.notes import note
from metava.market import Market, built_in
from metava.market.paths.published import PublishedStream
from metava.market.paths.scenarios import BlackScholes
from metava.market.paths.step_length import check_step_length
from metava.market.plausibility import check_returns
from metava.portfolio import layouts, seasoned, synthetic
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.controls import whole_of
from metava.portfolio.dates import add_months, month_number, open_month
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import DATES
from metava.workflows.settings import KeepKeywords, accepts_keywords, catalogue_of, pick
from metava.workflows.totals import Results, as_table
from metava.workflows.unstated import require_for_aging

DEFAULT_CONTRACTS = {"gan-valdez": 190_000, "copula-study": 10_000, "modern": 190_000}
MAX_CONTRACTS = 20_000_000
VALUATION_DATE = datetime.date(2014, 6, 1)
STUDY_DATE = datetime.date(2014, 1, 1)


def generate(
    preset: str = "gan-valdez",
    *,
    contracts: int | None = None,
    seed: int = 1,
    mix: Mapping[str, float] | None = None,
    market: Market | FilePath | None = None,
    history: FilePath | None = None,
    history_seed: int | None = None,
    products: Products = None,
    behaviour: Assumptions = None,
    rules: Rules = None,
    basis: FilePath | None = None,
) -> pd.DataFrame:
    """A synthetic portfolio, aged to its valuation date: a DataFrame laid out as an in-force file.

    Args:
        preset: `gan-valdez` has the 19 products of Gan and Valdez (2017a), valued on 1 June 2014.
            `copula-study` is the portfolio of Gan and Valdez (2017b). `modern` is mostly
            lifetime withdrawal benefits (GLWB), valued on the first of the curve's month. In a
            market outside 2014, the first and last are valued on its curve's date.
        contracts: By default 190,000, or 10,000 for the study.
        seed: Seeds the contracts.
        mix: Products and their shares. By default, the preset's.
        market: As in `metava.value`. The study has its own.
        history: As in `metava.age`; for `gan-valdez` only.
        history_seed: As in `metava.age`; for `gan-valdez` only.
        products: A products file. `modern` is then made of those, unless there is a `mix`.
        behaviour: As in `metava.value`. `modern` leaves most start ages to the behaviour,
            unless this one has none.
        rules: As in `metava.value`. They are only checked: no contract's past follows them.
        basis: A file such as `metava.toml`, for the market, products and behaviour.

    Examples:
        Three return-of-premium GMDBs to each GMWB with a step-up:

        >>> import metava
        >>> book = metava.generate(contracts=100, mix={"DBRP": 3, "WBSU": 1})
        >>> book["productType"].astype(str).value_counts().to_dict()
        {'DBRP': 75, 'WBSU': 25}
    """
    default = look_up("preset", preset, DEFAULT_CONTRACTS)
    columns = with_basis({"basis": basis}, "columns").get("columns")
    count = whole_number("contracts", default if contracts is None else contracts, 1, MAX_CONTRACTS)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    given: dict[str, Any] = {"market": market, "products": products, "behaviour": behaviour}
    if preset != "copula-study":
        given = with_basis(given | {"basis": basis}, *(given if preset == "modern" else ["market"]))
    catalogue = read_catalogue(given["products"], given["behaviour"], rules)
    if preset == "modern":
        if history is not None or history_seed is not None:
            raise InputError(
                "Each contract of the modern preset has a history of its own, drawn from --seed. "
                "Leave out --history and --history-seed."
            )
        own = dict.fromkeys([name for name in catalogue if name not in PRODUCTS], 1)
        mix, market = mix or own or seasoned.MIX, io.read_market(given["market"])
        require_for_aging(market, simulated=True)
        today, any_behaviour = _default_date(market), given["behaviour"] is None
        drawn = seasoned.draw_book(count, seed, mix, catalogue, market, today, any_behaviour)
        return _finished(layouts.dataset_layout(drawn), catalogue, columns)
    if products is not None:
        warn(f"Not used, as the {preset} preset has its own products: --products.")
    if preset == "copula-study":
        if any(option is not None for option in (market, history, history_seed)):
            raise InputError(
                "The copula-study preset has its own market and history: give neither."
            )
        return _age_study(synthetic.issue_copula_study(count, seed, mix))
    market = io.read_market(given["market"])
    require_for_aging(market, simulated=history is None)
    today = VALUATION_DATE if market.curve.date.year == built_in.YEAR else market.curve.date
    issued = synthetic.issue_gan_valdez(count, seed, mix, len(market.fund_map))
    # The same ages and durations, at another date.
    months = np.diff(month_number(np.array([VALUATION_DATE, today], "datetime64[D]")))
    issued[DATES] = add_months(issued[DATES].to_numpy(), months).astype("datetime64[s]")
    simulation = Simulation.of(market, greeks="none")
    return _finished(_age(issued, today, simulation, history, history_seed), catalogue, columns)


def _finished(made: pd.DataFrame, catalogue: Catalogue, columns: FilePath | None) -> pd.DataFrame:
    """Contracts that their own rules could not value are refused here, and not later."""
    for rule in (rule for rule in catalogue.rules if made["productType"].isin(rule.products).any()):
        needed = [start for _, start in rule.state if isinstance(start, str)]
        needed += [name for name in rule.graph.reads("terms") if name == "premium"]
        for name in (name for name in needed if name not in made):
            raise InputError(
                f"The rule {rule.name} needs the column {name}, which this preset cannot invent. "
                "Generate without --rules, and add it."
            )
    return marked(made, columns)


def _default_date(market: Market) -> datetime.date:
    """Outside the papers' year, contracts must be valued within days of the curve's date."""
    date = market.curve.date
    return date.replace(day=1) if date.year == built_in.YEAR else date


@as_table
@accepts_keywords
def age(
    portfolio: Portfolio,
    to: datetime.date | str | None = None,
    *,
    market: Market | FilePath | None = None,
    history: FilePath | None = None,
    history_seed: int | None = None,
    **keywords: Unpack[KeepKeywords],
) -> Results:
    """Roll each contract forward from its `currentDate`, along one history of index returns.

    Fees, withdrawals, roll-ups and ratchets apply as in a valuation, but nobody dies or lapses. A
    contract at inception whose `gbAmt` is 0 gets its premium as its base. Returns a DataFrame laid
    out as an in-force file.

    Args:
        to: The valuation date, such as `"2014-06-01"`. By default the curve's date or, in 2014,
            the first of its month.
        market: As in `metava.value`. It maps the funds to the indices.
        history: A file of monthly returns, with a column for each index. Without it the history
            is simulated, with a warning.
        history_seed: Seeds a simulated history; 1 by default.
        **keywords: Those of `metava.read_portfolio`. Of `behaviour`, only withdrawals count.

    Examples:
        A premium of 332,645, paid in October 2004, has had nine roll-ups of 5%:

        >>> import metava
        >>> aged = metava.age("data/inception.csv", "2014-06-01", history="data/history.csv")
        >>> round(aged.loc[0, "gbAmt"]), round(332_645.4 * 1.05**9)
        (516042, 516042)
    """
    market = io.read_market(market)
    try:
        date = datetime.date.fromisoformat(str(to or _default_date(market))[:10])
    except ValueError:
        raise InputError(f"{to!r} is not a date. Write it like 2014-06-01.") from None
    catalogue = catalogue_of(keywords)
    simulation = Simulation.of(market, greeks="none", catalogue=catalogue)
    chunks = read_chunks(portfolio, pick(Reading, keywords), catalogue=catalogue, rows=None)
    require_for_aging(market, history is None, chunks)
    table = chunks.whole()
    opened = aging.set_opening_guarantees(table, catalogue)
    aged = _age(opened, date, simulation, history, history_seed)
    aged = carry(marked(aged, keywords.get("columns")), chunks.kept)
    days = pd.concat([table["currentDate"], pd.Series([pd.Timestamp(date)])]).dt
    if history is None:
        warn("The accounts were aged on a simulated history. Give --history to use the real one.")
    elif not (days.is_month_start | days.is_month_end).all():
        warn(
            "Returns are by whole months, and aging starts or ends inside one. An account gets all "
            "of the return of the month that it starts in, and none of the month that it ends in."
        )
    return Results(aged, {"control_totals": whole_of(chunks.controls), "lapses": False})


def _age(
    table: pd.DataFrame,
    date: datetime.date,
    simulation: Simulation,
    history: FilePath | None,
    seed: int | None,
) -> pd.DataFrame:
    if history is None:
        seed = whole_number("history seed", 1 if seed is None else seed, 0, 2**32 - 1)
        factors = aging.simulate_history(simulation.market, seed)
    elif seed is None:
        factors = _read_history(history, date, simulation.market)
    else:
        raise InputError("Give a history or a seed to simulate one, not both.")
    return layouts.dataset_layout(aging.age(table, date, factors, simulation))


def _read_history(path: FilePath, date: datetime.date, market: Market) -> Floats:
    """Index factors up to the last month that `date` closes. A row's date names its month."""
    returns = io.read_returns(path, names=market.indices)
    if returns.shape[1] != len(market.indices):
        raise InputError(
            f"{path}: found {returns.shape[1]} columns of returns; give one for each of the "
            f"market's indices, in this order: {', '.join(market.indices)}."
        )
    if returns.attrs["in_order"]:
        announce_pairing(path, list(returns), market.indices)
    if logarithmic := returns.attrs["logarithmic"]:
        returns[logarithmic] = np.expm1(returns[logarithmic])
        warn(
            f"{path}: these were taken for log returns, as the file says: {', '.join(logarithmic)}."
        )
    end = open_month(np.array(date, "datetime64[D]")).astype("datetime64[M]")
    if isinstance(returns.index, pd.DatetimeIndex):
        months = returns.index.to_numpy().astype("datetime64[M]")
        returns, months = returns[months < end], months[months < end]
        expected = end - np.arange(len(months), 0, -1)
        if not len(months) or (months != expected).any():
            missing = expected[months != expected][-1] if len(months) else end - 1
            raise InputError(
                f"{path}: there must be one row for each month up to {end - 1}, but {missing} "
                "is missing or repeated. Daily, weekly and yearly returns will not do."
            )
    note(path, f"The last of {len(returns)} rows used is {end - 1}.")
    cure = (
        "Check that each column is the right index's, and holds the return of one month, with 2% "
        "as 0.02."
    )
    if not isinstance(returns.index, pd.DatetimeIndex):
        check_step_length(1 + returns.to_numpy()[None], market, path, "Give each row's month.")
    check_returns(returns.to_numpy(), [f"column {name}" for name in returns], market, path, cure)
    return 1 + returns.to_numpy()


def _age_study(table: pd.DataFrame) -> pd.DataFrame:
    """The authors aged from 2000 on their first scenario, with every swap rate 10 bp lower."""
    simulation = Simulation.of(conventions="study", greeks="none")
    market, years = simulation.market, STUDY_DATE.year - 2000
    normals = PublishedStream(simulation.seed).normals(years * len(market.indices))
    model = BlackScholes(market, market.curve.shifted(-10).forwards(1), steps_per_year=1)
    history = model.paths(normals.reshape(1, years, -1)).factors[0]
    history = history.round(simulation.convention.factor_decimals or 0)
    aged = aging.age(table, STUDY_DATE, history, simulation, always_defer=True)
    return layouts.study_layout(aged.assign(issueDate=aged["currentDate"]))
