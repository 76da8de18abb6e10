"""Samplers x models x sizes x seeds, scored against the full Monte Carlo values."""

from metava.workflows.benchmark.experiment import Experiment, PortfolioSource, SimulationSettings
from metava.workflows.benchmark.run import BenchmarkResult, run_benchmark

__all__ = [
    "BenchmarkResult",
    "Experiment",
    "PortfolioSource",
    "SimulationSettings",
    "run_benchmark",
]
