"""From one day's value to the next, line by line."""
