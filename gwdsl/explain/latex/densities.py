"""A distribution of the language as the formula of its density."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

from gwdsl.explain.latex import pieces
from gwdsl.explain.latex.formulas import Formulas
from gwdsl.explain.latex.pieces import COMMA, SHORT, Level, Piece, bracketed, width
from gwdsl.explain.latex.symbols import upright
from gwdsl.syntax import tree
from gwdsl.syntax.excerpts import one_line

ANY = r"\boldsymbol{x}"  # stands for a distribution's variables, if it does not name them


class Density(NamedTuple):
    piece: Piece
    normalized: bool

    def stated(self, left: str) -> str:
        relation = "=" if self.normalized else r"\propto"
        return f"{left} {relation} {self.piece.text}"


@dataclass(frozen=True)
class Densities:
    formulas: Formulas
    variables: Sequence[str]  # as LaTeX; none, to leave them out
    populations: Mapping[str, str]  # the symbol of each population's density, by name

    def __call__(self, syntax: tree.Syntax) -> Density:
        match syntax:
            case tree.Name(text=name) if name in self.populations:
                return Density(Piece(self.populations[name]), True)
            case tree.Name(text=name):
                return Density(self.of(self.formulas.name(name).text, []), True)
            case tree.Interval():
                return self._truncated(syntax)
            case tree.Binary(left=base, operator=operator, right=weight):
                return Density(self.formulas.joined(self(base).piece, operator, weight), False)
            case tree.Conditional(condition=condition, then=then, otherwise=otherwise):
                flat = replace(self, formulas=replace(self.formulas, flat=True))
                parts = flat.normalized(then), flat.formulas(condition), flat.normalized(otherwise)
                return Density(pieces.cases(*parts, self.formulas.flat), True)
            case tree.Call(function=tree.Name(text=name)):
                if name in ("Mixture", "iid", "Joint") and name not in self.formulas.own:
                    return self._mixture(syntax) if name == "Mixture" else self._product(syntax)
                return Density(self._called(upright(name), syntax), True)
        return Density(self.of(self.formulas(syntax).at(Level.ATOM).text, []), True)

    def of(self, function: str, arguments: Sequence[str]) -> Piece:
        """function(variables | arguments)."""
        both = filter(None, (COMMA.join(self.variables), COMMA.join(arguments)))
        inside = r" \mid ".join(both)
        return Piece(function + bracketed(inside) if inside else function)

    def normalized(self, syntax: tree.Syntax) -> Piece:
        """Normalized on its own, as each component of a mixture or factor of a product is."""
        piece, normalized = self(syntax)
        if normalized:
            return piece
        return Piece(r"\mathrm{norm}" + bracketed(piece.text, "[]"))

    def _called(self, function: str, call: tree.Call) -> Piece:
        return self.of(function, [self.formulas(each).text for each in call.arguments])

    def _truncated(self, syntax: tree.Interval) -> Density:
        base, ends = syntax.operand, replace(self.formulas, flat=True).ends(syntax)
        if is_plain(base) and isinstance(base, tree.Call) and width(ends) <= SHORT:
            return Density(self._called(f"{upright(base.function.text)}_{{{ends}}}", base), True)
        inside = Piece(rf"{(self.variables or ['x'])[0]} \in {ends}", Level.COMPARISON)
        return Density(pieces.product(self(base).piece, inside), False)

    def _mixture(self, call: tree.Call) -> Density:
        pairs = [each for each in call.arguments if isinstance(each, tree.Weighted)]
        terms = (pieces.product(self.formulas(p.weight), self.normalized(p.value)) for p in pairs)
        if table := tree.keyword(call, "over"):
            rows = rf"\sum_{{\text{{rows of }} {self.formulas(table).text}}}"
            return Density(Piece(f"{rows} {next(terms).at(Level.OPEN).text}", Level.SUM), False)
        weights = [one_line(pair.weight.place).replace(" ", "") for pair in pairs]
        # Weights are normalized, which changes nothing only if they plainly sum to one.
        simple = any(isinstance(pair.weight, tree.Name) for pair in pairs)
        sum_to_one = simple and len(pairs) == 2 and f"1-{min(weights, key=len)}" in weights
        return Density(reduce(lambda a, b: pieces.added(a, "+", b), terms), sum_to_one)

    def _product(self, call: tree.Call) -> Density:
        parts, variables = list(call.arguments), list(self.variables)
        if call.function.text == "iid":
            if variables == [ANY]:
                each = replace(self, variables=["x_j"]).normalized(parts[0]).at(Level.OPEN)
                return Density(Piece(rf"\prod_j {each.text}", Level.OPEN), True)
            if len(variables) < 2:
                return self(parts[0])
            parts *= len(variables)
        if len(parts) != len(variables):
            variables = [f"{(variables or [ANY])[0]}[{i}]" for i in range(len(parts))]
        pairs = zip(variables, parts, strict=True)
        factors = (replace(self, variables=[x]).normalized(part) for x, part in pairs)
        return Density(reduce(pieces.product, factors), True)


def is_plain(syntax: tree.Syntax) -> bool:
    """Whether it is one named distribution, so that its variable can be left implicit."""
    return isinstance(syntax, tree.Call) and syntax.function.text not in ("Mixture", "iid", "Joint")
