"""Samplers x models x sizes x seeds, scored against the full Monte Carlo values."""

from metava.workflows.benchmark.experiment import Experiment
from metava.workflows.benchmark.result import BenchmarkResult
from metava.workflows.benchmark.run import run_benchmark
from metava.workflows.benchmark.sources import PortfolioSource, SimulationSettings

__all__ = [
    "BenchmarkResult",
    "Experiment",
    "PortfolioSource",
    "SimulationSettings",
    "run_benchmark",
]
