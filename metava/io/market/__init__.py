"""From cells to curves, funds, mortality and paths."""
