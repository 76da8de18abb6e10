"""The endowment's parameters, and their calibration to regulatory shocks."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from metava.errors import InputError, require
from metava.keys import between, check_keys
from metava.risk.checks import tail_paths

MAX_VARIATION = 0.1
"""With a larger coefficient of variation, a normal accumulation factor comes too close to 0."""
_Shock = Annotated[float, between(-1, 0, "Write a fall of 10% as -0.1.")]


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

    death_rate: Annotated[float, between(0, 0.99, "Write 5% as 0.05.")] = 0.0244
    interest_rate: Annotated[float, between(-0.5, 0.5, "Write 5% as 0.05.")] = 0.0625
    mortality_shock: _Shock = -0.10
    interest_shock: _Shock = -0.4806
    bond_term: Annotated[float, between(0, 1, "It is in years.")] = 0.5
    shock_quantile: Annotated[float, between(1, 10, "For 1 in 200, write 2.58.")] = 2.58
    accumulation_digits: Annotated[int, between(1, 17)] = 3
    survival_sd: float | None = None
    accumulation_sd: float | None = None
    correlation: Annotated[float, between(-1, 1)] = 0.0
    level: Annotated[float, between(0.5, 1, "Write 99.5% as 0.995.")] = 0.995
    paths: Annotated[int, between(100, 20_000_000)] = 1_000_000
    seed: Annotated[int, between(0, 2**32 - 1)] = 1

    def __post_init__(self) -> None:
        check_keys(self)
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
