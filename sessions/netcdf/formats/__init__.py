"""Finds and opens files, so that every format looks like NetCDF to the rest."""

import re
from typing import Any

from climtune.engine.base.threads import disable_hdf5_locking

# This comes before any module of the package imports netCDF4.
disable_hdf5_locking()

_ERROR_COLUMN = re.compile(r"(.*[_ .-])?(err(or)?s?|sd|std(ev|err)?|sigma|unc(ertainty)?)", re.I)


def is_table(dataset: Any) -> bool:
    return bool(dataset.data_model == "TABLE")


def sole_variable(dataset: Any, errors: str = "") -> str | None:
    """Return the name of a table's only column of values. None if it has several, or is no table.

    The column that `errors` names does not count. Beside another column, nor does one that is headed like "error".
    """
    if not is_table(dataset):
        return None
    names = [name for name, values in dataset.values.items() if any(values.column.cells) and name != errors]
    if len(names) > 1:
        names = [name for name in names if not _ERROR_COLUMN.fullmatch(name)]
    return names[0] if len(names) == 1 else None


def assumptions(dataset: Any, name: str) -> list[str]:
    """Return what was assumed in reading this variable from a table, in sentences for the user."""
    if not is_table(dataset) or name not in dataset.variables:
        return []
    values = dataset.values.get(dataset[name].name)
    return [*dataset.table.notes, *(values.assumptions() if values else [])]
