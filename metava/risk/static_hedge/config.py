"""The block of contracts and its models. The defaults are those of Orlando and Parker (2018)."""

from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from metava.errors import InputError, look_up
from metava.keys import File, between, check_keys
from metava.market.paths.autoregression import Var
from metava.risk.checks import tail_paths

_GuaranteedRate = Annotated[float, between(-0.25, 0.25, "Write 3% as 0.03.")]
_Charge = Annotated[float, between(0, 0.05, "Write 0.25% a month as 0.0025.")]
_Weight = Annotated[float, between(0, 1, "Write 70% as 0.7.")]


@dataclass(frozen=True)
class FundModel:
    """A two-dimensional model, of one allocation's return and the rate."""

    allocation: str
    rebalanced: bool
    model: Var

    def __post_init__(self) -> None:
        if len(self.model.mean) != 2:
            raise InputError("A model in funds has two series: the fund's return, then the rate.")


@dataclass(frozen=True)
class History:
    """A file of monthly returns to fit the models to.

    Attributes:
        assets, rate: Its columns. The assets are in the order of the weights, and the rate is the
            interest earned in each month, not a yearly yield.
        random_walks: Assets with no part in `phi`, for the restricted form.
        log_returns: Whether the figures are continuously compounded already.
    """

    file: File
    assets: tuple[str, ...]
    rate: str
    random_walks: tuple[str, ...] = ()
    log_returns: bool = False

    def __post_init__(self) -> None:
        if not self.assets or len({*self.assets, self.rate}) <= len(self.assets):
            raise InputError("history needs at least one asset and a rate, each named once.")
        for name in self.random_walks:
            look_up("asset in history.random_walks", name, dict.fromkeys(self.assets))


class Case(NamedTuple):
    """One way to invest the fund and to model it. `kind` is `fund` or `assets`."""

    kind: str
    rebalanced: bool
    allocation: str
    model: Var
    weights: tuple[float, ...]


# Tables 11 and 12: a bond index, Eurostoxx, S&P 500 and the rate.
ASSETS = Var(
    mean=(0.0024, -0.0022, 0.0044, 0.0028),
    phi=((0.98443, 0, 0, 0.01244), (0, 0, 0, 0), (0, 0, 0, 0), (0.04013, 0, 0, 0.95873)),
    covariance=(
        (2.1370e-8, 7.8776e-8, -4.1885e-8, 1.3620e-8),
        (7.8776e-8, 0.0029, 0.0019, 1.6267e-8),
        (-4.1885e-8, 0.0019, 0.0018, 3.9234e-8),
        (1.3620e-8, 1.6267e-8, 3.9234e-8, 3.9234e-8),
    ),
)
ALLOCATIONS: dict[str, tuple[float, ...]] = {"A": (0.70, 0.18, 0.12), "B": (0.50, 0.30, 0.20)}

# Tables 2 to 6: the mean return, phi by rows, and the covariance's upper triangle.
_FUNDS = {
    ("A", True): (0.0019, 0.09720, 0.56194, -0.00079, 0.99340, 2.110e-4, 4.165e-8, 4.018e-8),
    ("B", True): (0.0014, 0.10068, 0.42730, -0.00048, 0.99313, 5.876e-4, 5.392e-8, 4.017e-8),
    ("A", False): (0.0021, 0.09051, 0.72280, -0.00080, 0.99355, 1.718e-4, -1.693e-8, 4.020e-8),
    ("B", False): (0.0015, 0.10056, 0.55718, -0.00049, 0.99321, 4.819e-4, 8.495e-9, 4.019e-8),
}
FUNDS = tuple(
    FundModel(*key, Var((mean, 0.0028), ((a, b), (c, d)), ((fund, both), (both, rate))))
    for key, (mean, a, b, c, d, fund, both, rate) in _FUNDS.items()
)


