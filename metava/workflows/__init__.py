"""Whole jobs: each is one call from Python and one command."""
