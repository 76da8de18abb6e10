"""Gaussian rates, indices with EGARCH variances, and funds of both (Godin et al., 2023)."""
