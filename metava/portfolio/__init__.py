"""Products, the contract table and synthetic contracts."""
