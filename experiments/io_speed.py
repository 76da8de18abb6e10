"""CPU seconds to read and check an in-force file in each form, and to write its values.

python experiments/io_speed.py [CONTRACTS]
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import metava
from metava.io.inforce.chunks import read_chunks
from metava.io.storage.output import write_table
from metava.market import Market


def cpu_seconds(job):
    """The best of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def stream(path):
    for _ in read_chunks(path, market=Market()):
        pass


def main(contracts):
    portfolio = metava.generate(contracts=contracts)
    table = metava.read_portfolio(portfolio)
    values = pd.DataFrame(np.random.default_rng(1).normal(0, 1e4, (contracts, 18)))
    values.insert(0, "recordID", table["recordID"])
    with tempfile.TemporaryDirectory() as name:
        csv, parquet, european = (Path(name, file) for file in ("a.csv", "a.parquet", "b.csv"))
        write_table(portfolio, csv)
        write_table(portfolio, parquet)
        european.write_text(csv.read_text().translate(str.maketrans(",.", ";,")))
        jobs = {
            "check a contract table in memory": partial(stream, table),
            "read and check Parquet": partial(stream, parquet),
            "read and check CSV": partial(stream, csv),
            "read and check CSV with decimal commas": partial(stream, european),
            "write values to Parquet": partial(write_table, values, Path(name, "c.parquet")),
            "write values to CSV": partial(write_table, values, Path(name, "c.csv")),
            "for scale, pandas.read_csv with exact floats": partial(
                pd.read_csv, csv, float_precision="round_trip"
            ),
        }
        print(f"{contracts:,} contracts, CPU seconds")
        for label, job in jobs.items():
            print(f"{label:<46}{cpu_seconds(job):6.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 190_000)
