"""Tables of parameters and of targets, as blocks of settings."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from climtune.engine.base.schema import Schema
from climtune.engine.base.words import listing, nearest, suggestion
from climtune.sessions.readers.delimited import is_numeric
from climtune.sessions.readers.names import fold, without_units
from climtune.sessions.readers.table import Table, read_table
from climtune.sessions.settings.objective import MetricSettings, ParameterSettings
from climtune.sessions.settings.session_yaml import faults
from climtune.sessions.settings.yaml_edit import typed_value

Blocks = dict[str, dict[str, Any]]

_COMMON = {"units": ["unit"], "description": ["long_name", "comment", "note", "notes"]}
# Each setting of a parameter, with the other titles that its column may have.
_PARAMETER_COLUMNS = {
    "name": ["parameter", "param", "parameter_name"],
    "min": ["minimum", "lower", "lower_bound", "min_value", "low"],
    "max": ["maximum", "upper", "upper_bound", "max_value", "high"],
    "default": ["default_value", "nominal", "standard", "value"],
    "scale": ["scaling", "log"],
    "choices": ["options"],
    "sd": ["prior_sd"],
    "fixed": [],
    "integer": [],
    **_COMMON,
}
# Each setting of a target, with the other titles that its column may have.
_TARGET_COLUMNS = {
    "name": ["metric", "variable", "metric_name"],
    "target": ["value", "obs", "observed", "observation", "reference", "mean"],
    "obs_error": ["error", "sd", "std", "sigma", "uncertainty", "obs_sd"],
    "tolerance": ["tol", "discrepancy"],
    "weight": [],
    "role": [],
    "formula": [],
    **_COMMON,
}
_NUMERIC = {"min", "max", "default", "sd", "target", "obs_error", "tolerance", "weight"}
_SCALES = {
    "lin": "linear",
    "logarithmic": "log",
    "log10": "log",
    "true": "log",
    "yes": "log",
    "false": "linear",
    "no": "linear",
}


def _aliases(columns: Mapping[str, Sequence[str]]) -> dict[str, str]:
    return {alias: key for key, others in columns.items() for alias in (key, *others)}


def _keys(table: Table, aliases: dict[str, str], required: Sequence[str]) -> dict[str, int]:
    """Return the position of each setting's column. A setting's own name wins over its aliases."""
    keys: dict[str, int] = {}
    titles = [fold(without_units(title)) for title in table.header]
    for k, title in sorted(enumerate(titles), key=lambda item: aliases.get(item[1]) != item[1]):
        if title in aliases and aliases[title] not in keys:
            keys[aliases[title]] = k
        elif titles.count(title) > 1 and title in aliases:
            raise table.refuse(table.header_line, f'the column "{table.header[k]}" is there twice.')
    for k, title in enumerate(titles):
        if title and k not in keys.values():
            if match := nearest(title, set(aliases.values()) - keys.keys(), cutoff=0.75):
                raise table.refuse(
                    table.header_line, f'"{table.header[k]}" is not a known column. Did you mean "{match}"?'
                )
            table.notes.append(f'{table.name}: the column "{table.header[k]}" was passed over.')
    if "name" not in keys and 0 not in keys.values():
        keys["name"] = 0
    if missing := [key for key in ("name", *required) if key not in keys]:
        raise table.refuse(table.header_line, f"needs a column for {listing(missing)}. It has {listing(table.header)}.")
    return keys


def _blocks(table: Table, keys: dict[str, int], schema: type[Schema], noun: str) -> Blocks:
    """Return each row as a validated block of settings, by the row's name."""
    blocks: Blocks = {}
    for line, cells in table.records(short_rows=True):
        name = cells[keys["name"]]
        block = dict[str, Any]()
        if not name or name in blocks:
            raise table.refuse(line, f'the {noun} "{name}" is there twice.' if name else f"this {noun} has no name.")
        for key, k in sorted(keys.items(), key=lambda item: item[1]):
            if key == "target" and cells[k].startswith("["):
                block[key] = typed_value(cells[k])
            elif key == "choices" and cells[k]:
                block[key] = typed_value(cells[k]) if cells[k].startswith("[") else re.split(r"[\s,;|]+", cells[k])
            elif key in _NUMERIC and not (key == "default" and "choices" in keys and cells[keys["choices"]]):
                if not math.isnan(value := table.number(line, cells[k], f'{key} of "{name}"')):
                    block[key] = value
            elif key != "name" and cells[k]:
                block[key] = _SCALES.get(cells[k].lower(), cells[k].lower()) if key == "scale" else cells[k]
        if block.get("scale") == "linear":
            del block["scale"]
        try:
            schema.model_validate(block)
        except ValidationError as error:
            raise table.refuse(line, faults(error, (f"{noun}s", name))[0][1]) from None
        blocks[name] = block
    return blocks


