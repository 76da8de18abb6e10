"""Index paths: the Black-Scholes, Heston and Hull-White generators, or paths made elsewhere."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from metava._types import Floats, Ints
from metava.errors import InputError
from metava.market.curves.discount import check_discount, compare_forwards, mean_forwards
from metava.market.model import Market
from metava.market.paths.bond_fit import BondFit, fit_bonds
from metava.market.paths.hull_white import quadrature
from metava.market.paths.model import PathModel, Paths

REAL_WORLD_RATE = 0.02
"""The continuous yearly interest of a simulated past."""
PRICE_OF_RISK = 0.3
"""Where nothing better is known, an index really earns cash plus this times its volatility."""

_NODES, _WEIGHTS = quadrature(12)  # Exact to rounding over a step.
_NUDGE = 1e-5  # Of a volatility, for a slope.


@dataclass(frozen=True, eq=False)
class IndexScenarios:
    """Risk-neutral paths from your own generator, to pass to `metava.value` as `scenarios`.

    Attributes:
        factors: Each index's accumulation factor in each step, such as 1.02 for a rise of 2%:
            (paths, steps, indices). A step is a month, or a year under the `study` conventions.
        forwards: The continuous yearly rate of each step, which the paths were generated with:
            (steps,). With `discount` they may be left out, and become those of its mean.
        discount: For stochastic rates, each path's discount factor from the end of each monthly
            step back to time 0: (paths, steps).

    Examples:
        One index, with a volatility of 20% and interest of 3%:

        >>> import numpy as np
        >>> import metava
        >>> from metava.market import IndexScenarios, Market
        >>> normals = np.random.default_rng(1).standard_normal((1000, 360, 1))
        >>> factors = np.exp((0.03 - 0.2**2 / 2) / 12 + 0.2 / 12**0.5 * normals)
        >>> paths = IndexScenarios(factors, forwards=np.full(360, 0.03))
        >>> market = Market(
        ...     indices=["Equity"], volatilities=[0.2], correlations=[[1]], fund_map=[[1]] * 10
        ... )
        >>> book = metava.generate(contracts=1, mix={"MBRP": 1})
        >>> round(metava.value(book, market=market, scenarios=paths)["fmv"].item(), -3)
        34000.0
    """

    factors: Floats
    forwards: Floats = field(default_factory=lambda: np.empty(0))
    discount: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("factors", "forwards"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=float))
        derived = self.discount is not None and not self.forwards.size
        if self.factors.ndim != 3 or not (
            derived or self.forwards.shape == self.factors.shape[1:2]
        ):
            raise InputError(
                "Scenarios need factors of shape (paths, steps, indices) and a forward rate for "
                f"each step, not {self.factors.shape} and {self.forwards.shape}."
            )
        if not (np.isfinite(self.factors) & (self.factors > 0)).all():
            raise InputError("Scenario factors must be positive numbers: 1.02 for a rise of 2%.")
        if not (np.abs(self.forwards) < 1).all():
            raise InputError("Scenario forward rates must be fractions: write 2.73% as 0.0273.")
        if self.discount is not None:
            discount = np.ascontiguousarray(self.discount, dtype=float)
            check_discount(discount, self.factors.shape[:2])
            if not derived:
                compare_forwards(discount, self.forwards)
            object.__setattr__(self, "discount", discount)
            object.__setattr__(self, "forwards", mean_forwards(discount))

    @cached_property
    def bonds(self) -> BondFit | None:
        """With `discount`, each path's bond prices, by regression on its past rates."""
        return None if self.discount is None else fit_bonds(self.discount)

    def take(self, paths: Ints) -> "IndexScenarios":
        """Just these paths."""
        if self.discount is None:
            return IndexScenarios(self.factors[paths], self.forwards)
        return IndexScenarios(self.factors[paths], discount=self.discount[paths])


