"""Compile LaTeX, and read the pages back."""

import re
import shutil
import subprocess

import pytest


def typeset(source, folder):
    """The text on the pages. An error, an overfull line or a font that is not there fails."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("there is no pdflatex, or no pdftotext")
    (folder / "page.tex").write_text(source, encoding="ascii")
    command = "pdflatex -interaction=nonstopmode -halt-on-error -no-shell-escape page.tex"
    made = subprocess.run(command.split(), cwd=folder, capture_output=True)
    log = (folder / "page.log").read_text(errors="replace")
    assert made.returncode == 0, log[-1500:]
    assert not re.findall(r"Overfull.*|Missing character.*|Font Warning.*", log)
    read = subprocess.run("pdftotext -raw page.pdf -".split(), cwd=folder, capture_output=True)
    return read.stdout.decode()
