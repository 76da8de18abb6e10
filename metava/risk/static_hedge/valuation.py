"""The block's value to the insurer at issue, with and without the hedge.

A life that dies in a month, or is alive at the term, leaves at that month's end with the larger
of its fund and its guarantee. The hedge is a put for each life that is expected to leave in each
month. Fees are valued on leaving, as if they had stayed in the fund until then.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from metava._types import Floats, Progress
from metava.errors import InputError
from metava.market.black import put
from metava.market.mortality import MortalityTable
from metava.market.paths.autoregression import Var
from metava.risk.measures import expected_shortfall, mean
from metava.risk.static_hedge.config import Case, StaticHedgeConfig

KEYS = ["charge", "model", "rebalanced", "allocation", "guaranteed_rate"]
_BATCH = 2000


def value_block(
    config: StaticHedgeConfig,
    table: MortalityTable | None = None,
    *,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A row for each charge, model, allocation and guaranteed rate, all on the same seed.

    The columns are the hedge's `cost`; then `inflow`, `unhedged_mean`, `unhedged_cvar`,
    `hedged_mean` and `hedged_cvar`, each with a `_se`. These are values, so a loss is negative and
    the CVaR is the mean of the lowest. `table` replaces the mortality table that `config` names.
    """
    cohort, cases = Cohort(config, table), config.cases()
    rows = []
    for done, case in enumerate(cases, 1):
        for row, (inflow, claims, payoffs) in cohort.simulate(case, case.model):
            estimates, unhedged = {"inflow": mean(inflow)}, inflow - claims
            strategies = {"unhedged": unhedged, "hedged": unhedged + payoffs - row["cost"]}
            for name, values in strategies.items():
                shortfall = expected_shortfall(-values, config.level)
                estimates[f"{name}_mean"] = mean(values)
                estimates[f"{name}_cvar"] = shortfall._replace(value=-shortfall.value)
            for name, (value, se) in estimates.items():
                row |= {name: value, f"{name}_se": se}
            rows.append(row)
        if progress:
            progress("Simulating", done, len(cases))
    return _by_charge(rows, config)


def check_basket(config: StaticHedgeConfig, table: MortalityTable | None = None) -> pd.DataFrame:
    """The basket puts' `cost` by moment matching, and `simulated` risk-neutrally with its `se`."""
    cohort = Cohort(config, table)
    rows = []
    for case in config.cases():
        if case.kind == "assets" and not case.rebalanced:
            pricing = case.model.risk_neutral(cohort.put_rate(case))
            for row, (_, _, payoffs) in cohort.simulate(case, pricing):
                simulated, se = mean(payoffs)
                rows.append(row | {"simulated": simulated, "se": se})
    return _by_charge(rows, config)


def log_variance(case: Case, months: Floats) -> Floats:
    """The variance of the fund's log value after each number of months, for pricing.

    A fund that is not rebalanced is a basket, taken as the lognormal with the same two moments.
    """
    weights, covariance = np.array(case.weights), np.array(case.model.covariance)[:-1, :-1]
    if case.rebalanced:
        return weights @ covariance @ weights * months
    return np.log(np.exp(covariance * months[:, None, None]) @ weights @ weights)


def growth(returns: Floats, weights: Sequence[float], rebalanced: bool) -> Floats:
    """What 1 grows to before charges (paths, months), from log returns (paths, months, assets).

    A rebalanced fund earns the weighted mean of the log returns, which is a little less than one
    that really is rebalanced each month would.
    """
    logs = returns.cumsum(axis=1)
    return np.exp(logs @ weights) if rebalanced else np.exp(logs) @ weights


class Cohort:
    """The contracts, under `table` or else the shipped table that the configuration names.

    Attributes:
        months: 1, 2, ... up to the term.
        exits: The probability that a life leaves in each month.
        terms: For each charge's name and guaranteed rate, by month: the share of the fund that
            charges leave, and the guarantee on 1 invested.
    """

    def __init__(self, config: StaticHedgeConfig, table: MortalityTable | None = None) -> None:
        if table is None and config.mortality_file:
            raise InputError("Read mortality_file with metava.io.read_mortality, and pass it in.")
        table = table or MortalityTable.named(config.mortality)
        last = table.first_age + len(table.survivors()) - 1
        if not table.first_age <= config.age < last:
            raise InputError(
                f"age is {config.age:g}, but the mortality table has lives from "
                f"{table.first_age} to under {last}. Change one of them."
            )
        self.config, self.months = config, np.arange(1.0, config.months + 1)
        alive = table.survival(config.age, np.arange(config.months) / 12)
        # The last month's deaths and the survivors are paid alike.
        self.exits = -np.diff(alive, append=0)
        self.terms = {
            (name, rate): ((1 - charge) ** self.months, np.exp(rate * self.months / 12))
            for name, charge in config.charges.items()
            for rate in config.guaranteed_rates
        }

    def put_rate(self, case: Case) -> float:
        """The monthly force of interest that prices the puts."""
        return case.model.mean[-1] if self.config.put_rate is None else self.config.put_rate

    def cost(self, case: Case, charge: str, rate: float) -> float:
        """The price of the hedge."""
        kept, guarantee = self.terms[charge, rate]
        strike = guarantee * np.exp(-self.put_rate(case) * self.months)
        puts = put(kept, strike, np.sqrt(np.maximum(log_variance(case, self.months), 1e-200)))
        return float(self.config.lives * self.config.invested * self.exits @ puts)

    def simulate(self, case: Case, model: Var) -> Iterator[tuple[dict, Floats]]:
        """For each of the `terms`: its `KEYS` and `cost`, and present values on `model`'s paths.

        Those are (3, paths): the inflows, the claims and the puts' payoffs.
        """
        simulated = np.concatenate([*self._batches(case, model)], axis=-1)
        for (charge, rate), flows in zip(self.terms, simulated, strict=True):
            labels = [charge, case.kind, case.rebalanced, case.allocation, rate]
            yield dict(zip(KEYS, labels, strict=True), cost=self.cost(case, charge, rate)), flows

    def _batches(self, case: Case, model: Var) -> Iterator[Floats]:
        config = self.config
        markets, deaths = np.random.default_rng(config.seed).spawn(2)
        at_issue = config.lives * config.premium * config.initial_charge
        for first in range(0, config.paths, _BATCH):
            paths = min(_BATCH, config.paths - first)
            states = model.simulate(paths, config.months, markets)
            fund = growth(states[..., :-1], case.weights, case.rebalanced)
            discount = config.invested * np.exp(-states[..., -1].cumsum(axis=1))
            leaving = deaths.multinomial(config.lives, self.exits, paths) * discount
            held = config.lives * self.exits * discount
            flows = []
            for kept, guarantee in self.terms.values():
                shortfall = np.maximum(guarantee - fund * kept, 0)
                inflow = at_issue + (leaving * fund) @ (1 - kept)
                flows.append([inflow, np.vecdot(leaving, shortfall), np.vecdot(held, shortfall)])
            yield np.array(flows)


def _by_charge(rows: list[dict], config: StaticHedgeConfig) -> pd.DataFrame:
    return pd.DataFrame(sorted(rows, key=lambda row: [*config.charges].index(row["charge"])))
