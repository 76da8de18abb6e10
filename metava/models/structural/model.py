"""metava's own metamodel, for labels that come without cheap valuations."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from metava import greeks
from metava._types import Floats, Ints
from metava.compute.threads import one_blas_thread
from metava.errors import warn
from metava.models import inputs
from metava.models.base import AT_ONCE, Metamodel
from metava.models.structural.approximation import YARDSTICKS, Approximation
from metava.models.structural.correction import GaussianProcess
from metava.models.structural.guide import Guide
from metava.models.structural.matern import Sites
from metava.models.unit_gp.terms import UnitTerms
from metava.portfolio.table import RATES

DELAYS = (0.0, 1 / 12, 1.0)
"""Engines settle a contract at maturity, or one monthly or yearly step later."""
SAMPLE = 1024
"""`total_se` is exact up to this many contracts, and above that is estimated from about as many."""
_BATCH = 256  # Small groups share a pass over about so many contracts. Its cost is quadratic.
_FAR, _FEW = 0.18, 20
"""A fit warns if the closed forms miss `_FEW` labels or more by over `_FAR` of their size.

Labels without lapses are missed by up to a tenth, and those with lapses by more.
"""
Parts = dict[str, Floats]
Rough = Approximation | Guide | UnitTerms
"""What is known of some contracts before any label."""


class KrigedModel(Metamodel):
    """Approximations whose parts each get a coefficient, which kriging learns from the labels.

    The value and Greeks are proportional to a contract's size, and a delta to its exposure, so
    everything is fitted per unit of those.

    Attributes:
        processes_: One for the value, and one for each kind of Greek.
        yardsticks_: For each target, the scales of the parts that stand for other errors.
    """

    stored = (*Metamodel.stored, "centre_", "spread_", "yardsticks_", "processes_")
    reads_market = knows_its_error = True
    max_size = 3000
    yardstick_count: ClassVar[int]
    """The last of a target's parts, so many, are shapes of error and not approximations."""
    feature_spread: ClassVar[float] = 1.0
    """The standard deviation that each feature is scaled to."""

    def predict(self, contracts: pd.DataFrame) -> Floats:
        # It forms no matrix against the representatives, so it can afford larger blocks.
        return self._by_block(self._predict, contracts, 3 * AT_ONCE)

    def predict_sd(self, contracts: pd.DataFrame) -> Floats:
        """The standard deviation of each prediction's error: (contracts, targets).

        It is scaled to the representatives' leave-one-out errors.
        """
        return self._by_block(self._predict_sd, contracts)

    def total_se(self, contracts: pd.DataFrame) -> Floats:
        """The standard error of the predictions' sum over `contracts`: (targets,).

        It allows for the errors that contracts share, and not for any in the labels themselves.
        """
        return self.total_ses(contracts, [np.arange(len(contracts))])[0]

    @one_blas_thread()
    def total_ses(self, contracts: pd.DataFrame, groups: Sequence[Ints]) -> Floats:
        """The `total_se` of each of some `groups` of rows: (groups, targets)."""
        self._check_ready(contracts)
        sizes = self._approximate(contracts).size * contracts["survivorShip"].to_numpy()
        samples = [_sample_by_size(rows, sizes[rows], self.seed) for rows in groups]
        counts = np.array([len(rows) for rows, _ in samples])
        batches, variances = counts.cumsum() // _BATCH, np.zeros((len(groups), len(self.targets_)))
        for batch in np.unique(batches[counts > 0]):
            (own,) = np.nonzero(batches == batch)
            rows, chances = map(np.concatenate, zip(*(samples[g] for g in own), strict=True))
            rough, scale = self._approximate(contracts.iloc[rows]), (sizes[rows] / chances)[:, None]
            parts = {name: part * scale for name, part in rough.parts(self.targets_).items()}
            members = 1.0 * (own[:, None] == own.repeat(counts[own]))
            question = partial(GaussianProcess.total_variance, chances=chances, members=members)
            variances[own] = self._ask(question, rough, parts).T
        return np.sqrt(variances)

    def _fit(self, contracts: pd.DataFrame, values: Floats, portfolio: pd.DataFrame) -> None:
        rough = self._approximate(contracts)
        numbers, parts = rough.numbers().to_numpy(), rough.parts(self.targets_)
        self.centre_ = numbers.mean(axis=0)
        self.spread_ = np.where(numbers.std(axis=0) > 1e-9, numbers.std(axis=0), 1.0)
        self.spread_ /= self.feature_spread
        self.yardsticks_ = {name: self._yardstick(parts[name]) for name in self.targets_}
        per_unit = values.T / np.where(rough.size > 0, rough.size, np.inf)
        residuals = dict(zip(self.targets_, per_unit - self._trend(parts), strict=True))
        self._learn(rough, parts, residuals)

    def _learn(self, rough: Rough, parts: Parts, residuals: Parts) -> None:
        self.processes_ = [
            GaussianProcess.fit(sites, np.array([residuals[name] for name in group]))
            for group, sites in self._sites(rough, parts)
        ]

    def _predict(self, contracts: pd.DataFrame) -> Floats:
        rough = self._approximate(contracts)
        parts = rough.parts(self.targets_)
        return ((self._trend(parts) + self._ask(GaussianProcess.mean, rough, parts)) * rough.size).T

    def _predict_sd(self, contracts: pd.DataFrame) -> Floats:
        rough = self._approximate(contracts)
        variances = self._ask(GaussianProcess.variance, rough, rough.parts(self.targets_))
        return (np.sqrt(variances) * rough.size).T

    @abstractmethod
    def _approximate(self, contracts: pd.DataFrame) -> Rough: ...

    def _trend(self, parts: Parts) -> Floats:
        return np.array([sum(own.T[: -self.yardstick_count]) for own in parts.values()])

    def _yardstick(self, parts: Floats) -> Floats:
        """The factors that make each yardstick a fifth of the size of the approximation's parts."""
        sizes, count = np.linalg.norm(parts, axis=0), self.yardstick_count
        wanted = 0.2 * np.linalg.norm(sizes[:-count]) or 1e-6
        # A yardstick that is 0 but for rounding must not be blown up.
        return wanted / np.where(sizes > 1e-6 * wanted, sizes, np.inf)[-count:]

    def _ask(self, question: Callable[..., Floats], rough: Rough, parts: Parts) -> Floats:
        """Each process's answers, with a row for each target in the order of `targets_`."""
        answers: dict[str, Floats] = {}
        for (group, sites), fit in zip(self._sites(rough, parts), self.processes_, strict=True):
            answers.update(zip(group, question(fit, sites), strict=True))
        return np.array([answers[name] for name in self.targets_])

    def _sites(self, rough: Rough, parts: Parts) -> Iterator[tuple[list[str], Sites]]:
        """The targets that share a process, the value or one kind of Greek, and what it sees."""
        points, kinds = self._points(rough), rough.kinds()
        for kind in (None, *greeks.KINDS.values()):
            if group := [name for name in self.targets_ if greeks.kind_of(name) is kind]:
                loadings = np.array([parts[name] for name in group])
                loadings[..., -self.yardstick_count :] *= [
                    [self.yardsticks_[name]] for name in group
                ]
                yield group, Sites(points, kinds, loadings)

    def _points(self, rough: Rough) -> Floats:
        numbers = (rough.numbers().to_numpy() - self.centre_) / self.spread_
        return np.hstack([numbers, 2.0 * rough.indicators()])

    def _extent(self, contracts: pd.DataFrame) -> pd.DataFrame:
        rates = {name: contracts[name].to_numpy() for name in RATES}
        return self._approximate(contracts).numbers().assign(**rates)


