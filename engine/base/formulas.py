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
# Each function's name in numpy, and its number of arguments.
_FUNCTIONS = {"abs": ("abs", 1), "sqrt": ("sqrt", 1), "exp": ("exp", 1), "log": ("log", 1)}
_FUNCTIONS |= {"min": ("minimum", 2), "max": ("maximum", 2), "hypot": ("hypot", 2)}
# A variable's name: in single quotes, in double quotes, or bare and not followed by a bracket. Each is a group.
_NAME = re.compile(r"""'([^']+)'|"([^"]+)"|(?<![\w.])([^\W\d]\w*)(?!\w|\s*\()""")
# A quoted text, which is the one group, or else a bare name with dots in it.
_DOTTED = re.compile(r"""('[^']*'|"[^"]*")|(?<![\w.])[^\W\d]\w*(?:\.\w+)+""")
_QUOTED = r"""'[^']*'|"[^"]*\""""
# `switch == choice` or `switch != choice`. The three groups are the switch, "=" or "!", and the choice.
_TEST = re.compile(rf"({_QUOTED}|(?<![\w.])[^\W\d][\w.]*)\s*([=!])=\s*({_QUOTED}|[\w.+-]+)")
_CONDITIONAL = re.compile(r"\s*if\s+(.+?)\s+then\s+(.+)", re.S)
_COMPARISON = re.compile(r"(<=|>=|≤|≥|<|>)")
# A formula whose tree is deeper than this is refused.
DEEPEST = 100


@dataclass(frozen=True)
class Term:
    """A node of a parsed formula. Its `head` is a variable's name, a number, or the numpy function of its `arguments`.

    With a `choice`, it is 1 where the switch of that name has that choice, and 0 elsewhere.
    """

    head: str | float
    arguments: tuple["Term", ...] = ()
    choice: str | None = None

    @property
    def variables(self) -> list["Term"]:
        """Return the leaves that are variables, from left to right and with any repeats."""
        if not self.arguments:
            return [self] if isinstance(self.head, str) else []
        return [variable for argument in self.arguments for variable in argument.variables]

    @property
    def names(self) -> list[str]:
        """Return the distinct names of the variables, in order of first use."""
        return list(dict.fromkeys(str(variable.head) for variable in self.variables))

    def value(self, variables: Mapping[str, Any]) -> Any:
        """Evaluate the term, given a value or an array for each variable."""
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


def _term(node: ast.expr, variables: list[Term], depth: int) -> Term:
    """Convert Python's syntax tree to a `Term`, or raise ValueError for anything that a formula may not contain.

    The names v0, v1 and so on are placeholders for the entries of `variables`.
    """

    def of(head: str, *nodes: ast.expr) -> Term:
        return Term(head, tuple(_term(part, variables, depth + 1) for part in nodes))

    match node:
        case _ if depth > DEEPEST:
            raise ValueError
        case ast.Name(id=name) if re.fullmatch(r"v\d+", name):
            return variables[int(name[1:])]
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
    """Parse an arithmetic expression that has at least one variable, or raise `InputError`.

    Each name, and each test of a switch, is first replaced by a placeholder, since it need not be valid Python.
    """
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters.")
    # Such as 2t: a name, though no identifier.
    if re.fullmatch(r"\w+", text.strip()):
        return Term(text.strip())
    variables: list[Term] = []

    def placeholder(match: re.Match[str]) -> str:
        # Groups 1 to 3 are those of _TEST, and 4 to 6 those of _NAME.
        variables.append(_test(match) if match[1] else Term(match[4] or match[5] or match[6]))
        return f" v{len(variables) - 1} "

    source = re.sub(f"{_TEST.pattern}|{_NAME.pattern}", placeholder, text)
    source = source.replace("−", "-").replace("^", "**")
    source = " ".join(source.split())
    try:
        with warnings.catch_warnings(action="ignore"):
            term = _term(ast.parse(source, mode="eval").body, variables, 0)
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
    """Parse an expression over parameters or metrics, whose names may hold dots, as a case's `p4k.net` does."""

    def quote_dotted(match: re.Match[str]) -> str:
        is_test_or_quoted = match[1] or match[4]
        return match[0] if is_test_or_quoted else f"'{match[0]}'"

    return parse_expression(re.sub(f"{_TEST.pattern}|{_DOTTED.pattern}", quote_dotted, text))


def _conditional(condition: str, relation: str) -> list[tuple[Term, bool]]:
    """Parse `if condition then relation`. Where the condition is false, each of the relation's terms becomes -1."""
    holds = Term(1.0)
    for part in re.split(r"\s+and\s+", condition):
        if not (test := _TEST.fullmatch(part.strip())):
            raise InputError(f'"{part[:60]}" is not understood. After if, test a switch, like closure == cheng.')
        holds = Term("multiply", (holds, _test(test)))
    return [(Term("where", (holds, term, Term(-1.0))), strict) for term, strict in parse_relation(relation)]


def parse_relation(text: str) -> list[tuple[Term, bool]]:
    """Parse a relation like `a <= b < c`, and return a pair for each comparison in it.

    The pair is a term that must not be above 0, and whether it must be strictly below.
    """
    if conditional := _CONDITIONAL.fullmatch(text):
        return _conditional(*conditional.groups())
    if test := _TEST.fullmatch(text.strip()):
        return [(Term("subtract", (Term(0.5), _test(test))), False)]
    parts = _COMPARISON.split(text)
    if len(parts) < 3 or any("=" in _TEST.sub("", side) or not side.strip() for side in parts[::2]):
        raise InputError(f'"{text[:60]}" is not understood. Write it like a <= b; for a = b, give b the formula a.')
    comparisons = []
    for left, sign, right in zip(parts[:-2:2], parts[1::2], parts[2::2], strict=True):
        lesser, greater = (left, right) if sign[0] in "<≤" else (right, left)
        try:
            comparisons.append((parse_formula(f"({lesser}) - ({greater})"), sign in "<>"))
        except InputError as error:
            raise InputError(str(error).replace(f"({lesser}) - ({greater})"[:60], text[:60])) from None
    return comparisons


def in_order(formulas: Mapping[str, str]) -> list[str]:
    """Return the formulas' names in an order of evaluation, each after those that it uses."""
    uses = {name: parse_formula(text).names for name, text in formulas.items()}
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in formulas]
    except CycleError as error:
        raise InputError(f"has formulas that go round in a circle: {' needs '.join(error.args[1][::-1])}.") from None
