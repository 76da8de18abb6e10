"""The tables [portfolio] and [simulation] of a benchmark: where its true values come from."""

from dataclasses import dataclass
from typing import Any, Literal

from metava.engine import Simulation
from metava.errors import InputError
from metava.io.inforce.chunks import Reading
from metava.keys import File
from metava.workflows.book import Book
from metava.workflows.generate import generate


@dataclass(frozen=True)
class PortfolioSource:
    """An in-force `file`, or else the arguments of `metava.generate`."""

    file: File | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    preset: str | None = None
    contracts: int | None = None
    seed: int | None = None
    mix: dict[str, float] | None = None
    columns: File | None = None
    sheet: str | tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.file is not None and self._recipe():
            raise InputError(
                f"[portfolio] has both a file and {', '.join(self._recipe())}. Name a file to "
                "read, or describe a portfolio to generate."
            )
        for key in ("date_order", "columns", "sheet"):
            if self.file is None and getattr(self, key) is not None:
                raise InputError(f"[portfolio] has a {key} but no file. Name one, or drop the key.")

    def read(self, simulation: Simulation) -> Book:
        """The contracts. Generated ones are the same whichever market values them."""
        products = simulation.catalogue if self.preset == "modern" else None
        behaviour = products.behaviour if products else None
        source = self.file or generate(**self._recipe(), products=products, behaviour=behaviour)
        return Book(source, simulation, self.reading)

    @property
    def reading(self) -> Reading:
        """How to read the file."""
        return Reading(self.date_order, self.columns, self.sheet)

    def _recipe(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("preset", "contracts", "seed", "mix")}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class SimulationSettings:
    """The full Monte Carlo run, in the arguments of `metava.value`."""

    conventions: str = "standard"
    stream: str | None = None
    paths: int | None = None
    seed: int | None = None
    greeks: str | None = None
    market: File | None = None
    scenarios: File | None = None
    products: File | None = None
    behaviour: Literal["typical", "none"] | File | None = None
    extra: tuple[str, ...] | None = None
    precision: str | None = None
