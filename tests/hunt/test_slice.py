"""A few generated models and mutants. `python -m tests.hunt` tries thousands."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("kind, count", [("models", 18), ("mutants", 300)])
def test_nothing_is_wrong(kind, count):
    command = [sys.executable, "-m", "tests.hunt", kind, "0", str(count)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert ("strains agree" if kind == "models" else "evaluated") in done.stdout
