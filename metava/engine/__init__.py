"""The Monte Carlo projection: conventions, schedules, kernels and aging."""
