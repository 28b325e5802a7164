"""The little of Python that a prior needs: numbers, lists, strings, and calls that stay unmade."""

import ast
import math
import operator
from dataclasses import dataclass
from typing import Any

_MODULES = ("np", "numpy", "math")
_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "nan": math.nan}
_FUNCTIONS = {
    **{name: getattr(math, name) for name in "sqrt exp log log10 sin cos tan radians".split()},
    **{"arccos": math.acos, "arcsin": math.asin, "deg2rad": math.radians},
}
_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{
        ast.Div: operator.truediv,
        ast.Pow: math.pow,
        ast.USub: operator.neg,
        ast.UAdd: operator.pos,
    },
}
_PASTED = str.maketrans("−–“”‘’\u00a0", "--\"\"'' ")


class Unconvertible(Exception):
    """Why something has no equivalent."""


@dataclass(frozen=True)
class Constructor:
    name: str  # without its module
    positional: tuple[Any, ...]
    keywords: dict[str, Any]


def literal(text: str) -> Any:
    # A label's LaTeX is full of backslashes that Python would take for escapes.
    plain = text.translate(_PASTED).replace("\\", "/").strip()
    try:
        return _value(ast.parse(plain, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise Unconvertible("it is not a number, or a prior with its arguments") from None
    except (ArithmeticError, ValueError, TypeError):
        raise Unconvertible("its arithmetic gives no number") from None


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=bool() | str() | None):
            return node.value
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.List(items) | ast.Tuple(items):
            return list(map(_value, items))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_number(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_number(left), _number(right))
        case ast.Name() | ast.Attribute() if _bare(node) in _CONSTANTS:
            return _CONSTANTS[_bare(node)]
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
