"""Paths that end on the very day, for contracts that mature within a year.

The shared paths have whole months, which would give a put with one day left a month's volatility.
Such a contract keeps its number of steps, and they share its days equally. Under skew one or
two steps would misprice it, so its paths take shorter ones, even for a term of whole months.
"""

from functools import cache

import numpy as np
import pandas as pd

from metava._types import Floats, Ints
from metava.engine import tiles
from metava.engine.contract.terms import Contracts, date_of_step
from metava.engine.rates import Rates
from metava.engine.simulation import Simulation
from metava.engine.tiles import Tiles
from metava.market import Market
from metava.market.paths.heston import parts_of_a_step
from metava.market.paths.scenarios import risk_neutral

WHOLE_MONTHS = 1000
"""The `days_left` of a term of whole months, each of which is a twelfth of a year."""
_STEPS, _DAYS_A_YEAR = 12, 365.25


def days_left(table: pd.DataFrame, terms: np.ndarray, simulation: Simulation) -> Ints:
    """To maturity, for the contracts that take these paths; 0 for the others."""
    days, last, convention = np.zeros(len(table), int), terms["last_step"], simulation.convention
    if convention.counts_days and simulation.scenarios is None:
        rows = (last > 0) & (last <= _STEPS) & (last == terms["maturity"]) & ~terms["for_life"]
        end, today = table["matDate"].to_numpy()[rows], terms["today"][rows]
        odd = end != date_of_step(today, last[rows], convention)
        whole = WHOLE_MONTHS * (parts_of_a_step(last[rows]) > 1) * bool(simulation.market.skew)
        days[rows] = np.where(odd, (end - today) // np.timedelta64(1, "D"), whole)
    return days


def ending(terms: np.ndarray) -> Ints:
    """A number that contracts on the same paths share: 0 for those on the usual ones."""
    return (terms["days_left"] > 0) * (terms["days_left"] * (_STEPS + 1) + terms["last_step"])


class ShortPaths:
    """Makes them for one simulation, with the random `numbers_of` a market: see `simulate`."""

    def __init__(self, simulation: Simulation, rates: Rates, numbers_of: Market | None) -> None:
        self._simulation, self._rates = simulation, rates

        @cache
        def normals(steps: int) -> Floats:
            stream = tiles.normals(simulation, steps, numbers_of or simulation.market)
            return np.asfortranarray(np.concatenate([own[:, :_STEPS].copy() for own in stream]))

        self._normals = normals

    def of(self, contracts: Contracts, like: Tiles, shared: bool) -> tuple[Contracts, Rates, Tiles]:
        """For contracts of one `ending`: themselves with shorter steps, their curve and paths.

        Sobol points that are made for so few steps have a tenth of the error. The `shared` numbers
        are instead those of the usual paths, so that contracts rise and fall together.
        """
        simulation, terms = self._simulation, contracts.terms.copy()
        steps, days = int(terms["last_step"][0]), terms["days_left"][0]
        years = steps / 12 if days == WHOLE_MONTHS else days / _DAYS_A_YEAR
        terms["days_left"], terms["annuity_age"] = 0, terms["age"] + years
        decay = 1 - (1 - contracts.fund_decay) * (12 * years / steps)
        rates = self._curve(steps, years)
        own = simulation.stream == "sobol" and not shared
        parts = int(parts_of_a_step(steps)) if simulation.market.skew else 1
        normals = self._normals(steps * parts if own else simulation.horizon)[:, : steps * parts]
        if shared and parts > 1:
            normals = _bridged(normals[:, :steps], parts, simulation.seed)
        forwards = rates.forwards[1:].repeat(parts)
        model = risk_neutral(simulation.market, forwards, steps * parts / years)
        paths = tiles.from_normals(simulation, model, normals, like, parts)
        return contracts._replace(terms=terms, fund_decay=decay), rates, paths

    def _curve(self, steps: int, years: float) -> Rates:
        """Months follow the short steps, for an annuity's payments."""
        rates = self._rates
        numbers = np.arange(len(rates.interest))
        months = 12 * years * np.minimum(numbers / steps, 1) + np.maximum(numbers - steps, 0)
        before = np.minimum(months.astype(int), len(numbers) - 2)

        def moved(by_month: Floats) -> Floats:
            start, end = by_month.take(before, axis=-1), by_month.take(before + 1, axis=-1)
            return start + (months - before) * (end - start)

        interest, shocked, convexity = moved(rates.interest), moved(rates.shocked), rates.convexity
        if model := self._simulation.market.rates:
            terms = np.arange(len(rates.durations))
            convexity = np.exp(model.bond_terms(months[: steps + 1, None] / 12, terms)[0])
        return rates._replace(
            step_years=years / steps,
            forwards=np.append(0, 12 * np.diff(interest) / np.diff(months)),
            interest=interest,
            discount=np.exp(-interest),
            slope=moved(rates.slope),
            shocked=shocked,
            deflator=np.exp(interest - shocked),
            convexity=convexity,
        )


def _bridged(normals: Floats, parts: int, seed: int) -> Floats:
    """Independent normals for the `parts` of each step, which add up to the step's own move."""
    paths, steps, shocks = normals.shape
    own = np.random.default_rng([seed, 2**33]).standard_normal((paths, steps, parts, shocks))
    own += normals[:, :, None] / np.sqrt(parts) - own.mean(axis=2, keepdims=True)
    return own.reshape(paths, steps * parts, shocks)
