"""The parameter space, and its map to the unit cube in which methods work."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.formulas import parse_formula
from climtune.engine.base.values import Value, value_text

Point = Mapping[str, Value]


@dataclass(frozen=True)
class Parameter:
    """A real number, a whole number, or a switch between unordered `choices`.

    A switch's choices are numbered from 1, and its range runs from 0.5 to n + 0.5. So each has an equal cell of the
    unit interval. `number` takes a value to that numbering, and `legal` takes it back.
    """

    name: str
    low: float
    high: float
    default: Value | None = None
    log: bool = False
    integer: bool = False
    choices: tuple[Value, ...] = ()

    @classmethod
    def switch(cls, name: str, choices: Sequence[Value], default: Value | None = None) -> "Parameter":
        return cls(name, 0.5, len(choices) + 0.5, default, choices=tuple(choices))

    @property
    def discrete(self) -> bool:
        return self.integer or bool(self.choices)

    @property
    def label(self) -> str:
        """The name for a plot's axis, which for a switch explains the numbers."""
        numbered = ", ".join(f"{k} {value_text(choice)}" for k, choice in enumerate(self.choices, 1))
        return f"{self.name}: {numbered}" if numbered else self.name

    @property
    def ends(self) -> tuple[Value, Value]:
        """The ends of the range, or the first and the last choice."""
        return (self.choices[0], self.choices[-1]) if self.choices else (self.low, self.high)

    def number(self, value: Value) -> float:
        """Return a value as a number. That is NaN for one which this parameter cannot have."""
        if self.choices:
            return self.choices.index(value) + 1.0 if value in self.choices else np.nan
        return np.nan if isinstance(value, str) else value

    def warp(self, values: Any) -> Any:
        """Return values on the scale on which the range is uniform, which is logarithmic for a log parameter."""
        return np.log(np.maximum(values, 1e-300)) if self.log else values

    def to_unit(self, values: Any) -> Any:
        low = self.warp(self.low)
        high = self.warp(self.high)
        return (self.warp(values) - low) / (high - low)

    def from_unit(self, unit: Any) -> Any:
        """Return the number at each position. Rounding error never takes a position in [0, 1] out of range."""
        low = self.warp(self.low)
        high = self.warp(self.high)
        values = low + np.asarray(unit, dtype=float) * (high - low)
        values = np.exp(values) if self.log else values
        return np.where((unit >= 0) & (unit <= 1), np.clip(values, self.low, self.high), values)

    def position(self, value: Value) -> float:
        """Return where a value lies in the unit interval."""
        return float(self.to_unit(self.number(value)))

    def values_at(self, unit: Any) -> Any:
        """Return the value at each position. A whole number is left unrounded."""
        if self.choices:
            return np.array(self.choices, dtype=object)[cells(unit, len(self.choices))]
        return self.from_unit(unit)

    def legal_values(self, values: Any) -> Any:
        """Return the nearest numbers that stand for values which the model can be given."""
        if self.choices:
            return np.clip(np.floor(values + 0.5), 1, len(self.choices))
        if not self.integer:
            return values
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, np.clip(np.rint(values), np.ceil(self.low), np.floor(self.high)), np.rint(values))

    def legal(self, number: float) -> Value:
        """Return the value that the model is given for a number."""
        nearest = float(self.legal_values(number))
        return self.choices[int(nearest) - 1] if self.choices else nearest

    @property
    def centre(self) -> Value:
        """The default. Without one, the middle of the range, or a switch's first choice."""
        if self.default is not None:
            return self.default
        return self.choices[0] if self.choices else self.legal(float(self.from_unit(0.5)))

    def to_json(self) -> dict[str, Any]:
        data = {key: value for key, value in asdict(self).items() if key != "choices"}
        return data | {"choices": list(self.choices)} if self.choices else data


def cells(unit: Any, count: int) -> Ints:
    """Return which of `count` equal cells of the unit interval each position lies in, counted from 0."""
    return np.clip(np.nan_to_num(unit) * count, 0, count - 1).astype(int)


