"""`unit-gp`: a Gaussian process per unit of money, which uses no formula and no simulation."""