@dataclass(frozen=True, eq=False)
class BlackScholes(PathModel):
    """d log S = (r + price_of_risk * volatility - volatility² / 2) dt + dW, with no state.

    Attributes:
        rates: r, continuous and yearly, in each step from the first.
        price_of_risk: 0 for risk-neutral paths. Others have the market's flat `volatilities`:
            a history has no terms.
    """

    market: Market
    rates: Floats
    steps_per_year: float = 12
    price_of_risk: float = 0.0

    def paths(self, normals: Floats, start: int = 0, state: Floats | None = None) -> Paths:
        """There is a shock for each index."""
        count, steps, _ = normals.shape
        years, rates = 1 / self.steps_per_year, self.rates[start + np.arange(steps)]
        if self.market.volatility_tenors and not self.price_of_risk:
            volatilities = self.market.step_volatilities(start + steps, self.steps_per_year)[start:]
            log_returns = self._increments(normals)
            log_returns *= volatilities
        else:
            volatilities = np.array(self.market.volatilities)
            log_returns = blend(normals, self.market.loadings * np.sqrt(years))
        drift = rates[:, None] + self.price_of_risk * volatilities
        log_returns += (drift - np.square(volatilities) / 2) * years
        interest = np.broadcast_to(rates * years, (count, steps))
        return Paths(log_returns, interest, np.empty((count, steps, 0)))

    def volatility_slopes(self, normals: Floats, start: int = 0) -> Floats:
        """The derivative of each index's risk-neutral `log_returns` in its own volatility.

        That is its shift in `Market.with_volatility`, which moves no other index, nor the rates.
        """
        market, reach = self.market, (start + normals.shape[1], self.steps_per_year)
        slopes = self._increments(normals[..., : len(market.indices)])
        slopes -= market.step_volatilities(*reach)[start:] / self.steps_per_year
        slopes *= market.step_volatility_slopes(*reach)[start:]
        return slopes

    def _increments(self, normals: Floats) -> Floats:
        """Of each index's own Brownian motion."""
        mixing = np.linalg.cholesky(self.market.correlations)
        return blend(normals, mixing / np.sqrt(self.steps_per_year))


class HestonPaths(BlackScholes):
    """The same indices, with the market's skew on the equities. The state is the variance v."""

    def paths(self, normals: Floats, start: int = 0, state: Floats | None = None) -> Paths:
        """After the indices' shocks comes the variance's own."""
        count, steps, _ = normals.shape
        volatilities = self.market.step_volatilities(start + steps, self.steps_per_year)[start:]
        opening = np.ones(1) if state is None else np.asarray(state, float)[..., 0]
        log_returns, variances = self._over_cash(normals, volatilities, opening)
        interest = self.rates[start + np.arange(steps)] / self.steps_per_year
        log_returns += interest[:, None]
        return Paths(log_returns, np.broadcast_to(interest, (count, steps)), variances[..., None])

    def volatility_slopes(self, normals: Floats, start: int = 0) -> Floats:
        """A log return is smooth in its volatility, which does not move the variance."""
        market, reach = self.market, (start + normals.shape[1], self.steps_per_year)
        volatilities, own = market.step_volatilities(*reach)[start:], len(market.indices) + 1
        up, down = (
            self._over_cash(normals[..., :own], volatilities + nudge, np.ones(1))[0]
            for nudge in (_NUDGE, -_NUDGE)
        )
        return (up - down) * (market.step_volatility_slopes(*reach)[start:] / (2 * _NUDGE))

    def _over_cash(
        self, normals: Floats, volatilities: Floats, opening: Floats
    ) -> tuple[Floats, Floats]:
        """The log returns, less interest, and the variances."""
        from metava.market.paths.variance import advance

        market, years, equity = self.market, 1 / self.steps_per_year, self.market.is_equity
        assert market.skew is not None
        mixing = np.pad(np.linalg.cholesky(market.correlations), [(0, 0), (0, 1)])
        shocks = blend(
            normals, np.vstack([mixing, market.skew.loadings(market.correlations, equity)])
        )
        moves, scores = np.ascontiguousarray(shocks.T[:-1]), shocks.T[-1]
        equities = moves[equity]
        variances, _ = advance(
            market.skew, years, opening, scores, volatilities[:, equity], equities
        )
        moves[equity] = equities
        for index in np.flatnonzero(~equity):
            spread = volatilities[:, index, None] * np.sqrt(years)
            moves[index] = spread * (moves[index] - spread / 2)
        return moves.T, variances.T


