"""Yield curves and discount factors."""
