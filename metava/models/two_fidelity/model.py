"""The two-fidelity model: every contract has a cheap, unbiased, noisy valuation.

1. The fully valued representatives show how noisy one tile of paths is for each kind of contract.
2. That decides how many tiles each contract gets: in proportion to its noise (Neyman's allocation).
3. Similar contracts have independent noise, so a regression over a product's cheap values is
   nearly free of it, though not of misfit. Each estimate weighs the regression against the
   contract's own cheap value by their variances.
4. Totals stay those of the cheap values, which owe nothing to the regression. Their variance is
   measured on the contracts that got two tiles or more.

The valuations come in as data: nothing here calls the engine.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from metava import greeks
from metava._lanes import WIDTH
from metava._types import Bools, Floats, Ints
from metava.models.two_fidelity.traits import (
    Traits,
    fit_noise,
    fit_surface,
    noise_basis,
    surface_basis,
)

REPEATED = 1 / 16
"""The share of contracts, drawn at random, that get a second tile just to measure the noise."""

_NOISE_SHARE = 0.008  # Of the variance between contracts: a CCC of 0.996 before pooling.
_TOTAL_SE = 0.001  # Of the total.
_MOST_TILES = 2.5  # On average, unless a tolerance asks for more.
_LEAST_NOISE = 0.01  # Of the pilot's mean, for each squared unit of scale.
_FIT_ROWS = 4000
_ROWS_PER_TERM = 4


class CheapValues(NamedTuple):
    """Each contract's mean over the tiles that it `used`: (contracts, columns).

    Attributes:
        other_noise: The variance of `means` beyond that between tiles.
    """

    means: Floats
    used: Ints
    other_noise: Floats

    def take(self, rows: Ints) -> "CheapValues":
        """Some of the contracts."""
        return CheapValues(self.means[rows], self.used[rows], self.other_noise[rows])


class Prediction(NamedTuple):
    """Arrays (contracts, columns), with errors measured from the full simulation's values.

    Attributes:
        se: The standard error of each estimate, before the model's `widening`.
        noise: The variance of the cheap value. These add up to the variance of a total.
        shift: The estimate less the cheap value. Over each product fitted, these add up to 0.
    """

    values: Floats
    se: Floats
    noise: Floats
    shift: Floats


@dataclass
class ProductFit:
    """What is learnt of one product. The last axis of each array is the column.

    Attributes:
        noise: Coefficients of the log variance between tiles, for each squared unit of scale.
        calibration: The measured variance over that modelled.
        freedom: The degrees of freedom of that measurement.
        surface: The regression's coefficients; None if the product has too few contracts.
        misfit: The regression's variance, for each squared unit of scale.
        offset: Standard errors added to each estimate, to keep the product's total.
    """

    noise: Floats
    calibration: Floats
    freedom: Floats
    misfit: Floats
    offset: Floats
    surface: Floats | None = None


@dataclass
class TwoFidelityModel:
    """`from_pilot` gives one that can plan and predict; `fit` and `check` each refine it.

    Attributes:
        tile_count: The tiles of the full simulation.
        low, high, centre, spread: Of each variable, over the portfolio fitted.
        products: Those of that portfolio, by name.
        urgency: The weight of each column's variance in the allocation.
        effort: Tiles for each unit of weighted standard deviation.
        widening: What each column's standard errors are multiplied by; see `check`.
        least_noise: Keeps the log-linear noise from running off to 0, where payoffs are rare.
    """

    simulates = True

    columns: list[str]
    tile_count: int
    low: Floats
    high: Floats
    centre: Floats
    spread: Floats
    products: dict[str, ProductFit]
    urgency: Floats
    widening: Floats
    effort: float = 0.0
    least_noise: Floats | float = 0.0

    @classmethod
    def from_pilot(
        cls,
        columns: list[str],
        tile_count: int,
        traits: Traits,
        means: Floats,
        pilot: Ints,
        variances: Floats,
    ) -> tuple[Self, Floats]:
        """A model and its `tile_noise`, from the `variances` between the `pilot` rows' tiles.

        Its effort is the least that makes the value and deltas accurate, judged by rough `means`.
        """
        variables, ones = traits.variables, np.ones(len(columns))
        spread = variables.std(axis=0)
        ranges = variables.min(axis=0), variables.max(axis=0), variables.mean(axis=0)
        spread = np.where(spread > 1e-9, spread, 1)
        model = cls(columns, tile_count, *ranges, spread, {}, urgency=0 * ones, widening=ones)
        sample = traits.take(pilot)
        basis = noise_basis(model._standardise(sample))
        relative, varies = _ratio(variances, sample.scales**2), sample.scales > 0
        # A column may be 0 on all the pilot's paths and still not on another contract's. Allow for
        # one path among them that pays a whole contract; a basis point moves that by a thousandth.
        is_rho = model._are(greeks.RHO)
        rare = np.where(is_rho, 1e-3, 1) / WIDTH
        relative += ~relative.any(axis=0) * rare**2 / (len(pilot) * tile_count)
        model.least_noise = _LEAST_NOISE * relative.mean(axis=0)
        products = traits.by_product()
        families = traits.family[[rows[0] for rows in products.values()]]
        places = pd.Index([*products]).get_indexer(sample.product)
        fits = fit_noise(basis, places, families, relative * varies, varies)
        for name, coefficients in zip(products, fits, strict=True):
            model.products[name] = ProductFit(coefficients, ones, ones, 0 * ones, 0 * ones)

        noise = model.tile_noise(traits)
        by_contract = _NOISE_SHARE * len(means) * means.var(axis=0)
        allowed = np.minimum(by_contract, (_TOTAL_SE * means.sum(axis=0)) ** 2)
        # A total near zero has no relative accuracy to speak of: do not let it take the budget.
        allowed = np.maximum(allowed, noise.sum(axis=0) / 10)
        model.raise_effort(noise, np.where(is_rho, np.inf, allowed), _MOST_TILES)
        return model, noise

    @property
    def products_(self) -> list[str]:
        return [*self.products]

    def tile_noise(self, traits: Traits) -> Floats:
        """The variance between tiles, as the representatives suggest it: (contracts, columns)."""
        noise = np.square(traits.scales)
        for fit, rows in self._by_product(traits):
            basis = noise_basis(self._standardise(traits.take(rows)))
            noise[rows] *= np.maximum(np.exp(np.minimum(basis @ fit.noise, 10)), self.least_noise)
        return noise

    def raise_effort(self, noise: Floats, allowed: Floats, most_tiles: float) -> None:
        """Raise the effort until no column's total has more than its `allowed` variance."""
        if not self.urgency.any():
            self.urgency = _ratio(noise.sum(axis=0), allowed**2)
        sample = noise[:: max(len(noise) // 8192, 1)]
        spread = np.sqrt(sample @ self.urgency)
        if not spread.any():
            return
        self.effort = max(self.effort, 0.25 / spread.mean())
        for _ in range(100):
            tiles = self._tiles(self.effort * spread)
            variance = (1 / tiles - 1 / self.tile_count) @ sample * len(noise) / len(sample)
            if (variance <= allowed).all() or tiles.mean() >= most_tiles:
                break
            self.effort *= 1.1

    def plan(self, noise: Floats) -> Ints:
        """The tiles that each contract should have, given its `tile_noise`."""
        return self._tiles(self.effort * np.sqrt(noise @ self.urgency))

    def fit(
        self, traits: Traits, noise: Floats, cheap: CheapValues, variances: Floats
    ) -> Prediction:
        """Fit each product's regression to the cheap values, and predict those contracts.

        Its noise is first scaled to the `variances` of the contracts that had several tiles.
        """
        rows = np.flatnonzero(cheap.used > 1)
        planned, used = self.plan(noise[rows]), cheap.used[rows]
        lucky = (planned == 1) & (used == 2)
        # How much of the total's variance each row stands for. Fully valued rows have none, but
        # count a little, so that a product of few contracts is not measured on one or two.
        weight = np.where(lucky, 1 / REPEATED, np.maximum(1 / used - 1 / self.tile_count, 0.1))
        seen = weight[:, None] * variances
        modelled = weight[:, None] * noise[rows]
        for fit, members in self._by_product(traits.take(rows)):
            total, expected = seen[members].sum(axis=0), modelled[members].sum(axis=0)
            # The model counts as one more row, since a few rows can all miss a rare payoff.
            prior = expected / len(members)
            fit.calibration = _ratio(total + prior, expected + prior, 1.0)
            # Satterthwaite's rule, from the scatter of the terms about the calibrated model.
            scatter = np.square(seen[members] - fit.calibration * modelled[members]).sum(axis=0)
            fit.freedom = np.clip(_ratio(2 * total**2, scatter, 1.0), 1, (used[members] - 1).sum())
        return self._estimate(traits, noise, cheap, learn=True)

    def predict(self, traits: Traits, noise: Floats, cheap: CheapValues) -> Prediction:
        """Estimates. Contracts that are `outside` keep their cheap values."""
        return self._estimate(traits, noise, cheap, learn=False)

    def check(self, held_out: Prediction, full_values: Floats) -> None:
        """Set `widening` so that 1.96 standard errors cover 95% of these contracts' errors."""
        scores = _ratio(np.abs(held_out.values - full_values), held_out.se).T
        doubtful = [own[se > 0] for own, se in zip(scores, held_out.se.T, strict=True)]
        reach = [np.quantile(own, 0.95) if len(own) else 0 for own in doubtful]
        self.widening = np.maximum(np.array(reach) / 1.96, 1)

    def outside(self, traits: Traits) -> Bools:
        """Contracts of a product, or with a variable, beyond those of the portfolio fitted."""
        margin = 0.05 * (self.high - self.low) + 1e-9
        known, unknown = self._variables(traits), traits.variables[:, len(self.low) :]
        beyond = (known < self.low - margin) | (known > self.high + margin)
        return beyond.any(axis=1) | unknown.any(axis=1) | ~traits.product.isin(self.products_)

    def _estimate(
        self, traits: Traits, tile_noise: Floats, cheap: CheapValues, *, learn: bool
    ) -> Prediction:
        noise = tile_noise * (1 / cheap.used - 1 / self.tile_count)[:, None]
        other = cheap.other_noise * (traits.scales > 0)
        shift, variance = np.zeros_like(noise), noise.copy()
        for fit, rows in self._by_product(traits):
            # That a sample showed no noise, or below no misfit, does not prove that there is none.
            calibration = np.where(fit.calibration > 0, fit.calibration, 1)
            noise[rows] = variance[rows] = noise[rows] * calibration + other[rows]
            rows = rows[cheap.used[rows] < self.tile_count]  # So the representatives are held out.
            if not learn:
                rows = rows[~self.outside(traits.take(rows))]
            if not len(rows):
                continue
            part, means, own = traits.take(rows), cheap.means[rows], noise[rows]
            basis = surface_basis(self._standardise(part))
            if learn:
                fit.surface = self._fit_surface(basis, part, means)
            if fit.surface is None:
                continue
            residual = means - part.scales * (basis.T @ fit.surface)
            if learn:
                fit.misfit = _misfit(residual, own, part)
            misfit = fit.misfit * part.scales**2
            trust = _ratio(own * (misfit > 0), own + misfit)
            se = np.sqrt(own * (1 - trust))
            if learn:
                fit.offset = _ratio((trust * residual).sum(axis=0), se.sum(axis=0))
            shift[rows], variance[rows] = fit.offset * se - trust * residual, se**2
        return Prediction(cheap.means + shift, np.sqrt(variance), noise, shift)

    def _fit_surface(self, basis: Floats, traits: Traits, means: Floats) -> Floats | None:
        if len(means) < _ROWS_PER_TERM * len(basis):
            return None
        rows = slice(None, None, -(-len(means) // _FIT_ROWS))
        basis, size = np.ascontiguousarray(basis[:, rows]), traits.size[rows, None]
        weights, targets = _ratio(traits.scales[rows], size), _ratio(means[rows], size)
        surface = np.empty((len(basis), len(self.columns)))
        is_delta = self._are(greeks.DELTA)
        for columns in [np.flatnonzero(~is_delta), *np.flatnonzero(is_delta)[:, None]]:
            weight = weights[:, columns[0]]
            surface[:, columns] = fit_surface(basis, weight, targets[:, columns])
        return surface

    def _by_product(self, traits: Traits) -> list[tuple[ProductFit, Ints]]:
        known = traits.by_product().items()
        return [(self.products[name], rows) for name, rows in known if name in self.products]

    def _are(self, kind: greeks.Kind) -> Bools:
        return np.array([greeks.kind_of(name) is kind for name in self.columns])

    def _standardise(self, traits: Traits) -> Floats:
        return np.clip((self._variables(traits) - self.centre) / self.spread, -4, 4)

    def _variables(self, traits: Traits) -> Floats:
        """Those of the fit. A book may have the modern ones where that did not, or the reverse."""
        known = traits.variables[:, : len(self.low)]
        return np.pad(known, [(0, 0), (0, len(self.low) - known.shape[1])])

    def _tiles(self, ideal: Floats) -> Ints:
        """Powers of two, so that the engine sees few distinct itineraries."""
        power = np.round(np.log2(np.clip(ideal, 1, 2 * self.tile_count)))
        return np.minimum(2 ** power.astype(int), self.tile_count)


def _misfit(residual: Floats, noise: Floats, traits: Traits) -> Floats:
    """What the residuals hold beyond the noise, and never under a tenth of them."""
    weight = _ratio(np.ones(len(residual)), traits.size**2)
    squares = weight @ np.square(residual * (traits.scales > 0))
    excess = np.maximum(squares - weight @ noise, squares / 10)
    return _ratio(excess, weight @ np.square(traits.scales))


def _ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)
