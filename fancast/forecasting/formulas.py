"""Expressions written as text, for files. The text is parsed, and never run as code."""

import ast
import operator
from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

from fancast.errors import InputError
from fancast.forecasting.expressions import Event, Expression, as_event, var

LONGEST_FORMULA = 500
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.And: operator.and_,
    ast.BitAnd: operator.and_,
    ast.Or: operator.or_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Not: operator.invert,
    ast.Invert: operator.invert,
}
_METHODS = (
    *("annual_growth", "growth", "rolling_mean", "rolling_sum", "diff", "shift"),
    *("log", "exp", "cumsum", "at", "between"),
)
_EVENT_METHODS = ("consecutive", "ever", "throughout")


def parse_formula(text: str, named: Mapping[str, Expression]) -> Expression:
    """Read a formula such as ``1 < inflation.rolling_mean(4) < 3 and not recession``.

    A name is one of `named`, or else a variable. Any other name is written ``var("real GDP")``.
    """
    if text in named:
        return named[text]

    def lookup(name: str) -> Expression:
        return named[name] if name in named else var(name)

    def apply(kind: ast.AST, *operands: Any) -> Any:
        if type(kind) not in _OPERATORS or any(isinstance(each, str) for each in operands):
            raise InputError("Use + - * / **, < <= > >=, and, or, not, on variables and numbers.")
        return _OPERATORS[type(kind)](*(float(x) if isinstance(x, int) else x for x in operands))

    built: dict[str, Any] = {}

    def build(node: ast.expr) -> Any:
        """A part that is written twice is one expression, and so is evaluated once."""
        if (key := ast.dump(node)) not in built:
            built[key] = translate(node)
        return built[key]

    def translate(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.Name(id=name):
                return lookup(name)
            case ast.UnaryOp(op=kind, operand=operand):
                return apply(kind, build(operand))
            case ast.BinOp(left=left, op=kind, right=right):
                return apply(kind, build(left), build(right))
            case ast.BoolOp(op=kind, values=values):
                return reduce(lambda one, other: apply(kind, one, other), map(build, values))
            case ast.Compare(left=left, ops=kinds, comparators=rest):
                pairs = zip(kinds, pairwise(map(build, [left, *rest])), strict=True)
                return reduce(operator.and_, (apply(kind, *pair) for kind, pair in pairs))
            case ast.Call(func=ast.Name(id="var"), args=[ast.Constant(value=str() as name)]):
                return lookup(name)
            case ast.Call(func=ast.Name(id="abs"), args=[operand]):
                return abs(build(operand))
            case ast.Call(func=ast.Attribute(value=subject, attr=method), args=args, keywords=[]):
                if method not in (*_METHODS, *_EVENT_METHODS):
                    raise InputError(f"The methods are {', '.join(_METHODS + _EVENT_METHODS)}.")
                owner: Any = Event if method in _EVENT_METHODS else Expression
                if not isinstance(target := build(subject), owner):
                    as_event(target)
                return getattr(target, method)(*map(build, args))
        raise InputError(f"{ast.unparse(node)!r} is not allowed in a formula.")

    try:
        if len(text) > LONGEST_FORMULA:
            raise InputError(f"It is over {LONGEST_FORMULA} characters. Name its parts.")
        if not isinstance(result := build(ast.parse(text.strip(), mode="eval").body), Expression):
            raise InputError("It uses no variable.")
    except InputError as error:
        raise InputError(f"In the formula {text[:80]!r}: {error}") from None
    except (
        SyntaxError,
        TypeError,
        ValueError,
        ArithmeticError,
        RecursionError,
        MemoryError,
    ) as error:
        raise InputError(
            f"The formula {text[:80]!r} cannot be read. Check its brackets and arguments; write a "
            'name with spaces as var("real GDP").'
        ) from error
    return result
