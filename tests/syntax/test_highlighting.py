"""The TextMate grammar and the Pygments lexer colour a text as the Lark grammar reads it."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from texts import ROOT, SOUND, statements

from gwdsl.syntax.highlighting import GwdslLexer

TEXTMATE = json.loads((ROOT / "grammar" / "gwdsl.tmLanguage.json").read_text())
SCOPES = {
    "comment.line.number-sign": "Comment.Single",
    "string.quoted": "Literal.String",
    "invalid.illegal": "Error",
    "keyword.control": "Keyword",
    "keyword.other.unit": "Keyword.Type",
    "keyword.operator.word": "Operator.Word",
    "keyword.operator": "Operator",
    "constant.numeric": "Literal.Number",
    "entity.name.function": "Name.Function",
    "variable.other": "Name",
    "punctuation": "Punctuation",
}


def by_pygments(text):
    pieces = GwdslLexer().get_tokens_unprocessed(text)
    return [(c, str(kind)[6:]) for _, kind, piece in pieces for c in piece if not c.isspace()]


def by_textmate(text):
    """In each line, the earliest match wins, and of those the first rule."""
    rules, found = [(re.compile(each["match"]), each) for each in TEXTMATE["patterns"]], []
    for line in text.split("\n"):
        scopes, end = [None] * len(line), 0
        while matches := [(m, rule) for form, rule in rules if (m := form.search(line, end))]:
            match, rule = min(matches, key=lambda pair: pair[0].start())
            for group, named in rule.get("captures", {0: rule}).items():
                for position in range(*match.span(int(group))):
                    scopes[position] = SCOPES[named["name"].removesuffix(".gwdsl")]
            end = match.end()
        found += [pair for pair in zip(line, scopes, strict=True) if not pair[0].isspace()]
    return found


def test_each_kind_of_token():
    text = "param data ~ f(2 km s^-1, 'a') in $ # b"
    found = [(str(k)[6:], t) for k, t in GwdslLexer().get_tokens(text) if t.strip()]
    assert found == [
        *[("Keyword", "param"), ("Name", "data"), ("Operator", "~"), ("Name.Function", "f")],
        *[("Punctuation", "("), ("Literal.Number", "2"), ("Keyword.Type", "km")],
        *[*(("Keyword.Type", each) for each in "s^-1"), ("Punctuation", ",")],
        *[("Literal.String", "'a'"), ("Punctuation", ")"), ("Operator.Word", "in")],
        *[("Error", "$"), ("Comment.Single", "# b")],
    ]
    assert by_textmate(text) == by_pygments(text)


def test_every_literal_of_the_grammar_has_its_colour():
    rules = re.sub(r"(?m)^//.*|/(?! ).+/", "", (ROOT / "grammar" / "gwdsl.lark").read_text())
    literals = set(re.findall(r'"([^"\\\s]+)"', rules))
    assert {"import", "over", "!=", "~", "{"} < literals
    for literal in literals:
        text = f") {literal} x" if literal == "over" else f"{literal} x"
        assert by_textmate(text) == by_pygments(text)
        kinds = {kind for _, kind in by_pygments(text)[:-1]}
        assert kinds <= {"Keyword", "Operator", "Operator.Word", "Punctuation"}, literal


@pytest.mark.parametrize("path", SOUND, ids=lambda path: path.stem)
def test_they_agree_on_a_model(path):
    assert by_textmate(text := path.read_text(encoding="utf-8")) == by_pygments(text)


@settings(max_examples=100)
@given(statements)
def test_they_agree_on_any_statement(words):
    text = " ".join(word for word in words if word != ";")  # TextMate sees one line at a time
    assert by_textmate(text) == by_pygments(text)


@given(st.text())
def test_the_lexer_loses_no_text(text):
    assert "".join(piece for _, _, piece in GwdslLexer().get_tokens_unprocessed(text)) == text


def test_pygments_finds_the_lexer():
    assert get_lexer_by_name("gw").name == get_lexer_for_filename("a.gw").name == "gwdsl"
