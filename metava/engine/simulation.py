"""The settings of a simulation: all that a worker needs to rebuild the same scenarios."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from metava import __version__
from metava.engine.conventions import CONVENTIONS, Convention
from metava.errors import InputError, look_up, warn, whole_number
from metava.greeks import EXTRAS
from metava.lanes.machine import PRECISIONS
from metava.market import IndexScenarios, Market
from metava.market.curves.curve import HORIZON_YEARS
from metava.market.paths.streams import STREAMS
from metava.portfolio.catalogue import Catalogue
from metava.portfolio.products import PRODUCTS
from metava.portfolio.table import modern_columns
from metava.portfolio.validation import MAX_AGE

MAX_PATHS = 131_072
GREEKS = dict.fromkeys(["pathwise", "bump", "none"])


@dataclass(frozen=True)
class Simulation:
    """A market, its products, and how to simulate it. `Simulation.of` fills in defaults.

    `sources` has the parts of the basis that were given, by keyword, each with its file or "".
    `bumped` has the products whose Greeks are bumped even if the others' are pathwise.
    `precision` is that of the arithmetic on paths. It becomes "double" wherever that is needed.
    """

    market: Market
    conventions: str
    stream: str
    paths: int
    seed: int
    greeks: str
    scenarios: IndexScenarios | None = None
    catalogue: Catalogue = PRODUCTS
    extra: tuple[str, ...] = ()
    bumped: tuple[str, ...] = ()
    precision: str = "double"
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls,
        market: Market | None = None,
        *,
        conventions: str = "standard",
        stream: str | None = None,
        paths: int | None = None,
        seed: int | None = None,
        greeks: str | None = None,
        scenarios: IndexScenarios | None = None,
        catalogue: Catalogue = PRODUCTS,
        extra: str | Sequence[str] | None = None,
        precision: str | None = None,
    ) -> "Simulation":
        """The settings, with the conventions' own default wherever one is None."""
        defaults = look_up("conventions", conventions, CONVENTIONS)
        if scenarios is not None and (stream, seed) != (None, None):
            given = {"--stream": stream, "--seed": seed}
            flags = ", ".join(flag for flag, value in given.items() if value is not None)
            warn(f"Not used, as the scenarios replace the stream and its seed: {flags}.")
        if paths is None:
            paths = defaults.paths if scenarios is None else len(scenarios.factors)
        if precision == "single" and (greeks == "bump" or conventions != "standard"):
            raise InputError(
                "Bumped Greeks and the papers' conventions always take double precision. "
                "Leave out --precision."
            )
        return cls(
            market or Market(),
            conventions,
            stream or defaults.stream,
            paths,
            1 if seed is None else seed,
            greeks or defaults.greeks,
            scenarios,
            catalogue,
            (extra,) if isinstance(extra, str) else tuple(extra or ()),
            precision=precision or defaults.precision,
        )

    def __post_init__(self) -> None:
        look_up("conventions", self.conventions, CONVENTIONS)
        look_up("stream", self.stream, STREAMS)
        look_up("kind of Greeks", self.greeks, GREEKS)
        object.__setattr__(self, "paths", whole_number("paths", self.paths, 2, MAX_PATHS))
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, 2**32 - 1))
        if self.scenarios is not None:
            self._check_scenarios(*self.scenarios.factors.shape)
        if self.conventions != "standard":
            self.market.check_for_papers(self.conventions)
            if self.scenarios is not None and self.scenarios.discount is not None:
                raise InputError(
                    f"The scenarios have discount factors, which the {self.conventions} "
                    "conventions cannot use. Use the standard conventions."
                )
        self._check_extra()
        object.__setattr__(self, "bumped", tuple(self.bumped))
        look_up("precision", self.precision, PRECISIONS)
        if self._needs_double():
            object.__setattr__(self, "precision", "double")
        if self.conventions != "standard" and self.lapses(list(self.catalogue)):
            raise InputError(
                f"The {self.conventions} conventions reproduce a paper, in which nobody lapses. "
                "Use the standard conventions, or --behaviour none."
            )

    @property
    def convention(self) -> Convention:
        """The rules that `conventions` names."""
        return CONVENTIONS[self.conventions]

    @property
    def number(self) -> np.dtype:
        """The type of number in the lanes and in the table of paths."""
        return PRECISIONS[self.precision]

    @property
    def horizon(self) -> int:
        """Steps in the 30-year horizon."""
        return HORIZON_YEARS * self.convention.steps_per_year

    @property
    def greek_columns(self) -> list[str]:
        """The deltas, the rhos and any `extra` Greeks that a valuation gives."""
        market = self.market
        extra = [name for kind in self.extra for name in EXTRAS[kind].by_index(len(market.indices))]
        return [] if self.greeks == "none" else market.delta_columns + market.rho_columns + extra

    @property
    def discounts_by_path(self) -> bool:
        """Whether rates are stochastic."""
        if self.scenarios is None:
            return self.market.rates is not None
        return self.scenarios.discount is not None

    @property
    def target_columns(self) -> list[str]:
        """What a metamodel can estimate: `fmv` and the Greeks."""
        return ["fmv", *self.greek_columns]

    def lapses(self, products: pd.Series | list[str]) -> bool:
        """Whether the holders of any of these products lapse."""
        return bool(self.catalogue.of(products).lapses.any())

    def refuse_modern(self, contracts: pd.DataFrame) -> None:
        """Refuse what the papers lack, unless the conventions are `standard`."""
        if self.conventions == "standard":
            return
        beyond = {
            "the product {}, with terms that the papers' products lack": (
                ~self.catalogue.of(contracts["productType"]).classic
            ),
            "a second life": modern_columns(contracts)["gender2"] >= 0,
            "no matDate": np.isnat(contracts["matDate"].to_numpy()),
        }
        for what, rows in beyond.items():
            if rows.any():
                first = contracts.iloc[rows.argmax()]
                raise InputError(
                    f"recordID {first['recordID']} has {what.format(first['productType'])}. The "
                    f"{self.conventions} conventions only reproduce a paper: use the standard ones."
                )

    def settings(self) -> dict[str, Any]:
        """Everything but the market, products and scenarios, as plain data; None where not used."""
        names = ("conventions", "stream", "paths", "seed", "greeks", "precision")
        unused = () if self.scenarios is None else ("stream", "seed")
        settings = {name: None if name in unused else getattr(self, name) for name in names}
        lists = {"extra": [*self.extra], "bumped": [*self.bumped]}
        return settings | {name: items for name, items in lists.items() if items}

    def fingerprint(self) -> str:
        """A hash of all that the results depend on, other than the contracts."""
        described = [__version__, self.settings(), self.market.to_dict(), self.catalogue.to_dict()]
        digest = hashlib.sha256(json.dumps(described).encode())
        if self.scenarios is not None:
            digest.update(self.scenarios.factors.data)
            digest.update(self.scenarios.forwards.data)
            if self.scenarios.discount is not None:
                digest.update(self.scenarios.discount.data)
        return digest.hexdigest()

    def _needs_double(self) -> bool:
        # A user's jump may turn on half a cent, which single precision cannot see.
        jumps = any(node[0] == "above" for own in self.catalogue.rules for node in own.graph.nodes)
        bumps = self.greeks == "bump" or bool(self.bumped)
        return self.market.is_wild or jumps or bumps or self.conventions != "standard"

    def _check_extra(self) -> None:
        for name in self.extra:
            look_up("extra Greek", name, EXTRAS)
        object.__setattr__(self, "extra", tuple(name for name in EXTRAS if name in self.extra))
        if self.extra and self.greeks == "none":
            raise InputError(
                "--extra adds to the Greeks, but --greeks none asks for none. Drop one."
            )
        if self.extra and self.conventions != "standard":
            raise InputError(
                f"The {self.conventions} conventions reproduce a paper, which has no vega or "
                "gamma. Use the standard conventions, or leave out --extra."
            )
        if "vega" in self.extra and self.scenarios is not None:
            raise InputError(
                "A vega needs the paths made again at another volatility, which only their own "
                "generator can do. Leave out either vega or --scenarios."
            )

    def _check_scenarios(self, paths: int, steps: int, indices: int) -> None:
        if indices != len(self.market.indices):
            raise InputError(
                f"The scenarios have {indices} indices and the market has "
                f"{len(self.market.indices)}. Give a market file whose fund map matches them."
            )
        if paths < self.paths:
            raise InputError(f"The scenarios have only {paths:,} paths, not {self.paths:,}.")
        longest = MAX_AGE * self.convention.steps_per_year
        if not self.horizon <= steps <= longest:
            length = "monthly" if self.convention.steps_per_year == 12 else "yearly"
            raise InputError(
                f"The scenarios have {steps} steps, but the {self.conventions} conventions need "
                f"{self.horizon} to {longest} {length} ones."
            )
