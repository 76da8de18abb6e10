"""A valuation's basis in words, and the risks that it leaves out."""

from collections.abc import Mapping
from typing import Any

_LAPSES = {True: "Lapses apply.", False: "Nobody lapses.", None: "Lapses are those of the labels."}
_RATES = {
    "hull-white": "Hull-White rates",
    "deterministic": "deterministic rates",
    "deterministic scenarios": "the scenarios' deterministic rates",
    "stochastic scenarios": "the scenarios' stochastic rates",
}


def basis_text(summary: Mapping[str, Any]) -> str:
    """From a job's summary, with its `basis` and perhaps its `lapses`."""
    basis = summary["basis"]
    lives = basis["mortality"]
    mortality = " and ".join(dict.fromkeys([lives["male"], lives["female"]]))
    if lives["improvement"]:
        mortality += ", improved from {base_year} by {improvement}".format(**lives)
    if "multiplier" in lives:
        mortality += ", times {multiplier:g}".format(**lives)
    models = _RATES[basis["rate_model"]] + " and Heston skew" * ("skew" in basis)
    files = ", ".join(dict.fromkeys(basis["files"].values()))
    sentences = [
        f"Basis: valued on {basis['valuation_date']}; the {basis['curve_kind']} curve of "
        f"{basis['curve_date']}; {models}; mortality {mortality}; behaviour "
        f"{basis['behaviour']}.",
        f"From {files}." if files else "",
        _LAPSES[summary["lapses"]] if "lapses" in summary else "",
    ]
    return " ".join(filter(None, sentences))


def rates_are_fixed(basis: Mapping[str, Any]) -> bool:
    """Whether every path has the same interest rates."""
    return bool(basis["rate_model"].startswith("deterministic"))


def risks_left_out(summary: Mapping[str, Any]) -> str:
    """What no figure or interval of a report allows for."""
    basis = summary["basis"]
    volatility = "moves in implied volatility" if "skew" in basis else "random volatility, and skew"
    risks = [
        *["interest rate risk, as rates follow the curve on every path"] * rates_are_fixed(basis),
        *[volatility] * ("scenarios" not in basis["rate_model"]),
        "lapses" if summary.get("lapses") is False else "behaviour other than is assumed",
        "mortality other than is assumed",
        "funds that stray from their indices",
        "credit, tax and expenses",
    ]
    return f"Risks left out: {'; '.join(risks)}."
