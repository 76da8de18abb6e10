"""The totals of the two-fidelity model, with their distances to a full run and the exact value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metava._types import Bools, Floats, Ints
from metava.compute.rows import add_up
from metava.engine import Simulation
from metava.engine.tiles import batch_sizes
from metava.engine.valuation import standard_error
from metava.estimators.groups import Groups
from metava.estimators.totals import ALL, interval_table, with_exact
from metava.models.two_fidelity.model import Prediction, TwoFidelityModel
from metava.models.two_fidelity.traits import Traits

_FEWEST = 5  # Representatives that can show the paths' error in a product's or a group's total.


class Ledger:
    """Running sums for each total: the portfolio's, then each product's, then each group's."""

    def __init__(self, model: TwoFidelityModel, products: Sequence[str], groups: Groups) -> None:
        self._model, self._products, self._groups = model, products, groups
        self._names, self._done = np.array([ALL, *products, *groups.keys], object), 0
        self._sums = np.zeros((4, len(self._names), len(model.columns)))
        self._held = np.zeros(len(self._names), bool)
        self._noise: list[pd.DataFrame] = []  # By total and product, where they meet.

    def add(self, traits: Traits, prediction: Prediction) -> None:
        """The next contracts of the portfolio."""
        rows, count = self._done + np.arange(len(traits.size)), len(self._products)
        self._done += len(rows)
        values, _, noise, shift = prediction
        for number, places in enumerate(self._places(traits, rows)):
            cells, own = np.unique(places * count + traits.product.codes, return_inverse=True)
            sums = add_up(own, len(cells), values, noise, shift, traits.scales)
            for keys in [cells] if number else [cells, cells % count]:  # Products make the whole.
                self._sums += add_up(keys // count, len(self._names), *sums)
                self._held[keys // count] = True
                self._noise.append(pd.DataFrame(sums[1], keys))
        self._noise = [pd.concat(self._noise).groupby(level=0).sum()]

    def totals(self) -> pd.DataFrame:
        """With their intervals to a full run on the same paths."""
        model, (values, variance, shift, _), (noise,) = self._model, self._sums, self._noise
        # Satterthwaite's rule: each product's part of a variance has its own degrees of freedom.
        # A product that was not fitted was valued in full.
        ones = np.ones(len(model.columns))
        each = np.array([getattr(model.products.get(n), "freedom", ones) for n in self._products])
        places, products = np.divmod(noise.index.to_numpy(), len(self._products))
        (scatter,) = add_up(places, len(self._names), noise.to_numpy() ** 2 / each[products])
        # Shifts cancel only over a whole product as it was fitted. What is left counts as error.
        se = np.sqrt(variance + shift**2)
        # All contracts measure their noise on the same few pairs of tiles, however many they are.
        # The third is empirical, not derived: it was chosen so that the intervals cover 95%.
        freedom = np.minimum((variance**2 + 1e-300) / (scatter + 1e-300), model.tile_count / 3)
        arrays = (array[self._held] for array in (values, se, freedom))
        return interval_table([*self._names[self._held]], model.columns, *arrays)

    def exact_totals(
        self, simulation: Simulation, rows: Ints, traits: Traits, by_batch: Floats, giant: Bools
    ) -> pd.DataFrame:
        """`totals`, with the paths' own error, which all contracts share.

        So the representatives, in `rows`, can show it: their sums `by_batch` are scaled up to each
        total's contracts. A `giant` stands only for itself.
        """
        count, scales, usual = len(self._names), traits.scales, ~giant[:, None]
        terms = scales, scales * usual, 1.0 * (scales * usual > 0)
        sums = [
            np.where(own[:, None], by_batch, 0).reshape(len(rows), -1) for own in (usual, ~usual)
        ]
        places = [np.zeros(len(rows), int), *self._places(traits, rows)]
        seen, sampled, number = np.sum([add_up(own, count, *terms) for own in places], axis=0)
        sample, giants = np.sum([add_up(own, count, *sums) for own in places], axis=0).reshape(
            2, count, *by_batch.shape[1:]
        )
        unseen = self._sums[-1] - seen
        unseen[unseen < 1e-9 * seen] = 0
        rates = sample / np.where(sampled > 0, sampled, np.inf)[:, None]
        totals = giants + sample + unseen[:, None] * rates
        # The whole is the sum of the products. One with no representative is taken for the average.
        products, lacking = slice(1, 1 + len(self._products)), unseen * (sampled == 0)
        totals[0] = totals[products].sum(axis=0) + lacking[products].sum(axis=0) * rates[0]
        se = standard_error(totals.swapaxes(1, 2), batch_sizes(simulation).astype(float))
        se[1:][lacking[1:] > 0] = np.nan
        shown = (number >= _FEWEST) | (unseen == 0)
        shown[0] = True
        table = self.totals().assign(simulation_se=se[self._held].ravel())
        half_width = (table["high"] - table["value"]).where(shown[self._held].ravel())
        return with_exact(table, table["se"], half_width, simulation)

    def _places(self, traits: Traits, rows: Ints) -> list[Ints]:
        groups = 1 + len(self._products) + self._groups.codes[rows]
        return [1 + traits.product.codes.astype(int), *groups.T]
