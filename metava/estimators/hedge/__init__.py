"""The portfolio and its hedge through time, from weighted samples at each node."""
