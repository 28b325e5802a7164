"""The program `gwdsl`, which `python -m gwdsl` runs too."""

import gc
import sys

from gwdsl.cli.main import main


def program() -> int:
    """Imported modules hold no garbage, and searching them took a twentieth of a short run."""
    gc.freeze()
    gc.set_threshold(100_000, 3, 3)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(program())
