"""Exchangeable copulas: fitting by maximum likelihood, sampling, and goodness of fit.

Densities but Gumbel's come from copulae, and Gumbel and Clayton draws from statsmodels, which takes
a generator. The fitting is done here because copulae has no exchangeable structure.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from metava._types import Floats, Seed
from metava.errors import InputError, look_up, warn

# Each family's parameters, and the range in which each is sought. `rho` is also held above
# -1 / (dimension - 1), below which its matrix is no correlation matrix.
FAMILIES: dict[str, dict[str, tuple[float, float]]] = {
    "independence": {},
    "gaussian": {"rho": (-0.9999, 0.9999)},
    "t": {"rho": (-0.9999, 0.9999), "df": (1.0, 200.0)},
    "gumbel": {"theta": (1.0001, 20.0)},
    "clayton": {"theta": (0.0001, 20.0)},
}

_EDGE = 1e-15  # Densities and quantiles are infinite at 0 and 1.
_BLOCK = 256  # copulae's t density needs memory in the square of the rows.
_NOT_FINITE = 1e10  # The loss where the density overflows: optimisers cannot take infinity.


@dataclass(frozen=True)
class Copula:
    """A copula in which every pair of variables has the same dependence.

    Attributes:
        family: `independence`, `gaussian`, `t`, `gumbel` or `clayton`.
        parameters: `rho` (Gaussian), `rho` and `df` (t), or `theta` (Gumbel and Clayton).
        log_likelihood: Of the data that it was fitted to.
        converged: Whether the fit found a maximum.
    """

    family: str
    dimension: int
    parameters: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = 0.0
    converged: bool = True

    def sample(self, n: int, rng: Seed) -> Floats:
        """`n` draws, of shape (n, dimension), strictly between 0 and 1."""
        rng = np.random.default_rng(rng)
        values, size = self.parameters, self.dimension
        if self.family == "independence" or n == 0:
            levels = rng.random((n, size))
        elif "rho" in values:
            # statsmodels uses eigenvectors, which repeated eigenvalues leave arbitrary: the last
            # bit of rho would change every draw.
            scores = rng.standard_normal((n, size)) @ np.linalg.cholesky(self._correlation()).T
            if df := values.get("df"):
                # By inversion. With rejection, a slightly different df would change every draw.
                chi_square = special.chdtri(df, rng.random((n, 1)))
                levels = special.stdtr(df, scores / np.sqrt(chi_square / df))
            else:
                levels = special.ndtr(scores)
        else:
            from statsmodels.distributions.copula import api

            family = api.GumbelCopula if self.family == "gumbel" else api.ClaytonCopula
            levels = family(values["theta"], k_dim=size).rvs(n, rng=rng).reshape(n, size)
        return np.clip(levels, _EDGE, 1 - _EDGE)

    def logpdf(self, u: ArrayLike) -> Floats:
        """The log-density at each row of `u`."""
        u = _uniforms(u, self.dimension)
        if self.family == "independence":
            return np.zeros(len(u))
        if self.family == "gumbel":
            return _gumbel_logpdf(u, self.parameters["theta"])
        density = self._from_copulae().pdf
        return _by_blocks(lambda block: density(block, log=True), u)

    def cdf(self, u: ArrayLike) -> Floats:
        """The distribution function at each row of `u`."""
        u = _uniforms(u, self.dimension)
        if self.family == "independence":
            return u.prod(axis=1)
        if self.family in ("gumbel", "clayton"):
            return _by_blocks(self._from_copulae().cdf, u)
        rho, df = self.parameters["rho"], self.parameters.get("df")
        if rho < 0:
            return _by_blocks(self._simulated_cdf, u)
        return _by_blocks(lambda block: _one_factor_cdf(block, rho, df), u)

    def _correlation(self) -> Floats:
        rho = self.parameters["rho"]
        return rho + (1 - rho) * np.eye(self.dimension)

    def _from_copulae(self) -> Any:
        import copulae

        values, size = self.parameters, self.dimension
        if self.family == "gumbel":
            return copulae.GumbelCopula(values["theta"], size)
        if self.family == "clayton":
            return copulae.ClaytonCopula(values["theta"], size)
        rhos = [values["rho"]] * (size * (size - 1) // 2)
        copula = copulae.StudentCopula(size) if self.family == "t" else copulae.GaussianCopula(size)
        copula.params = np.array([values["df"], *rhos] if self.family == "t" else rhos)
        return copula

    def _simulated_cdf(self, u: Floats) -> Floats:
        """A negative correlation has no common factor, so SciPy integrates, to about 1e-4."""
        from scipy import stats

        if self.family == "gaussian":
            return stats.multivariate_normal(cov=self._correlation(), seed=0).cdf(special.ndtri(u))
        df = self.parameters["df"]
        law = stats.multivariate_t(shape=self._correlation(), df=df)
        return law.cdf(special.stdtrit(df, u), random_state=0)


def fit_copula(family: str, u: ArrayLike) -> Copula:
    """The copula of `family` that is most likely to have given `u`.

    Args:
        u: Shape (observations, dimension), between 0 and 1. It is used as it is; to fit to
            ranks, pass `pseudo_observations(u)`.

    Gumbel and Clayton copulas cannot be negatively dependent: on such data they come out as
    all but independent. A fit that fails, or runs into the strongest dependence allowed, warns.
    """
    ranges = dict(look_up("copula", family, FAMILIES))
    u = _uniforms(u)
    start = Copula(family, u.shape[1])
    if not ranges:
        return start
    if min(u.shape) < 2:
        raise InputError(
            f"A {family} copula needs at least two observations of two variables, not "
            f"{u.shape[0]} of {u.shape[1]}. Give more, or use the independence copula."
        )
    if "rho" in ranges:
        ranges["rho"] = (ranges["rho"][0] / (u.shape[1] - 1), ranges["rho"][1])
    fitted = _maximise(start, ranges, u)
    if not fitted.converged:
        warn(f"The {family} copula's fit did not converge. Try another family, or more contracts.")
    return fitted


def pseudo_observations(u: ArrayLike) -> Floats:
    """Each column's ranks, divided by the number of rows plus one. Ties share their mean rank."""
    from scipy.stats import rankdata

    ranks = rankdata(u, axis=0)
    return np.asarray(ranks / (len(ranks) + 1))


