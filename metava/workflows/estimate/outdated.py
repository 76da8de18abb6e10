"""Saved models of earlier releases: what they lack, and where they are no longer to be trusted."""

from typing import Any

from metava.engine import Simulation
from metava.engine.tiles import batch_sizes
from metava.errors import InputError, warn
from metava.lanes.vectors import WIDTH
from metava.market import built_in
from metava.market.curves.curve import HORIZON_YEARS
from metava.portfolio.products import FIRST_PRODUCTS

_FIRST_AUDIT = 200  # The most contracts that metava 0.1 valued to measure a model's errors.


def upgrade(content: dict[str, Any]) -> None:
    """Bring a model file's `content` to today's format."""
    content.setdefault("from_labels", False)
    content.setdefault("guide", None)
    content.setdefault("fitted_in", built_in.YEAR)
    if content["version"] < 5 and content["from_labels"]:
        content["errors"] = None  # They were not measured on a random sample.
    if content["version"] == 1:
        content["catalogue"] = FIRST_PRODUCTS.to_dict()
        if content["kind"] == "two-fidelity":  # It held every product, and listed those fitted.
            state = content["model"]
            state["products"] = {name: state["products"][name] for name in state.pop("fitted")}
        elif content["kind"] == "metamodel":  # Only labels led to a structural model.
            content["from_labels"] = content["model"]["kind"] == "structural"


def still_usable(content: dict[str, Any], simulation: Simulation, path: object) -> bool:
    """Whether it may predict. If not, every contract is to be valued in full, as a warning says."""
    if content["version"] > 1 or content["kind"] == "full" or content["from_labels"]:
        return True
    if _missed_long_quotes(content, simulation):
        fault = f"ignored the curve's quotes beyond {HORIZON_YEARS} years"
    elif content["kind"] == "two-fidelity" and _has_uneven_tiles(content["model"], simulation):
        fault = f"on {simulation.paths:,} paths is unreliable"
    else:
        return True
    warn(
        f"{path}: the model was saved by metava 0.1, whose fit {fault}, so every contract is "
        "valued in full. Run estimate again for a quick model."
    )
    return False


def _missed_long_quotes(content: dict[str, Any], simulation: Simulation) -> bool:
    """The other corrections to that release's values are well within its models' own errors."""
    if simulation.conventions != "standard" or simulation.market.curve.tenors[-1] <= HORIZON_YEARS:
        return False
    # The file does not say whose values were fitted. But with labels, each has a held-out error.
    count = len(content["representatives"])
    if not content["errors"] or len(content["errors"]["products"]) != count:
        return True
    if count <= _FIRST_AUDIT:
        raise InputError(
            f"It may rest on values of metava 0.1, which ignored quotes beyond {HORIZON_YEARS} "
            "years. Fit it again with `metava estimate`."
        )
    return False


def _has_uneven_tiles(state: dict[str, Any], simulation: Simulation) -> bool:
    """metava 0.1 did not pack its tiles, so that some could be far from full."""
    unpacked = state["tile_count"] != simulation.paths // WIDTH
    return unpacked and bool((-batch_sizes(simulation) % WIDTH > 1).any())
