"""Formulas like `rsdt - rsut - rlut`, and relations like `a <= b`. The text is parsed, and never executed."""

import ast
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError

_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_FUNCTIONS = {"abs": ("abs", 1), "sqrt": ("sqrt", 1), "exp": ("exp", 1), "log": ("log", 1)}
_FUNCTIONS |= {"min": ("minimum", 2), "max": ("maximum", 2), "hypot": ("hypot", 2)}
_NAME = re.compile(r"""'([^']+)'|"([^"]+)"|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()""")
_DOTTED = re.compile(r"""('[^']*'|"[^"]*")|(?<![\w.])[^\W\d]\w*(?:\.\w+)+""")
_COMPARISON = re.compile(r"(<=|>=|≤|≥|<|>)")
DEEPEST = 100


@dataclass(frozen=True)
class Term:
    """A variable's name, a number, or a numpy function's name and its arguments."""

    head: str | float
    arguments: tuple["Term", ...] = ()

    @property
    def names(self) -> list[str]:
        if not self.arguments:
            return [self.head] if isinstance(self.head, str) else []
        return list(dict.fromkeys(name for argument in self.arguments for name in argument.names))

    def value(self, variables: Mapping[str, Any]) -> Any:
        import numpy as np

        if not self.arguments:
            return variables[self.head] if isinstance(self.head, str) else self.head
        with np.errstate(all="ignore"):
            return getattr(np, str(self.head))(*(argument.value(variables) for argument in self.arguments))


def _term(node: ast.expr, names: list[str], depth: int) -> Term:
    def of(head: str, *nodes: ast.expr) -> Term:
        return Term(head, tuple(_term(part, names, depth + 1) for part in nodes))

    match node:
        case _ if depth > DEEPEST:
            raise ValueError
        case ast.Name(id=name) if re.fullmatch(r"v\d+", name):
            return Term(names[int(name[1:])])
        case ast.Constant(value=int() | float() as value):
            return Term(float(value))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return of("negative" if isinstance(sign, ast.USub) else "positive", operand)
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return of(_OPERATORS[type(operator)], left, right)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
            if len(arguments) == _FUNCTIONS[name][1]:
                return of(_FUNCTIONS[name][0], *arguments)
    raise ValueError


def parse_expression(text: str) -> Term:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters.")
    # Such as 2t: a name, though no identifier.
    if re.fullmatch(r"\w+", text.strip()):
        return Term(text.strip())
    names: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        names.append(match[1] or match[2] or match[3])
        return f" v{len(names) - 1} "

    source = " ".join(_NAME.sub(stand_in, text).replace("−", "-").replace("^", "**").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            term = _term(ast.parse(source, mode="eval").body, names, 0)
        if term.names:
            return term
    except (SyntaxError, ValueError, IndexError, OverflowError, RecursionError, MemoryError):
        pass
    raise InputError(
        f'"{text[:60]}" is not understood. Use names, numbers, + - * / ** and {", ".join(_FUNCTIONS)}; '
        "put a name with other signs in quotes."
    )


@lru_cache(maxsize=4096)
def parse_formula(text: str) -> Term:
    """Over parameters or metrics, whose names may hold dots, as a case's `p4k.net` does."""
    return parse_expression(_DOTTED.sub(lambda match: match[1] or f"'{match[0]}'", text))


def parse_relation(text: str) -> list[tuple[Term, bool]]:
    """For each comparison, a term that must not be above 0, and whether it must be strictly below."""
    parts = _COMPARISON.split(text)
    if len(parts) < 3 or any("=" in side or not side.strip() for side in parts[::2]):
        raise InputError(f'"{text[:60]}" is not understood. Write it like a <= b; for a = b, give b the formula a.')
    found = []
    for left, sign, right in zip(parts[:-2:2], parts[1::2], parts[2::2], strict=True):
        lesser, greater = (left, right) if sign[0] in "<≤" else (right, left)
        try:
            found.append((parse_formula(f"({lesser}) - ({greater})"), sign in "<>"))
        except InputError as error:
            raise InputError(str(error).replace(f"({lesser}) - ({greater})"[:60], text[:60])) from None
    return found


def in_order(formulas: Mapping[str, str]) -> list[str]:
    """The names, each after those that its formula uses."""
    uses = {name: parse_formula(text).names for name, text in formulas.items()}
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in formulas]
    except CycleError as error:
        raise InputError(f"has formulas that go round in a circle: {' needs '.join(error.args[1][::-1])}.") from None
