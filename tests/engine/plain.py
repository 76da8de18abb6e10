"""The slow, obvious twin of the engine for every product, under the `standard` conventions.

It shares no code with the package, and takes plain data: products and behaviour as `tomllib` gives
them, a contract as its in-force cells, and a `World`. It trusts them all to be valid.
"""

import calendar
import datetime
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

HORIZON = 360


class Rates(NamedTuple):
    """Hull-White, in the form of Brigo and Mercurio. The arrays are (paths, steps), from step 1."""

    mean_reversion: float
    volatility: float
    factor: np.ndarray  # the short rate less its mean
    deflator: np.ndarray  # the path's discount factor over the curve's

    def bonds(self, step, years):
        """Prices at a step of 1 paid so many years later, over the curve's: (paths, years)."""
        a, t = self.mean_reversion, step / 12

        def variance(t):
            shape = t + (2 * np.exp(-a * t) - np.exp(-2 * a * t) / 2 - 3 / 2) / a
            return (self.volatility / a) ** 2 * shape

        convexity = (variance(years) - variance(t + years) + variance(t)) / 2
        return np.exp(convexity - (1 - np.exp(-a * years)) / a * self.factor[:, step - 1, None])


class World(NamedTuple):
    """The market as plain data.

    Attributes:
        factors: Each index's growth in each month: (paths, steps, indices).
        discount: The factors of steps 1, 2, ... Past their end, the last forward rate continues.
        fund_map: (funds, indices).
        q: The death rates, as `{"F": {age: rate}, "M": ...}`.
        improvement: In the same form. An age that is absent does not improve.
        multiplier: Of every death rate.
        rates: With Hull-White rates, how each path departs from `discount`.
    """

    factors: np.ndarray
    discount: np.ndarray
    fund_map: np.ndarray
    q: dict
    improvement: dict | None = None
    base_year: int | None = None
    multiplier: float = 1.0
    rates: Rates | None = None


class Projection(NamedTuple):
    """What becomes of a contract.

    Attributes:
        parts: The present values of the death benefit, living benefit and charges: (3, paths).
        steps: If asked for: arrays (steps, paths), from step 1, not discounted.
            At the step's end, for one policy: `account`, `living_base`, `death_base` (0 without
            that benefit), `balance`, `bonus_base`, `bonus_years` and `amount`.
            In the step, for one policy: `growth` (before all fees), `fund_fees`, `base_fee`,
            `rider_fees`, `withdrawal` (in all), `from_account` (its part of that) and `top_up`.
            Numbers of policies: `deaths`, `lapses`, `exercises`, and `in_force` at the end.
            For all those policies: `death_benefit`, `living_benefit` and `risk_charge`.
    """

    parts: np.ndarray
    steps: dict

    @property
    def fmv(self):
        return self.parts.mean(axis=1) @ [1, 1, -1]


def _built_in():
    kinds = {"AB": "accumulation", "IB": "income", "MB": "maturity", "WB": "withdrawal"}
    fees = {"DB": 25, "AB": 50, "IB": 60, "MB": 50, "WB": 65}
    flat = {"ignores_roll_up_rate": True}
    rules = {"RP": flat, "RU": {"roll_up": 0.05}, "SU": flat | {"ratchet": True}}
    products = {}
    for code, fee in fees.items():
        for rule, terms in rules.items():
            terms = terms | {"fee": (fee + 10 * (rule != "RP")) / 1e4}
            living = code in kinds and {"living": terms | {"kind": kinds[code]}}
            products[code + rule] = living or {"death": terms}
    for code, kind in kinds.items():
        living = rules["SU"] | {"kind": kind, "fee": (fees[code] + 25) / 1e4}
        products["DB" + code] = {"living": living, "death": {"shares_base": True}}
    for name in ("IBRP", "IBRU", "IBSU", "DBIB"):
        products[name]["living"]["annuity_interest"] = math.exp(0.05) - 1
    products["WBDF"] = {"living": flat | {"kind": "withdrawal", "fee": 0.006, "deferral_years": 10}}
    return products


BUILT_IN = _built_in()


