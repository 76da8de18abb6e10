"""What must be stated before anything is valued, and the one message that lists what is not."""

import datetime
import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from metava.engine import Simulation
from metava.errors import InputError
from metava.io.inforce.chunks import Chunks, Dates
from metava.market import Market, built_in
from metava.portfolio.plausibility import first_of
from metava.portfolio.products import FIRST_PRODUCTS

CURVE_DAYS = 7
"""How far a curve's date may be from a contract's."""
_IN_FORCE = {
    "deathBase": "deathBase, the death benefit's own base, after the first anniversary",
    "bonusBase": "bonusBase, which a ratchet may have raised since the first anniversary",
    "bonusYears": "bonusYears, the bonuses still to come, which a ratchet may have restarted",
    "withdrawalAge": "withdrawalAge, at which lifetime withdrawals will start, or withdrawalAmount "
    "if they have. Or leave it to the behaviour (for a saved model, when it is fitted): give "
    "--behaviour typical, or a file with start_ages and start_shares under [withdrawals], and in "
    "any table of the product's own",
    "withdrawing": "Whether a lifetime benefit is being drawn, as it has both a withdrawalAmount "
    "and a withdrawalAge still to come. Clear one, or give the column withdrawing, yes or no",
}
BY_INDEX = ("volatilities", "correlations", "fund_map")


class Needs(NamedTuple):
    """What a job asks of the basis, beyond what every valuation does.

    Attributes:
        equity: It shocks or refits the equity indices, as skew and repriced quotes also do.
        durations: It moves the bond indices with rates.
        rate_model: It measures risk over time, which fixed rates would understate.
        labels_per: It reads labels, and was not told what each is for.
        fitted: It applies a saved model, which brings all of the basis but the contracts.
        fitted_in: The year of the contracts that such a model was fitted to.
    """

    equity: bool = False
    durations: bool = False
    rate_model: bool = False
    labels_per: bool = False
    fitted: bool = False
    fitted_in: int = built_in.YEAR


class Gap(NamedTuple):
    """One thing that is not stated, with the market file's `table` and the `lines` to add to it."""

    what: str
    table: str = ""
    lines: tuple[str, ...] = ()


def find_gaps(simulation: Simulation, chunks: Chunks, needs: Needs) -> list[Gap]:
    """All that these contracts' valuation lacks."""
    market, dates = simulation.market, chunks.dates
    parts = BY_INDEX if simulation.scenarios is None else BY_INDEX[-1:]
    if simulation.conventions != "standard":
        return [*index_gaps(market, parts)] if len(market.indices) != len(built_in.INDICES) else []
    later = {date.year for date in dates} != {built_in.YEAR}
    in_force = contract_gaps(chunks)
    if needs.fitted:
        held = later or built_in.YEAR not in (market.curve.date.year, needs.fitted_in)
        return [*(_model_gaps(market, dates) if held else ()), *in_force]
    if simulation.scenarios is None and (market.skew or market.fits_quotes):
        needs = needs._replace(equity=True)
    gaps = [
        *(_curve_gaps(market, dates) if later else ()),
        *_kind_gaps(market, needs),
        *(index_gaps(market, parts) if later or market.own_indices else ()),
        *(_mortality_gaps(market, chunks) if later else ()),
    ]
    if later and needs.rate_model and "rates" in market.assumed:
        lines = "volatility = ...  # 0.01 is 100 bp a year; 0 fixes rates", "mean_reversion = ..."
        gaps.append(Gap("Interest rate risk, in [rates].", "rates", lines))
    modern = [name for name in chunks.controls.index if name not in FIRST_PRODUCTS]
    if "behaviour" not in simulation.sources and (later or modern):
        gaps.append(
            Gap(
                f"Behaviour: how holders{'' if later else f' of {modern[0]}'} lapse and withdraw. "
                "Give --behaviour FILE, typical or none, or add to metava.toml: "
                'behaviour = "typical"'
            )
        )
    if needs.labels_per and any((chunk["survivorShip"] != 1).any() for chunk in chunks):
        gaps.append(
            Gap(
                "Whether each label is for one policy, or for all survivorShip of its row, as "
                "those of `metava value` are. Give --labels-per policy or --labels-per row."
            )
        )
    return gaps + in_force


def contract_gaps(chunks: Chunks) -> list[Gap]:
    """What the in-force file leaves open."""
    return [
        Gap(f"In the in-force file: {_IN_FORCE[name]} ({first_of(*found)}).")
        for name, found in chunks.unstated.items()
    ]


def index_gaps(market: Market, parts: Iterable[str]) -> Iterator[Gap]:
    """Those of `parts` that were not given, and so are another market's or another year's."""
    missing, row = market.assumed & {*parts}, _dots(market)
    if "volatilities" in missing:
        lines = (f"volatilities = {row}  # 0.15 is 15% a year",)
        yield Gap("The indices' volatilities.", "indices", lines)
    if "correlations" in missing and len(market.indices) > 1:
        lines = (f"correlations = [{row}, ...]  # a row for each index",)
        yield Gap("The indices' correlations.", "indices", lines)
    if "fund_map" in missing:
        lines = (f"weights = [{row}, ...]  # a row for each fund, adding up to 1",)
        yield Gap("The fund map: each fund's weights on the indices.", "fund_map", lines)