@dataclass(frozen=True)
class StaticHedgeConfig:
    """A block of identical contracts to hedge. The defaults are Orlando and Parker's (2018).

    Attributes:
        premium: What each life pays at issue.
        initial_charge: The share of it that is not invested.
        months: The term.
        guaranteed_rates: Yearly rates, continuously compounded, at which the guarantee grows.
        charges: Monthly charges on the fund, by name. The paper's has two readings.
        mortality: A table that ships with metava.
        mortality_file: A file to use in its place.
        allocations: The assets' weights, by name.
        assets: A VAR(1) model of every asset's monthly log return, and of the rate.
        funds: Models of one allocation's return and the rate. By default the paper's, wherever
            the assets and the allocation are the paper's too.
        history: Returns to fit both kinds of model to, in place of `assets` and `funds`.
        put_rate: The monthly rate that prices the puts; by default the model's mean rate.
        level: The confidence level of the CVaR.

    Examples:
        The puts cost more as the guarantee rises:

        >>> from metava.risk.static_hedge import StaticHedgeConfig, value_block
        >>> config = StaticHedgeConfig(charges={"low": 2e-4}, paths=100)
        >>> value_block(config).head(3).set_index("guaranteed_rate")["cost"].round(-3).to_dict()
        {0.014: 59000.0, 0.015: 67000.0, 0.02: 121000.0}
    """

    lives: Annotated[int, between(1, 1e9)] = 1000
    age: Annotated[float, between(0, 120)] = 55
    premium: Annotated[float, between(0.01, 1e12)] = 6000
    initial_charge: Annotated[float, between(0, 0.99, "Write 3% as 0.03.")] = 0.03
    months: Annotated[int, between(1, 1200)] = 120
    guaranteed_rates: tuple[_GuaranteedRate, ...] = (0.014, 0.015, 0.02)
    charges: dict[str, _Charge] = field(
        default_factory=lambda: {"written": 0.0025, "nearest": 0.0025 / 12}
    )
    mortality: str = "ips55-male"
    mortality_file: File | None = None
    allocations: dict[str, tuple[_Weight, ...]] = field(default_factory=ALLOCATIONS.copy)
    assets: Var = ASSETS
    funds: tuple[FundModel, ...] | None = None
    history: History | None = None
    put_rate: Annotated[float, between(-0.02, 0.02, "It is monthly, and a fraction.")] | None = None
    level: Annotated[float, between(0.5, 1, "Write 95% as 0.95.")] = 0.95
    paths: Annotated[int, between(100, 1_000_000)] = 10_000
    seed: Annotated[int, between(0, 2**32 - 1)] = 1

    def __post_init__(self) -> None:
        check_keys(self)
        tail_paths(self.paths, self.level)
        for key in ("guaranteed_rates", "charges", "allocations"):
            values = list(getattr(self, key))
            if not values or len(set(values)) < len(values):
                raise InputError(f"{key} needs at least one entry, and none twice.")
        if self.history and (self.assets != ASSETS or self.funds is not None):
            raise InputError("history replaces assets and funds. Give one or the others.")
        self._check_allocations()

    def _check_allocations(self) -> None:
        count = len(self.history.assets) if self.history else len(self.assets.mean) - 1
        for name, weights in self.allocations.items():
            if len(weights) != count or abs(sum(weights) - 1) > 1e-6:
                raise InputError(
                    f"allocations.{name} has {len(weights)} weights that add up to "
                    f"{sum(weights):.7g}. Give one for each of the {count} assets, adding up to 1."
                )
        funds = self.funds or ()
        for fund in funds:
            look_up("allocation in funds", fund.allocation, self.allocations)
        if len({(fund.allocation, fund.rebalanced) for fund in funds}) < len(funds):
            raise InputError("funds has two models of the same fund. Remove one.")

    @property
    def invested(self) -> float:
        """What each life has in the fund at issue."""
        return self.premium * (1 - self.initial_charge)

    def cases(self) -> list[Case]:
        """Every model of every allocation, with and without rebalancing."""
        if self.history:
            raise InputError("The models have not been fitted to the history: call fit_models.")
        funds = self.funds
        if funds is None:
            same = [name for name, mix in self.allocations.items() if ALLOCATIONS.get(name) == mix]
            funds = tuple(f for f in FUNDS if self.assets == ASSETS and f.allocation in same)
        return [Case("fund", f.rebalanced, f.allocation, f.model, (1.0,)) for f in funds] + [
            Case("assets", rebalanced, name, self.assets, weights)
            for rebalanced in (True, False)
            for name, weights in self.allocations.items()
        ]
