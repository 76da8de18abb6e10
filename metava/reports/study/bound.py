"""A floor under the lowest value of the paper's Table 3, from the contracts' terms alone."""

import numpy as np
import pandas as pd

from metava.market import Market
from metava.portfolio.table import exposures, fund_fees, fund_values
from metava.reports.money import with_minus
from metava.reports.page import Report
from metava.reports.tables import published

_DEFERRED, _DEFERRAL = "WBDF", 10  # The paper's WBSU, and its years of ratchets.


def most_charges(contracts: pd.DataFrame, market: Market) -> pd.DataFrame:
    """What the rider charges of contracts in one fund are worth, if it earns the forward rates.

    The money market nearly does. Without withdrawals, which only lower the charges, no rate or
    volatility matters: a discounted fund is worth today's amount less its fees. The steps are
    yearly and run to a year after maturity, as the authors' do.
    """
    now, end, born = (contracts[f"{name}Date"].dt.year for name in ("current", "mat", "birth"))
    rider, balance, base = contracts[["riderFee", "gmwbBalance", "gbAmt"]].to_numpy().T
    kept, deferred = 1 - rider - contracts["baseFee"], contracts["productType"] == _DEFERRED
    untouched = account = start = fund_values(contracts).sum(axis=1)
    fund_fee = (fund_values(contracts) * fund_fees(contracts)).sum(axis=1) / start
    charges, ceiling, discount = 0 * start, 0 * start, 1.0
    for year, rate in enumerate(market.curve.forwards(1), 1):
        discount *= np.exp(-rate)
        account, untouched = (x * np.exp(rate) * (1 - fund_fee) for x in (account, untouched))
        male, female = (table.survival(now - born, year) for table in (market.male, market.female))
        share = rider * discount * (year <= end - now + 1)
        charges = charges + share * account * np.where(contracts["gender"] == "M", male, female)
        ceiling = ceiling + share * untouched
        account, untouched = account * kept, untouched * kept
        waits = deferred & (year <= _DEFERRAL)
        balance = np.where(waits, np.maximum(balance, account), balance)
        base = np.where(waits, balance, base)
        taken = np.minimum(base * contracts["wbWithdrawalRate"], balance) * ~waits
        account, balance = np.maximum(account - taken, 0), balance - taken
    return contracts[["recordID"]].assign(account=start, charges=charges, ceiling=ceiling)


def add_bound(report: Report, contracts: pd.DataFrame) -> None:
    """Say whether the contracts that could have Table 3's lowest value pay enough to have it."""
    market = Market()
    minima = published("study_summaries").set_index("variable")["min"]
    up, down = (minima.filter(regex=rf"^fmv\d{way}").to_numpy() for way in "ud")
    moves = up != down  # A contract that an index does not move holds none of it.
    lowest = up[~moves].min()
    held = " and ".join(np.array(market.indices)[moves]).lower()
    suspects = contracts[(exposures(contracts, market)[:, ~moves] == 0).all(axis=1)]
    table = most_charges(suspects, market).sort_values("charges", ascending=False)
    # Rounded, as a simulation's own error can put it a little above the expected charges.
    most, ceiling = round(table["charges"].max(), -3), table["ceiling"].max()
    possible = bool(ceiling >= -lowest)
    text = (
        f"That value, {lowest:,.0f}, is the same to the cent under the shocks to {(~moves).sum()} "
        f"of the {len(moves)} indices, so its contract is held wholly in the {held}. A value is "
        f"benefits less rider charges. Of the {len(table)} such contracts, none pays charges worth "
        f"more than about {most:,.0f}. Even if nobody died or withdrew, the most would be "
        f"{ceiling:,.0f}, whatever the interest rates and volatilities."
    )
    if not possible:
        text += " So the authors' unreleased pricer either charged more or paid a negative benefit."
    report.verdict("Rider charges can explain Table 3's lowest value", with_minus(text), possible)
    titles = ["Contract", "Account", "Value of charges", "If nobody died or withdrew"]
    shown = table.head(5).astype({"recordID": str}).set_axis(titles, axis=1)
    caption = f"The contracts wholly in the {held} whose charges are worth most, from their terms."
    report.table("table_3_bound", table, caption, shown=shown)
