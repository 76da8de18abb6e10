"""Choosing representative contracts."""
