"""Choosing representative contracts."""

from metava.sampling.registry import SAMPLERS, Sampler, select

__all__ = ["SAMPLERS", "Sampler", "select"]
