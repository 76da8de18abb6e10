"""The slow, obvious twin of the engine: every fund, every step, straight from the manual's rules.

It shares no code with the package. It takes one contract (a row of the contract table), index
factors (paths, steps, indices), forward rates, a fund map and death rates, all as plain data.
"""

import math

import numpy as np
import pandas as pd


def survivors(table, age):
    alive = 1.0
    for whole, q in enumerate([*table.q, 1.0], table.first_age):
        if age < whole + 1:
            return alive * (1 - (age - whole) * q)
        alive *= 1 - q
    return 0.0


def annuity_ratio(table, age, step, forward, per_year, conventions):
    market = guaranteed = 0.0
    for year in range(200):
        survival = survivors(table, age + year) / survivors(table, age)
        paid = step + year * per_year
        if conventions == "dataset":
            market += survival * math.exp(-year * forward(paid))
        else:
            interest = sum(forward(j) for j in range(step + 1, paid + 1)) / per_year
            market += survival * math.exp(-interest)
        guaranteed += survival * math.exp(-0.05 * year)
        if survival == 0 or (survival < 1e-4 and conventions != "standard"):
            break
    return market / guaranteed


def months_and_steps(issue, today, maturity):
    """Whole months since issue, and the step of maturity, found by walking the calendar."""
    in_force = 0
    while issue + pd.DateOffset(months=in_force + 1) <= today:
        in_force += 1
    for year in range(1, maturity.year - issue.year + 1):
        if issue + pd.DateOffset(years=year) == maturity:
            return in_force, 12 * year - in_force
    step = 0
    while step_end(today, step) < maturity:
        step += 1
    return in_force, step


def step_end(today, step):
    end = today + pd.DateOffset(months=step)
    return end.replace(day=end.days_in_month) if today.is_month_end else end


def project(contract, factors, forwards, market, conventions, fund_scale=1.0):
    """The present values of death benefits, living benefits and charges: (3, paths)."""
    c, product = contract, contract["productType"]
    per_year = 1 if conventions == "study" else 12
    horizon = 30 * per_year

    def steps_between(start, end):
        years = c[end].year - c[start].year
        return years if per_year == 1 else 12 * years + c[end].month - c[start].month

    def forward(step):
        return forwards[min(step, len(forwards)) - 1]

    in_force, to_go = (
        steps_between("issueDate", "currentDate"),
        steps_between("currentDate", "matDate"),
    )
    if conventions == "standard":
        in_force, to_go = months_and_steps(c["issueDate"], c["currentDate"], c["matDate"])
    maturity = to_go if conventions == "standard" else to_go + 1
    kind = product[2:] if product in ("DBAB", "DBIB", "DBMB", "DBWB") else product[:2]
    ratchets = product.endswith("SU") or product in ("DBAB", "DBIB", "DBMB", "DBWB")
    pays_on_death = product.startswith("DB")
    if conventions == "dataset" and product in ("DBRU", "DBSU"):
        pays_on_death = False
    last = max(maturity, horizon) if kind == "AB" else maturity
    if conventions != "standard":
        last = min(last, horizon)
    result = np.zeros((3, len(factors)))
    if maturity <= 0:
        return result

    table = market.female if c["gender"] == "F" else market.male
    age = (c["currentDate"] - c["birthDate"]).days / (365.25 if conventions == "standard" else 365)
    if conventions == "study":
        age = c["currentDate"].year - c["birthDate"].year
    numbers = range(1, len(market.fund_map) + 1)
    opening = np.array([c[f"FundValue{k}"] for k in numbers]) * fund_scale
    fees = np.array([c[f"FundFee{k}"] for k in numbers])
    if not (conventions == "dataset" and product == "IBSU"):
        fees = fees / per_year
    funds = np.tile(opening, (len(factors), 1))
    base = np.full(len(factors), c["gbAmt"])
    balance = np.full(len(factors), c["gmwbBalance"])
    discount, alive = 1.0, 1.0

    for j in range(1, last + 1):
        if conventions == "standard":
            anniversary, policy_year = (in_force + j) % 12 == 0, (in_force + j) // 12
        elif conventions == "dataset":
            policy_year, month = divmod(in_force + j - 1, 12)
            anniversary = month == 0 and policy_year > 0
        else:
            anniversary, policy_year = True, in_force + j
        share = 1 / 12 if conventions == "standard" else float(anniversary)
        deferring = product == "WBDF" and policy_year <= 10

        funds = funds * (factors[:, j - 1] @ np.array(market.fund_map).T) * (1 - fees)
        charge = funds.sum(axis=1) * share * c["riderFee"]
        funds = funds * (1 - share * (c["baseFee"] + c["riderFee"]))
        account = left = funds.sum(axis=1)
        if anniversary and product.endswith("RU"):
            base = base * (1 + c["rollUpRate"])
        if anniversary and ratchets:
            base = np.maximum(base, account)
        if anniversary and deferring:
            base = balance = np.maximum(balance, account)

        death, living = np.maximum(0, base - account), 0.0
        if kind == "WB":
            withdrawal = 0.0
            if anniversary and not deferring:
                withdrawal = np.minimum(base * c["wbWithdrawalRate"], balance)
            left = np.maximum(0, account - withdrawal)
            cover = left if conventions == "dataset" else account
            death = np.maximum(0, balance - cover)
            living = np.maximum(0, (balance if j == last else withdrawal) - cover)
            balance = balance - withdrawal
        elif kind == "AB" and j >= maturity and (j - maturity) % max(in_force + to_go, 1) == 0:
            living = np.maximum(0, base - account)
            base = left = np.maximum(base, account)
        elif kind in ("AB", "MB") and j == last:
            living = np.maximum(0, base - account)
        elif kind == "IB" and j == last:
            reached = age + j / per_year
            if conventions == "dataset":
                reached = (c["currentDate"] + pd.DateOffset(months=j) - c["birthDate"]).days / 365
            if survivors(table, reached) > 0:
                ratio = annuity_ratio(table, reached, j, forward, per_year, conventions)
                living = np.maximum(0, base * ratio - account)
        funds = funds * np.divide(left, account, out=0 * left, where=account > 0)[:, None]

        discount *= math.exp(-forward(j) / per_year)
        before, alive = alive, survivors(table, age + j / per_year) / survivors(table, age)
        result[0] += discount * (before - alive) * death * pays_on_death
        result[1] += discount * alive * living
        result[2] += discount * alive * charge
    return c["survivorShip"] * result


def value(*args, **options):
    death, living, charge = project(*args, **options).mean(axis=1)
    return death + living - charge


def greeks(contract, factors, forwards, shocked, market, conventions, index_bump, rate_bump):
    """Deltas and rhos by central differences. `shocked` is (tenors, up and down, steps)."""
    per_year = 1 if conventions == "study" else 12
    results = []
    for weights in np.array(market.fund_map).T:
        up, down = (
            value(contract, factors, forwards, market, conventions, 1 + bump * weights)
            for bump in (index_bump, -index_bump)
        )
        results.append((up - down) / (2 * index_bump))
    steps = np.minimum(np.arange(factors.shape[1]), len(forwards) - 1)
    for pair in shocked:
        up, down = (
            value(
                contract,
                factors * np.exp((curve - forwards)[steps, None] / per_year),
                curve,
                market,
                conventions,
            )
            for curve in pair
        )
        results.append((up - down) / (2 * rate_bump))
    return results
