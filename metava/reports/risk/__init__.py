"""The reports of the `metava risk` commands."""
