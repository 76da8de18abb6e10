"""A contract's rules, its terms, and the lives and lapses that it runs on."""
