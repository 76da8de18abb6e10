"""The engine's speed, as ratios within one run: python experiments/engine_speed.py [CONTRACTS]

Times are CPU time on one core, the best of three, for the value and 13 Greeks on 1,024 paths.
"""

import sys
import time

import numba
import numpy as np
from baseline import Baseline

import metava
from metava.engine import Engine, Simulation
from metava.engine.compiler.kinds import CHARGES
from metava.lanes.vectors import WIDTH, align_stack, aligned, load, total


def best(job, clock=time.process_time, repeats=3):
    seconds = []
    for _ in range(repeats):
        started = clock()
        job()
        seconds.append(clock() - started)
    return min(seconds)


@numba.njit
def multiply_adds(rows, rounds):
    """Independent chains, enough to hide each other's latency, with nothing else to do."""
    align_stack()
    a, b, factor, term = load(rows[0]), load(rows[1]), rows[2, 0], rows[2, 1]
    c = a + b if WIDE else a
    for _ in range(rounds):
        a, b = a * factor + term, b * factor + term
        if WIDE:
            c = c * factor + term
    return total(a + b + c)


WIDE = "+avx512f" in numba.core.registry.cpu_target.target_context.codegen().magic_tuple()[2]


def peak_rate():
    rows, rounds = aligned(3, WIDTH) + np.random.default_rng(0).random((3, WIDTH)), 20_000_000
    multiply_adds(rows, 1)
    return (3 if WIDE else 2) * WIDTH * rounds / best(lambda: multiply_adds(rows, rounds))


def needed_multiply_adds(engine, table):
    """Those with the growth table: two for each fund, path and step that needs the paths.

    A step that only takes a charge needs one. The contract's rules are not counted at all.
    """
    schedules, count = engine.schedules(engine.prepare(table)[0]), 0
    for stretches, (holdings, used, _) in zip(schedules.stretches, schedules.counts, strict=True):
        per_step = np.where(stretches["kind"][:used] == CHARGES, 1, 2)
        count += holdings * (per_step * stretches["length"][:used]).sum()
    return count * engine.simulation.paths


def main(count):
    table = metava.read_portfolio(metava.generate(contracts=count))
    engines = {name: Engine(Simulation.of(greeks=name)) for name in ("pathwise", "bump", "none")}
    for engine in engines.values():
        engine.value(table.head(8))
    pathwise, peak = engines["pathwise"], peak_rate()

    def milliseconds(engine, contracts):
        return 1e3 * best(lambda: engine.value(contracts, threads=1)) / len(contracts)

    def report(name, contracts):
        cost = milliseconds(pathwise, contracts)
        share = needed_multiply_adds(pathwise, contracts) / len(contracts) / (peak * cost / 1e3)
        print(f"{name:8}{cost:10.3f}{share:15.0%}")
        return cost

    print(f"Peak: {peak / 1e9:.0f} billion multiply-adds a second.\n")
    print(f"{'product':8}{'ms':>10}{'share of peak':>15}")
    for name, contracts in table.groupby("productType", observed=True):
        # Repeated, so that a product fills whole tasks as it would in a large portfolio.
        report(name, contracts.iloc[np.arange(min(count, 4096)) % len(contracts)])
    cost = report("mix", table)

    # The baseline is too slow for all. Its cost goes with the steps, so scale by those.
    sample = table.groupby("productType", observed=True).head(3)
    baseline, slow = Baseline(engines["bump"], sample), []
    baseline.value(0)
    seconds = best(lambda: slow.append([baseline.value(row) for row in range(len(sample))]))
    fast = engines["bump"].value(sample).values[["fmv", *pathwise.simulation.greek_columns]]
    np.testing.assert_allclose(slow[0], fast, rtol=1e-8, atol=1e-4)
    steps = [pathwise.prepare(part)[0].terms["last_step"].mean() for part in (table, sample)]
    yardstick = 1e3 * seconds / len(sample) * steps[0] / steps[1]

    bump, none = milliseconds(engines["bump"], table), milliseconds(engines["none"], table)
    one, two = (
        best(lambda n=n: pathwise.value(table, threads=n), time.perf_counter) for n in (1, 2)
    )
    print(f"\nBaseline (same results): {yardstick:.1f} ms, {yardstick / cost:.0f} times slower")
    print(f"Bumped Greeks: {bump:.3f} ms, {bump / cost:.1f} times pathwise")
    print(f"No Greeks: {none:.3f} ms")
    print(f"Two threads: {one / two:.2f} times as fast as one")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 9500)
