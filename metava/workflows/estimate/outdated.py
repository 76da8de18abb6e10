"""Saved models of earlier releases: what they lack, and where they are no longer to be trusted."""

from typing import Any

from metava.engine import Simulation
from metava.engine.tiles import batch_sizes
from metava.errors import warn
from metava.lanes.vectors import WIDTH
from metava.market import built_in
from metava.portfolio.products import FIRST_PRODUCTS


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


def still_usable(content: dict[str, Any], simulation: Simulation, path: object) -> bool:
    """Whether it may predict, with any warning. A `full` one always gives today's values."""
    version, standard = str(content["metava"]), simulation.conventions == "standard"
    early = version.startswith("0.1.")
    if early and standard and content["kind"] != "full":
        warn(
            f"{path}: the model was fitted by metava {version}, whose standard conventions ignored "
            "the day of the month and quotes beyond 30 years, and discounted a little differently. "
            "Its estimates rest on those values, not today's. Fit it again with `metava estimate`."
        )
    elif early and content["kind"] == "metamodel" and content["model"]["kind"] == "structural":
        warn(
            f"{path}: the model was fitted by metava {version}, and corrects its closed form of "
            "renewals, which was too low. It now overvalues an accumulation benefit that rolls up "
            "and whose term is not whole years. If there are any, fit it again."
        )
    # metava 0.1 did not pack its tiles, so that some could be far from full.
    unpacked = (
        content["kind"] == "two-fidelity"
        and content["model"]["tile_count"] != simulation.paths // WIDTH
    )
    if uneven := unpacked and (-batch_sizes(simulation) % WIDTH > 1).any():
        warn(
            f"The model was saved by metava 0.1, whose fit on {simulation.paths:,} paths is "
            "unreliable, so every contract is valued in full. Run estimate again for a quick model."
        )
    return not uneven
