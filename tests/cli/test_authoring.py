"""`gwdsl init`, and completion in a shell."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from gwdsl.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow(ci=True)
def test_every_template_is_valid_where_it_is_copied_unless_its_data_are_public(capsys):
    assert main(["init"]) == 0 and not list(Path().iterdir())
    names = re.findall(r"^(\w+)  ", capsys.readouterr().out, re.M)[1:]
    assert {"binary", "population", "line"} < {*names}
    for name in {*names} - {
        "gw150914",
        "gwtc3",
    }:  # into one folder, since two of them share their data
        assert main(["init", name, "-o", "my étude/a"]) == 0
        assert f"gwdsl run 'my étude/a/{name}.gw'" in capsys.readouterr().err
        assert main(["check", f"my étude/a/{name}.gw"]) == 0
    assert not Path("my étude/a/std").exists()


def test_init_replaces_nothing_without_force(capsys):
    Path("line.csv").write_text("mine")
    assert main(["init", "line"]) == 2 and "line.csv already exists" in capsys.readouterr().err
    assert Path("line.csv").read_text() == "mine" and not Path("line.gw").exists()
    assert main(["init", "line", "--force"]) == 0 == main(["check", "line.gw"])


@pytest.fixture
def script(capsys):
    def script(shell):
        if not shutil.which(shell):
            pytest.skip(f"there is no {shell}")
        assert main(["completion", shell]) == 0
        Path("_gwdsl").write_text(capsys.readouterr().out)
        Path("model.gw").touch()
        return Path("_gwdsl").read_text()

    return script


OFFERS = {
    "gwdsl com": ["compare", "completion"],
    "gwdsl run --sch": ["--scheduler"],
    "gwdsl check mo": ["model.gw"],
    "gwdsl compare mo": ["model.gw"],
    "gwdsl init si": ["sirens"],
    "gwdsl summary a --interval h": ["hdi"],
}


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("typed", OFFERS)
def test_bash_completes(script, typed):
    function = re.search(r"^complete .*-F (\w+) gwdsl", script("bash"), re.M)[1]
    program = f"""source ./_gwdsl; COMP_WORDS=({typed}); COMP_CWORD={typed.count(" ")}
        {function}; echo "${{COMPREPLY[@]}}" """
    assert sorted(output("bash", "-c", program).split()) == OFFERS[typed]


@pytest.mark.parametrize("typed", OFFERS)
def test_fish_completes(script, typed):
    script("fish")
    lines = output("fish", "-Nc", f"source ./_gwdsl; complete -C '{typed}'").splitlines()
    assert sorted({line.split("\t")[0] for line in lines}) == OFFERS[typed]


def test_zsh_loads_the_script(script):
    script("zsh")
    program = (
        "fpath+=$PWD; autoload compinit; compinit -uD; autoload +X _gwdsl && echo $_comps[gwdsl]"
    )
    assert output("zsh", "-fc", program) == "_gwdsl\n"
