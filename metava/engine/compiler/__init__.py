"""From the rules' graphs to stretches, sweeps and shortcuts."""
