"""Metamodels."""
