"""Parameters from a table of runs that were made already, and where those runs' output lies."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import value_text
from climtune.engine.base.words import listing, number
from climtune.sessions.guide.offers import Offer
from climtune.sessions.readers.run_table import RunTable, read_runs

# A range whose ends differ by this factor or more is given a log scale.
LOG_RATIO = 100
# A column with more different texts than this is a remark, and no switch.
MOST_CHOICES = 12
_RANGE_COLUMN = re.compile(r"(min|max|low|high|upper)", re.I)


def table_of_runs(path: Path) -> RunTable | None:
    """Return the table if its rows are runs, and not parameters with their ranges."""
    try:
        table = read_runs(path, [])
    except InputError:
        return None
    has_ranges = sum(bool(_RANGE_COLUMN.match(title)) for title in table.table.header) >= 2
    return table if len(table.rows) > 2 and table.columns and not has_ranges else None


def _outward(value: float, side: int) -> float:
    """Round to three digits, down for the side -1 and up for 1, so that every run lies within the range."""
    rounded = float(f"{value:.3g}")
    if (rounded - value) * side >= 0:
        return rounded
    return float(f"{rounded + side * 10.0 ** (math.floor(math.log10(abs(value))) - 2):.3g}")


def _number_offer(name: str, values: list[float]) -> Offer:
    if len(set(values)) < 2:
        return Offer(f"{name}: it is the same in every run")
    block: dict[str, Any] = {"min": _outward(min(values), -1), "max": _outward(max(values), 1)}
    if all(value.is_integer() for value in values):
        block["integer"] = True
    elif 0 < LOG_RATIO * min(values) <= max(values):
        block["scale"] = "log"
    return Offer(f"{name}: {number(block['min'])} to {number(block['max'])} in the runs", "parameters", name, block)


def _switch_offer(name: str, texts: set[str]) -> Offer:
    choices = sorted(filter(None, texts))
    if not 1 < len(choices) <= MOST_CHOICES:
        return Offer(f"{name}: {'it is the same in every run' if len(choices) < 2 else 'it has too many texts'}")
    return Offer(f"{name}: a switch, with {listing(choices)}", "parameters", name, {"choices": choices})


def column_offers(table: RunTable) -> list[Offer]:
    """Offer each column that varies. None is ticked, since a column may as well be an output."""
    offers = []
    for name in table.columns:
        offers.append(_number_offer(name, [float(row.values[name]) for row in table.rows if name in row.values]))
    return [*offers, *(_switch_offer(name, texts) for name, texts in table.texts.items())]


def run_names(table: RunTable) -> list[str]:
    return [row.id or f"line {row.line}" for row in table.rows]


def defaults_from(table: RunTable, position: int, names: Collection[str]) -> dict[str, str]:
    """Return the values that one run had, for those of these parameters that it has."""
    row = table.rows[position]
    cells = next(cells for line, cells in table.table.records() if line == row.line)
    values = {name: value_text(value) for name, value in row.values.items()}
    values |= {title: cell for title, cell in zip(table.table.header, cells, strict=False) if title in table.texts}
    return {name: values[name] for name in names if values.get(name)}


def run_folder_of(sample: Path, table: RunTable) -> Path | None:
    """Return the folder above the sample that is named after one of the table's runs, if there is one."""
    ids = {row.id for row in table.rows}
    return next((folder for folder in sample.absolute().parents if folder.name in ids), None)
