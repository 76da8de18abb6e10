"""The ways to run contracts over paths: to value, bump, move or nest them."""
