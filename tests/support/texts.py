"""Models as text: those that ship, and sound ones made at random from the grammar."""

from pathlib import Path

from hypothesis import strategies as st

ROOT = Path(__file__).parents[2]
SHIPPED = sorted((ROOT / "models").rglob("*.gw"))
SOUND = [*SHIPPED, *sorted((ROOT / "tests" / "corpus" / "good").glob("*.gw"))]


def _joined(*parts):
    """Lists of words in a row. A string stands for its own words."""
    strategies = [st.just(each.split()) if isinstance(each, str) else each for each in parts]
    return st.tuples(*strategies).map(lambda lists: sum(lists, []))


def _word(words):
    return st.sampled_from(words.split()).map(lambda word: [word])


_name = _word("x mass_1 α m s j e5 inner overt")
_number = _word("1 2. .5 1e-3 1_000 2j 3.5E+2")
_atom = st.one_of(
    _name,
    _number,
    _joined(_number, _word("s Msun m")),
    _joined(_number, "km s ^ - 1 Mpc ^ 2"),
    _word("""'a"#' "#" "x,=(" """),
)
_expression = st.recursive(
    _atom,
    lambda inner: st.one_of(
        _joined(inner, _word("+ - * / ^ < <= == != and or"), inner),
        _joined(_word("- +"), inner),
        _joined("( not", inner, ")"),
        _joined("(", inner, ")"),
        _joined("( -", _number, "/", _number, ")"),
        _joined("( if", inner, "then", inner, "else", inner, ")"),
        _joined("(", inner, "in [", inner, ",", inner, "] )"),
        _joined("[", inner, ",", inner, ", ]"),
        _joined(_name, "(", inner, ":", inner, ",", _word("data in x"), "=", inner, ")"),
        _joined(_name, "[", inner, "] .", _word("data in x")),
    ),
    max_leaves=6,
)
# As lists of words, in which ; ends a line.
statements = st.one_of(
    _joined(_word("let data population"), _name, "=", _expression),
    _joined("dist D ( a , b ) over x , y =", _expression),
    _joined("def f ( ) =", _expression),
    _joined(_word("param hyper"), "x [ 2 ] , y ~", _expression),
    _joined("observe", _expression, "~", _expression),
    _joined(_word("require selection cosmology sampler"), _expression),
    _joined("population p { ; a , b ~", _expression, "; c ~", _expression, "; }"),
    _joined("population p { c ~", _expression, "}"),
    _joined("marginalize a , b"),
    _joined('import "a.gw"'),
)
_SPACES = [" ", " ", "   ", "\t", "\u00a0"]
_BREAKS = ["\n", "  \n\n\n\t", "# it's (a\n", '\n  # "b"  \n']


@st.composite
def models(draw):
    """Sound syntax, with any spacing, and with breaks and comments wherever they may stand."""
    text = ""
    for words in draw(st.lists(statements, max_size=3)):
        depth = 0
        for word, following in zip(words, [*words[1:], ";"], strict=True):
            depth += (word in "([") - (word in ")]")
            gaps = _SPACES + [""] * 3 * (word in "()[],:~" or following in "()[],:~")
            if depth or word in "= ~ + * ^ and".split():
                gaps += _BREAKS
            text += draw(st.sampled_from(_BREAKS)) if word == ";" else word
            text += draw(st.sampled_from(gaps))
        text += draw(st.sampled_from(_BREAKS))
    return text