class StructuralModel(KrigedModel):
    """Closed-form approximations of each guarantee, corrected by kriging.

    The approximate death benefit, living benefit and risk charge each get a coefficient that varies
    with the product, moneyness, volatility, term and age. The labels therefore need not follow the
    approximations' conventions. It refuses contracts that are not `features.is_classic`.

    Attributes:
        delay_: The one of `DELAYS` that suits the labels best.
    """

    uses_closed_forms = True
    stored = (*KrigedModel.stored, "delay_")
    yardstick_count = YARDSTICKS
    _first_release = False

    def _fit(self, contracts: pd.DataFrame, values: Floats, portfolio: pd.DataFrame) -> None:
        misses = {delay: self._misses(contracts, values, delay) for delay in DELAYS}
        sizes = np.abs(values).sum(axis=0) + 1e-9
        self.delay_ = min(DELAYS, key=lambda delay: (misses[delay] / sizes).sum())
        main = [greeks.kind_of(name) in (None, greeks.DELTA) for name in self.targets_]
        missed, size = misses[self.delay_][main].sum(), sizes[main].sum()
        if len(values) >= _FEW and missed > _FAR * size:
            warn(
                f"The structural model's closed forms miss the labels by {missed / size:.0%}. If "
                "the labels have lapses or skew, use the model guided, or give --behaviour. If "
                "not, check their market, unit and sign."
            )
        super()._fit(contracts, values, portfolio)

    def _check(self, contracts: pd.DataFrame) -> None:
        super()._check(contracts)
        inputs.check_classic(contracts, self._catalogue)

    def _approximate(self, contracts: pd.DataFrame) -> Approximation:
        market, catalogue = self._market, self._catalogue
        return Approximation(contracts, market, catalogue, self.delay_, self._first_release)

    def _misses(self, contracts: pd.DataFrame, values: Floats, delay: float) -> Floats:
        """The sum of the approximations' absolute errors, for each target."""
        rough = Approximation(contracts, self._market, self._catalogue, delay)
        return np.abs(self._trend(rough.parts(self.targets_)) * rough.size - values.T).sum(axis=1)


class FirstStructuralModel(StructuralModel):
    """One that metava 0.1 saved. Its corrections hold only for that release's closed forms.

    They cannot be fitted again, since the file lacks the representatives' fees and roll-up rates.
    """

    _first_release = True


def _sample_by_size(rows: Ints, sizes: Floats, seed: int) -> tuple[Ints, Floats]:
    """Some `rows` drawn independently, the larger the likelier, and the chance that each had."""
    whole = len(sizes) <= SAMPLE or not sizes.any()
    chances = np.sign(sizes) if whole else np.minimum(SAMPLE * sizes / sizes.sum(), 1)
    drawn = np.random.default_rng(seed).random(len(sizes)) < chances
    return rows[drawn], chances[drawn]
