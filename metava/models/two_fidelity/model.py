"""The two-fidelity model: every contract has a cheap, unbiased, noisy valuation.

1. The fully valued representatives show how noisy one tile of paths is for each kind of contract.
2. That decides how many tiles each contract gets: in proportion to its noise (Neyman's allocation).
3. Similar contracts have independent noise, so a regression over a product's cheap values is
   nearly free of it, though not of misfit. Each estimate weighs the regression against the
   contract's own cheap value by their variances.
4. Totals stay those of the cheap values, which owe nothing to the regression. Their variance is
   measured on the contracts that got two tiles or more.

A *tile* is `WIDTH` of the full simulation's paths, which the engine values at once.

The valuations come in as data: nothing here calls the engine. They come in chunks, and the fit
keeps only sums and a sample, so it serves a portfolio of any size.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from metava import greeks
from metava._types import Bools, Floats, Ints
from metava.compute.rows import add_up, join, take
from metava.compute.threads import in_threads
from metava.lanes.vectors import WIDTH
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
        tile_noise: As `TwoFidelityModel.tile_noise` gives it.
        other_noise: The variance of `means` beyond that between tiles.
    """

    traits: Traits
    tile_noise: Floats
    means: Floats
    used: Ints
    other_noise: Floats


class Pilot(NamedTuple):
    """What is known before the portfolio is valued.

    Attributes:
        size: The portfolio's contracts.
        outline: Some that have all its products, and the extremes of each variable.
        sample, means: A random sample of it, and their rough values.
        representatives, variances: Those, and their variance between `tiles` tiles.
    """

    size: int
    outline: Traits
    sample: Traits
    means: Floats
    representatives: Traits
    variances: Floats
    tiles: int


