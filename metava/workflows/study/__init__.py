"""The copula study of Gan and Valdez (2017b), from its seed to its report."""

from metava.workflows.study.run import StudyResult, rerun_cell, run_study

__all__ = ["StudyResult", "rerun_cell", "run_study"]