def add_months(day, months, to_end=False):
    """So many months later, clipped to the month's end."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    length = calendar.monthrange(year, month + 1)[1]
    return datetime.date(year, month + 1, length if to_end else min(day.day, length))


def months_ended(issue, today):
    months = 0
    while add_months(issue, months + 1) <= today:
        months += 1
    return months


def maturity_step(issue, today, maturity):
    """An anniversary's own step, or else the first step that ends on or after the date."""
    months = 12 * (maturity.year - issue.year)
    if add_months(issue, months) == maturity:
        return months - months_ended(issue, today)
    step, month_end = 0, today == add_months(today, 0, to_end=True)
    while add_months(today, step, month_end) < maturity:
        step += 1
    return step


def age_on(day, born):
    """Age last birthday. For someone born on 29 February, 28 February is before it."""
    return day.year - born.year - ((day.month, day.day) < (born.month, born.day))


def survival(world, gender, born, today, steps):
    """The chance that one life is alive after 0, 1, ..., `steps` months."""
    table, alive = world.q[gender], [1.0]
    for age in range(max(table) + 1):
        q = table.get(age, 0.0)
        if world.improvement:
            years = max(born.year + age - world.base_year, 0)
            q *= (1 - world.improvement[gender].get(age, 0.0)) ** years
        alive.append(alive[-1] * (1 - min(q * world.multiplier, 1)))
    alive.append(0.0)
    ages = (today - born).days / 365.25 + np.arange(steps + 1) / 12
    alive = np.interp(ages, range(len(alive)), alive)
    return alive / alive[0]


def annuity_worth(living, gender, age, alive, discount, step, rates):
    """The worth at `step` of the life annuity-due that 1 of base buys."""
    if not alive[step]:
        return 0.0
    chances = alive[step::12] / alive[step]
    years = np.arange(len(chances))
    if "annuity_rates" in living:
        rows = np.array(living["annuity_rates"])
        income = np.interp(age, rows[:, 0], rows[:, 1 if gender == "M" else -1])
    else:
        income = 1 / (chances @ (1 + living["annuity_interest"]) ** -years.astype(float))
    bonds = np.array(discount[step::12]) / discount[step]
    return income * ((bonds * rates.bonds(step, years) if rates else bonds) @ chances)


def table_of(behaviour, name, product):
    """A product's own table replaces the whole of everyone's."""
    table = behaviour.get(name, {})
    return table.get("products", {}).get(product, table)


