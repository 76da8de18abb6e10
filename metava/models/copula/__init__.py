"""The gamma marginals of Gan and Valdez (2017b), and the copulas that join them."""
