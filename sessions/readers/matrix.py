"""A covariance matrix as a square table, with names in its header and its first column."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from climtune.engine.base.covariance import Covariance, RowError
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import suggestion
from climtune.sessions.readers.delimited import is_numeric
from climtune.sessions.readers.names import match_names
from climtune.sessions.readers.table import Table, read_table


def _drop_remarks(table: Table, known: Sequence[str]) -> list[str]:
    """Remove each column that has no known name and holds no number, and say which those were."""
    width = max(len(table.header), *(len(cells) for _, cells in table.rows))
    titles = [*table.header, *[""] * (width - len(table.header))]
    matched = match_names(dict.fromkeys(filter(None, titles)), known)
    dropped = [
        k
        for k, title in enumerate(titles)
        if k and title not in matched and not any(is_numeric(cells[k]) for _, cells in table.rows if k < len(cells))
    ]
    table.header = [title for k, title in enumerate(table.header) if k not in dropped]
    table.rows = [(line, [cell for k, cell in enumerate(cells) if k not in dropped]) for line, cells in table.rows]
    return [f'{Path(table.name).name}: the column "{titles[k]}" was taken for remarks.' for k in dropped if titles[k]]


def read_covariance(path: Path, known: Sequence[str], noun: str) -> tuple[Covariance, list[str]]:
    """Read a covariance matrix, and return it with notes for the user.

    Rows are matched to columns by name. `known` are the names allowed, and `noun` is what errors call them.
    """
    table = read_table(path, known)
    if not table.header or not (in_header := match_names(table.header, known)):
        raise InputError(f"{path}: needs a header of {noun} names, and the same names in its first column.")
    # The corner cell may be a title, or empty, or left out.
    if table.header[0] in in_header and table.header[0] not in table.header[1:]:
        if all(len([cell for cell in cells if cell]) <= len(table.header) for _, cells in table.rows):
            raise table.refuse(table.rows[0][0], f"each row must begin with the name of its {noun}.")
        table.header = ["", *table.header]
    remarks = _drop_remarks(table, known)
    records = table.records()
    titles = table.header[1:]

    def named(names: Sequence[str], lines: Sequence[int]) -> list[str]:
        matched = match_names(dict.fromkeys(names), known)
        for k, (name, line) in enumerate(zip(names, lines, strict=True)):
            if name not in matched:
                raise table.refuse(line, f'there is no {noun} "{name}". {suggestion(name, known)}')
            if name in names[:k]:
                raise table.refuse(line, f'"{name}" is there twice.')
        return [matched[name] for name in names]

    lines = [line for line, _ in records]
    columns = named(titles, [table.header_line] * len(titles))
    rows = named([cells[0] for _, cells in records], lines)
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
    if remark:
        remarks.append(f"{path.name} {remark}")
    return covariance, [*table.notes, *remarks]
