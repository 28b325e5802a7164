"""Build HTML, escaping every plain string."""

from collections.abc import Iterable, Sequence
from html import escape

from gwdsl.results.text.escaping import printable

_VOID = {"img", "link", "meta"}


class Html(str):
    """Trusted markup, which is not escaped again."""


def element(tag: str, *children: str, **attributes: object) -> Html:
    """`class_` stands for class, and `http_equiv` for http-equiv."""
    stated = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(printable(str(value)))}"'
        for name, value in attributes.items()
    )
    inside = "".join(each if isinstance(each, Html) else _text(each) for each in children)
    return Html(f"<{tag}{stated}>" + f"{inside}</{tag}>" * (tag not in _VOID))


def _text(text: str) -> str:
    return escape("\n".join(map(printable, str(text).expandtabs(4).split("\n"))), quote=False)


def table(
    titles: Sequence[str],
    *sections: Iterable[Sequence[str]],
    caption: str = "",
    kind: str = "facts",
) -> Html:
    """The first cell of each row is its heading."""

    def row(cells: Sequence[str]) -> Html:
        rest = (element("td", cell) for cell in cells[1:])
        return Html(element("tr", element("th", cells[0], scope="row"), *rest) + "\n")

    head = element("thead", element("tr", *(element("th", each, scope="col") for each in titles)))
    parts = [element("caption", caption)] * bool(caption) + [head] * bool(titles)
    parts += [element("tbody", *rows) for each in sections if (rows := list(map(row, each)))]
    return element("div", element("table", *parts, class_=kind), class_="wide")


def in_notebook(*children: str) -> Html:
    """The classes keep MathJax from typesetting a user's text."""
    return element("div", *children, class_="tex2jax_ignore mathjax_ignore")
