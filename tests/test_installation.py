"""Installed outside the checkout, gwdsl runs the README's model."""

import json
import os
import subprocess
import sys

import pytest
from texts import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_readmes_model_runs(route, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE)
        assert done.returncode == 0, command
        return done.stdout

    run(sys.executable, "-m", "venv", "env")
    pip, gwdsl, source = "env/bin/pip", "env/bin/gwdsl", f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(pip, "wheel", "--no-deps", ROOT)
        (source,) = tmp_path.glob("*.whl")
    run(pip, "install", source)
    run(gwdsl, "init", "line")
    summary = json.loads(run(gwdsl, "run", "models/binary.gw", "--seed", "1", "--json"))
    assert summary["converged"] and summary["log_bayes_factor"] == pytest.approx(68.66, abs=0.06)
