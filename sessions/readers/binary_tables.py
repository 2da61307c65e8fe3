"""Workbooks and NetCDF files as rows of text, for the table reader."""

import zipfile
from pathlib import Path
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.sessions.readers.delimited import Line, clean


def _text(value: Any) -> str:
    """Return a cell's value as the text that a CSV file would hold."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    # repr would write 1.234, which beside decimal commas might be taken for a thousand and more.
    if isinstance(value, float) and not value.is_integer():
        return f"{value!r}e0" if repr(value)[-4:-3] == "." and "e" not in repr(value) else repr(value)
    return "" if value is None else clean(str(value))


def workbook_sheets(path: Path) -> list[list[Line]]:
    """Return the non-empty rows of each visible sheet, without the empty columns on its left."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(item.file_size for item in archive.infolist()) > limits.TABLE_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {limits.TABLE_BYTES // 10**6} MB.")
        with path.open("rb") as file:
            sheets = []
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = ((n, [_text(value) for value in row]) for n, row in enumerate(sheet.values, 1))
                if sheet.sheet_state == "visible":
                    sheets.append([(n, cells) for n, cells in rows if any(cells)])
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML parser does
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None
    return [_without_left_margin(rows) for rows in sheets]


def _without_left_margin(rows: list[Line]) -> list[Line]:
    first_filled = (next(k for k, cell in enumerate(cells) if cell) for _, cells in rows)
    margin = min(first_filled, default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def netcdf_sheets(path: Path) -> list[list[Line]]:
    """Return a NetCDF file as sheets of rows, one sheet for each dimension that might count the members.

    A variable over that dimension is a column. So is each slice of one that also runs over a dimension
    labelled with names, such as values(member, parameter).
    """
    import xarray

    try:
        with xarray.open_dataset(path, decode_times=False, decode_timedelta=False) as dataset:
            return [_columns_along(dataset, dimension) for dimension in dataset.dims]
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: is not a readable NetCDF file ({error}).") from None


def _columns_along(dataset: Any, dimension: Any) -> list[Line]:
    """Return a header, and a row for each index of the dimension. The list is empty if no variable fits."""
    columns = {}
    for name in [*dataset.coords, *dataset.data_vars]:
        variable = dataset[name]
        variable = variable.squeeze([d for d in variable.dims if d != dimension and dataset.sizes[d] == 1])
        others = [d for d in variable.dims if d != dimension]
        if variable.dims == (dimension,):
            columns[str(variable.attrs.get("climtune_name", name))] = variable
        elif dimension in variable.dims and len(others) == 1 and dataset[others[0]].dtype.kind in "OSU":
            columns |= {_text(label): variable.sel({others[0]: label}) for label in dataset[others[0]].values}
    # Through str, a single-precision 0.1 stays 0.1.
    cells = [
        [float(str(entry)) if column.dtype.kind == "f" else entry for entry in column.values]
        for column in columns.values()
    ]
    rows = [[_text(value) for value in row] for row in zip(*cells, strict=True)]
    return list(enumerate([list(columns), *rows], 1)) if columns else []