def _as_htexplo_parameters(table: Table) -> Table:
    """Give a header to a table in htexplo's format, which has none.

    Its columns are name, min, max, default, then perhaps a scale, then perhaps free text.
    """
    rows = [(line, [cell for cell in cells if cell]) for line, cells in table.rows]
    first = next((i for i, (_, cells) in enumerate(rows) if any(map(is_numeric, cells[1:2]))), 0)
    tidied = []
    for line, cells in rows[first:]:
        if table.delimiter == "," and len(cells) > 4 and is_numeric(cells[4]):
            raise table.refuse(line, "has too many numbers. Are there decimal commas? Use decimal points.")
        numbers = 4 if len(cells) > 3 and (is_numeric(cells[3]) or cells[3][0].isdigit()) else 3
        word = "".join(cells[numbers : numbers + 1]).lower()
        scale = _SCALES.get(word, word) if word.startswith(("l", "ex")) else ""
        if scale not in ("", "log", "linear") and nearest(scale, ["log", "linear"]):
            raise table.refuse(line, f'"{word}" is not a scale. {suggestion(scale, ["log", "linear"])}')
        name_and_numbers = [*cells[:numbers], "", "", ""][:4]
        tidied.append((line, [*name_and_numbers, "log" if scale == "log" else ""]))
    return replace(table, header=["name", "min", "max", "default", "scale"], rows=tidied)


def read_parameters(path: Path) -> tuple[Blocks, list[str]]:
    """Read a table of parameters, and return their settings by name, with notes for the user."""
    aliases = _aliases(_PARAMETER_COLUMNS)
    table = read_table(path, aliases)
    if not table.header:
        table = _as_htexplo_parameters(table)
    return _blocks(table, _keys(table, aliases, ["min", "max"]), ParameterSettings, "parameter"), table.notes


def _htexplo_targets(table: Table) -> Blocks:
    """Read targets from htexplo's rows TYPE, MEAN and VAR. VAR is a variance, and holds the whole tolerance."""
    rows = {cells[0].upper(): (line, cells) for line, cells in table.records()}
    if not rows.keys() >= {"MEAN", "VAR"}:
        raise table.refuse(table.header_line, "an htexplo reference needs the rows MEAN and VAR under TYPE.")
    mean_line, means = rows["MEAN"]
    variance_line, variances = rows["VAR"]
    blocks = {}
    for k, name in enumerate(table.header[1:], 1):
        mean = table.number(mean_line, means[k], f'MEAN of "{name}"')
        variance = table.number(variance_line, variances[k], f'VAR of "{name}"')
        if math.isnan(mean) or not variance >= 0:
            raise table.refuse(variance_line, f'"{name}" needs a MEAN, and a VAR of 0 or more.')
        blocks[name] = {"target": mean, "tolerance": math.sqrt(variance)}
    return blocks


def read_targets(path: Path) -> tuple[Blocks, list[str]]:
    """Read a table of targets, and return their settings by name, with notes for the user."""
    table = read_table(path, ["type"])
    if table.header and fold(table.header[0]) == "type" and any(cells[0].upper() == "MEAN" for _, cells in table.rows):
        return _htexplo_targets(table), table.notes
    aliases = _aliases(_TARGET_COLUMNS)
    table = read_table(path, aliases)
    if not table.header:
        raise table.refuse(table.rows[0][0], "needs a header, such as: metric,target,obs_error,tolerance")
    return _blocks(table, _keys(table, aliases, ["target"]), MetricSettings, "metric"), table.notes
