"""metrics.json, as scripts in any language write it."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.numerals import parse_number
from climtune.sessions.readers.text import decode, read_bytes
from climtune.sessions.readers.yaml_tree import parse_yaml

_STRING_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.S)


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a name that is given twice with different values."""
    result: dict[str, Any] = {}
    for name, value in pairs:
        if result.setdefault(name, value) != value:
            raise InputError(f'metrics.json gives "{name}" twice, with different values.')
    return result


def _load(text: str) -> Any:
    """Parse the text as JSON, or failing that as YAML. Numbers are left as text."""
    try:
        return json.loads(text, object_pairs_hook=_once_each, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError):
        # YAML also takes a trailing comma, single quotes, and numbers as Fortran prints them.
        text = _STRING_OR_COMMENT.sub(lambda match: match[1] or "", text).replace("\t", " ")
        return parse_yaml(text.replace("“", '"').replace("”", '"'), "metrics.json").data()


def _numbers(
    data: dict[Any, Any], prefix: str, depth: int, yearly: dict[str, list[float]]
) -> Iterator[tuple[str, float]]:
    """Yield the dotted name and the value of every number in a nested object.

    An entry with a list of `years` yields their mean, and as name_sd their standard deviation if there are several. The
    years themselves are stored in `yearly`.
    """
    for key, value in data.items():
        name = prefix + str(key).strip()
        if value is None and isinstance(key, str) and re.fullmatch(r"\d+([eE][+-]?\d+)?", key):
            raise InputError(f'metrics.json has a number with a decimal comma, before "{key}". Write a point.')
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        if isinstance(value, dict) and isinstance(value.get("years"), list):
            by_year = dict(enumerate(value["years"], 1))
            years = [number for _, number in _numbers(by_year, f"{name} of year ", depth + 1, yearly)]
            if years:
                yield name, fmean(years)
            if len(years) > 1:
                yield f"{name}_sd", stdev(years)
            yearly[name] = years
        elif isinstance(value, dict) and depth < limits.YAML_DEPTH:
            yield from _numbers(value, f"{name}.", depth + 1, yearly)
        elif isinstance(value, str):
            try:
                yield name, parse_number(value)
            except ValueError as error:
                if "comma" in str(error):
                    raise InputError(f'metrics.json: "{name}" {error}.') from None


def read_metrics(path: Path, yearly: dict[str, list[float]] | None = None) -> dict[str, float]:
    """Return the finite numbers in the file. Nested names are joined by dots; text and NaN are passed over.

    For a metric that is given by its years, those go into `yearly`.
    """
    data = _load(decode(read_bytes(path, limits.SETTINGS_BYTES), "metrics.json"))
    if isinstance(data, list) and len(data) == 1:
        data = data[0]
    if not isinstance(data, dict):
        raise InputError('metrics.json must hold one object of names and numbers, like {"net_toa": 0.4}.')
    return dict(_numbers(data, "", 0, {} if yearly is None else yearly))
