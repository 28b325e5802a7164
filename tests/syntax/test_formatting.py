"""`gwdsl fmt` changes white space and nothing else."""

import io
import re
from dataclasses import fields
from pathlib import Path

import pytest
from hypothesis import given, settings
from texts import SHIPPED, models

from gwdsl.cli.main import main
from gwdsl.errors import Source
from gwdsl.syntax import tree
from gwdsl.syntax.formatting import formatted
from gwdsl.syntax.parser import parse

UNTIDY = """

   # Top.  
let  a=-2 ^ - x*( 1+b )-f ( 1 ,k=- 3km s ^ -1 ) [ 0 ] . c# why
let b = x^(- 5/ 3) / 2    # lined up



dist D(a)over x=
Uniform(0,1)*
	x^a
population p{
# first
m~Mixture(1-f:A(),
f :B()in[0,1])
   q~
 C(
1,
   [2,
3],
      )
  }
"""  # noqa: W291, E101, W191
TIDY = """\
# Top.
let a = -2^-x * (1 + b) - f(1, k = -3 km s^-1)[0].c  # why
let b = x^(-5/3) / 2    # lined up

dist D(a) over x =
    Uniform(0, 1) *
        x^a
population p {
    # first
    m ~ Mixture(1 - f: A(),
                f: B() in [0, 1])
    q ~
        C(
            1,
            [2,
             3],
        )
}
"""


def fmt(text):
    return formatted(Source("m.gw", text, Path()))


def meaning(item):
    if isinstance(item, tree.Syntax):
        return type(item), [meaning(getattr(item, each.name)) for each in fields(item)[1:]]
    return list(map(meaning, item)) if isinstance(item, tuple | list) else item


def test_the_style():
    assert fmt(UNTIDY) == TIDY
    assert fmt("\n \n") == ""


@pytest.mark.slow(ci=True)
@settings(max_examples=150)
@given(models())
def test_it_is_idempotent_and_keeps_the_meaning_and_the_comments(text):
    new = fmt(text)
    assert fmt(new) == new
    assert re.sub(r"\s", "", new) == re.sub(r"\s", "", text)
    before, after = (meaning(parse(Source("m.gw", each, Path()))) for each in (text, new))
    assert before == after


def test_the_shipped_models_are_formatted():
    assert main(["fmt", "--check", *map(str, SHIPPED)]) == 0


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "modèle 1.gw").write_text(UNTIDY)
    return path


def test_check_writes_nothing(model, capsys):
    assert main(["fmt", "--check", str(model)]) == 1
    assert model.read_text() == UNTIDY and model.name in capsys.readouterr().err
    assert main(["fmt", str(model.parent)]) == 0 and model.read_text() == TIDY
    assert main(["fmt", "--check", str(model)]) == 0


def test_a_link_permissions_and_line_endings_stay(model):
    model.write_bytes(UNTIDY.replace("\n", "\r\n").encode("utf-16"))
    model.chmod(0o640)
    (link := model.with_name("link.gw")).symlink_to(model)
    assert main(["fmt", str(link)]) == 0
    assert link.is_symlink() and model.stat().st_mode & 0o777 == 0o640
    assert model.read_bytes() == TIDY.replace("\n", "\r\n").encode()


@pytest.mark.parametrize(
    "content, message",
    [(b"let  x = (1\n", "never closed"), ("let  x = 1 # é\n".encode("latin-1"), "not UTF-8")],
)
def test_what_cannot_be_read_is_left_alone_and_stops_no_other(model, capsys, content, message):
    (broken := model.with_name("a.gw")).write_bytes(content)
    assert main(["fmt", str(model.parent)]) == 2
    assert message in capsys.readouterr().err
    assert broken.read_bytes() == content and model.read_text() == TIDY


def test_as_a_filter(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(UNTIDY.encode())))
    assert main(["fmt", "-"]) == 0 and capsys.readouterr().out == TIDY
