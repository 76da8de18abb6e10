"""A benchmark's ranks, tables, figures and page."""
