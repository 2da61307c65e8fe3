"""A covariance matrix as a square table, with names in its header and its first column."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from climtune.engine.base.covariance import Covariance, RowError
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import suggestion
from climtune.sessions.readers.names import match_names
from climtune.sessions.readers.table import read_table


def read_covariance(path: Path, known: Sequence[str], noun: str) -> tuple[Covariance, list[str]]:
    """The matrix, and what to tell the user. Rows are matched to columns by name, and `known` are the names allowed."""
    table = read_table(path, known)
    if not table.header or not (in_header := match_names(table.header, known)):
        raise InputError(f"{path}: needs a header of {noun} names, and the same names in its first column.")
    # The corner cell may be a title, or empty, or left out.
    if table.header[0] in in_header and table.header[0] not in table.header[1:]:
        if all(len([cell for cell in cells if cell]) <= len(table.header) for _, cells in table.rows):
            raise table.refuse(table.rows[0][0], f"each row must begin with the name of its {noun}.")
        table.header = ["", *table.header]
    records, titles = table.records(), table.header[1:]

    def named(found: Sequence[str], lines: Sequence[int]) -> list[str]:
        matched = match_names(dict.fromkeys(found), known)
        for k, (name, line) in enumerate(zip(found, lines, strict=True)):
            if name not in matched:
                raise table.refuse(line, f'there is no {noun} "{name}". {suggestion(name, known)}')
            if name in found[:k]:
                raise table.refuse(line, f'"{name}" is there twice.')
        return [matched[name] for name in found]

    lines = [line for line, _ in records]
    columns, rows = named(titles, [table.header_line] * len(titles)), named([cells[0] for _, cells in records], lines)
    for name in sorted(set(rows) ^ set(columns)):
        has, lacks = ("row", "column") if name in rows else ("column", "row")
        raise table.refuse(table.header_line, f'"{name}" has a {has} but no {lacks}. The table must be square.')
    order = [columns.index(name) + 1 for name in rows]
    matrix = np.array(
        [
            [table.number(line, cells[k], f'"{cells[0]}" with "{titles[k - 1]}"') for k in order]
            for line, cells in records
        ]
    )
    for i, j in np.argwhere(np.isnan(matrix)).tolist():
        raise table.refuse(lines[i], f'the row of "{rows[i]}" has no value under "{rows[j]}". Fill in every cell.')
    try:
        covariance, remark = Covariance.checked(rows, matrix)
    except RowError as error:
        raise table.refuse(lines[error.row], f'the row of "{rows[error.row]}" {error}') from None
    return covariance, [*table.notes, *[f"{path.name} {remark}"] * bool(remark)]
