"""The parameter space, and its map to the unit cube in which methods work."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.formulas import parse_formula

Point = Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    name: str
    low: float
    high: float
    default: float | None = None
    log: bool = False
    integer: bool = False

    def warp(self, values: Any) -> Any:
        return np.log(np.maximum(values, 1e-300)) if self.log else values

    def to_unit(self, values: Any) -> Any:
        low, high = self.warp(self.low), self.warp(self.high)
        return (self.warp(values) - low) / (high - low)

    def from_unit(self, unit: Any) -> Any:
        """The value at each position. Rounding error never takes a position in [0, 1] out of range."""
        low, high = self.warp(self.low), self.warp(self.high)
        values = low + np.asarray(unit, dtype=float) * (high - low)
        values = np.exp(values) if self.log else values
        return np.where((unit >= 0) & (unit <= 1), np.clip(values, self.low, self.high), values)

    def legal_values(self, values: Any) -> Any:
        """The nearest values that the model can be given."""
        if not self.integer:
            return values
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, np.clip(np.rint(values), np.ceil(self.low), np.floor(self.high)), np.rint(values))

    def legal(self, value: float) -> float:
        return float(self.legal_values(value))

    @property
    def centre(self) -> float:
        """The default, or the middle of the range when there is none."""
        return self.default if self.default is not None else self.legal(float(self.from_unit(0.5)))


@dataclass(frozen=True)
class Tie:
    """A parameter that is computed from others."""

    name: str
    formula: str
    integer: bool = False

    def value(self, others: Mapping[str, Any]) -> Any:
        value = parse_formula(self.formula).value(others)
        return np.rint(value) if self.integer else value


@dataclass(frozen=True)
class Space:
    """The parameters that vary, the values of those that do not, and those that are tied, each after those it needs."""

    parameters: tuple[Parameter, ...]
    fixed: Point = field(default_factory=dict)
    tied: tuple[Tie, ...] = ()

    def __len__(self) -> int:
        return len(self.parameters)

    @cached_property
    def names(self) -> list[str]:
        return [p.name for p in self.parameters]

    @property
    def centre(self) -> dict[str, float]:
        return self.completed({p.name: p.centre for p in self.parameters})

    @property
    def has_defaults(self) -> bool:
        return all(p.default is not None for p in self.parameters)

    def values(self, points: Iterable[Point]) -> Floats:
        """Shape (points, parameters)."""
        rows = [[point[name] for name in self.names] for point in points]
        return np.array(rows, dtype=float).reshape(len(rows), len(self))

    def unit(self, points: Iterable[Point]) -> Floats:
        """Positions in the unit cube, shape (points, parameters)."""
        values = self.values(points)
        for j, parameter in enumerate(self.parameters):
            values[:, j] = parameter.to_unit(values[:, j])
        return values

    def completed(self, varied: Point) -> dict[str, float]:
        """Every parameter's value, from the values of those that vary."""
        point = {**varied, **self.fixed}
        for tie in self.tied:
            point[tie.name] = float(tie.value(point))
        return point

    def point(self, values: Iterable[float]) -> dict[str, float]:
        return self.completed({p.name: p.legal(v) for p, v in zip(self.parameters, values, strict=True)})

    def columns(self, unit: Floats) -> dict[str, Any]:
        """Every parameter's values at many positions, unrounded. A fixed one's is a single number."""
        columns = {p.name: p.from_unit(unit[:, j]) for j, p in enumerate(self.parameters)} | dict(self.fixed)
        for tie in self.tied:
            columns[tie.name] = tie.value(columns)
        return columns

    def snapped(self, unit: Floats) -> Floats:
        """The positions at which runs would really be made, once integers are rounded."""
        unit = unit.astype(float)
        for j, p in enumerate(self.parameters):
            if p.integer:
                unit[:, j] = p.to_unit(p.legal_values(p.from_unit(unit[:, j])))
        return unit

    def points(self, unit: Floats) -> list[dict[str, float]]:
        """The inverse of `unit`."""
        columns = [p.from_unit(unit[:, j]) for j, p in enumerate(self.parameters)]
        return [self.point(row) for row in np.column_stack(columns).tolist()]

    def mapping_to(self, other: "Space") -> Callable[[Floats], Floats]:
        """Turns positions in this cube into positions in another's, matching parameters by name.

        A parameter that only the other space varies takes its fixed or tied value here, or else its centre.
        """
        if self.parameters == other.parameters:
            return lambda unit: unit

        def convert(unit: Floats) -> Floats:
            result = np.empty((len(unit), len(other)), dtype=unit.dtype)
            held = self.columns(unit) if self.tied else self.fixed
            for k, theirs in enumerate(other.parameters):
                if theirs.name in self.names:
                    j = self.names.index(theirs.name)
                    ours = self.parameters[j]
                    result[:, k] = unit[:, j] if ours == theirs else theirs.to_unit(ours.from_unit(unit[:, j]))
                else:
                    result[:, k] = theirs.to_unit(held.get(theirs.name, theirs.centre))
            return result

        return convert

    def to_json(self) -> dict[str, Any]:
        tied = {"tied": [asdict(tie) for tie in self.tied]} if self.tied else {}
        return {"parameters": [asdict(p) for p in self.parameters], "fixed": dict(self.fixed), **tied}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Space":
        tied = tuple(Tie(**tie) for tie in data.get("tied", ()))
        return cls(tuple(Parameter(**p) for p in data["parameters"]), data["fixed"], tied)