def cramer_von_mises(copula: Copula, u: ArrayLike) -> float:
    """S_n of Genest, Rémillard and Beaudoin (2009); the smaller, the better the fit.

    It is the sum, over the rows of `u`, of the squared gap between `copula` and the empirical
    distribution function of `u`.
    """
    u = _uniforms(u, copula.dimension)
    empirical = _by_blocks(lambda block: (u <= block[:, None]).all(axis=2).mean(axis=1), u)
    return float(((empirical - copula.cdf(u)) ** 2).sum())


def _maximise(start: Copula, ranges: dict[str, tuple[float, float]], u: Floats) -> Copula:
    # The likelihood is close to quadratic in artanh(rho), and in the logs of the others.
    def free(name: str, value: float) -> float:
        return float(np.arctanh(value) if name == "rho" else np.log(value))

    def at(point: Floats) -> Copula:
        pairs = zip(ranges, point, strict=True)
        values = {name: float(np.tanh(x) if name == "rho" else np.exp(x)) for name, x in pairs}
        return replace(start, parameters=values)

    def loss(point: Floats) -> float:
        with np.errstate(all="ignore"):
            mean = at(point).logpdf(u).mean()
        return -float(mean) if np.isfinite(mean) else _NOT_FINITE

    bounds = [(free(name, low), free(name, high)) for name, (low, high) in ranges.items()]
    best = optimize.minimize_scalar(
        lambda x: loss(np.array([x, np.log(5.0)][: len(ranges)])),
        bounds=bounds[0],
        method="bounded",
        options={"xatol": 1e-8 if len(ranges) == 1 else 0.05},
    )
    if len(ranges) > 1:
        options = {"ftol": 1e-13, "gtol": 1e-6}
        best = optimize.minimize(
            loss, [best.x, np.log(5.0)], method="L-BFGS-B", jac="3-point", bounds=bounds,
            options=options,
        )  # fmt: skip
    point = np.atleast_1d(best.x)
    # An optimiser also reports success at the edge of where the density can be computed.
    steps = 1e-3 * np.vstack([np.eye(len(point)), -np.eye(len(point))])
    around = np.clip(point + steps, *np.transpose(bounds))
    finite = max(best.fun, *map(loss, around)) < _NOT_FINITE
    converged = bool(best.success and finite and point[0] < bounds[0][1] - 1e-4)
    log_likelihood = -float(best.fun) * len(u) if best.fun < _NOT_FINITE else np.nan
    return replace(at(point), log_likelihood=log_likelihood, converged=converged)


