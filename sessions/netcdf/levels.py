"""Takes a level, a layer or an extreme from profiles."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.words import listing, number, suggestion
from climtune.engine.fields.units import conversion
from climtune.sessions.netcdf.datasets import attribute, bounds_of, exact_numbers
from climtune.sessions.netcdf.phrases import Level, parse_level
from climtune.sessions.netcdf.source import Source

# Reads a variable by name, as shape (records, cells, levels), with 1 for an axis that it lacks.
Reader = Callable[[str], Floats]


def interpolated(values: Floats, z: Floats, at: float) -> Floats:
    """Linear along the last axis, on which z rises. NaN outside the profile."""
    upper = np.clip((z < at).sum(axis=-1, keepdims=True), 1, z.shape[-1] - 1)
    z0, z1, v0, v1 = (np.take_along_axis(a, k, -1)[..., 0] for a in (z, values) for k in (upper - 1, upper))
    share = (at - z0) / (z1 - z0)
    return np.where((share >= -1e-6) & (share <= 1 + 1e-6), v0 + share * (v1 - v0), np.nan)


def _layer_sums(values: Floats, z: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """The integral of the profile, taken as straight between its levels, and the depth that it covers."""
    z0, z1, v0, v1 = z[..., :-1], z[..., 1:], values[..., :-1], values[..., 1:]
    bottom, top = np.clip(z0, low, high), np.clip(z1, low, high)
    middle = v0 + (v1 - v0) * ((bottom + top) / 2 - z0) / np.where(z1 > z0, z1 - z0, 1)
    depth = np.where(np.isfinite(middle), top - bottom, 0)
    return np.nansum(middle * depth, axis=-1), depth.sum(axis=-1)


@dataclass(frozen=True)
class Vertical:
    """Either one `index`, or a reduction between `low` and `high` of the coordinate that `heights` reads."""

    description: str
    index: int | None = None
    heights: Callable[[Reader], Floats] | None = None
    low: float = -np.inf
    high: float = np.inf
    how: str = "mean"
    edges: Floats | None = None

    def __call__(self, values: Floats, read: Reader) -> Floats:
        if self.heights is None:
            return values[..., 0]
        values, z = np.broadcast_arrays(values.astype(float), self.heights(read).astype(float))
        if self.how in ("max", "min"):
            inside = np.where((z >= self.low) & (z <= self.high), values, np.nan)
            return (np.fmax if self.how == "max" else np.fmin).reduce(inside, axis=-1)
        if self.edges is not None and self.low < self.high:
            depths = np.ptp(self.edges.clip(self.low, self.high), axis=1) * np.isfinite(values)
            total, depth = np.nansum(values * depths, axis=-1), depths.sum(axis=-1)
        else:
            if np.nanmean(z[..., 0]) > np.nanmean(z[..., -1]):
                values, z = values[..., ::-1], z[..., ::-1]
            if self.low == self.high:
                return interpolated(values, z, self.low)
            total, depth = _layer_sums(values, z, self.low, self.high)
        return total / np.where(depth > 0, depth if self.how == "mean" else 1, np.nan)


def _hybrid_pressure(dataset: Any, axis: Any) -> tuple[Callable[[Reader], Floats], str] | None:
    terms = dict(re.findall(r"(\w+): *(\S+)", attribute(axis, "formula_terms")))
    if not terms and "hybrid" in attribute(axis, "standard_name") + attribute(axis, "long_name"):
        terms = {"a": "hyam", "b": "hybm", "p0": "P0", "ps": "PS"}
    first = terms.get("a") or terms.get("ap") or ""
    if not all(name in dataset.variables for name in (first, terms.get("b"), terms.get("ps"))):
        return None
    p0 = float(exact_numbers(dataset[terms["p0"]]).ravel()[0]) if terms.get("p0") in dataset.variables else 1e5
    scale = p0 if "a" in terms else 1.0
    return lambda read: scale * read(first) + read(terms["b"]) * read(terms["ps"]), attribute(
        dataset[terms["ps"]], "units"
    )


def _coordinate(dataset: Any, variable: Any, dimension: str, source: Source) -> Any:
    """Levels that are merely numbered have their heights in another variable."""
    if source.heights and source.heights not in dataset.variables:
        raise InputError(f'there is no variable "{source.heights}". {suggestion(source.heights, dataset.variables)}')
    names = [source.heights, dimension, *attribute(variable, "coordinates").split()]
    axes = [dataset[name] for name in names if name in dataset.variables and dimension in dataset[name].dimensions]
    measured = (a for a in axes if a.name == source.heights or attribute(a, "units") not in ("", "-", "1", "level"))
    return next(measured, axes[0] if axes else None)


def _in_units(level: Level, units: str, known: Floats | None, assumed: list[str]) -> float:
    """A bare 850 among pressures in Pa means hPa."""
    if not level.units and units == "Pa" and level.value <= 1100 and (known is None or level.value not in known):
        assumed.append(f"The level {number(level.value)} was taken as hPa.")
        return 100 * level.value
    factor, offset = conversion(level.units, units)
    return factor * level.value + offset


def vertical_of(dataset: Any, variable: Any, dimension: str | None, source: Source, assumed: list[str]) -> Vertical:
    if dimension is None:
        if source.level or source.layer:
            assumed.append(f"{variable.name} has only one level, which was used.")
        return Vertical("")
    size, axis = len(dataset.dimensions[dimension]), _coordinate(dataset, variable, dimension, source)
    numeric = axis is not None and np.dtype(axis.dtype).kind in "fiu"
    known = exact_numbers(axis) if numeric and axis.ndim == 1 else None
    units = attribute(axis, "units") if numeric else ""
    choices = f"{size} levels along {dimension}"
    choices += "" if known is None else f" ({listing(map(number, known.tolist()), 12)} {units})".replace(" )", ")")
    if not (source.level or source.layer or source.vertical):
        raise InputError(f"{variable.name} has {choices}. Choose a level or a layer.")
    wanted = [parse_level(text) for text in source.layer or filter(None, [source.level])]
    if wanted and (wanted[0].units == "index" or not numeric):
        if source.layer or not -size <= wanted[0].value < size:
            raise InputError(f"{variable.name} has {choices}. An index picks one of them, counted from 0.")
        return Vertical(f"index {wanted[0].value:.0f} of {dimension}", int(wanted[0].value))
    if not numeric:
        raise InputError(f"{dimension} has no coordinate. Name the variable that holds it under heights.")
    name = axis.name
    heights: Callable[[Reader], Floats] = lambda read: read(name)  # noqa: E731
    if hybrid := None if source.heights else _hybrid_pressure(dataset, axis):
        (heights, units), known, name = hybrid, None, "pressure from the hybrid coefficients"
    elif "hybrid" in attribute(axis, "standard_name"):
        assumed.append("The hybrid levels were taken at their nominal values, for want of surface pressure.")
    ends = [_in_units(level._replace(units=level.units or wanted[-1].units), units, known, assumed) for level in wanted]
    low, high = min(ends, default=-np.inf), max(ends, default=np.inf)
    if known is not None and source.level and (same := np.isclose(known, low, rtol=1e-5)).any():
        return Vertical(f"{name} = {number(low)} {units}", int(same.argmax()))
    bounds = None if known is None else bounds_of(dataset, axis)
    edges = None if bounds is None else exact_numbers(bounds)
    reach = known if edges is None or source.level else edges
    if reach is not None and (high < reach.min() or low > reach.max()):
        raise InputError(f"{variable.name} has {choices}, and {number(low)} lies outside them.")
    how = source.vertical or "mean"
    where = f"interpolated to {number(low)}" if source.level else f"{how} from {number(low)} to {number(high)}"
    return Vertical(f"{name}: {where} {units}" if ends else f"{how} over {name}", None, heights, low, high, how, edges)