def one_hot(unit: Floats, counts: Sequence[int] | Ints) -> Floats:
    """Give each choice of a switch a column of 0 or 1, so that no order between the choices is implied.

    `counts` has the number of choices of each column of `unit`, and 0 for a number. One column does for two choices.
    """
    if not any(counts):
        return unit
    columns = []
    for positions, count in zip(unit.T, counts, strict=True):
        chosen = np.eye(count, dtype=unit.dtype)[cells(positions, count)] if count else positions[:, None]
        columns.append(chosen[:, 1:] if count == 2 else chosen)
    return np.hstack(columns)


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
    """The parameters that vary, the values of those that do not, and those that are tied, each after those it needs.

    `fixed_switches` names those of the fixed ones whose values are choices, even if they look like numbers.
    """

    parameters: tuple[Parameter, ...]
    fixed: Point = field(default_factory=dict)
    tied: tuple[Tie, ...] = ()
    fixed_switches: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.parameters)

    @cached_property
    def names(self) -> list[str]:
        return [p.name for p in self.parameters]

    @cached_property
    def choice_counts(self) -> tuple[int, ...]:
        """The number of each parameter's choices, which is 0 unless it is a switch."""
        return tuple(len(p.choices) for p in self.parameters)

    @cached_property
    def is_switch(self) -> Bools:
        return np.array(self.choice_counts) > 0

    @cached_property
    def is_discrete(self) -> Bools:
        return np.array([p.discrete for p in self.parameters], dtype=bool)

    @cached_property
    def switches(self) -> dict[int, Parameter]:
        """The switches that vary, by their column."""
        return {j: p for j, p in enumerate(self.parameters) if p.choices}

    @property
    def centre(self) -> dict[str, Value]:
        return self.completed({p.name: p.centre for p in self.parameters})

    @property
    def has_defaults(self) -> bool:
        return all(p.default is not None for p in self.parameters)

    def holding(self, switches: Point) -> "Space":
        """Return the space with these switches fixed at these choices."""
        others = tuple(p for p in self.parameters if p.name not in switches)
        fixed = {**self.fixed, **switches}
        return replace(self, parameters=others, fixed=fixed, fixed_switches=(*self.fixed_switches, *switches))

    def values(self, points: Iterable[Point]) -> Floats:
        """Return the points as numbers, shape (points, parameters)."""
        rows = [[point[name] for name in self.names] for point in points]
        for j, switch in self.switches.items():
            for row in rows:
                row[j] = switch.number(row[j])
        return np.array(rows, dtype=float).reshape(len(rows), len(self))

    def unit(self, points: Iterable[Point]) -> Floats:
        """Return the points' positions in the unit cube, shape (points, parameters)."""
        values = self.values(points)
        for j, parameter in enumerate(self.parameters):
            values[:, j] = parameter.to_unit(values[:, j])
        return values

    def completed(self, varied: Point) -> dict[str, Value]:
        """Return every parameter's value, from the values of those that vary."""
        point = {**varied, **self.fixed}
        for tie in self.tied:
            point[tie.name] = float(tie.value(point))
        return point

    def point(self, values: Iterable[float]) -> dict[str, Value]:
        """Return the complete point that the model is given for these numbers of the varying parameters."""
        return self.completed({p.name: p.legal(v) for p, v in zip(self.parameters, values, strict=True)})

    def columns(self, unit: Floats) -> dict[str, Any]:
        """Return every parameter's values at many positions, unrounded. A fixed parameter has a single value."""
        columns = {p.name: p.values_at(unit[:, j]) for j, p in enumerate(self.parameters)} | dict(self.fixed)
        for tie in self.tied:
            columns[tie.name] = tie.value(columns)
        return columns

    def snapped(self, unit: Floats, columns: Collection[int] | None = None) -> Floats:
        """Return the positions at which runs would really be made, in these columns or in all.

        Whole numbers are rounded, and a switch goes to the middle of its cell.
        """
        unit = unit.astype(float)
        for j, p in enumerate(self.parameters):
            if p.discrete and (columns is None or j in columns):
                unit[:, j] = p.to_unit(p.legal_values(p.from_unit(unit[:, j])))
        return unit

    def points(self, unit: Floats) -> list[dict[str, Value]]:
        """Return the complete point at each position. This is the inverse of `unit`."""
        columns = [p.from_unit(unit[:, j]) for j, p in enumerate(self.parameters)]
        return [self.point(row) for row in np.column_stack(columns).tolist()]

    def mapping_to(self, other: "Space") -> Callable[[Floats], Floats]:
        """Return a function from positions in this cube to positions in another's, matching parameters by name.

        A parameter that only the other space varies takes its fixed or tied value here, or else its centre. A value
        that the other's parameter cannot have gives NaN.
        """
        if self.parameters == other.parameters:
            return lambda unit: unit

        def convert(unit: Floats) -> Floats:
            result = np.empty((len(unit), len(other)), dtype=unit.dtype)
            held = self.columns(unit) if self.tied else self.fixed
            for k, theirs in enumerate(other.parameters):
                if theirs.name in self.names:
                    j = self.names.index(theirs.name)
                    result[:, k] = _converted(self.parameters[j], theirs, unit[:, j])
                else:
                    result[:, k] = theirs.to_unit(theirs.number(held.get(theirs.name, theirs.centre)))
            return result

        return convert

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"parameters": [p.to_json() for p in self.parameters], "fixed": dict(self.fixed)}
        if self.tied:
            data["tied"] = [asdict(tie) for tie in self.tied]
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Space":
        parameters = tuple(Parameter(**p | {"choices": tuple(p.get("choices", ()))}) for p in data["parameters"])
        return cls(parameters, data["fixed"], tuple(Tie(**tie) for tie in data.get("tied", ())))


def _converted(ours: Parameter, theirs: Parameter, unit: Floats) -> Floats:
    """Take positions in one parameter's range to those of the same values in another's."""
    if ours == theirs:
        return unit
    if ours.choices:
        return np.array([theirs.position(choice) for choice in ours.choices])[cells(unit, len(ours.choices))]
    if theirs.choices:
        return np.array([theirs.position(value) for value in ours.legal_values(ours.from_unit(unit)).tolist()])
    return theirs.to_unit(ours.from_unit(unit))
