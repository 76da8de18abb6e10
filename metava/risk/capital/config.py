"""The endowment's parameters, and their calibration to regulatory shocks."""

from dataclasses import dataclass
from typing import NamedTuple

from metava.errors import InputError, require
from metava.risk.checks import tail_paths

MAX_VARIATION = 0.1
"""With a larger coefficient of variation, a normal accumulation factor comes too close to 0."""


class Normal(NamedTuple):
    """A risk factor's distribution."""

    mean: float
    sd: float

    @property
    def variation(self) -> float:
        """The coefficient of variation."""
        return self.sd / self.mean


@dataclass(frozen=True)
class CapitalConfig:
    """A one-year pure endowment and its risks. The defaults are the case of Pretorius (2023).

    Survival and the assets' accumulation are normal, with standard deviations calibrated to a
    regulator's shocks.

    Attributes:
        death_rate: The best estimate for the year.
        interest_rate: The best estimate for the year, as an effective rate.
        mortality_shock: The relative change in the death rate under stress: -0.1 is a fall of 10%.
        interest_shock: The relative change in the interest rate under stress.
        bond_term: Years until the assets are reinvested, at the shocked rate.
        shock_quantile: How many standard deviations a shock stands for.
        accumulation_digits: Significant digits kept of the calibrated `accumulation_sd`.
        survival_sd: A standard deviation to use in place of the calibrated one.
        accumulation_sd: The same, for what 1 of assets grows to.
        correlation: Of survival and accumulation.
        level: The confidence level of the expected shortfall.

    Examples:
        The paper's capital for a benefit of 1, in its Table 9:

        >>> from metava.risk.capital import CapitalConfig, analytical_capital
        >>> analytical_capital(CapitalConfig()).loc["survival_first"].round(8).to_dict()
        {'capital': 0.01499224, 'interest': 0.01476407, 'survival': 0.00022817}
    """

    death_rate: float = 0.0244
    interest_rate: float = 0.0625
    mortality_shock: float = -0.10
    interest_shock: float = -0.4806
    bond_term: float = 0.5
    shock_quantile: float = 2.58
    accumulation_digits: int = 3
    survival_sd: float | None = None
    accumulation_sd: float | None = None
    correlation: float = 0.0
    level: float = 0.995
    paths: int = 1_000_000
    seed: int = 1

    def __post_init__(self) -> None:
        fraction, fall = "Write 5% as 0.05.", "Write a fall of 10% as -0.1."
        require("death_rate", self.death_rate, 0, 0.99, fraction)
        require("interest_rate", self.interest_rate, -0.5, 0.5, fraction)
        require("mortality_shock", self.mortality_shock, -1, 0, fall)
        require("interest_shock", self.interest_shock, -1, 0, fall)
        require("bond_term", self.bond_term, 0, 1, "It is in years.")
        require("shock_quantile", self.shock_quantile, 1, 10, "For 1 in 200, write 2.58.")
        require("accumulation_digits", self.accumulation_digits, 1, 17)
        require("correlation", self.correlation, -1, 1)
        require("level", self.level, 0.5, 1, "Write 99.5% as 0.995.")
        require("paths", self.paths, 100, 20_000_000)
        require("seed", self.seed, 0, 2**32 - 1)
        tail_paths(self.paths, self.level)
        for key, factor in {"survival": self.survival, "accumulation": self.accumulation}.items():
            cure = "Beyond that a normal factor is a poor model: lower it or its shock."
            require(f"{key}_sd", factor.sd, 0, MAX_VARIATION * factor.mean, cure)
        if max(self.survival.sd, self.accumulation.sd) < 1e-12:
            raise InputError("Neither factor varies, so there is no capital. Give one a shock.")

    @property
    def survival(self) -> Normal:
        """X, the share of lives that survive the year."""
        calibrated = abs(self.mortality_shock) * self.death_rate / self.shock_quantile
        sd = calibrated if self.survival_sd is None else self.survival_sd
        return Normal(1 - self.death_rate, sd)

    @property
    def accumulation(self) -> Normal:
        """Y, what 1 of assets grows to in the year."""
        mean = 1 + self.interest_rate
        if self.accumulation_sd is not None:
            return Normal(mean, self.accumulation_sd)
        reinvested = mean + self.interest_rate * self.interest_shock
        shocked = mean**self.bond_term * reinvested ** (1 - self.bond_term)
        calibrated = abs(mean - shocked) / self.shock_quantile
        return Normal(mean, float(f"{calibrated:.{self.accumulation_digits}g}"))

    @property
    def best_estimate(self) -> float:
        """The liability with both factors at their means."""
        return self.survival.mean / self.accumulation.mean
