"""The `metava risk` commands: read a configuration, compute, report and record."""
