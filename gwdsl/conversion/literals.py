"""Parse the Python that a prior needs: numbers, lists, strings, and calls, which are never run."""

import ast
import math
import operator
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

_MODULES = ("np", "numpy", "math")
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "nan": math.nan}
_FUNCTIONS = {
    **{name: getattr(math, name) for name in "sqrt exp log log10 sin cos tan radians".split()},
    **{"arccos": math.acos, "arcsin": math.asin, "deg2rad": math.radians},
}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_PASTED = str.maketrans("−–“”‘’\u00a0", "--\"\"'' ")
# As astropy prints a cosmology or a unit, which is not Python.
_ASTROPY = re.compile(r"\w*CDM\((?:[^()]|\([^()]*\))*\)|Unit\([^()]*\)")


class Unconvertible(Exception):
    """Why something has no equivalent."""

    def __init__(self, cause: str, hint: str = "write it in the model by hand") -> None:
        super().__init__(cause)
        self.hint = hint


@dataclass(frozen=True)
class Constructor:
    name: str  # without its module
    positional: tuple[Any, ...]
    keywords: dict[str, Any]


def literal(text: str) -> Any:
    # A label's LaTeX is full of backslashes that Python would take for escapes.
    plain = text.translate(_PASTED).replace("\\", "/").strip().rstrip(",;")
    plain = _ASTROPY.sub(_its_name, plain)
    try:
        return _value(ast.parse(plain, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise Unconvertible("it is not a number, or a prior with its arguments") from None
    except (ArithmeticError, ValueError, TypeError):
        raise Unconvertible("its arithmetic gives no number") from None


def number(what: str, text: str) -> float:
    with suppress(Unconvertible):
        if isinstance(value := literal(text), float) and math.isfinite(value):
            return value
    raise Unconvertible(f"{what} is {text or 'not set'}, and a number is needed", "write one")


def _its_name(found: re.Match[str]) -> str:
    name = re.search(r"""["']\w+["']""", found[0])
    return name[0] if name else repr(found[0])


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=bool() | str() | None):
            return node.value
        case ast.Constant(value=int(plain) | float(plain)):
            return float(plain)
        case ast.List(items) | ast.Tuple(items):
            return list(map(_value, items))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_number(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_number(left), _number(right))
        case ast.Name() | ast.Attribute() if _bare(node) in _CONSTANTS:
            return _CONSTANTS[_bare(node)]
        case ast.Name(word):  # bilby reads a bare word as a string
            return word
        case ast.Call(function, [only], []) if _bare(function) in ("array", *_FUNCTIONS):
            name = _bare(function)
            return _value(only) if name == "array" else _FUNCTIONS[name](_number(only))
        case ast.Call(function, positional, keywords):
            *modules, name = ast.unparse(function).split(".")
            if modules[:1] in ([], ["bilby"]) and all(each.arg for each in keywords):
                named = {str(each.arg): _value(each.value) for each in keywords}
                return Constructor(name, tuple(map(_value, positional)), named)
            node = function
    raise Unconvertible(f"{ast.unparse(node)} is code, which gwdsl does not run")


def _bare(node: ast.expr) -> str:
    module, _, name = ast.unparse(node).rpartition(".")
    return name if module in ("", *_MODULES) else ""


def _number(node: ast.expr) -> float:
    if not isinstance(value := _value(node), float):
        raise TypeError
    return value
