"""A hedging desk's daily run: today's Greeks with their intervals, and a report.

python pipelines/daily_greeks.py INFORCE FOLDER [--basis metava.toml] [--market TODAY.toml]
"""

import argparse
from pathlib import Path

import metava

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("inforce")
parser.add_argument("folder", type=Path)
parser.add_argument("--basis", help="names the columns, products, market and behaviour")
parser.add_argument("--market", help="today's curve and volatilities")
parser.add_argument("--tolerance", type=float, default=0.002)
args = parser.parse_args()

greeks = metava.estimate(
    args.inforce,
    basis=args.basis,
    market=args.market,
    tolerance=args.tolerance,
    output=args.folder / "greeks.parquet",
    save_model=args.folder / "model.metava",  # For the contracts sold later in the day.
    report=args.folder / "report.html",
    track=True,
)
metava.totals(greeks, by_product=True).to_csv(args.folder / "by_product.csv")

# The liability falls when an index rises, so the hedge is short: a position of delta in each.
print(metava.totals(greeks)[["value", "low", "high"]].round().to_string())
