"""The layout with a row for each year and a column for each month, as in GISTEMP and NOAA's indices."""

from dataclasses import replace

from climtune.sessions.netcdf.formats.tables.columns import Column, columns_of, role_of
from climtune.sessions.readers.data_table import DataTable
from climtune.sessions.readers.date_spellings import month_number
from climtune.sessions.readers.delimited import BLANKS
from climtune.sessions.readers.names import without_units

NAME = "value"
_MONTHS = list(range(1, 13))


def _month_positions(table: DataTable) -> list[int]:
    """Return the positions of January to December, or none if the table has another layout."""
    names = [without_units(heading) for heading in table.header]
    if not any(names):
        firsts = [cells[0] for _, cells in table.rows]
        are_years = all(len(cell) == 4 and cell.isdigit() for cell in firsts) and len(set(firsts)) == len(firsts)
        if len(names) != 13 or not are_years:
            return []
        table.notes.append(f"The 12 columns after the year in {table.name} were taken as January to December.")
        return _MONTHS
    months = [month_number(name) for name in names]
    if set(_MONTHS) <= set(months):
        return [months.index(month) for month in _MONTHS]
    if role_of(names[0]) == "year" and [name.lstrip("0") for name in names[1:]] == list(map(str, _MONTHS)):
        return _MONTHS
    return []


def stacked(table: DataTable) -> list[Column] | None:
    """Return the columns of the same table with a row for each month, or None if it has another layout.

    Other columns of values, such as annual means, are dropped.
    """
    if table.delimiter == BLANKS and month_number(table.header[0]) == 1 and len(table.rows[0][1]) > len(table.header):
        table.header = ["year", *table.header]
    positions = _month_positions(table)
    if not positions:
        return None
    # The last year may be unfinished.
    line, last = table.rows[-1]
    table.rows[-1] = (line, last + [""] * (len(table.header) - len(last)))
    columns = columns_of(table, table.records())
    if columns[0].position not in positions and not columns[0].name and all(c.role != "year" for c in columns):
        columns[0].role = "year"
    lines = [line for line in columns[0].lines for _ in _MONTHS]
    axes = [
        replace(column, lines=lines, cells=[cell for cell in column.cells for _ in _MONTHS])
        for column in columns
        if column.role and column.position not in positions
    ]
    for column in axes:
        column.role = "year" if column.role == "time" else column.role
    months = Column(table, positions[0], "month", "", "month", lines, list(map(str, _MONTHS)) * len(table.rows))
    units = next((column.units for column in columns if column.position == positions[0]), "")
    cells = [row[position] for _, row in table.rows for position in positions]
    return [*axes, months, Column(table, positions[0], NAME, units, "", lines, cells)]
