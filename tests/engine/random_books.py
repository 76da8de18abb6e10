"""Seeded books of random but valid products, behaviour and contracts, as a user would write them.

They are for comparing the engine with `plain`, so they crowd round the edges of the rules. Nothing
here is realistic, and the readers may warn of it.
"""

import csv
import datetime
import json
import random
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from metava.market import IndexScenarios
from tests.engine.plain import BUILT_IN, World, add_months, age_on, months_ended

TODAYS = "2026-06-30 2026-06-17 2028-02-29 2027-02-28 2026-07-01 2026-01-31 2026-01-30"
KINDS = [
    "lifetime",
    "withdrawal",
    "lifetime",
    "maturity",
    "accumulation",
    "lifetime",
    "income",
    None,
    "income",
]
LAST_AGE = 104
"""Of the life tables. They end early, and nobody is under 40, to keep the projections short."""
STEPS = 12 * (LAST_AGE + 2 - 40)
_PAST_5_YEARS = np.arange(STEPS) >= 60
SLOPES = {
    "rho5y": 1e-4 * np.where(_PAST_5_YEARS, -5 / 25, 1),
    "rho30y": 1e-4 * np.where(_PAST_5_YEARS, 30 / 25, 0),
}
"""What a basis point on each zero rate of `write_market` adds to the forward rates."""
FORWARDS = 1e4 * (0.03 * SLOPES["rho5y"] + 0.035 * SLOPES["rho30y"])


class Book(NamedTuple):
    """The text of a products and a behaviour file, and rows that leave out their empty cells."""

    products: str
    behaviour: str
    rows: list

    @property
    def today(self):
        return self.rows[0]["currentDate"]

    def documents(self):
        """The first two arguments of `plain.project`."""
        return tomllib.loads(self.products), tomllib.loads(self.behaviour)

    def write(self, folder="."):
        """Save `products.toml`, `behaviour.toml` and `inforce.csv`."""
        Path(folder, "products.toml").write_text(self.products)
        Path(folder, "behaviour.toml").write_text(self.behaviour)
        _write_csv(Path(folder, "inforce.csv"), self.rows)


def random_book(seed, products=18, each=3, funds=3, built_in=True):
    """`each` contracts of every random product, and one of every built-in one."""
    rng = random.Random(seed)
    own = {f"P{n + 1}": _product(rng, KINDS[n % len(KINDS)]) for n in range(products)}
    names = [*own] * each + [*BUILT_IN] * built_in
    today = datetime.date.fromisoformat(TODAYS.split()[seed % 7])
    rows = [
        {"recordID": f"{name}-{number}", "productType": name}
        | _contract(rng, (own | BUILT_IN)[name], today, funds)
        for number, name in enumerate(names, 1)
    ]
    behaviour = _behaviour(rng, [*own, *BUILT_IN], seed)
    return Book(toml({"version": 1, "products": own}), toml(behaviour), rows)


