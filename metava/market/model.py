"""Everything that a valuation assumes about the world outside the contracts."""

import datetime
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from metava._types import Bools, Floats
from metava.errors import InputError, located, require
from metava.greeks import DELTA, RHO
from metava.market import built_in, checks
from metava.market.curves.curve import CURVES, Curve, SwapCurve
from metava.market.mortality import Improvement, ImprovementScale, MortalityTable
from metava.market.paths.heston import Heston
from metava.market.paths.hull_white import HullWhite
from metava.market.volatility import TYPICAL_TERM, by_step, check_terms, forward, forward_variances

MAX_INDICES = 50
MAX_DURATION = 40
_NUDGE = 1e-6  # Of a quote, for a fitted volatility's slope.

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Market:
    """A yield curve, indices, a fund map and mortality.

    The defaults are those of Gan and Valdez (2017a), for the US in June 2014. They serve contracts
    valued in that year, on those indices: a job refuses any others until the parts that they need
    are given. Lists and arrays are accepted for the tuples.

    Attributes:
        curve: A `SwapCurve`, `ParCurve` or `ZeroCurve`. It discounts, and sets the indices' drift.
        indices: The names of the indices. `delta1` belongs to the first.
        volatilities: Yearly, one for each index (0.15 is 15%). With `volatility_tenors`, give a
            row of implied volatilities for each index. The rows then move to `term_volatilities`,
            and this holds the implied volatilities of a 10-year term.
        correlations: Between the indices' log returns.
        fund_map: One row for each fund: its weights on the indices, which add up to 1.
        male: The life table for men; by default the 1996 IAM.
        female: The same for women.
        improvement: Of `male` and `female`, by year of birth; None if they hold for every year.
        volatility_tenors: The terms of the implied volatilities, in years; empty if they are flat.
        rates: The model of the short rate. None if rates follow the curve, as they do in a model
            with no volatility, which becomes None.
        equity: Whether each index is an equity. Of the built-in five, the first three are.
        durations: Each index's, in years, by which a stress of rates moves it; 0 for equities and
            cash. Of the built-in five, fixed income has 5.
        mortality_multiplier: Of every death rate, after any improvement, up to a rate of 1.
        skew: The equity indices' random variance. None if they are lognormal, as they are in a
            model with no volatility, which becomes None.
        repriced: Whether an equity's volatilities by term allow for `rates` and `skew`, as quotes
            do. They did not in models that metava 0.2 saved.

    Examples:
        Guarantees cost more when equities are more volatile:

        >>> import metava
        >>> book = metava.generate(contracts=19)
        >>> markets = metava.Market(), metava.Market(volatilities=[0.25, 0.3, 0.27, 0.04, 0.005])
        >>> [int(metava.value(book, market=m)["fmv"].sum().round(-4)) for m in markets]
        [2650000, 2930000]
    """

    curve: Curve = field(default_factory=SwapCurve)
    indices: tuple[str, ...] = built_in.INDICES
    volatilities: tuple[float, ...] = built_in.VOLATILITIES
    correlations: Matrix = built_in.CORRELATIONS
    fund_map: Matrix = built_in.FUND_MAP
    male: MortalityTable = built_in.MALE
    female: MortalityTable = built_in.FEMALE
    improvement: Improvement | None = None
    volatility_tenors: tuple[float, ...] = ()
    rates: HullWhite | None = None
    equity: tuple[bool, ...] | None = None
    term_volatilities: Matrix = ()
    durations: tuple[float, ...] | None = None
    mortality_multiplier: float = 1.0
    skew: Heston | None = None
    repriced: bool = True
    # Parts, each with its source. `replace` hands this on, and only a part that it kept still has
    # its source: so a default never passes for a figure that was given, nor the reverse.
    origins: Mapping[str, tuple[object, str]] = field(
        default_factory=built_in.ORIGINS.copy, compare=False, repr=False
    )

    def __post_init__(self) -> None:
        put, sources = partial(object.__setattr__, self), self.sources
        put("indices", tuple(self.indices))
        if not 1 <= (count := len(self.indices)) <= MAX_INDICES:
            raise InputError(f"A market has 1 to {MAX_INDICES} indices, not {count}.")
        assumed = self.assumed
        for name, filler in _fillers(count).items():
            if name in assumed:
                put(name, filler)
        put("volatility_tenors", tuple(map(float, self.volatility_tenors)))
        for name in ("correlations", "fund_map"):
            put(name, tuple(tuple(map(float, row)) for row in getattr(self, name)))
        for name in ("male", "female"):
            put(name, copy(getattr(self, name)))  # To pass `Market().male` is to state it.
        checks.check_counts(self)
        self._set_volatilities()
        checks.check_correlations(self)
        if self.rates and "correlations" not in assumed & {*_fillers(count)}:
            checks.check_rate_correlations(self, self.rates)
        checks.check_fund_map(self)
        if self.equity is not None:
            put("equity", tuple(map(bool, self.equity)))
        if self.durations is not None:
            require("indices.durations", self.durations, 0, MAX_DURATION, "They are in years.")
            put("durations", tuple(map(float, self.durations)))
        require("mortality.multiplier", self.mortality_multiplier, 0.05, 10, "Write 90% as 0.9.")
        put("mortality_multiplier", float(self.mortality_multiplier))
        if self.rates and not self.rates.volatility:
            put("rates", None)
        if self.skew and not self.skew.volatility:
            put("skew", None)
        put("origins", {name: (getattr(self, name), source) for name, source in sources.items()})
        if self.knows_equity and self.has_correlations:
            checks.check_skew(self)
            if self.fits_quotes:
                self.forward_variances()  # To refuse them now. The fit is remembered.

    @property
    def sources(self) -> dict[str, str]:
        """The file that each part came from, or `built in`. One given in Python has neither."""
        origins = self.origins.items()
        return {name: source for name, (part, source) in origins if getattr(self, name) is part}

    @property
    def assumed(self) -> set[str]:
        """The parts that nobody gave."""
        parts = {name for name, source in self.sources.items() if source == built_in.SOURCE}
        return parts if self.curve.quoted else parts | {"curve"}

    @property
    def own_indices(self) -> bool:
        """Whether they are other than the built-in five in their order."""
        return self.indices != built_in.INDICES

    @property
    def has_volatilities(self) -> bool:
        """Whether they were given, or are the built-in indices' own."""
        return not (self.own_indices and "volatilities" in self.assumed)

    @property
    def has_correlations(self) -> bool:
        """The same for the correlations, which a single index does not need."""
        return len(self.indices) == 1 or not (self.own_indices and "correlations" in self.assumed)

    def read_from(self, sources: Mapping[str, object]) -> "Market":
        """The market, with the names of the files that these parts came from."""
        read = {name: (getattr(self, name), str(source)) for name, source in sources.items()}
        return replace(self, origins={**self.origins, **read})

    @property
    def covariance(self) -> Floats:
        """The yearly covariance of the indices' log returns, at `volatilities`, rates aside."""
        return np.outer(self.volatilities, self.volatilities) * np.array(self.correlations)

    @property
    def loadings(self) -> Floats:
        """The lower Cholesky factor of `covariance`, which exists even with a volatility of 0."""
        return np.array(self.volatilities)[:, None] * np.linalg.cholesky(self.correlations)

    @property
    def implied_volatilities(self) -> Floats:
        """(indices, tenors), with one column if they are flat."""
        return np.array(self.term_volatilities or self.volatilities).reshape(len(self.indices), -1)

    @property
    def knows_equity(self) -> bool:
        """Whether `is_equity` has an answer."""
        return self.equity is not None or not self.own_indices

    @property
    def is_equity(self) -> Bools:
        """`equity`, which only the built-in indices may leave out."""
        if not self.knows_equity:
            raise InputError("Say which indices are equities, in indices.equity of the market.")
        return np.array(self.equity or built_in.EQUITY)

    @property
    def equities(self) -> list[str]:
        """The names of the indices that are known to be equities."""
        return [*compress(self.indices, self.is_equity)] if self.knows_equity else []

    @property
    def index_durations(self) -> Floats | None:
        """`durations`, which the built-in indices and equities may leave out; None if unknown."""
        if self.durations is not None:
            return np.array(self.durations)
        if not self.own_indices:
            return np.array(built_in.DURATIONS)
        return np.zeros(len(self.indices)) if self.equity and all(self.equity) else None

    @property
    def shocks(self) -> int:
        """The independent normals of a step: one for each index, one for skew, two for rates."""
        return len(self.indices) + bool(self.skew) + 2 * bool(self.rates)

    @property
    def fits_quotes(self) -> bool:
        """Whether the equities' own volatilities must be fitted to those by term."""
        return bool(self.volatility_tenors and self.repriced and (self.rates or self.skew))

    @property
    def is_wild(self) -> bool:
        """Whether a century's growth may well leave single precision's range."""
        if self.implied_volatilities.max() > 0.45:
            return True
        if not (self.skew and self.equities):
            return False
        longest = np.sqrt(self.forward_variances()[self.is_equity, -1].max())
        return self.skew.chance_of_fall(longest, 1e-20, years=60) > 1e-3

    @property
    def delta_columns(self) -> list[str]:
        """`delta1`, `delta2`, ...: one for each index."""
        return DELTA.by_index(len(self.indices))

    @property
    def rho_columns(self) -> list[str]:
        """`rho1y`, `rho2y`, ...: one for each tenor."""
        return [RHO.column(label) for label in self.curve.labels]

    def shifted(self, basis_points: float) -> "Market":
        """The market with every quote of the curve moved by the same amount."""
        with located(f"With {basis_points:+g} basis points on every quote"):
            return replace(self, curve=self.curve.shifted(basis_points))

    def with_volatility(self, shifts: Sequence[float] | Floats) -> "Market":
        """The market with each index's shift (0.01 is a point) on all its implied volatilities."""
        if np.shape(shifts) != (len(self.indices),):
            raise InputError(f"Give one shift for each of the {len(self.indices)} indices.")
        with located(f"With the volatilities moved by {', '.join(f'{x:g}' for x in shifts)}"):
            return self.with_implied(self.implied_volatilities + np.array(shifts)[:, None])

    def with_implied(self, implied: Floats) -> "Market":
        """The market with these in place of its `implied_volatilities`."""
        given = implied if self.volatility_tenors else implied[:, 0]
        return replace(self, volatilities=given.tolist())

    def rates_alone(self) -> "Market":
        """The market with flat volatilities and no skew, for paths that take only its rates."""
        return replace(self, volatility_tenors=(), skew=None)

    def forward_variances(self) -> Floats:
        """Each index's own, a year, from the tenor before to each tenor: (indices, tenors).

        With these, the whole model gives an equity's puts at the forward their quoted prices.
        """
        variances = forward_variances(self.volatility_tenors or (1,), self.implied_volatilities)
        if self.fits_quotes:
            variances[self.is_equity] = self._fitted() ** 2
        return variances

    def step_volatilities(self, steps: int, steps_per_year: float = 12) -> Floats:
        """Each index's own yearly volatility in each step from the first: (steps, indices)."""
        if not (tenors := self.volatility_tenors):
            return np.tile(self.volatilities, (steps, 1))
        return np.sqrt(by_step(tenors, self.forward_variances(), steps, 1 / steps_per_year))

    def step_volatility_slopes(self, steps: int, steps_per_year: float = 12) -> Floats:
        """The derivatives of `step_volatilities` in the shifts of `with_volatility`.

        They are 1 where a forward volatility is 0. That is exact if the implied ones are 0 too.
        """
        volatilities = self.step_volatilities(steps, steps_per_year)
        slopes = np.ones_like(volatilities)
        if not (tenors := self.volatility_tenors):
            return slopes
        halves = forward(tenors, self.implied_volatilities)  # Of the variances' derivatives.
        if self.fits_quotes:
            halves[self.is_equity] = (self._fitted(_NUDGE) ** 2 - self._fitted() ** 2) / 2 / _NUDGE
        halves = by_step(tenors, halves, steps, 1 / steps_per_year)
        for step, index in np.argwhere((volatilities == 0) & (halves != 0))[:1]:
            raise InputError(
                f"The forward volatility of {self.indices[index]!r} is 0 after year "
                f"{step / steps_per_year:g}, so it has no vega. Raise the next implied volatility, "
                "or leave out vega."
            )
        return np.divide(halves, volatilities, out=slopes, where=volatilities > 0)

    def survivors(self, gender: int, birth_year: int) -> Floats:
        """The share alive at each whole age from 0. Gender 0 is female, and 1 is male.

        Nobody dies below a table's first age, or survives the year after its last. The length is
        the same for every gender and year, and the last two are 0.
        """
        tables = self.female, self.male
        table = tables[gender]
        ages = table.first_age + np.arange(len(table.q))
        q = np.ones(max(each.first_age + len(each.q) for each in tables) + 2)
        q[: table.first_age], q[ages] = 0, table.q
        q[ages] *= self.mortality_multiplier
        if self.improvement:
            q[ages] *= self.improvement.factors(gender, birth_year, ages)
        return np.cumprod(np.append(1.0, 1 - q.clip(max=1)))

    def life_table(self, gender: int) -> MortalityTable:
        """`female` (0) or `male` (1), with the multiplier but no improvement."""
        table = (self.female, self.male)[gender]
        q = np.minimum(self.mortality_multiplier * np.array(table.q), 1)
        return MortalityTable(table.first_age, tuple(q))

    def check_for_papers(self, conventions: str) -> None:
        """Refuse what the papers' models, the `dataset` and `study` conventions, do not have."""
        for present, what, cure in [
            (self.curve.kind != "swap", f"a {self.curve.kind} curve", "give swap rates"),
            (self.improvement, "mortality improvement", "leave mortality.improvement out"),
            (self.volatility_tenors, "volatilities by term", "give one for each index"),
            (self.rates, "stochastic rates", "leave [rates] out"),
            (self.skew, "skew", "leave [skew] out"),
        ]:
            if present:
                raise InputError(
                    f"The market has {what}, which the {conventions} conventions cannot use. "
                    f"Use the standard conventions, or {cure}."
                )

    def to_dict(self) -> dict[str, Any]:
        """The whole market as plain data for JSON. Saved models hold this form."""
        data = asdict(replace(self, origins={}))
        del data["origins"]
        data["curve"]["date"] = self.curve.date.isoformat()
        # Defaults are left out, so that a market keeps the hash that its stored results have.
        if self.curve.kind != "swap":
            data["curve"]["kind"] = self.curve.kind
        data["volatilities"] = data.pop("term_volatilities") or self.volatilities
        for name in ("improvement", "volatility_tenors", "rates", "equity", "durations", "skew"):
            if not data[name]:
                del data[name]
        if self.mortality_multiplier == 1:
            del data["mortality_multiplier"]
        if not self.fits_quotes:
            del data["repriced"]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Market":
        """The inverse of `to_dict`."""
        curve = {**data["curve"], "date": datetime.date.fromisoformat(data["curve"]["date"])}
        kind, sexes = CURVES[curve.pop("kind", "swap")], ("male", "female")
        parts: dict[str, Any] = {sex: MortalityTable(**data[sex]) for sex in sexes}
        if given := data.get("improvement"):
            scales = (ImprovementScale(**given[sex]) for sex in sexes)
            parts["improvement"] = Improvement(given["base_year"], *scales)
        if given := data.get("rates"):
            parts["rates"] = HullWhite(**given)
        if given := data.get("skew"):
            parts["skew"] = Heston(**given)
        if "volatility_tenors" in data and parts.keys() & {"rates", "skew"}:
            parts["repriced"] = data.get("repriced", False)
        return cls(**{**data, **parts, "curve": kind(**curve)})

    def _fitted(self, shift: float = 0.0) -> Floats:
        """The equities' own volatilities between tenors, with a `shift` on their quotes."""
        from metava.market.repricing import Setting, own_volatilities

        rates, skew, with_variance = self.rates, self.skew, 0.0
        if rates and skew:
            shared = skew.loadings(self.correlations, self.is_equity)[:-1]
            with_variance = float(shared @ rates.loadings(self.correlations)[:-1])
        rows = []
        for place in np.flatnonzero(self.is_equity):
            setting = Setting(skew, rates, rates.correlations[place] if rates else 0, with_variance)
            quotes = tuple(quote + shift for quote in self.term_volatilities[place])
            with located(f"The volatilities of {self.indices[place]!r} cannot be repriced"):
                rows.append(own_volatilities(setting, self.volatility_tenors, quotes))
        return np.reshape(rows, (-1, len(self.volatility_tenors)))

    def _set_volatilities(self) -> None:
        tenors, given = self.volatility_tenors, self.volatilities
        flat = not any(map(np.ndim, given))
        carried = bool(flat and tenors and self.term_volatilities)  # As `replace` passes them on.
        if not (flat or tenors):
            raise InputError(
                "The volatilities have a row for each index, but there are no "
                "indices.volatility_tenors. Give the term of each column, in years."
            )
        rows = [
            np.ravel(row).astype(float) for row in (self.term_volatilities if carried else given)
        ]
        for name, row in zip(self.indices, rows, strict=False):
            if tenors and len(row) != len(tenors):
                raise InputError(
                    f"There are {len(tenors)} indices.volatility_tenors, and {name!r} has "
                    f"{row.tolist()}. Give each index a row with a volatility for each tenor."
                )
            for place in np.flatnonzero(~((row >= 0) & (row <= 2))):
                term = f" at tenor {tenors[place]:g}" if tenors else ""
                cure = "Volatilities are fractions: write 15% as 0.15."
                raise InputError(
                    f"The volatility of {name!r}{term} is {row[place]:g}, outside 0 to 2. "
                    + ("A volatility cannot be negative." if row[place] < 0 else cure)
                )
        implied = np.array(rows)
        typical = implied[:, 0]
        if tenors:
            check_terms(self.indices, tenors, implied)
            typical = np.sqrt(
                by_step(tenors, forward_variances(tenors, implied), 1, TYPICAL_TERM)[0]
            )
        if carried and not np.allclose(given, typical, rtol=0, atol=1e-12):
            raise InputError(
                "The market has volatilities by term, so give a row for each index, or use "
                "with_volatility. To make them flat, give volatility_tenors=() too."
            )
        terms = tuple(map(tuple, implied.tolist())) if tenors else ()
        object.__setattr__(self, "volatilities", tuple(typical.tolist()))
        object.__setattr__(self, "term_volatilities", terms)


def _fillers(count: int) -> dict[str, Any]:
    """Of the right shape where the built-in parts are not, so that contracts can still be read.

    Nothing is valued with them: they stay `assumed`, and one refusal can list all that is missing.
    """
    if count == len(built_in.INDICES):
        return {}
    fund_map = np.full((len(built_in.FUND_MAP), count), 1 / count)
    return {"volatilities": np.zeros(count), "correlations": np.eye(count), "fund_map": fund_map}
