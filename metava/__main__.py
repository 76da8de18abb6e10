"""`python -m metava` is the `metava` command."""

import sys

from metava.cli import main

if __name__ == "__main__":
    sys.exit(main())
