"""Whether rates, returns and paths behave like the quantity that they are taken for.

What cannot be that quantity is refused, and what is only unlikely gets a warning. `source` says
where the numbers came from.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np

from metava._types import Floats
from metava.errors import InputError, warn
from metava.market.curves.curve import Curve
from metava.market.model import Market
from metava.market.mortality import ImprovementScale, MortalityTable
from metava.market.paths.hull_white import HullWhite

_STEADY_INDEX = re.compile(r"(?i)money|cash|bond|fixed|bill|treasur|gilt")


def check_market(market: Market, source: object) -> None:
    """Every part that was given, but for those that the reader of their own file has checked."""
    done = market.sources.keys() | market.assumed
    if "curve" not in done:
        _check_rates(market.curve, source)
    if "volatilities" not in done:
        _check_volatilities(market, source)
    if "rates" not in done and market.rates:
        _check_rate_model(market.rates, source)
    if "skew" not in done and market.skew and market.skew.correlation > 0:
        warn(
            f"{source}: skew.correlation is {market.skew.correlation:g}, so equities turn volatile "
            "as they rise. Check the sign: -0.7 is usual."
        )
    for sex in ("male", "female"):
        table = getattr(market, sex)
        if sex not in done:
            check_death_rates(table, f"{source}, {sex} mortality")
        if "improvement" not in done and market.improvement:
            scale, where = getattr(market.improvement, sex), f"{source}, {sex} improvement"
            ages = scale.first_age + np.arange(len(scale.rates), dtype=float)
            refuse_death_rates(ages, np.array(scale.rates), where)
            check_improvement(scale, table, where)
    if not done & {"male", "female"}:
        check_sexes(market, source)


def _check_rates(curve: Curve, source: object) -> None:
    if slip := find_slip(curve.tenors, curve.rates):
        odd, beside = (f"{curve.rates[place]:g} at {curve.labels[place]}" for place in slip)
        warn(f"{source}: curve.rates has {odd}, next to {beside}. Check it for a slip.")
    elif (top := max(curve.rates)) > 0.1:
        warn(
            f"{source}: curve.rates has {top:g}, which means {100 * top:g}%. For {top:g}%, write "
            f"{top / 100:g}."
        )


def find_slip(tenors: Sequence[float], rates: Sequence[float]) -> tuple[int, int] | None:
    """The places of a quote that seems to have lost or gained a digit, and of its neighbour.

    Curves near zero multiply many times over, so the step must also be wide: a fall of 0.4 points,
    or a rise of half a point and 1.5 more each time that the tenor grows e-fold.
    """
    sizes = np.log(np.maximum(np.abs(rates), 1e-6))
    oddness = np.abs(sizes - np.median(sizes))
    for left in np.flatnonzero(np.abs(np.diff(sizes)) > np.log(5)).tolist():
        right = left + 1
        step = rates[right] - rates[left]
        if not -0.004 <= step <= 0.005 + 0.015 * np.log(tenors[right] / tenors[left]):
            return (left, right) if oddness[left] > oddness[right] else (right, left)
    return None


def _check_volatilities(market: Market, source: object) -> None:
    """Warn of a volatility that is within the limits, but likelier to be in per cent or a slip."""
    tenors = market.volatility_tenors
    for name, row in zip(market.indices, market.implied_volatilities, strict=True):
        low, high = np.minimum(row[:-1], row[1:]), np.maximum(row[:-1], row[1:])
        for left in np.flatnonzero(high > 3 * low + 0.02)[:1]:
            warn(
                f"{source}: the volatility of {name!r} is {row[left]:g} at tenor {tenors[left]:g} "
                f"and {row[left + 1]:g} at tenor {tenors[left + 1]:g}. Check them for a slip."
            )
        if (volatility := row.max()) > (0.29 if _STEADY_INDEX.search(name) else 0.79):
            warn(
                f"{source}: the volatility of {name!r} is {volatility:g}, which means "
                f"{volatility:.0%} a year. For {volatility:g}%, write {volatility / 100:g}."
            )
    like_months = {6, 12} <= {*tenors} and 5 not in tenors
    if tenors and (tenors[-1] > 30 or like_months) and not tenors[-1] % 12:
        warn(
            f"{source}: indices.volatility_tenors has {tenors[-1]:g}, which means so many years. "
            f"For {tenors[-1]:g} months, write {tenors[-1] / 12:g}."
        )


def _check_rate_model(rates: HullWhite, source: object) -> None:
    """Warn of parameters that are within the limits, but far from any that markets have implied."""
    for key, value, usual in [
        ("mean_reversion", rates.mean_reversion, 0.99),
        ("volatility", rates.volatility, 0.03),
    ]:
        if value > usual:
            warn(
                f"{source}: rates.{key} is {value:g}, which means {value:.0%} a year. For "
                f"{value:g}%, write {value / 100:g}."
            )


def check_rate_spread(rates: HullWhite, longest: Callable[[], float]) -> None:
    """Refuse a mean discount factor that rests on paths too rare to be drawn.

    `longest` gives the longest guarantee's term, in years. Beyond 30, few holders are left.
    """
    variances = np.square(rates.volatility * rates.duration(np.arange(0.5, 30))).cumsum()
    # From about here, a 95% interval for a guarantee misses 1 time in 5.
    years = 1 + np.searchsorted(variances, 2.5)
    if years <= len(variances) and longest() >= years:
        raise InputError(
            f"With rates.mean_reversion {rates.mean_reversion:g} and rates.volatility "
            f"{rates.volatility:g}, the log of the {years}-year discount factor has a standard "
            f"deviation of {np.sqrt(variances[years - 1]):.1f}. Guarantees that long would owe "
            "their value to paths too rare to be drawn, and come out too low. Check both figures: "
            "a volatility of 0.01 is 100 basis points a year."
        )


def check_death_rates(table: MortalityTable, source: object) -> None:
    """Death rates rise with adult age, fairly smoothly, and near the level of human lives."""
    ages, q = table.first_age + np.arange(len(table.q)), np.array(table.q)
    adult = (ages >= 40) & (ages <= 100)
    adult[len(np.trim_zeros(1 - q, "b")) :] = False  # The rates of 1 that close a table.
    ages, q = ages[adult], q[adult]
    if len(q) < 10:
        return
    third = len(q) // 3
    young, old = np.median(q[:third]), np.median(q[-third:])
    course = f"{young:g} near age {ages[third // 2]} and {old:g} near {ages[-1 - third // 2]}"
    if old < young:
        raise InputError(
            f"{source}: these are not death rates, which rise with age: they are {course}, as "
            "improvement, lapse or survival rates might be. Give the probability of dying "
            "within the year."
        )
    # Against the 1996 IAM men. The limits take in both annuitants of 2100 and people of 1850.
    usual = MortalityTable.named("iam1996-male")
    level = np.median(q / np.array(usual.q)[ages - usual.first_age])
    if old <= young * 1.02 ** (len(q) - third):
        warn(f"{source}: the rates hardly rise with age: {course}. Check that they are of death.")
    elif not 0.12 < level < 10:
        warn(
            f"{source}: the rates are about {level:.2g} times those of the 1996 IAM table for men. "
            "Check that they are yearly probabilities of death, and their unit."
        )
    low, high = np.minimum(q[:-2], q[2:]), np.maximum(q[:-2], q[2:])
    for place in np.flatnonzero((q[1:-1] > 5 * high) | (5 * q[1:-1] < low))[:1] + 1:
        warn(
            f"{source}: the rate at age {ages[place]} is {q[place]:g}, between {q[place - 1]:g} "
            f"and {q[place + 1]:g}. Check it for a slip."
        )


def refuse_death_rates(ages: Floats, rates: Floats, source: object) -> None:
    """Death rates double about every eight years of adult age, as no improvement scale does."""
    adult = (ages >= 40) & (ages <= 100)
    ages, rates = ages[adult], rates[adult]
    if len(rates) < 10 or rates.min() <= 0 or np.mean(np.diff(rates) > 0) < 0.8:
        return
    if rates[-1] > rates[0] * 1.06 ** (ages[-1] - ages[0]):
        raise InputError(
            f"{source}: these look like death rates, rising from {rates[0]:g} at age {ages[0]:g} "
            f"to {rates[-1]:g} at {ages[-1]:g}. Give the share by which they fall in a year."
        )


def check_improvement(scale: ImprovementScale, table: MortalityTable, source: object) -> None:
    """Warn of a scale whose size, sign or shape is unlikely, or that lacks ages of `table`."""
    rates = np.array(scale.rates)
    ages, top = scale.first_age + np.arange(len(rates)), np.abs(rates).argmax()
    adult = rates[(ages >= 40) & (ages <= 90)]
    rise, fall = np.diff(rates)[:-1], -np.diff(rates)[1:]
    spikes = np.flatnonzero((rise * fall > 0) & (np.minimum(abs(rise), abs(fall)) > 0.008)) + 1
    if len(spikes := spikes[ages[spikes] >= 40]):
        before, rate, after = rates[spikes[0] - 1 : spikes[0] + 2]
        warn(
            f"{source}: the rate at age {ages[spikes[0]]} is {rate:g}, between {before:g} and "
            f"{after:g}. Check it for a slip."
        )
    elif rates[top] and not 0.0005 <= abs(rates[top]) <= 0.05:
        warn(
            f"{source}: the largest rate is {100 * rates[top]:g}% a year, at age {ages[top]}, "
            "where 1% to 3% is usual. Check the unit."
        )
    if (adult < 0).sum() > len(adult) / 2:
        warn(
            f"{source}: most adult rates are negative, so death rates rise from year to year. "
            "Check the sign: a fall of 1% a year is 0.01."
        )
    last = table.first_age + len(table.q) - 1
    # Published scales may start at 20, or stop once they have fallen to 0.
    lacks = [f"below {ages[0]}"] * bool(ages[0] > max(table.first_age, 20))
    lacks += [f"above {ages[-1]}"] * bool(ages[-1] < last and (rates[-1] or ages[-1] < 90))
    if lacks:
        warn(
            f"{source}: the scale has no ages {' or '.join(lacks)}, so their death rates do not "
            f"improve. The life table runs from {table.first_age} to {last}: add the other ages."
        )


def check_sexes(market: Market, source: object) -> None:
    """Warn if the men outlive the women by far."""
    start = max(50, market.male.first_age, market.female.first_age)
    tables = market.male, market.female
    male, female = (table.q[start - table.first_age :][:30] for table in tables)
    pairs = list(zip(male, female, strict=False))
    if len(pairs) >= 10 and all(his < 0.9 * hers for his, hers in pairs):
        warn(
            f"{source}: the male death rates are below the female ones at every age from {start} "
            f"to {start + len(pairs) - 1}. Check that the two are not swapped."
        )


def fits_volatility(found: float, assumed: float, count: int) -> bool:
    """Whether a yearly volatility measured on `count` returns could be that of the index.

    Calm and wild years differ by a factor of 2, to which come two standard errors. A point is added
    to both, since a money market's volatility may be almost nothing.
    """
    return bool(abs(np.log((found + 0.01) / (assumed + 0.01))) < np.log(2) + np.sqrt(2 / count))


def check_returns(
    returns: Floats, labels: Sequence[str], market: Market, source: object, cure: str
) -> None:
    """Warn of monthly returns (months, indices) that do not move as their indices do."""
    if (months := len(returns)) < 12 or not market.has_volatilities:
        return
    misfits = []
    for series, label, name, assumed in zip(
        returns.T, labels, market.indices, market.volatilities, strict=True
    ):
        found, mean = series.std(ddof=1) * np.sqrt(12), 12 * series.mean()
        if not fits_volatility(found, assumed, months):
            misfits.append(
                f"{label} has a volatility of {found:.1%} a year, and the index {name} "
                f"one of {assumed:.1%}"
            )
        elif abs(mean) > 0.15 + 3 * max(found, assumed) * np.sqrt(12 / months):
            misfits.append(f"{label} earns {mean:.0%} a year")
    if misfits:
        warn(f"{source}: the returns do not fit the market: {'; '.join(misfits)}. {cure}")
