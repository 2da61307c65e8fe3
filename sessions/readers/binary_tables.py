"""Workbooks and NetCDF files as rows of text, for the table reader."""

import zipfile
from pathlib import Path
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.sessions.readers.delimited import Line, clean


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    # repr would write 1.234, which beside decimal commas might be taken for a thousand and more.
    if isinstance(value, float) and not value.is_integer():
        return f"{value!r}e0" if repr(value)[-4:-3] == "." and "e" not in repr(value) else repr(value)
    return "" if value is None else clean(str(value))


def workbook_sheets(path: Path) -> list[list[Line]]:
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
    margins = [min((next(i for i, c in enumerate(cells) if c) for _, cells in rows), default=0) for rows in sheets]
    return [[(n, cells[margin:]) for n, cells in rows] for rows, margin in zip(sheets, margins, strict=True)]


def netcdf_sheets(path: Path) -> list[list[Line]]:
    """One sheet for each dimension that might count the members.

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
    cells = [[float(str(v)) if c.dtype.kind == "f" else v for v in c.values] for c in columns.values()]
    rows = [[_text(value) for value in row] for row in zip(*cells, strict=True)]
    return list(enumerate([list(columns), *rows], 1)) if columns else []
