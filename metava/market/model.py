"""Everything that a valuation assumes about the world outside the contracts."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from metava._types import Bools, Floats
from metava.errors import InputError, located, warn
from metava.greeks import DELTA, RHO
from metava.market.curve import CURVES, Curve, SwapCurve
from metava.market.hull_white import HullWhite
from metava.market.mortality import Improvement, ImprovementScale, MortalityTable
from metava.market.volatility import TYPICAL_TERM, by_step, check_terms, forward, forward_variances

MAX_INDICES = 50
MAX_FUNDS = 500
EQUITY_VOLATILITY = 0.1

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Market:
    """The valuation basis: a yield curve, lognormal indices, a fund map and mortality.

    The defaults are those of Gan and Valdez (2017a), for the US in June 2014; pass only what
    differs. Lists and arrays are accepted for the tuples.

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
        equity: Whether each index is one that an equity stress moves. By default, those whose
            volatility is over 10%.

    Examples:
        Guarantees cost more when equities are more volatile:

        >>> import metava
        >>> book = metava.generate(contracts=19)
        >>> markets = metava.Market(), metava.Market(volatilities=[0.25, 0.3, 0.27, 0.04, 0.005])
        >>> [int(metava.value(book, market=m)["fmv"].sum().round(-4)) for m in markets]
        [2650000, 2930000]
    """

    curve: Curve = field(default_factory=SwapCurve)
    indices: tuple[str, ...] = (
        "US large",
        "US small",
        "International",
        "Fixed income",
        "Money market",
    )
    volatilities: tuple[float, ...] = (0.1514, 0.2052, 0.1705, 0.0429, 0.0050)
    correlations: Matrix = (
        (1, 0.7619, 0.5571, 0.2369, -0.0383),
        (0.7619, 1, 0.4433, 0.1303, -0.0334),
        (0.5571, 0.4433, 1, 0.1505, -0.0347),
        (0.2369, 0.1303, 0.1505, 1, 0.0360),
        (-0.0383, -0.0334, -0.0347, 0.0360, 1),
    )
    fund_map: Matrix = (
        (1, 0, 0, 0, 0),
        (0, 1, 0, 0, 0),
        (0, 0, 1, 0, 0),
        (0, 0, 0, 1, 0),
        (0, 0, 0, 0, 1),
        (0.6, 0.4, 0, 0, 0),
        (0.5, 0, 0.5, 0, 0),
        (0.5, 0, 0, 0.5, 0),
        (0, 0.3, 0.7, 0, 0),
        (0.2, 0.2, 0.2, 0.2, 0.2),
    )
    male: MortalityTable = field(default_factory=lambda: MortalityTable.named("iam1996-male"))
    female: MortalityTable = field(default_factory=lambda: MortalityTable.named("iam1996-female"))
    improvement: Improvement | None = None
    volatility_tenors: tuple[float, ...] = ()
    rates: HullWhite | None = None
    equity: tuple[bool, ...] | None = None
    term_volatilities: Matrix = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "indices", tuple(self.indices))
        object.__setattr__(self, "volatility_tenors", tuple(map(float, self.volatility_tenors)))
        for name in ("correlations", "fund_map"):
            rows = tuple(tuple(map(float, row)) for row in getattr(self, name))
            object.__setattr__(self, name, rows)
        self._check_indices()
        self._set_volatilities()
        self._check_correlations()
        self._check_fund_map()
        if self.equity is not None:
            object.__setattr__(self, "equity", tuple(map(bool, self.equity)))
        if self.rates and not self.rates.volatility:
            object.__setattr__(self, "rates", None)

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
    def is_equity(self) -> Bools:
        """`equity`, or else whether each of `volatilities` is over 10%."""
        return np.array(self.equity or np.round(self.volatilities, 12) > EQUITY_VOLATILITY)

    @property
    def shocks(self) -> int:
        """The independent normals of a step: one for each index, then two for stochastic rates."""
        return len(self.indices) + (2 if self.rates else 0)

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

    def step_volatilities(self, steps: int, steps_per_year: int = 12) -> Floats:
        """The yearly forward volatility in each step from the first: (steps, indices)."""
        if not (tenors := self.volatility_tenors):
            return np.tile(self.volatilities, (steps, 1))
        variances = forward_variances(tenors, self.implied_volatilities)
        return np.sqrt(by_step(tenors, variances, steps, 1 / steps_per_year))

    def step_volatility_slopes(self, steps: int, steps_per_year: int = 12) -> Floats:
        """The derivatives of `step_volatilities` in the shifts of `with_volatility`.

        They are 1 where a forward volatility is 0. That is exact if the implied ones are 0 too.
        """
        volatilities = self.step_volatilities(steps, steps_per_year)
        slopes = np.ones_like(volatilities)
        if not (tenors := self.volatility_tenors):
            return slopes
        halves = forward(tenors, self.implied_volatilities)  # Of the variances' derivatives.
        halves = by_step(tenors, halves, steps, 1 / steps_per_year)
        for step, index in np.argwhere((volatilities == 0) & (halves != 0))[:1]:
            warn(
                f"The forward volatility of {self.indices[index]!r} is 0 after year "
                f"{step / steps_per_year:g}, where it has no derivative, so its vega leaves that "
                "stretch out. Raise the next implied volatility."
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
        if self.improvement:
            q[ages] = np.minimum(q[ages] * self.improvement.factors(gender, birth_year, ages), 1)
        return np.cumprod(np.append(1.0, 1 - q))

    def check_for_papers(self, conventions: str) -> None:
        """Refuse what the papers' models, the `dataset` and `study` conventions, do not have."""
        for present, what, cure in [
            (self.curve.kind != "swap", f"a {self.curve.kind} curve", "give swap rates"),
            (self.improvement, "mortality improvement", "leave mortality.improvement out"),
            (self.volatility_tenors, "volatilities by term", "give one for each index"),
            (self.rates, "stochastic rates", "leave [rates] out"),
        ]:
            if present:
                raise InputError(
                    f"The market has {what}, which the {conventions} conventions cannot use. "
                    f"Use the standard conventions, or {cure}."
                )

    def to_dict(self) -> dict[str, Any]:
        """The whole market as plain data for JSON. Saved models hold this form."""
        data = asdict(self)
        data["curve"]["date"] = self.curve.date.isoformat()
        # Defaults are left out, so that a market keeps the hash that its stored results have.
        if self.curve.kind != "swap":
            data["curve"]["kind"] = self.curve.kind
        data["volatilities"] = data.pop("term_volatilities") or self.volatilities
        for name in ("improvement", "volatility_tenors", "rates", "equity"):
            if not data[name]:
                del data[name]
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
        return cls(**{**data, **parts, "curve": kind(**curve)})

    def _check_indices(self) -> None:
        if not 1 <= len(self.indices) <= MAX_INDICES:
            raise InputError(f"A market has 1 to {MAX_INDICES} indices, not {len(self.indices)}.")
        for given, what, cure in [
            (self.volatilities, "volatilities", "one volatility, or one row of them,"),
            (self.equity, "values in indices.equity", "true or false"),
            (
                self.rates.correlations if self.rates else None,
                "rates.correlations",
                "one correlation",
            ),
        ]:
            if given is not None and len(given) != len(self.indices):
                raise InputError(
                    f"There are {len(self.indices)} indices and {len(given)} {what}; "
                    f"give {cure} for each index."
                )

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

    def _check_correlations(self) -> None:
        count = len(self.indices)
        if [len(row) for row in self.correlations] != [count] * count:
            raise InputError(f"The correlations must be {count} by {count}: a row for each index.")
        matrix = np.array(self.correlations)
        for wrong, cure in [
            (~(np.abs(matrix) <= 1), "a correlation lies between -1 and 1"),
            (np.diag(np.abs(np.diag(matrix) - 1) > 1e-9), "the diagonal must be 1"),
            (np.abs(matrix - matrix.T) > 1e-9, "the matrix must be symmetric"),
        ]:
            for row, column in np.argwhere(wrong):
                raise InputError(
                    f"The correlations have {matrix[row, column]:g} in row {row + 1}, "
                    f"column {column + 1}, but {cure}."
                )
        for size in range(2, count + 1):
            if np.linalg.eigvalsh(matrix[:size, :size])[0] <= 1e-10:
                raise InputError(
                    f"The correlations are not positive definite: row {size} "
                    f"({self.indices[size - 1]!r}) cannot hold together with the rows above it. "
                    "Check that row for a slip, or move its correlations towards 0."
                )
        if self.rates:
            explained = np.cumsum(np.square(self.rates.loadings(matrix)[:-1]))
            for place in np.flatnonzero(explained > 1 + 1e-10):
                raise InputError(
                    "rates.correlations cannot hold together with the indices' own: no short rate "
                    f"has {self.rates.correlations[place]:g} with {self.indices[place]!r} as well "
                    f"as {list(self.rates.correlations[:place])} with the indices before it. "
                    "Check their signs, or move them towards 0."
                )

    def _check_fund_map(self) -> None:
        if not 1 <= len(self.fund_map) <= MAX_FUNDS:
            raise InputError(f"A fund map has 1 to {MAX_FUNDS} funds, not {len(self.fund_map)}.")
        for fund, weights in enumerate(self.fund_map, 1):
            if len(weights) != len(self.indices):
                raise InputError(
                    f"Fund {fund} of the fund map has {len(weights)} weights; "
                    f"give one for each of the {len(self.indices)} indices."
                )
            if not (min(weights) >= 0 and abs(sum(weights) - 1) <= 1e-6):
                raise InputError(
                    f"Fund {fund} of the fund map has the weights {list(weights)}; "
                    "they must be 0 or more and add up to 1."
                )
