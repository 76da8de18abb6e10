"""Arithmetic on many paths at once: its graph, its adjoint and its code. It knows no insurance."""
