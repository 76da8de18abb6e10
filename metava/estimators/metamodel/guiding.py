"""The rough values that the guided model corrects: every contract on the same few paths.

Another engine's behaviour and mortality are seldom ours, and may not have been stated. So the
simulation's assumptions are first moved until its values come near the labels. The result is only
a better start for the kriging, and no estimate of that engine's assumptions.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.compute.dispatch import Compute
from metava.engine import Engine, Simulation
from metava.errors import InputError
from metava.estimators.chunks import value_table
from metava.greeks import GAMMA, extras_among
from metava.market import MortalityTable
from metava.models import inputs
from metava.models.structural.guide import Guide, with_rough
from metava.portfolio.behaviour import MAX_MULTIPLE, MAX_POINTS, Exercise, Lapse, Withdrawals

PATHS, GAMMA_PATHS, MANY_PATHS, _LARGE_SHARE = 64, 256, 512, 0.03
_MOST_LABELS, _ROUNDS = 400, 4
# A move is linear between these policy years, degrees of moneyness or ages, and flat outside.
_YEARS, _MONEYNESS, _AGES = (1, 5, 7, 8, 9, 12), (0.8, 1.2, 1.8), (70, 95)
_WORTH = 1.0, 2.0  # Of an annuity, over the account.
_SPREADS = {
    "lapse": [0.04] * len(_YEARS),
    "utilisation": [-0.1],  # It may start at 1, and can then only fall.
    "exercise": [0.05, 0.1],
    "multiplier": [0.5] * len(_MONEYNESS),
    "while_withdrawing": [0.5],
    "mortality": [0.3] * len(_AGES),
    "male": [0.15],
    "volatility": [0.05],
}
"""How far each assumption plausibly is from ours. The first three are added; the rest are logs."""
_NUDGE, _FURTHEST = 0.1, 5.0  # In spreads.
_ALIKE = 3  # Neighbours' errors are correlated, so about this many labels count as one.


@dataclass(frozen=True)
class Guidance:
    """How the rough values are made. A saved model keeps it, so that they can be made again.

    Attributes:
        large: Contracts above this size get `MANY_PATHS`: the noise of one could outweigh the rest.
    """

    simulation: Simulation
    large: float

    @classmethod
    def of(
        cls, simulation: Simulation, contracts: pd.DataFrame, seed: int, targets: Iterable[str] = ()
    ) -> Self:
        """A few Sobol paths, with the market and products of `simulation`, that give `targets`."""
        market, catalogue, extra = simulation.market, simulation.catalogue, extras_among(targets)
        paths = GAMMA_PATHS if GAMMA.name in extra else PATHS
        few = Simulation.of(market, paths=paths, seed=seed, catalogue=catalogue, extra=extra)
        few = replace(few, precision=simulation.precision)
        return cls(few, float(np.quantile(_sizes(contracts, few), 1 - _LARGE_SHARE)))

    def towards(self, contracts: pd.DataFrame, labels: pd.DataFrame, threads: int | None) -> Self:
        """With the most probable assumptions, given a row of `labels` for each contract."""
        return replace(self, simulation=_calibrated(self.simulation, contracts, labels, threads))

    def add_to(self, contracts: pd.DataFrame, compute: Compute) -> pd.DataFrame:
        """The contracts as the guided model reads them."""
        large, parts = _sizes(contracts, self.simulation) > self.large, []
        for paths, rows in ((self.simulation.paths, ~large), (MANY_PATHS, large)):
            if rows.any():
                engine = Engine(replace(self.simulation, paths=paths))
                own = contracts[rows].reset_index(drop=True)
                values, _ = value_table(engine, own, replace(compute, scheduler=None))
                parts.append(values.set_index(np.flatnonzero(rows)))
        return with_rough(contracts, pd.concat(parts).sort_index())


def _sizes(contracts: pd.DataFrame, simulation: Simulation) -> Floats:
    each = Guide(contracts, simulation.market, simulation.catalogue).size
    return each * contracts["survivorShip"].to_numpy()


def _calibrated(
    guide: Simulation, contracts: pd.DataFrame, labels: pd.DataFrame, threads: int | None
) -> Simulation:
    inputs.check_greeks([*labels], guide.market)
    # The value alone is the cheapest to simulate, and the least noisy.
    names, greeks = (["fmv"], "none") if "fmv" in labels else ([*labels], guide.greeks)
    size = _sizes(contracts, guide)
    rows = np.flatnonzero(size)
    rows = rows[:: 1 + len(rows) // (_MOST_LABELS + 1)]
    contracts, size = contracts.iloc[rows], size[rows, None]
    theirs = inputs.label_values(contracts, labels[names].iloc[rows]) / size
    if not theirs.any():
        return guide

    cheap = replace(guide, paths=PATHS, greeks=greeks, extra=tuple(extras_among(names)))

    def errors(scores: Floats) -> Floats:
        engine = Engine(_moved(cheap, scores), numbers_of=guide.market)
        ours = engine.value(contracts, threads=threads).values[names].to_numpy() / size
        # Labels in another unit, or of the other sign, say nothing about the assumptions.
        factor = (ours * theirs).sum(axis=0) / (np.square(ours).sum(axis=0) + 1e-300)
        return (factor * ours - theirs).ravel()

    units = np.eye(sum(map(len, _SPREADS.values())))
    scores = np.zeros(len(units))
    now = errors(scores)
    for _ in range(_ROUNDS):  # Gauss-Newton, with a standard normal prior on each score.
        slopes = np.array([errors(scores + _NUDGE * unit) - now for unit in units]) / _NUDGE
        noise, misfit = _ALIKE * np.mean(now**2) + 1e-300, now @ now
        step = np.linalg.solve(slopes @ slopes.T + noise * units, -slopes @ now - noise * scores)
        for share in (1, 1 / 2, 1 / 4):
            trial = (scores + share * step).clip(-_FURTHEST, _FURTHEST)
            if (then := errors(trial)) @ then < misfit:
                scores, now = trial, then
                break
        if now @ now > 0.8 * misfit:
            break
    return _moved(guide, scores)


def _moved(simulation: Simulation, scores: Floats) -> Simulation:
    """With each assumption moved by so many of its `_SPREADS`."""
    each = iter(scores)
    moves = {name: [spread * next(each) for spread in own] for name, own in _SPREADS.items()}
    given, market = simulation.catalogue.behaviour, simulation.market

    def utilised(taken: Withdrawals) -> float:
        return float(np.clip(taken.utilisation + moves["utilisation"][0], 0, 1))

    behaviour = replace(
        given,
        utilisation=utilised(given),
        own_withdrawals={
            name: replace(own, utilisation=utilised(own))
            for name, own in given.own_withdrawals.items()
        },
        exercise=_moved_exercise(given.exercise or Exercise((1.0,), (0.0,)), moves),
        own_exercise={n: _moved_exercise(x, moves) for n, x in given.own_exercise.items()},
        lapse=_moved_lapse(given.lapse or Lapse((0.0,)), moves),
        products={name: _moved_lapse(lapse, moves) for name, lapse in given.products.items()},
    )

    def table(own: MortalityTable, sign: int) -> MortalityTable:
        ages = own.first_age + np.arange(len(own.q))
        force = np.exp(np.interp(ages, _AGES, moves["mortality"]) + sign * moves["male"][0])
        return MortalityTable(own.first_age, tuple(1 - (1 - np.array(own.q)) ** force))

    with suppress(InputError):  # Quotes that could not be repriced stay as they are.
        market = market.with_implied(
            np.minimum(np.exp(moves["volatility"]) * market.implied_volatilities, 2)
        )
    market = replace(market, male=table(market.male, 1), female=table(market.female, -1))
    return replace(
        simulation, market=market, catalogue=simulation.catalogue.with_behaviour(behaviour)
    )


def _moved_exercise(exercise: Exercise, moves: dict[str, list[float]]) -> Exercise:
    points = tuple(sorted({*exercise.moneyness, *_WORTH}))
    points = points if len(points) <= MAX_POINTS else exercise.moneyness
    rates = np.interp(points, exercise.moneyness, exercise.rates)
    return Exercise(
        points, (rates + np.interp(points, _WORTH, moves["exercise"])).clip(0, 1).tolist()
    )


def _moved_lapse(lapse: Lapse, moves: dict[str, list[float]]) -> Lapse:
    years = np.arange(max(len(lapse.rates), _YEARS[-1]))
    rates = np.take(lapse.rates, years, mode="clip") + np.interp(years + 1, _YEARS, moves["lapse"])
    points = tuple(sorted({*lapse.moneyness, *_MONEYNESS}))
    points = points if len(points) <= MAX_POINTS else lapse.moneyness
    multipliers = np.interp(points, lapse.moneyness or [0], lapse.multipliers or [1])
    multipliers *= np.exp(np.interp(points, _MONEYNESS, moves["multiplier"]))
    withdrawing = lapse.while_withdrawing * np.exp(moves["while_withdrawing"][0])
    return Lapse(
        rates.clip(0, 1).tolist(),
        points,
        multipliers.clip(0, MAX_MULTIPLE).tolist(),
        float(min(withdrawing, MAX_MULTIPLE)),
    )
