"""Threads, processes, the cluster and memory. It knows no insurance."""
