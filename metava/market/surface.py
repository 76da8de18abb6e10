"""One index's implied volatilities by term and strike, and the Heston model that fits them best."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from metava._types import Floats, Ints
from metava.errors import InputError
from metava.market.black import put
from metava.market.curves.curve import Curve, exact_forwards
from metava.market.paths.heston import MEAN_REVERSIONS, VOLATILITIES, Heston

WORST_FIT = 0.02
"""The most that the errors' root mean square may be, in volatility."""
FURTHEST = 4
"""In standard deviations from the forward. Beyond, a price is too small to imply a volatility."""
_NUDGE = 1e-5
_ROUNDING = 0.0025  # An arbitrage that such a move in its quotes would remove is let pass.


class Calibration(NamedTuple):
    """`levels` are √θ, for all terms or for each. `errors` are volatilities, less the quoted."""

    skew: Heston
    levels: Floats
    errors: Floats

    @property
    def error(self) -> float:
        """Their root mean square."""
        return float(np.sqrt(np.mean(self.errors**2)))


class Surface:
    """Quotes, with `terms` in years and `strikes` as shares of the spot. Dividends are reinvested.

    It refuses one with an arbitrage, or with too few quotes to tell the parameters apart.
    """

    def __init__(self, terms: Floats, strikes: Floats, volatilities: Floats, curve: Curve) -> None:
        months = int(12 * terms.max(initial=0)) + 1
        interest = np.append(0, exact_forwards(curve, curve.rates, months))
        interest = np.interp(12 * terms, np.arange(len(interest)), interest.cumsum() / 12)
        logs, used = np.log(strikes) - interest, np.empty(len(terms), bool)
        for term in np.unique(terms):
            away, quoted = np.abs(logs[terms == term]), volatilities[terms == term]
            used[terms == term] = away <= FURTHEST * quoted[away.argmin()] * np.sqrt(term)
        self.terms, self.strikes, self.volatilities = terms[used], strikes[used], volatilities[used]
        self._over_forward, self.left_out = np.exp(logs[used]), int((~used).sum())
        order, terms = np.argsort(self.strikes), self.terms
        self.smiles = {float(term): order[terms[order] == term] for term in np.unique(terms)}
        if sum(len(rows) >= 3 for rows in self.smiles.values()) < 2:
            raise InputError(
                "there are too few quotes to tell how the skew bends, and how it fades. Give at "
                "least three strikes near the money at each of two terms."
            )
        for term, rows in self.smiles.items():
            self._check_strikes(term, rows)
        for near, far in pairwise(self.smiles.values()):
            self._check_terms(near, far)

    def describe(self, row: int) -> str:
        """A quote, for a message."""
        term, strike = self.terms[row], self.strikes[row]
        return f"{self.volatilities[row]:g} at term {term:g} and strike {strike:g}"

    def at_the_forward(self, term: float) -> float:
        """The volatility at one of its terms, or NaN if the strikes do not reach so far."""
        rows = self.smiles[term]
        return float(np.interp(1, self._over_forward[rows], self.volatilities[rows], *[np.nan] * 2))

    def calibrate(self, strongest: float, by_term: bool) -> Calibration:
        """Least squares in volatility, with v₀ = θ and a correlation of at most `strongest`.

        If the market's volatilities are `by_term`, each term has its own θ here too. One for all
        would bend κ and ξ to follow the slope that those volatilities already give.
        """
        from scipy.optimize import least_squares

        levels = np.unique(self.terms * by_term, return_inverse=True)[1]
        count, most = levels.max() + 1, min(strongest, 0.999)
        start = [1, 2, -most / 2, *[np.median(self.volatilities).clip(max=1)] * count]
        limits = [MEAN_REVERSIONS, (1e-3, VOLATILITIES[1]), (-most, most), *[(1e-3, 2)] * count]

        def errors(x: Floats) -> Floats:
            return self._modelled(x[0], x[1], x[2], x[3:][levels]) - self.volatilities

        def slopes(x: Floats) -> Floats:
            """A quote depends on one level, so a single nudge serves them all."""
            nudges = _NUDGE * (np.arange(len(x)).clip(max=3) == np.arange(4)[:, None])
            moves = (np.array([errors(x + nudge) for nudge in nudges]) - errors(x)).T / _NUDGE
            return np.hstack([moves[:, :3], moves[:, 3:] * np.eye(count)[levels]])

        found = least_squares(errors, start, slopes, bounds=np.transpose(limits))
        # Rounded, so that the keys of stored results do not turn on the last bits.
        speed, xi, rho = found.x[:3].round(6)
        fit = Calibration(Heston(speed, xi, rho.clip(-most, most)), found.x[3:], found.fun)
        if fit.error > WORST_FIT:
            worst, held = int(np.abs(fit.errors).argmax()), most - 1e-3 < abs(rho) < 0.99
            raise InputError(
                f"Heston's model cannot be fitted: at best it misses by {100 * fit.error:.1f} "
                f"points of volatility, over the limit of {100 * WORST_FIT:g}. The worst quote is "
                f"{self.describe(worst)}, where it gives "
                f"{self.volatilities[worst] + fit.errors[worst]:.3f}. "
                + f"The equities' own correlations hold its one to {most:.3f}. " * bool(held)
                + "With no indices.volatility_tenors, all terms share one level. " * (not by_term)
                + "Check for a slip, leave out the shortest terms, or give the three parameters."
            )
        return fit

    def _modelled(self, speed: float, xi: float, rho: float, sigmas: Floats) -> Floats:
        """QuantLib's implied volatility for each quote, given the index's own for each."""
        import QuantLib as ql

        # With its own date, a curve does not watch QuantLib's global one.
        flat = ql.FlatForward(ql.Date(1, 1, 2000), 0.0, ql.Actual365Fixed())
        today = *[ql.YieldTermStructureHandle(flat)] * 2, ql.makeQuoteHandle(1.0)
        found = np.empty(len(sigmas))
        for term, rows in self.smiles.items():
            sigma = sigmas[rows[0]]
            process = ql.HestonProcess(*today, sigma**2, speed, sigma**2, sigma * xi, rho)
            model = ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(process)))
            try:
                found[rows] = [model.blackVol(term, strike) for strike in self._over_forward[rows]]
            except RuntimeError as error:
                raise InputError(
                    f"Heston's model cannot price the quotes of term {term:g} ({error}). Check "
                    "them for a slip, or leave them out."
                ) from None
        return found

    def _check_strikes(self, term: float, rows: Ints) -> None:
        """Puts must be convex in the strike, from 0 at 0, and calls must fall."""
        strikes, quoted = self._over_forward[rows], self.volatilities[rows]
        low, high = (
            np.append(0, put(np.ones(1), strikes, (quoted + move).clip(1e-6) * np.sqrt(term)))
            for move in (-_ROUNDING, _ROUNDING)
        )
        widths = np.diff(strikes, prepend=0)
        chords = (high[:-2] * widths[1:] + high[2:] * widths[:-1]) / (widths[:-1] + widths[1:])
        for dear, beside, why in [
            (low[1:-1] - chords, rows, "put costs more than a blend of those on either side"),
            (low[2:] - high[1:-1] - widths[1:], rows[1:], "call costs more than the one below"),
        ]:
            if dear.max(initial=0) > 1e-9:
                raise InputError(
                    f"there is an arbitrage in the quote of {self.describe(beside[dear.argmax()])}:"
                    f" its {why}, which never pays less. Check it and its neighbours for a slip."
                )

    def _check_terms(self, near: Ints, far: Ints) -> None:
        """At one share of the forward, the total variance must not fall."""
        first, second, strikes = self.terms[near[0]], self.terms[far[0]], self._over_forward
        later = np.interp(strikes[near], strikes[far], self.volatilities[far], np.inf, np.inf)
        gaps = (self.volatilities[near] - _ROUNDING) * np.sqrt(first / second) - later - _ROUNDING
        if gaps[place := gaps.argmax()] > 0:
            raise InputError(
                f"there is an arbitrage in the quote of {self.describe(near[place])}: at term "
                f"{second:g}, the same share of the forward has {later[place]:.3f}, so the "
                "variance between them is negative. Check both terms for a slip."
            )
