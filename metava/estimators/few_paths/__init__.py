"""Every contract on a few of the paths, and some representatives on all of them."""