def start_shares(behaviour, contract):
    """The share of holders for each `withdrawalAge` that a contract without one may have."""
    c = read_cells(contract)
    table, issue = table_of(behaviour, "withdrawals", c["productType"]), c["issueDate"]
    anniversary = add_months(issue, 12 * (months_ended(issue, c["currentDate"]) // 12 + 1))
    age = age_on(anniversary, max(c["birthDate"], c.get("birthDate2", c["birthDate"])))
    shares = dict(zip(table["start_ages"], table["start_shares"], strict=True))
    shares[math.inf] = 1 - sum(shares.values())
    left = {start: share for start, share in shares.items() if start >= age and share > 1e-12}
    return {start: share / sum(left.values()) for start, share in left.items()} or {age: 1.0}


def read_cells(contract):
    """Without the empty ones, and with dates and numbers in place of their text."""
    cells = {}
    for name, cell in contract.items():
        if cell is None or str(cell) in ("", "nan", "NaT", "<NA>"):
            continue
        if "Date" in name:
            cell = datetime.date.fromisoformat(str(cell)[:10])
        elif name not in ("recordID", "productType", "gender", "gender2", "withdrawing"):
            cell = float(cell)
        cells[name] = cell
    return cells


def project(products, behaviour, contract, world, fund_scale=1.0, steps=False):
    """One contract on every path. `fund_scale` multiplies the opening values: (paths, funds).

    `products` and `behaviour` are whole TOML documents, and may be `{}`. A contract for life runs
    until nobody is left, or until the paths end.
    """
    c = read_cells(contract)
    product = (BUILT_IN | products.get("products", {}))[c["productType"]]
    living, death = dict(product.get("living", {})), dict(product.get("death", {}))
    main, kind = living or death, living.get("kind")
    main["fee"] = c.get("riderFee", main.get("fee", 0))
    if not main.get("ignores_roll_up_rate"):
        main["roll_up"] = c.get("rollUpRate", main.get("roll_up", 0))
    shared = death.get("shares_base", False)
    lapse, taking, exercise = (
        table_of(behaviour, name, c["productType"]) for name in ("lapse", "withdrawals", "exercise")
    )
    withdraws = kind in ("lifetime", "withdrawal")

    issue, today = c["issueDate"], c["currentDate"]
    m0, far = months_ended(issue, today), 12 * 160
    lives = [(c["gender"], c["birthDate"])]
    if "birthDate2" in c:
        lives.append((c["gender2"], c["birthDate2"]))
    alive = np.zeros(far + 1)
    for gender, born in lives:  # 1 - (1 - a)(1 - b), without its rounding when both are tiny.
        alive = alive + (1 - alive) * survival(world, gender, born, today, far)
    youngest = max(born for _, born in lives)
    discount = [1.0, *world.discount]
    while len(discount) <= far:
        discount.append(discount[-1] * discount[-1] / discount[-2])

    paths, available, _ = world.factors.shape
    last, renewals = math.inf, ()
    if "matDate" in c:
        last = maturity = maturity_step(issue, today, c["matDate"])
        if kind == "accumulation" and maturity > 0:
            last = max(maturity, HORIZON)
            if "renews_until_age" in living:
                last = maturity
                while age_on(add_months(issue, m0 + last), youngest) <= living["renews_until_age"]:
                    last += m0 + maturity
            renewals = range(maturity, last + 1, m0 + maturity)
    end = min(last, int(np.argmin(alive > 0)))
    assert end <= available or last == math.inf, "the paths end before the contract matures"

    def everywhere(number):
        return np.full(paths, float(number))

    def capped(benefit, amount):
        return np.minimum(amount, benefit["cap"] * c["premium"]) if "cap" in benefit else amount

    numbers = range(1, len(world.fund_map) + 1)
    opening = np.tile([c.get(f"FundValue{k}", 0.0) for k in numbers], (paths, 1)) * fund_scale
    fund_fee = np.array([c.get(f"FundFee{k}", 0.0) for k in numbers])
    account = opening.sum(axis=1)
    # Each fund's share. It outlasts the money, for a renewal to refill; with none, all are equal.
    mix = opening if opening.any() else np.ones_like(opening)
    mix = mix / mix.sum(axis=1, keepdims=True)
    base = everywhere(c["gbAmt"] if living else 0)
    death_base = everywhere(0)
    if "death" in product:
        death_base = everywhere(c.get("deathBase", c["gbAmt"]) if living else c["gbAmt"])
    balance = everywhere(c["gmwbBalance"] if kind == "withdrawal" else 0)
    bonus_base = everywhere(c.get("bonusBase", c.get("premium", 0)))
    bonus_years = everywhere(c.get("bonusYears", max(0, living.get("bonus_years", 0) - m0 // 12)))
    amount = everywhere(c.get("withdrawalAmount", 0) if kind == "lifetime" else 0)
    started, rate = amount > 0, c.get("wbWithdrawalRate", 0)
    empty_rate = c.get("emptyRate", rate)
    in_force = everywhere(c.get("survivorShip", 1))

    def roll_up(benefit, m):
        return benefit.get("roll_up", 0) * (m // 12 <= benefit.get("roll_up_years", math.inf))

    def ratchets(benefit, m):
        return benefit.get("ratchet") and m % (12 // benefit.get("ratchets_a_year", 1)) == 0

    def ratchet(m, age):
        nonlocal base, bonus_base, bonus_years, amount
        if not ratchets(living, m) or age > living.get("until_age", math.inf):
            return
        level = capped(living, account)
        rises = level > base
        base, bonus_base = np.where(rises, level, base), np.where(rises, level, bonus_base)
        amount = np.where(rises & started, np.maximum(amount, rate * base), amount)
        if age <= living.get("bonus_restart_age", -1):
            bonus_years = np.where(rises & ~started, living.get("bonus_years", 0), bonus_years)

    def withdraw(due):
        """Returns the account's part."""
        nonlocal account, base, death_base
        taken = np.minimum(due, account)
        left = np.where(account == 0, due == 0, 1 - taken / np.where(account, account, 1))
        account = account - taken
        base = reduced(
            base, living.get("on_withdrawal", "none" if withdraws else "pro-rata"), due, left
        )
        death_base = reduced(death_base, death.get("on_withdrawal", "pro-rata"), due, left)
        return taken

    def annuity(j, age):
        return base * annuity_worth(living, c["gender"], age, alive, discount, j, world.rates)

    parts, record = np.zeros((3, paths)), defaultdict(list)
    for j in range(1, min(end, available) + 1):
        m = m0 + j
        anniversary, day = m % 12 == 0, add_months(issue, m)
        age = age_on(day, youngest)
        deferring = m <= 12 * living.get("deferral_years", 0)

        # 1. Growth.
        grown = mix * (world.factors[:, j - 1] @ np.transpose(world.fund_map))
        net = grown * (1 - fund_fee / 12)
        growth, fund_fees = account * (grown.sum(axis=1) - 1), account * (grown - net).sum(axis=1)
        account, mix = account * net.sum(axis=1), net / net.sum(axis=1, keepdims=True)

        # 2. Fees.
        on_account = sum(b.get("fee", 0) for b in (living, death) if b.get("fee_on") != "base")
        charge, base_fee = account * on_account / 12, account * c.get("baseFee", 0) / 12
        account = account * (1 - (c.get("baseFee", 0) + on_account) / 12)
        for benefit, its_base in ((living, base), (death, death_base)):
            times = benefit.get("fees_a_year", 12)
            if benefit.get("fee_on") == "base" and m % (12 // times) == 0:
                fee = np.minimum(account, its_base * benefit.get("fee", 0) / times)
                account, charge = account - fee, charge + fee

        # 3. Anniversary.
        if death and age_on(day, c["birthDate"]) <= death.get("until_age", math.inf):
            level = death_base * (1 + roll_up(death, m) * anniversary)
            if ratchets(death, m):
                level = np.maximum(level, account)
            death_base = np.maximum(death_base, capped(death, level))
        if anniversary and living:
            if age <= living.get("until_age", math.inf):
                bonus = living.get("bonus", 0) * bonus_base * (bonus_years > 0)
                level = capped(living, base * (1 + roll_up(living, m)) + bonus)
                frozen = (started | (account == 0)) & (kind == "lifetime")
                base = np.where(frozen, base, np.maximum(base, level))
            bonus_years = np.maximum(bonus_years - 1, 0)
        if not living.get("ratchet_after_withdrawal"):
            ratchet(m, age)
        if anniversary and deferring:
            base = balance = np.maximum(balance * (1 + living.get("roll_up", 0)), account)
        if shared:
            death_base = balance if kind == "withdrawal" else base

        # 4. Deaths.
        deaths = in_force * (1 - alive[j] / alive[j - 1])
        claim = np.maximum(0, death_base - account)
        if death.get("ends_when_empty"):
            claim = np.where(account == 0, 0, claim)
        in_force = in_force - deaths
        charged = in_force * charge

        # 5. Lapses.
        lapses = everywhere(0)
        if "rates" in lapse and j != last and j not in renewals:
            yearly = lapse["rates"][min(math.ceil(m / 12), len(lapse["rates"])) - 1]
            share = 1 - (1 - yearly) ** (1 / 12)
            if lapse.get("moneyness"):
                larger = base if shared else np.maximum(base, death_base)
                moneyness = larger / np.where(account == 0, 1, account)
                share = share * np.interp(moneyness, lapse["moneyness"], lapse["multipliers"])
            drawing = started | (kind == "withdrawal")
            share = share * np.where(drawing, lapse.get("while_withdrawing", 1), 1)
            lapses = np.where(account == 0, 0, in_force * np.minimum(1, share))
        in_force = in_force - lapses

        # 6. The living benefit.
        withdrawal = top_up = exercises = exercised = everywhere(0)
        times = living.get("withdrawals_a_year", 1)
        due = m % (12 // times) == 0
        if kind == "lifetime":
            bands = [band for band in living["rates"] if band[0] <= age]
            if anniversary and bands and not started.all():
                starts = ~started & ((account == 0) | (age >= c["withdrawalAge"]))
                rate = np.where(starts, bands[-1][1], rate)
                empty_rate = np.where(starts, bands[-1][-1], empty_rate)
                started, amount = started | starts, np.where(starts, rate * base, amount)
            if due:
                if_empty = empty_rate / np.where(started, rate, 1)
                share = np.where(account == 0, if_empty, taking.get("utilisation", 1))
                withdrawal = amount / times * share
        elif kind == "withdrawal":
            if j == last:
                withdrawal = balance
            elif due and not deferring:
                withdrawal = np.minimum(balance, rate * base / times)
            balance = balance - withdrawal
        taken = withdraw(withdrawal)
        payment = withdrawal - taken
        if living.get("ratchet_after_withdrawal"):
            ratchet(m, age)
        if j in renewals:
            payment = top_up = np.maximum(0, base - account)
            base = account = np.maximum(base, account)
        elif j == last and kind in ("maturity", "accumulation"):
            payment = np.maximum(0, base - account)
        elif j == last and kind == "income":
            payment = np.maximum(0, annuity(j, age) - account)
        elif anniversary and kind == "income":
            worth, share = annuity(j, age), 0
            if "rates" in exercise and m // 12 >= living.get("waiting_years", math.inf):
                moneyness = np.where(account == 0, np.inf, worth / np.where(account, account, 1))
                share = np.interp(moneyness, exercise["moneyness"], exercise["rates"])
            if living.get("no_lapse_guarantee"):
                share = np.where(account == 0, 1, share)
            exercises, exercised = in_force * share, share * np.maximum(0, worth - account)
        if anniversary and not withdraws and j != last and j not in renewals:
            on = (base if living else death_base) if taking.get("partial_on") == "base" else account
            withdrawal = taken = withdraw(np.minimum(account, taking.get("partial", 0) * on))
        if shared:
            death_base = balance if kind == "withdrawal" else base

        flows = deaths * claim, in_force * (payment + exercised), charged
        in_force = in_force - exercises
        deflator = world.rates.deflator[:, j - 1] if world.rates else 1
        parts += discount[j] * deflator * np.array(flows)
        if not steps:
            continue
        step = {
            "account": account, "living_base": base, "death_base": death_base, "balance": balance,
            "bonus_base": bonus_base, "bonus_years": bonus_years, "amount": amount,
            "growth": growth, "fund_fees": fund_fees, "base_fee": base_fee, "rider_fees": charge,
            "withdrawal": withdrawal, "from_account": taken, "top_up": top_up,
            "deaths": deaths, "lapses": lapses, "exercises": exercises, "in_force": in_force,
            "death_benefit": flows[0], "living_benefit": flows[1], "risk_charge": flows[2],
        }  # fmt: skip
        for name, values in step.items():
            record[name].append(values)
    return Projection(parts, {name: np.array(rows) for name, rows in record.items()})


def reduced(base, rule, withdrawal, left):
    """A base after a withdrawal that has left this share of the account."""
    return {"none": base, "dollar": np.maximum(0, base - withdrawal), "pro-rata": base * left}[rule]


def deltas(products, behaviour, contract, world, bump=0.01):
    """One for each index, by central differences. Each move has its own copy of the paths."""
    moves = [move * weights for weights in np.transpose(world.fund_map) for move in (bump, -bump)]
    copies = world._replace(factors=np.concatenate([world.factors] * len(moves)))
    if rates := world.rates:
        copied = (np.concatenate([array] * len(moves)) for array in rates[2:])
        copies = copies._replace(rates=Rates(*rates[:2], *copied))
    scale = 1 + np.repeat(moves, len(world.factors), axis=0)
    values = [1, 1, -1] @ project(products, behaviour, contract, copies, scale).parts
    up, down = values.reshape(-1, 2, len(world.factors)).mean(axis=2).T
    return (up - down) / (2 * bump)


def rho(products, behaviour, contract, world, slope, bump=10):
    """For a basis point that adds `slope` to each step's forward rate, and so to the drift."""

    def value(points):
        gain = np.exp(points * np.asarray(slope) / 12)
        factors, discount = world.factors * gain[:, None], world.discount / np.cumprod(gain)
        moved = world._replace(factors=factors, discount=discount)
        return project(products, behaviour, contract, moved).fmv

    return (value(bump) - value(-bump)) / (2 * bump)
