"""Money as a reader wants it: in millions, or in a unit that suits a small book."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Unit(NamedTuple):
    """What some amounts are divided by, its name, and the decimals to show."""

    size: float
    name: str
    decimals: int

    @classmethod
    def of(cls, amounts: ArrayLike) -> "Unit":
        """The unit that gives the largest of them about four digits."""
        most = _largest(amounts)
        size, name = (1e6, "million") if most >= 1e6 else (1e3, "thousand")
        if most < 1e4:
            size, name = 1, ""
        return cls(size, name, _decimals(most / size, 4))

    @property
    def words(self) -> str:
        """For the end of a label: `, in millions`."""
        return f", in {self.name}s" if self.name else ""

    def number(self, amount: float) -> str:
        """`12.35`."""
        return f"{amount / self.size:z,.{self.decimals}f}"

    def error(self, amount: float) -> str:
        """The same, but never rounded to nothing."""
        return self.to_show(amount).number(amount)

    def to_show(self, error: float, digits: int = 1) -> "Unit":
        """With enough decimals for an error's first `digits`."""
        return self._replace(decimals=max(self.decimals, _decimals(abs(error) / self.size, digits)))

    def text(self, *ends: float) -> str:
        """`12.35 million` or, for two amounts, `12.35 to 14.10 million`."""
        return f"{' to '.join(dict.fromkeys(map(self.number, ends)))} {self.name}".rstrip()


def money(*ends: float) -> str:
    """An amount, or a range, in its own unit."""
    return Unit.of(ends).text(*ends)


def unscaled(amounts: ArrayLike) -> str:
    """A format for whole amounts, or with decimals if the largest would have under three digits."""
    return f",.{_decimals(_largest(amounts), 3)}f"


def with_minus(text: str) -> str:
    """With a true minus sign before each negative number."""
    return re.sub(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", text)


def _largest(amounts: ArrayLike) -> float:
    sizes = np.abs(np.asarray(amounts, float))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def _decimals(amount: float, digits: int) -> int:
    """An amount too small to be more than rounding needs none."""
    return max(digits - 1 - int(np.floor(np.log10(amount))), 0) if amount > 1e-7 else 0
