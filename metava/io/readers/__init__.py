"""From cells to metava's own types: contracts, markets, histories and labels."""
