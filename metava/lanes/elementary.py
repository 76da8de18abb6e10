"""Elementary functions of `Lanes`, by arithmetic alone: the C library's are scalar."""

from metava.lanes.jit import lean_inline
from metava.lanes.vectors import Lanes, fill, maximum


@lean_inline
def absolute(x: Lanes) -> Lanes:
    """The size, lane by lane."""
    return maximum(x, 0.0 - x)


@lean_inline
def small_exp(x: Lanes) -> Lanes:
    """e**x by its Taylor series: 13 digits for |x| up to 0.04, such as a month's interest."""
    result = fill(1 / 720)
    for coefficient in (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        result = result * x + coefficient
    return result


@lean_inline
def exp(x: Lanes) -> Lanes:
    """e**x as the 256th power of e**(x / 256): 11 digits for |x| up to 10."""
    result = small_exp(maximum(-200.0, x) * (1 / 256))
    for _ in range(8):
        result = result * result
    return result


@lean_inline
def monthly_force(yearly_rate: Lanes) -> Lanes:
    """-log(1 - rate) / 12, from the series of 2 atanh(rate / (2 - rate)).

    It has 11 digits for rates up to 40%, and 5 up to 75%. For 100% it gives 0.36, not infinity.
    """
    ratio = yearly_rate / (2.0 - yearly_rate)
    square = ratio * ratio
    series = fill(1 / 19)
    for coefficient in (1 / 17, 1 / 15, 1 / 13, 1 / 11, 1 / 9, 1 / 7, 1 / 5, 1 / 3, 1.0):
        series = series * square + coefficient
    return series * ratio * (2 / 12)
