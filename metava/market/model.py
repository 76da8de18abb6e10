"""Everything that a valuation assumes about the world outside the contracts."""

import datetime
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from metava._types import Floats
from metava.errors import InputError
from metava.greeks import DELTA, RHO
from metava.market.curve import CURVES, Curve, SwapCurve
from metava.market.mortality import Improvement, ImprovementScale, MortalityTable

MAX_INDICES = 50
MAX_FUNDS = 500

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Market:
    """A curve, Black-Scholes indices, a fund map and mortality.

    The defaults are those of Gan and Valdez (2017a); pass only what differs. Lists and arrays
    are accepted for the tuples.

    Attributes:
        indices: The names of the indices. `delta1` belongs to the first.
        volatilities: Yearly, one for each index (0.15 is 15%).
        correlations: Between the indices' log returns.
        fund_map: One row for each fund: its weights on the indices, which add up to 1.
        improvement: Of `male` and `female`, by year of birth; None if they hold for every year.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "indices", tuple(self.indices))
        object.__setattr__(self, "volatilities", tuple(map(float, self.volatilities)))
        for name in ("correlations", "fund_map"):
            rows = tuple(tuple(map(float, row)) for row in getattr(self, name))
            object.__setattr__(self, name, rows)
        self._check_indices()
        self._check_correlations()
        self._check_fund_map()

    @property
    def covariance(self) -> Floats:
        """The yearly covariance of the indices' log returns."""
        return np.outer(self.volatilities, self.volatilities) * np.array(self.correlations)

    @property
    def loadings(self) -> Floats:
        """The lower Cholesky factor of `covariance`, which exists even with a volatility of 0."""
        return np.array(self.volatilities)[:, None] * np.linalg.cholesky(self.correlations)

    @property
    def delta_columns(self) -> list[str]:
        """`delta1`, `delta2`, ...: one for each index."""
        return [DELTA.column(number) for number in range(1, len(self.indices) + 1)]

    @property
    def rho_columns(self) -> list[str]:
        """`rho1y`, `rho2y`, ...: one for each tenor."""
        return [RHO.column(label) for label in self.curve.labels]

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
        if self.improvement is None:
            del data["improvement"]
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
        return cls(**{**data, **parts, "curve": kind(**curve)})

    def _check_indices(self) -> None:
        if not 1 <= len(self.indices) <= MAX_INDICES:
            raise InputError(f"A market has 1 to {MAX_INDICES} indices, not {len(self.indices)}.")
        if len(self.volatilities) != len(self.indices):
            raise InputError(
                f"There are {len(self.indices)} indices and {len(self.volatilities)} volatilities; "
                "give one volatility for each index."
            )
        for name, volatility in zip(self.indices, self.volatilities, strict=True):
            if not 0 <= volatility <= 2:
                raise InputError(
                    f"The volatility of {name!r} is {volatility:g}, outside 0 to 2. "
                    "Volatilities are fractions: write 15% as 0.15."
                )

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
