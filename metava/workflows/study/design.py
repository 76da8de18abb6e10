"""What a study varies, checked before any work."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from metava.errors import InputError, look_up, whole_number
from metava.models import make_model
from metava.models.copula.distributions import MARGINALS
from metava.reports.study.results import CASES, DRAWS, GAMMA, SAMPLER
from metava.sampling.registry import resolve

MAX_SEEDS = 1000
FEWEST = 30
"""The representatives below which too few have every delta, for a copula to be fitted."""
SIZES = sorted({case.size for case in CASES})

Cell = tuple[str, int, int, str]
"""A portfolio's name, a size, a seed and a marginal model."""


@dataclass(frozen=True)
class Design:
    """The arguments of `metava.study`. `own` says whether the portfolio is the user's."""

    seeds: int
    sizes: list[int]
    sampler: Any
    marginals: list[str]
    own: bool

    @classmethod
    def of(cls, seeds: int, sizes: Any, sampler: Any, marginals: Any, own: bool) -> Self:
        resolve(sampler)
        sizes = [whole_number("A size", n, FEWEST, 10**6) for n in _several("sizes", sizes)]
        marginals = _several("marginals", marginals)
        for name in marginals:
            look_up("marginal", name, MARGINALS)
            if max(sizes) > (most := make_model(name).max_size):
                raise InputError(f"{name} fits at most {most:,} representatives. Lower the sizes.")
        seeds = whole_number("seeds", seeds, 1, MAX_SEEDS)
        return cls(seeds, sorted(sizes), sampler, sorted(marginals, key=[*MARGINALS].index), own)

    @property
    def as_published(self) -> bool:
        """Whether the paper's experiment is among the runs, and so can be compared with it."""
        varied = self.own or self.sizes != SIZES or self.sampler != SAMPLER
        return GAMMA in self.marginals and not varied

    @property
    def main(self) -> str:
        """The name of the portfolio that the findings are about."""
        return "own" if self.own else "first"

    def check_room(self, contracts: int) -> None:
        """Refuse a size that leaves nothing to predict."""
        if self.sizes[-1] >= contracts:
            raise InputError(
                f"A size of {self.sizes[-1]:,} leaves none of the {contracts:,} contracts in force "
                "to predict. Give smaller --sizes."
            )

    def cells(self) -> Sequence[Cell]:
        """The portfolio of Appendix B is run only as the paper does, to compare with it."""
        cases = [(self.main, size, name) for size in self.sizes for name in self.marginals]
        if self.as_published:
            cases += [(*case[:2], GAMMA) for case in CASES if case.portfolio != self.main]
        return [(book, size, s, name) for book, size, name in cases for s in range(self.seeds)]

    def settings(self) -> dict[str, Any]:
        """As plain data."""
        sampler = getattr(self.sampler, "__name__", str(self.sampler))
        varied = {"sizes": self.sizes, "sampler": sampler, "marginals": self.marginals}
        return {"seeds": self.seeds, **varied, "draws": DRAWS}


def _several(name: str, given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    if not (items := [*dict.fromkeys(given)] if several else [given]):
        raise InputError(f"{name} is empty. Give one or more, or leave it out.")
    return items
