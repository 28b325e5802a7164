"""`python -m gwdsl`."""

import sys

from gwdsl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