class _Sample(NamedTuple):
    traits: Traits
    means: Floats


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
    def from_pilot(cls, columns: list[str], tile_count: int, pilot: Pilot) -> Self:
        """A model whose effort is the least that makes the value and the deltas accurate."""
        count, outline, sample, means, known, variances, tiles = pilot
        spread, ones = sample.variables.std(axis=0), np.ones(len(columns))
        ranges = outline.variables.min(axis=0), outline.variables.max(axis=0)
        standard = sample.variables.mean(axis=0), np.where(spread > 1e-9, spread, 1)
        model = cls(columns, tile_count, *ranges, *standard, {}, urgency=0 * ones, widening=ones)
        basis = noise_basis(model._standardise(known))
        varies = (known.scales > 0) & ~np.isnan(variances)
        relative = _ratio(variances, varies * known.scales**2)
        # A column may be 0 on all the pilot's paths and still not on another contract's. Allow for
        # one path among them that pays a whole contract; a basis point moves that by a thousandth.
        is_rho = model._are(greeks.RHO)
        rare = np.where(is_rho, 1e-3, 1) / WIDTH
        relative += ~relative.any(axis=0) * rare**2 / (len(variances) * tiles)
        model.least_noise = _LEAST_NOISE * relative.mean(axis=0)
        products = outline.by_product()
        families = outline.family[[rows[0] for rows in products.values()]]
        places = pd.Index([*products]).get_indexer(known.product)
        fits = fit_noise(basis, places, families, relative * varies, varies)
        for name, coefficients in zip(products, fits, strict=True):
            model.products[name] = ProductFit(coefficients, ones, ones, 0 * ones, 0 * ones)

        noise = model.tile_noise(sample)
        by_total = count * (_TOTAL_SE * means.mean(axis=0)) ** 2
        allowed = len(means) * np.minimum(_NOISE_SHARE * means.var(axis=0), by_total)
        # A total near zero has no relative accuracy to speak of: do not let it take the budget.
        allowed = np.maximum(allowed, noise.sum(axis=0) / 10)
        minor = model._are(greeks.RHO, *greeks.EXTRAS.values())
        model.raise_effort(noise, np.where(minor, np.inf, allowed), _MOST_TILES)
        return model

    @property
    def products_(self) -> list[str]:
        return [*self.products]

    def tile_noise(self, traits: Traits) -> Floats:
        """The variance between tiles, as the representatives suggest it: (contracts, columns)."""
        basis, logs = noise_basis(self._standardise(traits)), np.zeros_like(traits.scales)
        for fit, rows in self._by_product(traits):
            logs[rows] = basis[rows] @ fit.noise
        return traits.scales**2 * np.maximum(np.exp(np.minimum(logs, 10)), self.least_noise)

    def raise_effort(self, noise: Floats, allowed: Floats, most_tiles: float) -> None:
        """Raise the effort until no total of a sample has more than its `allowed` variance."""
        if not self.urgency.any():
            self.urgency = _ratio(noise.sum(axis=0), allowed**2)
        spread = np.sqrt(noise @ self.urgency)
        if not spread.any():
            return
        self.effort = max(self.effort, 0.25 / spread.mean())
        for _ in range(100):
            tiles = self._tiles(self.effort * spread)
            variance = (1 / tiles - 1 / self.tile_count) @ noise
            if (variance <= allowed).all() or tiles.mean() >= most_tiles:
                break
            self.effort *= 1.1

    def plan(self, noise: Floats) -> Ints:
        """The tiles that each contract should have, given its `tile_noise`."""
        return self._tiles(self.effort * np.sqrt(noise @ self.urgency))

    def fit(
        self,
        chunks: Iterable[tuple[CheapValues, Floats]],
        counts: Ints,
        residuals: Any,
        threads: int | None = 1,
    ) -> Iterator[tuple[CheapValues, Prediction]]:
        """Fit each product's regression to the cheap values, and predict those contracts.

        Args:
            chunks: They are gone through several times. Each has the variances between the tiles
                of its contracts that had more than one, to scale the noise to.
            counts: The contracts of each product in the catalogue.
            residuals: An empty list, or what stands for one, to keep those of each chunk in.
        """
        samples, measured = [], np.zeros(())
        strides, passed = -(-counts // _FIT_ROWS), 0 * counts
        for cheap, variances in chunks:
            measured = measured + self._measure(cheap, variances)
            codes = cheap.traits.product.codes
            ranks = passed[codes] + pd.Series(codes).groupby(codes).cumcount().to_numpy()
            passed += np.bincount(codes, minlength=len(counts))
            # The representatives are held out.
            rows = np.flatnonzero((ranks % strides[codes] == 0) & (cheap.used < self.tile_count))
            samples.append(_Sample(take(cheap.traits, rows), cheap.means[rows]))
        sample = join(samples)
        names, rows_of = sample.traits.product.categories, sample.traits.by_product()
        fits = [(fit, names.get_loc(name)) for name, fit in self.products.items()]
        rows_by_fit = (rows_of.get(name, np.arange(0)) for name in self.products)
        own = map(partial(take, sample), rows_by_fit)
        surfaces = in_threads(self._fit_surface, own, threads)
        for (fit, place), surface in zip(fits, surfaces, strict=True):
            _calibrate(fit, *measured[:, place])
            fit.surface = surface
        del samples, sample, own

        sums = np.zeros((3, *measured.shape[1:]))
        for residual, found in in_threads(self._misfit, (c for c, _ in chunks), threads):
            residuals.append(residual)
            sums += found
        for fit, place in fits:
            # What the residuals hold beyond the noise, and never under a tenth of them.
            squares, noise, scale = sums[:, place]
            fit.misfit = _ratio(np.maximum(squares - noise, squares / 10), scale)
            fit.offset = 0 * scale  # The next pass measures it from predictions that have none.

        def predictions() -> Iterator[tuple[CheapValues, Prediction]]:
            pairs = zip((c for c, _ in chunks), residuals, strict=True)
            return in_threads(lambda pair: (pair[0], self.predict(*pair)), pairs, threads)

        sums = np.zeros((2, *measured.shape[1:]))
        for cheap, (_, se, _, shift) in predictions():
            se *= self._pooled(cheap)[:, None]
            sums += add_up(cheap.traits.product.codes, len(names), -shift, se)
        for fit, place in fits:
            fit.offset = _ratio(*sums[:, place])
        return predictions()

    def predict(self, cheap: CheapValues, residuals: Floats | None = None) -> Prediction:
        """A contract that had every tile keeps its value. Give every tile to those `outside`."""
        traits, noise, pooled = cheap.traits, self._noise(cheap), self._pooled(cheap)[:, None]
        misfit = self._each(traits, "misfit") * traits.scales**2 * pooled
        trust = _ratio(noise * (misfit > 0), noise + misfit)
        se = np.sqrt(noise * (1 - trust))
        shift = self._each(traits, "offset") * se * pooled
        shift -= trust * (self._residuals(cheap) if residuals is None else residuals)
        return Prediction(cheap.means + shift, se, noise, shift)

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

    def _measure(self, cheap: CheapValues, variances: Floats) -> Floats:
        """Each product's sums for `_calibrate`, over the contracts that had several tiles."""
        measured = ~np.isnan(variances[:, 0])
        rows, variances = np.flatnonzero(cheap.used > 1)[measured], variances[measured]
        noise, used, product = cheap.tile_noise[rows], cheap.used[rows], cheap.traits.product
        lucky = (self.plan(noise) == 1) & (used == 2)
        # How much of the total's variance each row stands for. Fully valued rows have none, but
        # count a little, so that a product of few contracts is not measured on one or two.
        weight = np.where(lucky, 1 / REPEATED, np.maximum(1 / used - 1 / self.tile_count, 0.1))
        seen, modelled = weight[:, None] * variances, weight[:, None] * noise
        ones, squares = np.ones_like(seen), (seen**2, seen * modelled, modelled**2)
        terms = ones, ones * (used - 1)[:, None], seen, modelled, *squares
        return add_up(product.codes[rows], len(product.categories), *terms)

    def _misfit(self, cheap: CheapValues) -> tuple[Floats, Floats]:
        """The residuals, and each product's weighted sums of their squares, noise and scale."""
        traits, residuals = cheap.traits, self._residuals(cheap)
        weight = _ratio(1.0 * self._pooled(cheap), traits.size**2)[:, None]
        terms = np.square(residuals * (traits.scales > 0)), self._noise(cheap), traits.scales**2
        codes, count = traits.product.codes, len(traits.product.categories)
        return residuals, add_up(codes, count, *(weight * term for term in terms))

    def _noise(self, cheap: CheapValues) -> Floats:
        """The variance of the cheap values."""
        # That a sample showed no noise does not prove that there is none.
        calibration = self._each(cheap.traits, "calibration")
        noise = cheap.tile_noise * (1 / cheap.used - 1 / self.tile_count)[:, None]
        noise *= np.where(calibration > 0, calibration, 1)
        return noise + cheap.other_noise * (cheap.traits.scales > 0)

    def _pooled(self, cheap: CheapValues) -> Bools:
        fitted = [name for name, fit in self.products.items() if fit.surface is not None]
        product = cheap.traits.product
        return product.categories.isin(fitted)[product.codes] & (cheap.used < self.tile_count)

    def _residuals(self, cheap: CheapValues) -> Floats:
        traits, surface = cheap.traits, np.zeros_like(cheap.means)
        standard = self._standardise(traits)
        for fit, rows in self._by_product(traits):
            if fit.surface is not None:
                surface[rows] = surface_basis(standard[rows]).T @ fit.surface
        return cheap.means - traits.scales * surface

    def _each(self, traits: Traits, name: str) -> Floats:
        """An attribute of each contract's `ProductFit`, or zeros if it has none."""
        fits = [self.products.get(product) for product in traits.product.categories]
        table = np.array([getattr(fit, name, 0 * self.widening) for fit in fits])
        return table.take(traits.product.codes, axis=0)

    def _fit_surface(self, sample: _Sample) -> Floats | None:
        traits, means = sample
        if not len(means):
            return None
        basis, size = surface_basis(self._standardise(traits)), traits.size[:, None]
        if len(means) < _ROWS_PER_TERM * len(basis):
            return None
        weights, targets = _ratio(traits.scales, size), _ratio(means, size)
        surface = np.empty((len(basis), len(self.columns)))
        by_index = self._are(greeks.DELTA, *greeks.EXTRAS.values())
        for columns in [np.flatnonzero(~by_index), *np.flatnonzero(by_index)[:, None]]:
            weight = weights[:, columns[0]]
            surface[:, columns] = fit_surface(basis, weight, targets[:, columns])
        return surface

    def _by_product(self, traits: Traits) -> list[tuple[ProductFit, Ints]]:
        known = traits.by_product().items()
        return [(self.products[name], rows) for name, rows in known if name in self.products]

    def _are(self, *kinds: greeks.Kind) -> Bools:
        return np.array([greeks.kind_of(name) in kinds for name in self.columns])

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


def _calibrate(fit: ProductFit, *sums: Floats) -> None:
    rows, most, seen, modelled, seen_squared, crossed, modelled_squared = sums
    if not rows.any():
        return
    # The model counts as one more row, since a few rows can all miss a rare payoff.
    prior = modelled / rows
    ratio = fit.calibration = _ratio(seen + prior, modelled + prior, 1.0)
    # Satterthwaite's rule, from the scatter of the terms about the calibrated model.
    scatter = seen_squared - 2 * ratio * crossed + ratio**2 * modelled_squared
    fit.freedom = np.clip(_ratio(2 * seen**2, scatter, 1.0), 1, most)


def _ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)
