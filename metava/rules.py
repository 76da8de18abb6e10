"""Rules of your own: one month of one policy, in plain Python.

metava traces each rule to a graph, compiles it with the built-in ones, and derives its Greeks.
"""

from collections.abc import Callable, Mapping, Sequence

from metava.lanes.graph import Rule
from metava.lanes.operations import above, maximum, minimum, where
from metava.portfolio.own_rules import MARKED, Declared

__all__ = ["above", "maximum", "minimum", "rule", "where"]


def rule(
    *,
    products: Sequence[str],
    after: str,
    terms: Mapping[str, float] | None = None,
    state: Mapping[str, float | str] | None = None,
) -> Callable[[Rule], Rule]:
    """Mark a function of `policy`, `terms` and `step` as a rule, for `rules=` or `--rules`.

    Args:
        products: Those that it applies to, which may be built in.
        after: Its stage of each month: `fees`, `anniversary`, `death_benefit` or `living_benefit`.
        terms: Its own terms and their defaults. An in-force column of the same name replaces one.
        state: The amounts that it remembers. Each starts at a number, or at an in-force column.

    Examples:
        A fee of 10 a month on a built-in product:

        >>> import metava
        >>> from metava.rules import minimum, rule
        >>> @rule(products=["MBRP"], after="fees", terms={"flat_fee": 10.0})
        ... def flat_fee(policy, terms, step):
        ...     fee = minimum(policy.account, terms.flat_fee)
        ...     policy.account -= fee
        ...     policy.risk_charge += fee
        >>> book = metava.generate(contracts=1, mix={"MBRP": 1})
        >>> metava.check(book, rules=[flat_fee]).files["The rules"]
        ['flat_fee applies to MBRP.']
    """

    def mark(function: Rule) -> Rule:
        # A loop may go on to change the variables that the function reads.
        declared = Declared(
            products, after, terms or {}, state or {}, function, {**function.__globals__}
        )
        vars(function).setdefault("declared", []).append(declared)
        MARKED.get([]).append(declared)
        return function

    return mark
