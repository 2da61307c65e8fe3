"""Sorts and filters a table's rows."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import eq, ge, gt, le, lt

from climtune.engine.base.errors import InputError
from climtune.engine.base.words import suggestion
from climtune.engine.views.figures import Row, Table

_CONDITION = re.compile(r"(.+?)(<=|>=|<|>|=)(.*)")
_HOLDS: dict[str, Callable[[float, float], bool]] = {"<": lt, ">": gt, "<=": le, ">=": ge, "=": eq}


def _number(text: str, unsigned: bool = False) -> float:
    try:
        return abs(float(text)) if unsigned else float(text)
    except ValueError:
        return math.nan


def _test(table: Table, term: str) -> Callable[[Row], bool]:
    """Return the test of a row for one term of a filter, which is a word to find or a condition on a column."""
    if not (condition := _CONDITION.fullmatch(term)):
        return lambda row: any(term.casefold() in text.casefold() for text in (*row.cells[:4], row.note))
    name, sign, text = condition.groups()
    names = [column.title.partition(" (")[0] for column in table.columns]
    if name not in names:
        raise InputError(f'There is no column "{name}". {suggestion(name, names)}')
    k = names.index(name)
    limit = _number(text)
    if math.isnan(limit) and sign == "=":
        return lambda row: text in (row.cells[k], *row.cells[k].rstrip("*").split())
    if math.isnan(limit):
        raise InputError(f"Give a number after {sign}.")
    return lambda row: _HOLDS[sign](_number(row.cells[k], table.columns[k].unsigned), limit)


@dataclass(frozen=True)
class Ordering:
    """How a table is sorted and filtered.

    `column` is the title of the one to sort by. `wanted` has words to find, and conditions like score<0.5.
    """

    column: str = ""
    descending: bool = False
    wanted: str = ""

    def by(self, column: str) -> "Ordering":
        """Return the next ordering by this column: ascending, then descending, then unsorted."""
        if column != self.column:
            return replace(self, column=column, descending=False)
        return replace(self, column="" if self.descending else column, descending=not self.descending)

    def of(self, table: Table) -> Table:
        """Return the table filtered and sorted. Numbers are taken as shown, and rows without one always come last."""
        tests = [_test(table, term) for term in re.sub(r"\s*([<>=]+)\s*", r"\1", self.wanted).split()]
        rows = [row for row in table.rows if all(test(row) for test in tests)]
        columns = list(table.columns)
        titles = [column.title for column in columns]
        if self.column in titles:
            k = titles.index(self.column)
            column = columns[k]
            rows.sort(key=lambda row: row.cells[k], reverse=self.descending)
            values = [(_number(row.cells[k], column.unsigned) * (-1 if self.descending else 1), row) for row in rows]
            rows = [row for _, row in sorted(values, key=lambda pair: math.inf if math.isnan(pair[0]) else pair[0])]
            columns[k] = replace(column, title=column.title + (" ↓" if self.descending else " ↑"))
        title = table.title
        if tests:
            title += f": {len(rows)} of {len(table.rows)} with {self.wanted}"
        return replace(table, title=title, columns=columns, rows=rows)
