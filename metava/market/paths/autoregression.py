"""Paths from a vector autoregression of order 1."""

from dataclasses import dataclass

import numpy as np

from metava._types import Floats, Seed
from metava.errors import InputError, require
from metava.market.paths.model import PathModel, Paths


@dataclass(frozen=True)
class Var(PathModel):
    """X(t) - mean = phi (X(t - 1) - mean) + noise, where the noise is normal with `covariance`.

    X holds the assets' monthly log returns and, last, the monthly force of interest. `start` is
    X(0), by default the mean.
    """

    mean: tuple[float, ...]
    phi: tuple[tuple[float, ...], ...]
    covariance: tuple[tuple[float, ...], ...]
    start: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        size = len(self.mean)
        if size < 2:
            raise InputError("mean needs at least two values: an asset's return, then the rate.")
        for key, rows in {"phi": self.phi, "covariance": self.covariance}.items():
            if [len(row) for row in rows] != [size] * size or not np.isfinite(rows).all():
                raise InputError(f"{key} must be {size} rows of {size} numbers, to match mean.")
            object.__setattr__(self, key, tuple(tuple(map(float, row)) for row in rows))
        object.__setattr__(self, "mean", tuple(map(float, self.mean)))
        require("mean", self.mean, -0.1, 0.1, "It is monthly: write 0.3% as 0.003.")
        if self.start is not None:
            if len(self.start) != size:
                raise InputError(f"start must have {size} values, to match mean.")
            require("start", self.start, -1, 1, "It is monthly: write 0.3% as 0.003.")
        if self.persistence >= 1 - 1e-12:
            raise InputError(
                f"phi is not stationary: it has an eigenvalue of size {self.persistence:.6g}, so "
                "the scenarios would never return to the mean. Every one must be below 1."
            )
        _check_covariance(np.array(self.covariance))

    @property
    def persistence(self) -> float:
        """The size of the largest eigenvalue of `phi`."""
        return float(np.abs(np.linalg.eigvals(self.phi)).max())

    def risk_neutral(self, rate: float) -> "Var":
        """The Black-Scholes market: a constant monthly rate, which every asset earns on average."""
        covariance = np.pad(np.array(self.covariance)[:-1, :-1], (0, 1))
        drift = rate - np.diag(covariance) / 2
        return Var(drift.tolist(), np.zeros_like(covariance).tolist(), covariance.tolist())

    def paths(self, normals: Floats, start: int = 0, state: Floats | None = None) -> Paths:
        """A step is a month, the state is X, and there is a shock for each series."""
        scale, correlation = _standardise(np.array(self.covariance))
        values, vectors = np.linalg.eigh(correlation)
        # The symmetric root, which is unique and exists for a singular matrix too.
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T * scale
        gaps, phi, mean = normals.swapaxes(0, 1) @ root, np.array(self.phi), np.array(self.mean)
        opening = self.start if state is None else state
        before = np.zeros_like(mean) if opening is None else opening - mean
        for gap in gaps:
            gap += before @ phi.T
            before = gap
        states = (gaps + mean).swapaxes(0, 1)
        return Paths(states[..., :-1], states[..., -1], states)

    def simulate(self, paths: int, months: int, seed: Seed) -> Floats:
        """X(1) to X(months), as (paths, months, series)."""
        normals = np.random.default_rng(seed).standard_normal((months, paths, len(self.mean)))
        return self.paths(normals.swapaxes(0, 1)).states


def _standardise(covariance: Floats) -> tuple[Floats, Floats]:
    """Standard deviations and correlations. A constant series is correlated with nothing."""
    scale = np.sqrt(np.diag(covariance))
    divisor = np.where(scale > 0, scale, 1e-100)
    return scale, covariance / np.outer(divisor, divisor)


def _check_covariance(covariance: Floats) -> None:
    require("A variance in covariance", np.diag(covariance), 0, 0.25, "It is monthly, not in %.")
    # Variances differ by powers of ten, so the tolerances apply to correlations.
    _, correlation = _standardise(covariance)
    for row, column in np.argwhere(np.abs(correlation - correlation.T) > 1e-9)[:1]:
        raise InputError(
            f"covariance is not symmetric: row {row + 1}, column {column + 1} is "
            f"{covariance[row, column]:g}, but its mirror image is {covariance[column, row]:g}."
        )
    for row, column in np.argwhere(np.abs(correlation) > 1 + 1e-9)[:1]:
        raise InputError(
            f"covariance is not valid: it gives series {row + 1} and {column + 1} a correlation "
            f"of {correlation[row, column]:.4g}, which must be between -1 and 1."
        )
    if (lowest := np.linalg.eigvalsh(correlation)[0]) < -1e-9:
        raise InputError(
            "covariance is not positive semidefinite: its correlations contradict each other "
            f"(their matrix has the eigenvalue {lowest:.3g}). Estimate them on the same months."
        )
