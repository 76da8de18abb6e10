"""Where a graph would divide by 0 whatever the amounts are. No kernel can raise that error."""

from functools import cache, reduce
from operator import and_, or_
from typing import Any

import numpy as np

from metava.lanes.graph import LEAST_DIVISOR, Graph, Way
from metava.lanes.operations import jumping


def divides_by_zero(graph: Graph, terms: Any, step: Any) -> Any:
    """For arrays of terms and steps, by `/` or `%`. What an `if` or `where` avoids is no fault."""
    value = graph.evaluator(None, terms, step)

    def operands(place: int) -> list[int]:
        kind, *parts = graph.nodes[place]
        return [] if kind in ("read", "number") else parts

    @cache
    def by_path(place: int) -> bool:
        return graph.nodes[place][:2] == ("read", "policy") or any(map(by_path, operands(place)))

    @cache
    def is_zero(place: int) -> Any:
        if not by_path(place):
            return abs(value(place)) <= LEAST_DIVISOR
        kind, zeros = graph.nodes[place][0], [*map(is_zero, operands(place)[-2:])] or [False]
        return zeros[0] if kind == "/" else reduce(or_ if kind == "*" else and_, zeros)

    @cache
    def fails(place: int) -> Any:
        kind, parts = graph.nodes[place][0], operands(place)
        if kind == "where" and not by_path(parts[0]):
            return fails(parts[0]) | np.where(value(parts[0]), *map(fails, parts[1:]))
        return reduce(or_, map(fails, parts), kind in ("/", "%") and is_zero(parts[1]))

    def fails_on(way: Way) -> Any:
        if way[0] == "if":
            return fails(way[1]) | np.where(value(way[1]), *map(fails_on, way[2:]))
        return reduce(or_, (fails(place) for _, place in way[1]), False)

    with jumping(lambda amount, level: 1.0 * (amount > level)):
        return fails_on(graph.body)
