"""The report's HTML shell. Its content security policy blocks scripts and external resources."""

import base64
import hashlib
from collections.abc import Iterable

from gwdsl.results.text.markup import Html, element

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; margin-bottom: .3rem; }
h2 { font-size: 1.3rem; margin-top: 2.2rem; border-bottom: 1px solid #bbb; }
h3 { font-size: 1rem; margin-bottom: .3rem; }
nav a { margin-right: 1rem; color: #005a8d; white-space: nowrap; }
.alarm, .warnings { border-left: .35rem solid #b34700; background: #fff3e8; padding: .6rem 1rem; }
.alarm { font-weight: bold; }
.warnings { padding-left: 2rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; padding-bottom: .4rem; }
th, td { padding: .12rem 1rem .12rem 0; text-align: left; vertical-align: top; }
tbody { border-top: 1px solid #888; }
tbody th { font-weight: normal; min-width: 9rem; }
tbody tr:nth-child(even) { background: #f4f4f4; }
.numbers tr > :not(:first-child, :last-child) { text-align: right; white-space: nowrap; }
.numbers tr > :is(:first-child, :last-child) { white-space: nowrap; }
.facts td { white-space: pre-wrap; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { max-width: 100%; height: auto; }
figcaption { color: #444; font-size: .92rem; }
pre { background: #f4f4f4; padding: .7rem; font-size: .8rem; white-space: pre-wrap; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; }
  nav { display: none; }
  table { font-size: 7.5pt; }
  th, td { padding-right: .6rem; }
  .numbers tr > :first-child { white-space: normal; }
  h2, h3 { break-after: avoid; }
  tr { break-inside: avoid; }
}
"""


def image(png: bytes, description: str, width: int, height: int) -> Html:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return element("img", src=source, alt=description, width=width, height=height)


def page(title: str, body: Iterable[Html]) -> str:
    digest = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'sha256-{digest}'; "
    policy += "base-uri 'none'; form-action 'none'"
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=policy),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("link", rel="icon", href="data:,"),  # or the browser asks for one
        element("title", title),
        element("style", Html(_STYLE)),
    )
    whole = element("html", head, element("body", Html("\n".join(body))), lang="en")
    return f"<!DOCTYPE html>\n{whole}\n"
