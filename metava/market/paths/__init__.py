"""The models that make paths, and the checks on paths from elsewhere."""
