"""The trades after which a hedge gains what the liability gains."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from metava._types import Floats
from metava.errors import InputError, warn
from metava.greeks import kind_of
from metava.market import Market
from metava.market.instruments import Hedges, Swap

_LEAST_DISTINCT = 0.05
"""A spread of swaps is not traded if it nets to less than about this share of its legs' rhos."""


def require_greeks(hedges: Hedges, market: Market, columns: Collection[str]) -> None:
    """Refuse a job whose result `columns` lack a Greek that an instrument is there to match."""
    deltas = dict(zip(market.indices, market.delta_columns, strict=True))
    needed = [deltas[x.index] for x in hedges.futures] + market.rho_columns * bool(hedges.swaps)
    if missing := [name for name in needed if name not in columns]:
        raise InputError(
            f"The trades of --hedges need {', '.join(missing)}, which this run would not give. "
            "See that --greeks, --targets, the model and any labels cover them, or take the "
            "instruments that need them out of the file."
        )


def propose_trades(hedges: Hedges, market: Market, totals: Mapping[str, float]) -> dict[str, Any]:
    """A summary's `trades`, and the Greeks `left`: those of `totals`, less the targets'.

    The futures' prices must be those of the market that gave the `totals`: see `Hedges.moved`.
    """
    left = {name: float(total) for name, total in totals.items() if kind_of(name)}
    targets: list[float] = []
    for future in hedges.futures:
        delta = market.delta_columns[market.indices.index(future.index)]
        worth = future.multiplier * future.price
        targets.append(round(left[delta] / worth))
        left[delta] -= targets[-1] * worth
    if hedges.swaps:
        rhos = np.array([left[name] for name in market.rho_columns])
        each = np.column_stack([swap.rhos(market.curve) for swap in hedges.swaps])
        notionals = _match(hedges.swaps, each, rhos)
        targets += notionals.tolist()
        left |= zip(market.rho_columns, (rhos - each @ notionals).tolist(), strict=True)
    trades = [
        {"name": x.name, "held": x.held, "target": target, "trade": target - x.held}
        for x, target in zip(hedges.instruments, targets, strict=True)
    ]
    return {"trades": trades, "left": left}


def _match(swaps: Sequence[Swap], each: Floats, rhos: Floats) -> Floats:
    """The notionals, by least squares. `each` has the rhos of 1 of each swap: (tenors, swaps).

    Swaps that the curve hardly tells apart would get huge, opposite notionals. They share the
    smallest trade instead, measured in rho.
    """
    held, sizes = np.array([swap.held for swap in swaps]), np.linalg.norm(each, axis=0)
    inverse = np.linalg.pinv(each / sizes, _LEAST_DISTINCT)
    settled = np.diag(inverse @ (each / sizes))  # 1 for a swap that no others can stand in for.
    if alike := [swap.name for swap, share in zip(swaps, settled, strict=True) if share < 0.99]:
        warn(
            f"The curve's quotes hardly tell {', '.join(alike)} apart, so they share the smallest "
            "trade that serves. To settle each one's target, use swaps at the quoted tenors."
        )
    return held + inverse @ (rhos - each @ held) / sizes
