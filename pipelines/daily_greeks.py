"""A hedging desk's day, in three runs on the same INFORCE and FOLDER.

python pipelines/daily_greeks.py INFORCE FOLDER              # overnight: the Greeks, and a proxy
python pipelines/daily_greeks.py ... --moves X ... --now NOW.toml        # reprice, and trade
python pipelines/daily_greeks.py ... --moves X ... --now NOW.toml --next NEXT.csv   # explain
"""

import argparse
from pathlib import Path

import pandas as pd

import metava

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("inforce")
parser.add_argument("folder", type=Path)
parser.add_argument("--basis", help="names the columns, products, market and behaviour")
parser.add_argument("--market", help="the curve and volatilities on the extract's date")
parser.add_argument("--hedges", help="the futures and swaps, with what is held")
parser.add_argument("--paths", type=int)
parser.add_argument("--tolerance", type=float, default=0.002)
parser.add_argument("--moves", type=float, nargs="+", help="each index's return since the extract")
parser.add_argument("--now", help="the curve and volatilities after those moves")
parser.add_argument("--next", help="the next day's extract")
args = parser.parse_args()
if (args.now and not args.moves) or (args.next and not args.now):
    parser.error("--next needs --now, which needs --moves.")
shared = {"basis": args.basis, "paths": args.paths, "track": True}
fitted = args.folder / "today.proxy"


def show(totals, summary):
    print(totals[["value", "low", "high"]].round().to_string())
    if args.hedges:
        print(pd.DataFrame(summary["trades"]).round().to_string(index=False))


def overnight():
    greeks = metava.estimate(
        args.inforce,
        market=args.market,
        hedges=args.hedges,
        tolerance=args.tolerance,
        output=args.folder / "greeks.parquet",
        save_model=args.folder / "model.metava",  # For the contracts sold later in the day.
        report=args.folder / "report.html",
        **shared,
    )
    metava.totals(greeks, by_product=True).to_csv(args.folder / "by_product.csv")
    show(metava.totals(greeks), greeks.attrs["summary"])
    metava.proxy(args.inforce, market=args.market, output=fitted, **shared)


def during_the_day():
    totals = metava.Proxy.load(fitted).reprice(args.moves, args.now, hedges=args.hedges)
    show(totals, totals.attrs["summary"])


def next_morning():
    lines = metava.explain(
        args.inforce,
        args.next,
        old_market=metava.Proxy.load(fitted).market,
        market=args.now,
        moves=args.moves,
        output=args.folder / "why",
        **shared,
    )
    print(lines.round().to_string(index=False))
    print("Cash meanwhile, which is in no line:", lines.attrs["summary"]["cash"])


if args.next:
    next_morning()
elif args.moves:
    during_the_day()
else:
    overnight()
