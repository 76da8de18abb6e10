"""Saved models whose labels came from rules that have since been corrected."""

from collections.abc import Mapping
from typing import Any

from metava._types import FilePath
from metava.errors import warn


def warn_if_outdated(content: Mapping[str, Any], path: FilePath) -> None:
    """`content` is a model file's. A `full` model holds no labels, and so gives today's values."""
    version, standard = str(content["metava"]), content["simulation"]["conventions"] == "standard"
    if version.startswith("0.1.") and standard and content["kind"] != "full":
        warn(
            f"{path}: the model was fitted by metava {version}, whose standard conventions ignored "
            "the day of the month and quotes beyond 30 years, and discounted a little differently. "
            "Its estimates rest on those values, not today's. Fit it again with `metava estimate`."
        )
