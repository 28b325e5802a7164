"""Small models against the output of `gwdsl check`, so that wording is reviewed like code.

After a deliberate change, run with GWDSL_UPDATE=1 and read the diff.
"""

import os
from pathlib import Path

import pytest

from gwdsl.cli.main import main

CORPUS = Path(__file__).parents[1] / "corpus"


@pytest.mark.parametrize("path", sorted(CORPUS.glob("*/*.gw")), ids=lambda path: path.stem)
def test_check_prints_what_is_expected(path, capsys, monkeypatch):
    monkeypatch.chdir(path.parent)
    status = main(["check", path.name])
    captured = capsys.readouterr()
    printed = "".join(f"{line.rstrip()}\n" for line in (captured.err + captured.out).splitlines())
    expected = path.with_suffix(".txt")
    if os.environ.get("GWDSL_UPDATE"):
        expected.write_text(printed, encoding="utf-8")
    assert status == {"good": 0, "bad": 2}[path.parent.name]
    assert printed == expected.read_text(encoding="utf-8")
