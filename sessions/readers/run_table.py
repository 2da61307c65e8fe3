"""A table of runs: an id, parameter values and metrics, any of which may be missing."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import is_missing
from climtune.engine.base.values import Value, find_choice, value_text
from climtune.engine.base.words import listing, nearest
from climtune.sessions.readers.delimited import is_numeric
from climtune.sessions.readers.names import fold, match_names
from climtune.sessions.readers.table import Table, read_table

# The titles that a column of run ids may have, in order of preference.
ID_COLUMNS = (
    "run",
    "id",
    "run_id",
    "runid",
    "t_ids",
    "sim",
    "member",
    "member_id",
    "ens",
    "ensemble",
    "ensemble_member",
    "realization",
    "simulation",
    "experiment",
    "case",
    "name",
    "run_name",
    "sample",
    "number",
)
# Columns that `climtune export` writes, and that are not metrics.
BOOKKEEPING = ("state", "step", "method", "label")
CONFIGURATION = "configuration"
EARLIER = "earlier model"
INCLUDED = "included"
OUTPUTS = "outputs"
SCORE = "score"
# An export puts this before the title of one of its own columns if a parameter or a metric has that name.
OUR_MARK = "climtune "
_RESULT = re.compile(r".* (error|RMSE)( \(held out\))?")


@dataclass(frozen=True)
class RunRow:
    """One run in a table. `words` has its cells in the bookkeeping columns, such as its state and configuration."""

    line: int
    id: str | None
    values: dict[str, Value]
    words: dict[str, str] = field(default_factory=dict)

    @property
    def state(self) -> str:
        return self.words.get("state", "").lower()


@dataclass(frozen=True)
class RunTable:
    """The runs that were read from a table.

    `columns` hold numbers or a switch's choices. `texts` has the distinct entries of each other column.
    """

    table: Table
    columns: list[str]
    rows: list[RunRow]
    texts: dict[str, set[str]]

    def missing_column(self, name: str, known: Sequence[str]) -> InputError:
        """Return the error to raise when the table has no column for a parameter."""
        match = nearest(name, [column for column in self.columns if column not in known])
        cure = f'Is "{match}" a misspelling of it? Rename one.' if match else "Add one, or give it a default."
        return self.table.refuse(self.table.header_line, f'there is no column for the parameter "{name}". {cure}')


def _id_column(table: Table, known: dict[str, str]) -> int | None:
    """Return the position of the column of run ids, or None if there is none.

    Failing a usual title, the first column serves if it is untitled or all text, and its entries are distinct.
    """
    folded = ["" if name in known else fold(name) for name in table.header]
    if named := [folded.index(name) for name in ID_COLUMNS if name in folded]:
        return named[0]
    first = [cells[0] for _, cells in table.rows]
    if table.header[0] not in known and (not table.header[0] or not any(map(is_numeric, first))):
        return 0 if len(set(first)) == len(first) else None
    return None


def _our_columns(table: Table, matched: Collection[str], configurations: Collection[str]) -> dict[int, str]:
    """Return the position and the name of each column that holds bookkeeping, or a score or error from an export."""
    header = [title.lower() for title in table.header]

    def position(name: str) -> int | None:
        for title in (OUR_MARK + name, name):
            if title in header and table.header[header.index(title)] not in matched:
                return header.index(title)
        return None

    names = list(BOOKKEEPING)
    is_export = all(name in header for name in BOOKKEEPING)
    if is_export:
        names += [CONFIGURATION, EARLIER, INCLUDED, OUTPUTS, SCORE]
    elif (k := position(CONFIGURATION)) is not None and any(cells[k] in configurations for _, cells in table.records()):
        names.append(CONFIGURATION)
    columns = {k: name for name in names if (k := position(name)) is not None}
    if is_export and (score := position(SCORE)) is not None:
        for k, title in enumerate(table.header):
            # In NetCDF the errors are followed by the points of fields, which have no place in a table.
            is_result = _RESULT.fullmatch(title) or (not table.delimiter and not table.name.lower().endswith(".xlsx"))
            if k > score and is_result and title not in matched:
                columns[k] = title
    return columns


def _is_given(value: Value) -> bool:
    return isinstance(value, str) or not math.isnan(value)


def _choice(table: Table, line: int, cell: str, name: str, choices: Sequence[Value]) -> Value:
    """Return the choice that a cell names, or NaN if the cell is empty."""
    choice = find_choice(cell, choices)
    if choice is None and table.delimiter != ",":
        choice = find_choice(cell.replace(",", "."), choices)
    if choice is None and not is_missing(cell):
        known = listing(map(value_text, choices), 12)
        raise table.refuse(line, f'"{cell}" is no choice of "{name}". Correct it, or add it to the choices: {known}.')
    return math.nan if choice is None else choice


def read_runs(
    source: Path | Table,
    known: Sequence[str],
    switches: Mapping[str, Sequence[Value]] | None = None,
    configurations: Collection[str] = (),
) -> RunTable:
    """Read a table of runs.

    Columns named as in `known` must hold numbers, or the choices of `switches`. Others are kept if numeric.

    A column called configuration gives each run's own, if the table is an export or names any of `configurations`.
    """
    table = source if isinstance(source, Table) else read_table(source, [*known, *ID_COLUMNS])
    if not table.header:
        line, cells = table.rows[0]
        raise table.refuse(line, f"no column is named as in session.yaml ({listing(known)}). It has {listing(cells)}.")
    if twice := [name for name, n in Counter(filter(None, table.header)).items() if n > 1]:
        raise table.refuse(table.header_line, f'the column "{twice[0]}" is there twice. Remove or rename one.')
    if len(table.header) > limits.PARAMETERS + limits.METRICS:
        raise table.refuse(table.header_line, f"has more columns than the limit of {limits.METRICS:,} metrics.")
    matched = match_names(table.header, known)
    records = table.records()
    id_column = _id_column(table, matched)
    bookkeeping = _our_columns(table, matched, configurations)

    values: dict[str, list[Value]] = {}
    texts: dict[str, set[str]] = {}
    for k, title in enumerate(table.header):
        if k == id_column or not title or k in bookkeeping:
            continue
        if switches and (switch := matched.get(title, "")) in switches:
            values[switch] = [_choice(table, line, cells[k], switch, switches[switch]) for line, cells in records]
            continue
        try:
            values[matched.get(title, title)] = [table.number(line, cells[k], title) for line, cells in records]
        except InputError:
            if title in matched:
                raise
            if any(is_numeric(cells[k]) for _, cells in records):
                table.notes.append(f'{table.name}: the column "{title}" is not all numbers, and was passed over.')
            else:
                texts[title] = {cells[k] for _, cells in records}

    rows: list[RunRow] = []
    seen: dict[str, RunRow] = {}
    for i, (line, cells) in enumerate(records):
        name = None if id_column is None else cells[id_column]
        if name is not None and (not name or (is_missing(name) and name.lower() == "nan")):
            raise table.refuse(line, "this run has no id. Give it one.")
        given = {column: entries[i] for column, entries in values.items() if _is_given(entries[i])}
        row = RunRow(line, name, given, {word: cells[k] for k, word in bookkeeping.items()})
        first = seen.setdefault(name, row) if name else row
        if first is row:
            rows.append(row)
        elif first.values != row.values:
            raise table.refuse(line, f'the id "{name}" is also on line {first.line}. Give each run its own.')
    return RunTable(table, list(values), rows, texts)