def _gumbel_logpdf(u: Floats, theta: float) -> Floats:
    """In any dimension. copulae sums terms of both signs, and gives NaN near independence at 50.

    With t the sum of (-log u)^theta and x = t^(1/theta), the d-th derivative of the generator
    exp(-x) is (-t)^-d exp(-x) times a polynomial in x, whose coefficients are never negative.
    """
    size = u.shape[1]
    powers = np.arange(1, size + 1)
    log_terms = np.array([-np.log(theta)])  # Of x^1 ... x^order.
    for order in range(1, size):
        with np.errstate(divide="ignore"):
            kept = log_terms + np.log(order - powers[:order] / theta)
        raised = log_terms - np.log(theta)
        log_terms = np.logaddexp(np.append(kept, -np.inf), np.append(-np.inf, raised))
    minus_logs = -np.log(u)
    log_t = special.logsumexp(theta * np.log(minus_logs), axis=1)
    log_x = log_t / theta
    polynomial = special.logsumexp(log_terms + log_x[:, None] * powers, axis=1)
    slopes = np.log(theta) + (theta - 1) * np.log(minus_logs) + minus_logs
    return polynomial - np.exp(log_x) - size * log_t + slopes.sum(axis=1)


def _one_factor_cdf(u: Floats, rho: float, df: float | None) -> Floats:
    """The Gaussian or t copula, by quadrature over the factor that the variables share.

    The t's variables also share a scale, sqrt(chi-squared / df), which is a second integral.
    """
    # The integrand falls from 1 to 0 over a width of about sqrt(1 - rho).
    factors, factor_weights = _normal_nodes(0.55 * np.sqrt(1 - rho))
    scale_weights: Floats
    if df is None:
        limits, scales, scale_weights = special.ndtri(u), np.ones(1), np.ones(1)
    else:
        scores, scale_weights = _normal_nodes(0.35)
        limits = special.stdtrit(df, u)
        scales = np.sqrt(special.chdtri(df, special.ndtr(scores)) / df)
    total = np.zeros(len(u))
    for scale, weight in zip(scales, scale_weights, strict=True):
        own = (scale * limits[:, :, None] - np.sqrt(rho) * factors) / np.sqrt(1 - rho)
        total += weight * (special.ndtr(own).prod(axis=1) @ factor_weights)
    return total


def _normal_nodes(step: float) -> tuple[Floats, Floats]:
    """The trapezium rule against the normal density, whose error falls exponentially in 1/step."""
    nodes = np.linspace(-6, 6, int(12 / step) + 2)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def _by_blocks(function: Any, u: Floats) -> Floats:
    result = np.empty(len(u))
    for first in range(0, len(u), _BLOCK):
        block = u[first : first + _BLOCK]
        padded = block if len(block) > 1 else block.repeat(2, axis=0)  # copulae fails on one row.
        result[first : first + _BLOCK] = function(padded)[: len(block)]
    return result


def _uniforms(u: ArrayLike, dimension: int | None = None) -> Floats:
    u = np.atleast_2d(np.asarray(u, dtype=float))
    if u.ndim != 2 or dimension not in (None, u.shape[1]):
        raise InputError(
            f"A copula takes a row for each observation and a column for each of its "
            f"{dimension or 'several'} variables, not an array of shape {u.shape}."
        )
    if not ((u >= 0) & (u <= 1)).all():
        raise InputError(
            "A copula takes values between 0 and 1, with none missing. Apply the marginal "
            "distribution functions first, or take ranks with pseudo_observations."
        )
    return np.clip(u, _EDGE, 1 - _EDGE)