def random_world(seed, paths=5, funds=3, indices=2):
    """Wild paths, some rising and some falling, and made-up lives. Odd seeds have improvement."""
    rng = np.random.default_rng(seed)
    forwards = 0.03 + 0.02 * np.sin(np.arange(STEPS) / 70 + seed)
    drift = forwards[:, None] + rng.permutation(np.linspace(-0.1, 0.1, paths))[:, None, None]
    noise = rng.normal(0, 0.2 / 12**0.5, (paths, STEPS, indices))
    fund_map = np.vstack([np.eye(indices), rng.dirichlet(np.ones(indices), funds)])[:funds]
    ages = range(20, LAST_AGE + 1)
    q = {sex: {x: q0 * 1.1**x for x in ages} for sex, q0 in (("F", 1.4e-5), ("M", 2.3e-5))}
    scale = {
        sex: {x: top - abs(x - 65) / 2000 for x in ages}
        for sex, top in (("F", 0.012), ("M", 0.016))
    }
    improved = (scale, (2012, 2035)[seed // 2 % 2]) if seed % 2 else ()
    discount = np.exp(-np.cumsum(forwards) / 12)
    world = World(np.exp(drift / 12 + noise), discount, fund_map, q, *improved)
    return world._replace(multiplier=(1, 1, 0.7, 1, 1.2)[seed % 5])


def write_market(world, today="2027-03-01", folder="."):
    """Save `market.toml` and its tables: all of a `World` but the paths and discount factors."""
    tables = {"mortality": world.q, "improvement": world.improvement}
    for name, table in tables.items():
        if table:
            rows = [{"age": x, "male": table["M"][x], "female": table["F"][x]} for x in table["M"]]
            _write_csv(Path(folder, f"{name}.csv"), rows)
    mortality = {"male": "mortality.csv", "female": "mortality.csv", "multiplier": world.multiplier}
    if world.improvement:
        mortality |= {"improvement": "improvement.csv", "base_year": world.base_year}
    count = world.factors.shape[2]
    market = {
        "curve": {"kind": "zero", "date": today, "tenors": [5, 30], "rates": [0.03, 0.035]},
        "indices": {"volatilities": [0.2] * count, "correlations": np.eye(count).tolist()},
        "fund_map": {"weights": np.asarray(world.fund_map).tolist()},
        "mortality": mortality,
    }
    if world.rates:
        model = {"model": "hull-white", "correlations": [-0.2] * count}
        market["rates"] = model | dict(zip(world.rates._fields[:2], world.rates, strict=False))
    Path(folder, "market.toml").write_text(toml(market))


def scenarios_of(world):
    """The rest of a `World`, for `scenarios=`."""
    return IndexScenarios(world.factors, -12 * np.diff(np.log([1, *world.discount])))


def _some(rng, chance, **keys):
    """Each of the keys, by chance."""
    return {name: value for name, value in keys.items() if rng.random() < chance}


def _between(rng, low, high, digits=4):
    return round(rng.uniform(low, high), digits)


def _benefit(rng):
    terms = _some(rng, 0.85, fee=_between(rng, 0.001, 0.03))
    terms |= _some(rng, 0.7, fee_on=rng.choice(["account", "base", "base", "base"]))
    if terms.get("fee_on") == "base":
        terms |= _some(rng, 0.8, fees_a_year=rng.choice([1, 4, 12]))
    terms |= _some(rng, 0.5, roll_up=_between(rng, 0.01, 0.07))
    if "roll_up" in terms:
        terms |= _some(rng, 0.5, roll_up_years=rng.randint(0, 20))
    terms |= _some(rng, 0.7, ratchet=rng.random() < 0.9)
    if terms.get("ratchet"):
        terms |= _some(rng, 0.5, ratchets_a_year=rng.choice([1, 4, 4, 12]))
    return terms


def _limits(rng, terms):
    """Only a base that grows has them."""
    if not any(terms.get(name) for name in ("roll_up", "ratchet", "bonus")):
        return terms
    return terms | _some(rng, 0.5, until_age=rng.randint(60, 90), cap=_between(rng, 1, 2.5, 2))


def _living(rng, kind):
    terms = {"kind": kind} | _benefit(rng)
    withdraws = kind in ("lifetime", "withdrawal")
    if rng.random() < 0.55:
        terms |= {"bonus": _between(rng, 0.02, 0.08), "bonus_years": rng.randint(1, 12)}
        if terms.get("ratchet"):
            terms |= _some(rng, 0.7, bonus_restart_age=rng.randint(60, 85))
    if withdraws:
        terms |= _some(rng, 0.75, withdrawals_a_year=rng.choice([1, 4, 12]))
        if terms.get("ratchet"):
            terms |= _some(rng, 0.5, ratchet_after_withdrawal=rng.random() < 0.9)
    if kind == "lifetime":
        ages = [rng.choice([0, 45, 55]), *sorted(rng.sample(range(58, 85), rng.randint(0, 4)))]
        tiers = [(0.03, 0.08), (0.01, 0.05)][: rng.randint(1, 2)]
        terms["rates"] = [[age, *(_between(rng, *tier) for tier in tiers)] for age in ages]
    if kind == "income":
        terms |= _income(rng)
    if kind == "accumulation":
        terms["renews_until_age"] = rng.randint(55, 110)
    if kind != "withdrawal":
        terms |= _some(rng, 0.75, on_withdrawal=rng.choice(["none", "dollar", "pro-rata"]))
    if kind == "withdrawal":
        terms |= _some(rng, 0.2, deferral_years=rng.randint(1, 12))
    terms = _limits(rng, terms)
    if "deferral_years" in terms:
        barred = ("bonus", "cap", "until_age", "ratchet_after", "ratchets_a_year", "roll_up_years")
        return {name: value for name, value in terms.items() if not name.startswith(barred)}
    return terms


def _income(rng):
    ages, sexes = sorted(rng.sample(range(55, 95), rng.randint(1, 4))), range(rng.randint(1, 2))
    rates = [[age, *(_between(rng, age / 1500, age / 800) for _ in sexes)] for age in ages]
    basis = rng.choice([{"annuity_rates": rates}, {"annuity_interest": _between(rng, 0, 0.06)}])
    guarantee = rng.random() < 0.8
    return basis | _some(rng, 0.7, waiting_years=rng.randint(0, 15), no_lapse_guarantee=guarantee)


def _product(rng, kind):
    product = {"living": _living(rng, kind)} if kind else {}
    if kind not in (None, "lifetime") and rng.random() < 0.15:
        return product | {"death": {"shares_base": True}}
    if not kind or rng.random() < 0.75:
        death = _limits(rng, _benefit(rng)) | _some(rng, 0.5, ends_when_empty=rng.random() < 0.9)
        death |= _some(rng, 0.75, on_withdrawal=rng.choice(["none", "dollar", "pro-rata"]))
        product["death"] = death
    return product


def _lapse(rng):
    lapse = {"rates": [_between(rng, 0, 0.12) for _ in range(rng.randint(1, 12))]}
    if len(lapse["rates"]) > 2:  # The end of the surrender charges, at times for everyone.
        lapse["rates"][-2] = rng.choice([0, 0.25, 0.25, 0.6, 0.6, 1])
    if rng.random() < 0.75:
        points = sorted(rng.sample(range(5, 25), rng.randint(1, 4)))
        lapse["moneyness"] = [point / 10 for point in points]
        lapse["multipliers"] = [rng.choice([0, 1, 0.5, _between(rng, 0.1, 3)]) for _ in points]
    return lapse | _some(rng, 0.7, while_withdrawing=rng.choice([0, 0.4, 0.6, 1.5]))


def _withdrawals(rng):
    table = _some(rng, 0.7, utilisation=_between(rng, 0.5, 1, 2), partial=_between(rng, 0.01, 0.12))
    if "partial" in table:
        table |= _some(rng, 0.8, partial_on=rng.choice(["account", "base", "base"]))
    ages = sorted(rng.sample(range(55, 86), rng.randint(1, 5)))
    cuts = [0, *sorted(rng.sample(range(1, 20), len(ages)))]
    cuts[-1] = rng.choice([cuts[-1], 20])  # At times, everybody starts.
    return table | {"start_ages": ages, "start_shares": (np.diff(cuts) / 20).tolist()}


def _exercise(rng):
    points = [point / 10 for point in sorted(rng.sample(range(5, 30), rng.randint(1, 6)))]
    rates = sorted(rng.choice([0, 1, *(_between(rng, 0, 0.4) for _ in "abcd")]) for _ in points)
    return {"moneyness": points, "rates": rates}


def _behaviour(rng, names, seed):
    """Every fourth has lapses and exercise only for the products that it names."""
    tables = {}
    for name, draw in {"withdrawals": _withdrawals, "lapse": _lapse, "exercise": _exercise}.items():
        tables[name] = {} if seed % 4 == 3 and name != "withdrawals" else draw(rng)
        tables[name]["products"] = {own: draw(rng) for own in rng.sample(names, len(names) // 3)}
    tables["lapse"]["products"][rng.choice(names)] = {"rates": [0]}
    return {"version": 1, **tables}


def _day(rng, year):
    """Often at the end of a month, and of February most of all."""
    if rng.random() < 0.15:
        return datetime.date(year - year % 4, 2, 29)
    month = add_months(datetime.date(year, 1, 1), rng.choice([1, 1, *range(12)]), to_end=True)
    return month.replace(day=min(month.day, rng.choice([1, 28, 30, 31, rng.randint(2, 27)])))


def _birth(rng, issue, today):
    """Often on an anniversary, or a day to either side."""
    year = today.year - rng.randint(45, 84)
    if rng.random() < 0.6:
        return _day(rng, year)
    born = add_months(issue, 12 * (year - issue.year))
    return born + datetime.timedelta(rng.choice([-1, 0, 0, 1]))


def _contract(rng, product, today, funds):
    living, death = product.get("living", {}), product.get("death", {})
    main, kind = living or death, living.get("kind")
    issue = min(_day(rng, today.year - rng.randint(0, 14)), today)
    premium = _between(rng, 1, 10, 2) * 10 ** rng.randint(4, 5)
    base = round(premium * rng.choice([1, rng.uniform(0.6, 1.6), rng.uniform(1, 3)]), 2)
    row = {
        "survivorShip": rng.choice([1, _between(rng, 0.2, 3)]),
        "gender": rng.choice("FM"),
        "birthDate": _birth(rng, issue, today),
        "issueDate": issue,
        "currentDate": today,
        "baseFee": rng.choice([0, 0.013, _between(rng, 0.002, 0.025)]),
        "gbAmt": base,
    }
    if rng.random() < 0.3:
        row |= {"birthDate2": _birth(rng, issue, today), "gender2": rng.choice("FM")}
    if kind not in (None, "lifetime") or rng.random() < 0.3:
        years = months_ended(issue, today) // 12 + rng.choice([1, 2, *range(3, 36, 4)])
        later = today + datetime.timedelta(rng.choice([1, 40, *rng.sample(range(300, 12000), 8)]))
        row["matDate"] = rng.choice([add_months(issue, 12 * years), later])
    if "cap" in living or "cap" in death or "bonus" in living or rng.random() < 0.3:
        row["premium"] = round(premium, 2)
    row |= _some(rng, 0.3, riderFee=rng.choice([0, _between(rng, 0.001, 0.02)]))
    if not main.get("ignores_roll_up_rate"):
        row |= _some(rng, 0.25, rollUpRate=rng.choice([0, _between(rng, 0.01, 0.07)]))
    if living and "death" in product and not death.get("shares_base"):
        row["deathBase"] = base
        row |= _some(rng, 0.7, deathBase=_between(rng, 0.3 * premium, 3 * premium, 2))
    if "bonus" in living:
        bonus_base = _between(rng, 0.6 * base, 1.2 * base, 2)
        years = rng.randint(0, living["bonus_years"])
        if living.get("ratchet"):  # These have no default, as the past may have moved them.
            row["bonusBase"] = row["premium"]
        if "bonus_restart_age" in living:
            row["bonusYears"] = years
        row |= _some(rng, 0.5, bonusBase=bonus_base, bonusYears=years)
    if kind == "withdrawal":
        row["wbWithdrawalRate"] = _between(rng, 0.03, 0.2)
        row["gmwbBalance"] = round(base * rng.choice([0, 1, 1, *(rng.random() for _ in "abcd")]), 2)
    if kind == "lifetime":
        row |= _lifetime(rng, living, row)

    # Empty, nearly empty, or near the base; in one fund, or in several.
    account = base * rng.choice([0, 0.03, *(rng.uniform(0.4, 1.5) for _ in range(6))])
    held = rng.sample(range(funds), rng.randint(1, funds))
    weights = [rng.uniform(0.1, 1) * (fund in held) for fund in range(funds)]
    for fund, weight in enumerate(weights, 1):
        row[f"FundValue{fund}"] = round(account * weight / sum(weights), 2)
        row[f"FundFee{fund}"] = rng.choice([0, 0.005, _between(rng, 0.001, 0.012)])
    return {name: str(cell) if "Date" in name else cell for name, cell in row.items()}


def _lifetime(rng, living, row):
    """Started, overdue to start, or deferred."""
    age = age_on(row["currentDate"], max(row["birthDate"], row.get("birthDate2", row["birthDate"])))
    start = {"withdrawalAge": max(living["rates"][0][0], age + rng.randint(-4, 14))}
    if rng.random() < 0.6:
        return start | _some(rng, 0.2, withdrawalAmount=0)
    _, rate, *lower = rng.choice(living["rates"])
    amount = round(rate * row["gbAmt"] * rng.choice([1, 1, 0.8, 1.3]), 2)
    start = _some(rng, 0.5, **start)
    drawn = {"withdrawalAmount": amount, "wbWithdrawalRate": rate}
    drawn |= {"emptyRate": lower[0]} if lower else {}
    return drawn | start | ({"withdrawing": "yes"} if start else {})


def toml(table, path=()):
    """Nested dictionaries as the text of a file."""
    keys = [f"{k} = {json.dumps(v)}\n" for k, v in table.items() if not isinstance(v, dict)]
    tables = [toml(v, (*path, k)) for k, v in table.items() if isinstance(v, dict)]
    heading = [f"\n[{'.'.join(path)}]\n"] if path and (keys or not tables) else []
    return "".join(heading + keys + tables)


def _write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list({name: 0 for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
