"""The copula study's results beside those of Gan and Valdez (2017b)."""
