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
from climtune.engine.base.values import find_choice

_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_FUNCTIONS = {"abs": ("abs", 1), "sqrt": ("sqrt", 1), "exp": ("exp", 1), "log": ("log", 1)}
_FUNCTIONS |= {"min": ("minimum", 2), "max": ("maximum", 2), "hypot": ("hypot", 2)}
_NAME = re.compile(r"""'([^']+)'|"([^"]+)"|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()""")
_DOTTED = re.compile(r"""('[^']*'|"[^"]*")|(?<![\w.])[^\W\d]\w*(?:\.\w+)+""")
_QUOTED = r"""'[^']*'|"[^"]*\""""
_TEST = re.compile(rf"({_QUOTED}|(?<![\w.])[^\W\d][\w.]*)\s*([=!])=\s*({_QUOTED}|[\w.+-]+)")
_CONDITIONAL = re.compile(r"\s*if\s+(.+?)\s+then\s+(.+)", re.S)
_COMPARISON = re.compile(r"(<=|>=|≤|≥|<|>)")
DEEPEST = 100


@dataclass(frozen=True)
class Term:
    """A variable's name, a number, or a numpy function's name and its arguments.

    With a `choice`, it is 1 where the switch of that name has that choice, and 0 elsewhere.
    """

    head: str | float
    arguments: tuple["Term", ...] = ()
    choice: str | None = None

    @property
    def variables(self) -> list["Term"]:
        if not self.arguments:
            return [self] if isinstance(self.head, str) else []
        return [variable for argument in self.arguments for variable in argument.variables]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(str(variable.head) for variable in self.variables))

    def value(self, variables: Mapping[str, Any]) -> Any:
        import numpy as np

        if self.choice is not None:
            chosen = np.asarray(variables[str(self.head)], dtype=object)
            matching = {value: find_choice(self.choice, [value]) is not None for value in set(chosen.flat)}
            return np.reshape([matching[value] for value in chosen.flat], chosen.shape).astype(float)
        if not self.arguments:
            value = variables[self.head] if isinstance(self.head, str) else self.head
            # A logical counts as 1 or 0, and a switch's values come as objects.
            is_choice = isinstance(value, bool) or getattr(value, "dtype", None) == np.dtype(object)
            return np.asarray(value, dtype=float) if is_choice else value
        with np.errstate(all="ignore"):
            return getattr(np, str(self.head))(*(argument.value(variables) for argument in self.arguments))


def _term(node: ast.expr, names: list[Term], depth: int) -> Term:
    def of(head: str, *nodes: ast.expr) -> Term:
        return Term(head, tuple(_term(part, names, depth + 1) for part in nodes))

    match node:
        case _ if depth > DEEPEST:
            raise ValueError
        case ast.Name(id=name) if re.fullmatch(r"v\d+", name):
            return names[int(name[1:])]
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


def _test(match: re.Match[str]) -> Term:
    """Turn `switch == choice` or `switch != choice` into a term that is 1 where it holds."""
    name, choice = (part[1:-1] if part[0] in "'\"" else part for part in (match[1], match[3]))
    same = Term(name, choice=choice)
    return same if match[2] == "=" else Term("subtract", (Term(1.0), same))


def parse_expression(text: str) -> Term:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters.")
    # Such as 2t: a name, though no identifier.
    if re.fullmatch(r"\w+", text.strip()):
        return Term(text.strip())
    names: list[Term] = []

    def stand_in(match: re.Match[str]) -> str:
        names.append(_test(match) if match[1] else Term(match[4] or match[5] or match[6]))
        return f" v{len(names) - 1} "

    source = " ".join(
        re.sub(f"{_TEST.pattern}|{_NAME.pattern}", stand_in, text).replace("−", "-").replace("^", "**").split()
    )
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
    names = re.compile(f"{_TEST.pattern}|{_DOTTED.pattern}")
    return parse_expression(names.sub(lambda match: match[0] if match[1] or match[4] else f"'{match[0]}'", text))


def _conditional(condition: str, relation: str) -> list[tuple[Term, bool]]:
    """Parse `if condition then relation`. Where the condition is false, each of the relation's terms becomes -1."""
    holds = Term(1.0)
    for part in re.split(r"\s+and\s+", condition):
        if not (test := _TEST.fullmatch(part.strip())):
            raise InputError(f'"{part[:60]}" is not understood. After if, test a switch, like closure == cheng.')
        holds = Term("multiply", (holds, _test(test)))
    return [(Term("where", (holds, term, Term(-1.0))), strict) for term, strict in parse_relation(relation)]


def parse_relation(text: str) -> list[tuple[Term, bool]]:
    """For each comparison, a term that must not be above 0, and whether it must be strictly below."""
    if conditional := _CONDITIONAL.fullmatch(text):
        return _conditional(*conditional.groups())
    if test := _TEST.fullmatch(text.strip()):
        return [(Term("subtract", (Term(0.5), _test(test))), False)]
    parts = _COMPARISON.split(text)
    if len(parts) < 3 or any("=" in _TEST.sub("", side) or not side.strip() for side in parts[::2]):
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
