"""The portfolio's totals under shocks, from weighted samples of its contracts."""
