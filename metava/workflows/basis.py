"""A valuation's basis: what it was, for every summary, report and tracked run."""

from dataclasses import asdict
from typing import Any

from metava.engine import Simulation
from metava.io.inforce.chunks import Dates
from metava.io.inforce.products import NONE, TYPICAL, read_behaviour
from metava.market import built_in
from metava.market.mortality import shipped_name

_OWN = "your own"


def describe_basis(simulation: Simulation, dates: Dates) -> dict[str, Any]:
    """As plain data. `dates` are the contracts' first and last `currentDate`."""
    market, files = simulation.market, files_of(simulation)
    rate_model = "hull-white" if market.rates else "deterministic"
    if simulation.scenarios is not None:
        rate_model = (
            f"{'stochastic' if simulation.discounts_by_path else 'deterministic'} scenarios"
        )
    sexes = ("male", "female")
    mortality: dict[str, Any] = {
        sex: shipped_name(getattr(market, sex)) or files.get(sex, _OWN) for sex in sexes
    }
    mortality |= {"improvement": None, "base_year": None}
    if improvement := market.improvement:
        names = [shipped_name(getattr(improvement, sex)) or "" for sex in sexes]
        scales = " and ".join(dict.fromkeys(names)) if all(names) else files.get("improvement")
        mortality |= {"improvement": scales or _OWN, "base_year": improvement.base_year}
    if market.mortality_multiplier != 1:
        mortality["multiplier"] = market.mortality_multiplier
    behaviour = simulation.catalogue.behaviour
    shipped = (name for name in (NONE, TYPICAL) if read_behaviour(name) == behaviour)
    return {
        "valuation_date": " to ".join(dict.fromkeys(map(str, dates))),
        "curve_date": str(market.curve.date),
        "curve_kind": market.curve.kind,
        "rate_model": rate_model,
        **({"skew": asdict(market.skew)} if market.skew and simulation.scenarios is None else {}),
        "mortality": mortality,
        "behaviour": next(shipped, files.get("behaviour", _OWN)),
        "files": files,
    }


def files_of(simulation: Simulation) -> dict[str, str]:
    """By keyword, and then by part of the market where that has a file of its own."""
    files = {key: source for key, source in simulation.sources.items() if source}
    known = {*files.values(), built_in.SOURCE}
    return files | {part: at for part, at in simulation.market.sources.items() if at not in known}
