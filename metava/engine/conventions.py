"""The three readings of Gan and Valdez's model, as rows of data that the one projection reads."""

from typing import NamedTuple


class Convention(NamedTuple):
    """Timing and accounting rules. docs/reference/conventions.md explains each of them.

    Attributes:
        counts_days: Place anniversaries and maturity by their days, rather than by calendar month
            or year.
        exact_curve: Use the curve's own discount factors, as far as they are needed, rather than
            30 years of simple forward rates taken as continuous ones.
        year_of_age: In days.
        lag: Steps by which anniversaries and maturity come after their dates.
        fees_on_anniversaries: Take a whole year's M&E and rider fees on each anniversary,
            rather than a share in every step.
        shortfall_after_withdrawal: Measure shortfalls against the account that a withdrawal leaves.
        annuity_at_forward_rates: Discount each annuity payment at its own step's forward rate,
            rather than along the curve.
        annuity_age_in_days: Count the age at annuitisation from the calendar.
        annuity_cutoff: End an annuity with the first payment less likely than this.
        settles_at_horizon: Treat a contract that outlasts the horizon as maturing there.
        factor_decimals: Round index factors, as the authors' scenario files do.
        no_death_benefit: Products whose death benefit the authors' program left out.
        yearly_fund_fee_each_step: Products that it charged a year's fund fee in every step.
        stream, paths, greeks, precision: The defaults of a simulation.
    """

    steps_per_year: int = 12
    counts_days: bool = True
    exact_curve: bool = True
    year_of_age: float = 365.25
    lag: int = 0
    fees_on_anniversaries: bool = False
    shortfall_after_withdrawal: bool = False
    annuity_at_forward_rates: bool = False
    annuity_age_in_days: bool = False
    annuity_cutoff: float = 0.0
    settles_at_horizon: bool = False
    factor_decimals: int | None = None
    no_death_benefit: tuple[str, ...] = ()
    yearly_fund_fee_each_step: tuple[str, ...] = ()
    stream: str = "sobol"
    paths: int = 1024
    greeks: str = "pathwise"
    precision: str = "single"


_AUTHORS = Convention(
    counts_days=False,
    exact_curve=False,
    year_of_age=365,
    lag=1,
    annuity_cutoff=1e-4,
    settles_at_horizon=True,
    factor_decimals=6,
    stream="published",
    paths=1000,
    greeks="bump",
    precision="double",
)

CONVENTIONS = {
    "standard": Convention(),
    "dataset": _AUTHORS._replace(
        fees_on_anniversaries=True,
        shortfall_after_withdrawal=True,
        annuity_at_forward_rates=True,
        annuity_age_in_days=True,
        no_death_benefit=("DBRU", "DBSU"),
        yearly_fund_fee_each_step=("IBSU",),
    ),
    "study": _AUTHORS._replace(steps_per_year=1),
}
