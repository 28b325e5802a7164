"""From Lark's parse tree to the syntax tree. Methods are named for the grammar's rules."""

from dataclasses import replace
from typing import Any

from lark import Token, v_args
from lark.tree import Meta
from lark.visitors import Transformer_NonRecursive

from gwdsl.errors import Place, Source
from gwdsl.syntax import tree
from gwdsl.syntax.layout import DIRECTIVES, place_of
from gwdsl.syntax.tree import Syntax, Word

# These rules give a node of their children, unchanged.
_NODES: dict[str, type[Syntax]] = {
    "observe": tree.Observe,
    "marginalize": tree.Marginalize,
    "conditional": tree.Conditional,
    "interval": tree.Interval,
    "slice": tree.Slice,
    "weighted": tree.Weighted,
}


@v_args(meta=True, inline=True)
class TreeBuilder(Transformer_NonRecursive):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source

    def __default__(self, rule: str, children: list[Any], meta: Meta) -> Any:
        """For the rules that have no method."""
        if rule in DIRECTIVES:
            return tree.Directive(self._at(meta), str(rule), *children)
        if rule in ("param", "hyper"):
            return replace(children[0], place=self._at(meta), keyword=str(rule))
        if rule in _NODES:
            return _NODES[rule](self._at(meta), *children)
        return super().__default__(rule, children, meta)

    def _at(self, span: Meta | Token) -> Place:
        return place_of(self._source, span)

    def _word(self, token: Token) -> Word:
        return Word(self._at(token), str(token))

    def import_file(self, meta: Meta, path: Token) -> Syntax:
        return tree.Import(self._at(meta), tree.String(self._at(path), path[1:-1]))

    def let(self, meta: Meta, name: Token, value: Syntax) -> Syntax:
        return tree.Binding(self._at(meta), "let", self._word(name), value)

    def data(self, meta: Meta, name: Token, value: Syntax) -> Syntax:
        return tree.Binding(self._at(meta), "data", self._word(name), value)

    def event(self, meta: Meta, name: Token, value: Syntax) -> Syntax:
        return tree.Binding(self._at(meta), "event", self._word(name), value)

    def population_mixture(self, meta: Meta, name: Token, value: Syntax) -> Syntax:
        return tree.Binding(self._at(meta), "population", self._word(name), value)

    def function(self, meta: Meta, name: Token, arguments: Any, body: Syntax) -> Syntax:
        return tree.Definition(self._at(meta), "def", self._word(name), arguments or (), (), body)

    def dist(self, meta: Meta, name: Token, arguments: Any, over: Any, body: Syntax) -> Syntax:
        place = self._at(meta)
        return tree.Definition(place, "dist", self._word(name), arguments or (), over or (), body)

    def population(self, meta: Meta, name: Token, *lines: Any) -> Syntax:
        kinds = tree.Prior, tree.Binding, tree.Observe
        parts: Any = (tuple(each for each in lines if isinstance(each, kind)) for kind in kinds)
        return tree.Population(self._at(meta), self._word(name), *parts)

    def relation(self, meta: Meta, name: Token, value: Syntax) -> Syntax:
        return tree.Binding(self._at(meta), "relation", self._word(name), value)

    def column(self, meta: Meta, table: Token, title: Token) -> Syntax:
        return self.member(meta, tree.Name(self._at(table), str(table)), title)

    def names(self, meta: Meta, *names: Token) -> tuple[Word, ...]:
        return tuple(map(self._word, names))

    def prior(self, meta: Meta, *parts: Any) -> Syntax:
        return tree.Prior(self._at(meta), "population", parts[:-1], parts[-1])

    def target(self, meta: Meta, name: Token, *shape: Syntax) -> Syntax:
        return tree.Target(self._at(meta), self._word(name), shape)

    def element(self, meta: Meta, owner: Syntax, *indices: Syntax) -> Syntax:
        return tree.Element(self._at(meta), owner, indices)

    def binary(self, meta: Meta, left: Syntax, operator: Token, right: Syntax) -> Syntax:
        return tree.Binary(self._at(meta), left, str(operator), right)

    def unary(self, meta: Meta, operator: Token, operand: Syntax) -> Syntax:
        return tree.Unary(self._at(meta), str(operator), operand)

    def comparison(self, meta: Meta, *parts: Any) -> Syntax:
        return tree.Comparison(self._at(meta), parts[::2], tuple(map(str, parts[1::2])))

    def member(self, meta: Meta, owner: Syntax, member: Token) -> Syntax:
        return tree.Member(self._at(meta), owner, self._word(member))

    def number(self, meta: Meta, digits: Token, *units: tuple[Word, int]) -> Syntax:
        value = complex(digits) if digits.type == "IMAGINARY" else float(digits)
        return tree.Number(self._at(meta), value, units)

    def unit(self, meta: Meta, name: Token, *power: Token) -> tuple[Word, int]:
        return self._word(name), int("".join(power[1:]) or 1)

    def string(self, meta: Meta, quoted: Token) -> Syntax:
        return tree.String(self._at(meta), quoted[1:-1])

    def name(self, meta: Meta, name: Token) -> Syntax:
        return tree.Name(self._at(meta), str(name))

    def call(self, meta: Meta, name: Token, *arguments: Syntax) -> Syntax:
        return tree.Call(self._at(meta), tree.Name(self._at(name), str(name)), arguments)

    def items(self, meta: Meta, *items: Syntax) -> Syntax:
        return tree.Items(self._at(meta), items)

    def group(self, meta: Meta, inner: Syntax) -> Syntax:
        return replace(inner, place=self._at(meta))

    def keyword(self, meta: Meta, name: Token, value: Syntax) -> Syntax:
        return tree.Keyword(self._at(meta), self._word(name), value)
