"""The literature's regressors on numeric arrays, and the metamodel that wraps any of them."""