class HullWhitePaths(BlackScholes):
    """The same indices, earning the market's Hull-White rate, which is fitted to `rates`.

    The state is the factor x. A step has no bias, however long it is.
    """

    def paths(self, normals: Floats, start: int = 0, state: Floats | None = None) -> Paths:
        """After the indices' shocks come the rate's own, and one for its course within the step."""
        model, years, steps = self.market.rates, 1 / self.steps_per_year, normals.shape[1]
        assert model is not None
        speed, volatility = model.mean_reversion, model.volatility
        # A move of dW, s before the step's end, adds B(s) to the interest. The mean of B goes with
        # the whole step's move, and the rest is independent of that, and so of the indices.
        within = model.duration(years * _NODES)
        mean = (within * _WEIGHTS).sum()
        spread = np.sqrt((np.square(within - mean) * _WEIGHTS).sum())
        move = np.append(rate_loadings(self.market), 0)
        earned = np.append(mean * move[:-1], spread)
        weights = volatility * np.sqrt(years) * np.array([move - speed * earned, earned])
        pushes, excess = (np.einsum("psi,i->ps", normals, row) for row in weights)

        opening, others = (np.zeros(1), None) if state is None else np.split(state, [1], axis=-1)
        decay = np.exp(-speed * years * np.arange(1, steps + 1))
        factor = decay * (opening + np.cumsum(pushes / decay, axis=1))
        excess[:, :1] += model.duration(years) * opening
        excess[:, 1:] += model.duration(years) * factor[:, :-1]
        # Half of what the step adds to the variance of all interest so far: this fits the curve.
        since = model.duration(years * (start + np.arange(steps)[:, None] + _NODES))
        excess += volatility**2 / 2 * years * (np.square(since) * _WEIGHTS).sum(axis=1)

        log_returns, interest, states = super().paths(normals[..., :-2], start, others)
        log_returns += excess[..., None]
        return Paths(log_returns, interest + excess, np.dstack([factor, states]))


class HestonHullWhitePaths(HullWhitePaths, HestonPaths):
    """Both. The state is x, and then v."""


def rate_loadings(market: Market) -> Floats:
    """The short rate's move as a blend of all the market's shocks but the last."""
    assert market.rates is not None
    *shared, own = market.rates.loadings(market.correlations)
    return np.array([*shared, *[0] * bool(market.skew), own])


def risk_neutral(market: Market, forwards: Floats, steps_per_year: float = 12) -> BlackScholes:
    """The market's own model, which takes `market.shocks` normals a step.

    `forwards` are the curve's continuous yearly rates, in each step from the first.
    """
    models = (HestonPaths, HestonHullWhitePaths) if market.skew else (BlackScholes, HullWhitePaths)
    return models[bool(market.rates)](market, forwards, steps_per_year)


def blend(values: Floats, weights: Floats) -> Floats:
    """`values @ weights.T`, without BLAS, whose last bits can depend on its thread count."""
    if values.ndim == 3 and values.strides[0] == values.itemsize:  # The paths are side by side.
        rows = values.T.reshape(values.shape[2], -1)
        blended = np.empty((len(weights), rows.shape[1]))
        for own, out in zip(weights, blended, strict=True):
            np.einsum("i,in->n", own, rows, out=out)
        return blended.reshape(len(weights), *values.T.shape[1:]).T
    return np.einsum("...i,oi->...o", np.ascontiguousarray(values), np.ascontiguousarray(weights))
