"""Pages, tables and figures, made from results that the workflows hand over."""
