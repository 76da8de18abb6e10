"""`python -m metava` is the `metava` command."""

import sys

from metava.cli import start

if __name__ == "__main__":
    sys.exit(start())