def require_for_aging(market: Market, simulated: bool, chunks: Chunks | None = None) -> None:
    """Aging values nothing, but an account cannot be carried forward on a guess."""
    parts = BY_INDEX if simulated else BY_INDEX[-1:]
    gaps = [*index_gaps(market, parts)] if market.own_indices else []
    if gaps := gaps + (contract_gaps(chunks) if chunks else []):
        heading = f"The contracts{f' of {chunks.source}' if chunks else ''} cannot be aged without:"
        raise InputError(_listing(heading, gaps, market, "the market file"))


def explain_gaps(gaps: list[Gap], simulation: Simulation, chunks: Chunks) -> str:
    """The whole message, with the lines to paste."""
    dates = " to ".join(dict.fromkeys(map(str, chunks.dates)))
    heading = f"{chunks.source}: the basis of these contracts, valued on {dates}, is incomplete."
    if simulation.market.assumed & {"fund_map", "male", "female"} and any(g.table for g in gaps):
        heading += f" The built-in market serves only its own five indices, in {built_in.YEAR}."
    where = simulation.sources.get("market")
    return _listing(f"{heading} Still to be stated:", gaps, simulation.market, where)


def _listing(heading: str, gaps: list[Gap], market: Market, file: str | None) -> str:
    text = [heading, *(f"  - {gap.what}" for gap in gaps)]
    if not (pasted := [gap for gap in gaps if gap.table]):
        return "\n".join(text)
    if file is None:
        text.append(
            "Name a market file with --market FILE, or add to metava.toml: "
            'market = "market.toml"\nIt needs these lines, with your figures for the dots:'
        )
    elif file:
        text.append(f"Put these lines in {file}'s tables, with your figures for the dots:")
    else:
        text.append("Give the Market these parts, which a market file would write so:")
    for table, own in groupby(pasted, lambda gap: gap.table):
        lines = [line for gap in own for line in gap.lines]
        if table == "indices" and not market.own_indices:
            lines.insert(0, f"names = {json.dumps(market.indices)}  # or your own")
        text += ["", f"[{table}]", *lines]
    return "\n".join(text)


def _dots(market: Market) -> str:
    return f"[{', '.join(['...'] * len(market.indices))}]"


def _too_far(market: Market, dates: Dates) -> bool:
    return max(abs(date - market.curve.date) for date in dates) > datetime.timedelta(CURVE_DAYS)


def _curve_gaps(market: Market, dates: Dates) -> Iterator[Gap]:
    curve, within = market.curve, f"within {CURVE_DAYS} days of each currentDate"
    if (dates[1] - dates[0]).days > 2 * CURVE_DAYS:
        yield Gap(
            f"One valuation date, as the curve must be dated {within}. Bring the contracts to one "
            "date with `metava age`, or value each date's on their own."
        )
    elif curve.quoted and _too_far(market, dates):
        yield Gap(
            f"A curve dated {within}: this one is of {curve.date}. Give that day's quotes or, to "
            "use these on purpose, give them its date.",
            "curve",
            (f"date = {dates[0] + (dates[1] - dates[0]) / 2}",),
        )
    if not curve.quoted:
        lines = (
            f"date = {dates[1]}",
            'kind = "swap"  # or "zero" or "par"',
            "tenors = [1, 2, 5, 10, 20, 30]  # in years",
            "rates = [..., ..., ..., ..., ..., ...]  # 0.04 is 4%",
        )
        yield Gap(f"The curve, with its quotes, dated {within}.", "curve", lines)


def _model_gaps(market: Market, dates: Dates) -> Iterator[Gap]:
    if _too_far(market, dates):
        yield Gap(
            f"A curve dated within {CURVE_DAYS} days of each currentDate: the model's is of "
            f"{market.curve.date}. Fit it again in that day's market, with `metava estimate`."
        )


def _kind_gaps(market: Market, needs: Needs) -> Iterator[Gap]:
    names, row = ", ".join(market.indices), _dots(market)
    if needs.equity and not market.knows_equity:
        lines = (f"equity = {row}  # true or false, for {names}",)
        yield Gap("Which indices are equities, in indices.equity.", "indices", lines)
    if needs.durations and market.index_durations is None:
        what = "The durations by which rates move bond indices, in indices.durations"
        unless = "." if market.knows_equity else ", unless indices.equity is true for all."
        lines = (f"durations = {row}  # in years, for {names}; 0 for equities and cash",)
        yield Gap(what + unless, "indices", lines)


def _mortality_gaps(market: Market, chunks: Chunks) -> Iterator[Gap]:
    sexes = [sex for sex in ("male", "female") if sex in market.assumed]
    if len(sexes) == 1:  # A portfolio of one sex needs only its table.
        letter = sexes[0][0].upper()
        if not any((c.filter(["gender", "gender2"]) == letter).any(axis=None) for c in chunks):
            return
    lines = [f'{sex} = "iam2012-{sex}"  # or a file of your own' for sex in sexes]
    if len(sexes) == 2 and not market.improvement:
        lines += ['improvement = { male = "g2-male", female = "g2-female" }', "base_year = 2012"]
    if sexes:
        yield Gap(f"Mortality, for {' and '.join(sexes)} lives.", "mortality", tuple(lines))
