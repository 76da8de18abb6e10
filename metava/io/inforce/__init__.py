"""From cells to contracts, with their products, rules and labels."""
