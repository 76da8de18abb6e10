"""Risk measures and allocation."""
