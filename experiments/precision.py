"""How far single precision moves the results: python experiments/precision.py [CONTRACTS]

Moves are from double precision on the same paths, in standard errors. An empty account has none, so
its move is given as a share of its value.
"""

import sys

import pandas as pd

import metava

count = int(sys.argv[1]) if len(sys.argv) > 1 else 9500
classic, modern = metava.generate(contracts=count), metava.generate("modern", contracts=count)
# Lives of 15, followed to the table's end at 115.
century = metava.generate("modern", contracts=count // 20, mix={"MVROLLUP": 1, "MVDEATH": 1})
century = century.assign(
    issueDate=century["currentDate"] - pd.Timedelta(days=100),
    birthDate=century["currentDate"] - pd.Timedelta(days=15 * 365),
    withdrawalAge=65,
    withdrawalAmount=0.0,
    withdrawal=0.0,
    wbWithdrawalRate=0.0,
).drop(columns="withdrawing")
for name, book, given in [
    ("classic", classic, {}),
    ("modern", modern, {"behaviour": "typical"}),
    ("a hundred years", century, {"behaviour": "none"}),
]:
    single, double = (metava.value(book, precision=p, **given) for p in ("single", "double"))
    totals = metava.totals(double)
    in_totals = (metava.totals(single)["value"] - totals["value"]).abs() / totals["se"]
    empty = book.filter(like="FundValue").sum(axis=1) == 0
    moves = (single["fmv"] - double["fmv"]).abs()
    each = (moves / double["fmv_se"])[~empty]
    print(
        f"{name}: totals up to {in_totals.max():.2g} ({in_totals.idxmax()}); 99.9% of contracts "
        f"under {each.quantile(0.999):.2g}, and {(each > 0.1).sum()} over 0.1; "
        f"{empty.sum()} empty accounts up to {(moves / double['fmv'])[empty].max():.2g}"
    )
