"""When lifetime withdrawals start, for a contract that leaves it to the behaviour.

Its value is the mean over the start ages, by their shares. That needs no valuation for each: every
tile deals its paths among the ages, and weights them. So each tile alone is an unbiased estimate,
and the spread between tiles measures the error as it does for any contract.
"""

import numpy as np
import pandas as pd

from metava._types import Floats
from metava.engine.contract.lives import Basis
from metava.engine.contract.rules import State
from metava.engine.contract.terms import MIXED, Contracts, age_in_month
from metava.lanes.jit import lean_inline, record

START = record(("age", float), ("share", float))
_AGE, _PERSISTENCY = map(State._fields.index, ("start_age", "persistency"))
_TOGETHER = 8  # Lanes. Late starters share them, so that `empty_account.py` can leave the others.
_TURNS = 32  # Tiles after which the deal repeats, so that a window of them has the same as a run.
_STRIDE = 13 / _TURNS  # Its multiples spread evenly, and reach every lane.


def luck_of(identifiers: pd.Series, seed: int) -> np.ndarray:
    """Random bits for each contract, which follow from its identifier and the seed."""
    own = pd.util.hash_array(identifiers.astype(str).to_numpy(object), categorize=False)
    return pd.util.hash_array(own + np.uint64(seed))


def start_ages(terms: np.ndarray, basis: Basis) -> np.ndarray:
    """`START` records, with shares that add up to 1: (contracts, ages).

    Ages that the next anniversary will have passed are dropped. If that leaves nothing, withdrawals
    start on it.
    """
    mixed = terms["start_age"] == MIXED
    starts = np.zeros((len(terms), basis.start_ages.shape[1] if mixed.any() else 1), START)
    starts["age"][:, 0], starts["share"][:, 0] = terms["start_age"], 1
    if len(own := terms[mixed]):
        ages, month = basis.start_ages[own["entry"]], own["steps_run"] + own["first_anniversary"]
        shares = basis.start_shares[own["entry"]]
        shares *= ages >= age_in_month(own["age_at_issue"], own["leap_birthday"], month)[:, None]
        shares[:, 0] += ~shares.any(axis=1)
        starts["age"][mixed], starts["share"][mixed] = ages, shares / shares.sum(axis=1)[:, None]
    return starts


def with_drawn_starts(contracts: Contracts, basis: Basis) -> Contracts:
    """With one start age each, to follow one history.

    Each age has a draw of its own, so a contract that passes one keeps the draws of the later ones.
    """
    terms = contracts.terms.copy()
    mixed = terms["start_age"] == MIXED
    starts = start_ages(terms[mixed], basis)
    bits = terms["luck"][mixed, None] + starts["age"].astype(np.uint64)
    draws = pd.util.hash_array(bits.ravel()).reshape(bits.shape) / 2**64
    left = starts["share"][:, ::-1].cumsum(axis=1)[:, ::-1]
    first = (draws * left < starts["share"]).argmax(axis=1)
    terms["start_age"][mixed] = starts["age"][np.arange(len(first)), first]
    return contracts._replace(terms=terms)


def with_each_start(contracts: Contracts, basis: Basis) -> Contracts:
    """A contract for each start age, with its share of the lives: exact on every single path."""
    starts = start_ages(contracts.terms, basis)
    rows, places = np.nonzero(starts["share"])
    each = contracts.take(rows)
    each.terms["start_age"] = starts["age"][rows, places]
    each.terms["lives"] *= starts["share"][rows, places]
    return each


@lean_inline
def deal(terms: np.record, starts: np.ndarray, live: Floats, tile: int, page: Floats) -> None:
    """Give each of a tile's paths a start age, and its weight as its opening `persistency`.

    The deal turns from tile to tile and from contract to contract, so that an age meets all paths.
    """
    if terms.start_age != MIXED:
        return
    paths, ages = 0, 0
    for lane in range(len(live)):
        paths += live[lane] > 0
    for start in starts:
        ages += start.share > 0
    turn = (terms.luck / 2.0**64 + tile % _TURNS * _STRIDE) % 1
    dealt, so_far, seen, shift = 0, 0.0, 0, int(turn * paths)
    for start in starts:
        if start.share == 0:
            continue
        so_far, seen = so_far + start.share, seen + 1
        if paths >= ages:  # Each age gets one path at least.
            end = seen + int((paths - ages) * so_far + 0.5)
            weight = start.share * paths / (end - dealt)
        else:  # A draw, which is right on average.
            end, weight = paths if seen == ages else int(paths * so_far + turn), 1.0
        for place in range(dealt, end):
            lane = (place + shift - shift % _TOGETHER) % paths
            # Turn within the group too: a lane's Sobol points alone are not evenly spread.
            first = lane - lane % _TOGETHER
            lane = first + (lane + shift) % min(_TOGETHER, paths - first)
            page[_AGE, lane], page[_PERSISTENCY, lane] = start.age, weight
        dealt = end
