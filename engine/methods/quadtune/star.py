"""The 2P+1 runs of one iteration: a centre, and a low and a high run for each parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value
from climtune.engine.methods.contract import Proposal
from climtune.engine.methods.quadtune.options import Options
from climtune.engine.objective.allowed import by_relations
from climtune.engine.objective.demands import broken_relations
from climtune.engine.space import Parameter, Point
from climtune.engine.study import Run, Study


def _arms(p: Parameter, centre: float, spread: float, room: tuple[float, float]) -> list[float]:
    """Either side of the centre and within the room, which is part of the range. At a bound, both lie inside it."""
    at = float(p.to_unit(centre))
    low = max(at - spread, min(at, room[0]))
    high = min(at + spread, max(at, room[1]))
    if min(at - low, high - at) < 0.1 * spread:
        far = high if high - at > at - low else low
        low, high = sorted([(at + far) / 2, far])
    values = [float(p.legal_values(p.from_unit(unit))) for unit in (low, high)]
    if p.integer and len({*values, centre}) < 3:
        nearby = sorted((centre + k for k in (-1, 1, -2, 2)), key=lambda value: not p.low <= value <= p.high)
        values = sorted(value for value in nearby[:2] if p.low <= value <= p.high)
    return values


@dataclass(frozen=True)
class Star:
    """`iteration` counts from 1. Positions d are relative changes from the centre, in the logarithm where asked."""

    study: Study
    options: Options
    centre: Point
    spread: float
    iteration: int = 1

    @classmethod
    def of(cls, study: Study, options: Options, state: Mapping[str, Any] | None) -> "Star":
        if state is None:
            return cls(study, options, study.default, options.spread)
        centre = study.space.completed(
            {name: state["centre"].get(name, study.default[name]) for name in study.space.names}
        )
        return cls(study, options, centre, state["spread"], state["iteration"])

    def to_state(self) -> dict[str, Any]:
        return {"centre": dict(self.centre), "spread": self.spread, "iteration": self.iteration}

    @cached_property
    def parameters(self) -> list[Parameter]:
        kept = [p for p in self.study.space.parameters if p.name not in self.options.drop]
        if not kept:
            raise InputError("QuadTune has no parameter left to tune. Take one out of drop.")
        return kept

    @cached_property
    def names(self) -> list[str]:
        return [p.name for p in self.parameters]

    @cached_property
    def scales(self) -> Floats:
        """The centre's size, or half the range where the centre is all but zero."""
        sizes = [(1.0 if p.log else abs(p.number(self.centre[p.name])), (p.high - p.low) / 2) for p in self.parameters]
        return np.array(
            [
                size if p.log or size > 1e-3 * half else half
                for p, (size, half) in zip(self.parameters, sizes, strict=True)
            ]
        )

    def position(self, point: Point) -> Floats:
        return np.array([p.warp(point[p.name]) - p.warp(self.centre[p.name]) for p in self.parameters]) / self.scales

    def value(self, j: int, d: Any) -> Any:
        p = self.parameters[j]
        return self.centre[p.name] * np.exp(np.minimum(d, 50)) if p.log else self.centre[p.name] + d * self.scales[j]

    def point(self, d: Floats) -> dict[str, Value]:
        """Rounding error never takes a value just outside its range."""
        values = {}
        for j, p in enumerate(self.parameters):
            value = float(self.value(j, d[j]))
            values[p.name] = p.legal(
                next((end for end in (p.low, p.high) if abs(value - end) <= 1e-12 * abs(end)), value)
            )
        return self.moved(values)

    def moved(self, values: Point) -> dict[str, Value]:
        """The centre with these values changed, and any tied parameters following."""
        return self.study.space.completed(
            {name: values.get(name, self.centre[name]) for name in self.study.space.names}
        )

    @cached_property
    def to_unit(self) -> tuple[Floats, Floats]:
        """The centre in the study's unit cube, and the matrix that takes positions d to steps from there."""
        space = self.study.space
        steps = np.zeros((len(self.names), len(self.study.space)))
        for j, p in enumerate(self.parameters):
            steps[j, space.names.index(p.name)] = self.scales[j] / (p.warp(p.high) - p.warp(p.low))
        return space.unit([self.centre])[0], steps

    def _room(self, p: Parameter) -> tuple[float, float]:
        """How far this parameter alone can move each way without breaking a relation, in its own unit range."""
        if not self.study.relations:
            return 0.0, 1.0
        if broken := broken_relations(self.study, self.centre):
            raise InputError(f"QuadTune starts from values that break the relation {broken[0]}. Change the defaults.")
        j = self.study.space.names.index(p.name)
        centre = self.to_unit[0]
        ends = []
        for end in (0.0, 1.0):
            line = np.where(np.arange(len(centre)) == j, np.linspace(centre[j], end, 201)[1:, None], centre)
            kept = int(np.append(self.study.derived(by_relations).worst(line) > 0, True).argmax())
            ends.append(end if kept == len(line) else float(line[kept - 2, j] if kept > 1 else centre[j]))
        if ends[0] == ends[1]:
            raise InputError(
                f'The relations leave "{p.name}" no room to move alone. Put it under drop, or tie it by a formula.'
            )
        return ends[0], ends[1]

    @cached_property
    def _moved(self) -> dict[tuple[str, ...], list[Run]]:
        """The runs that differ from the centre in at most two parameters, by which those are."""
        names = [*self.study.space.names, *self.study.space.fixed]
        found = dict[tuple[str, ...], list[Run]]()
        differs = ~self.study.agreement(self.centre)[:, : len(names)]
        for i in np.flatnonzero(differs.sum(axis=1) <= 2):
            found.setdefault(tuple(names[j] for j in np.flatnonzero(differs[i])), []).append(self.study.runs[i])
        return found

    def _arm_values(self, p: Parameter) -> list[float]:
        """The user's own; else those of runs that exist; else the usual ones."""
        centre = p.number(self.centre[p.name])
        usual = _arms(p, centre, self.spread, self._room(p))
        own = [
            given[p.name] for given in (self.options.low, self.options.high) if p.name in given and self.iteration == 1
        ]
        if centre in own or len(set(own)) < len(own):
            raise InputError(
                f'QuadTune\'s low and high values of "{p.name}" must differ from its default and each other.'
            )
        if all(self.study.find(self.moved({p.name: value})) for value in usual) and not own:
            return usual
        runs = sorted(self._moved.get((p.name,), []), key=lambda run: run.status != "done")
        runs = [run for run in runs if run.label != "recommended" and (self.iteration == 1 or run.imported)]
        offered = [*own, *(p.number(run.parameters[p.name]) for run in runs), *usual]
        first = offered[0]
        others = [value for value in offered if abs(value - first) > 1e-6 * abs(first)]
        existing = others[: len(others) - len([value for value in usual if value in others])] or others
        second = own[1:] or [value for value in existing if (value > centre) != (first > centre)] or existing
        return sorted([first, *second[:1]])

    @cached_property
    def arms(self) -> list[list[float]]:
        return [self._arm_values(p) for p in self.parameters]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        named = [pair for pair in self.options.cross_terms if set(pair) <= set(self.names)]
        return sorted({(min(k := [self.names.index(name) for name in pair]), max(k)) for pair in named})

    @cached_property
    def members(self) -> Sequence[Proposal]:
        """The centre, then each parameter's arms, then a run for each cross term."""
        members = [Proposal(self.centre, "default" if self.iteration == 1 else "centre")]
        for name, values in zip(self.names, self.arms, strict=True):
            members += [
                Proposal(self.moved({name: v}), f"{name} {end}")
                for v, end in zip(values, ("low", "high"), strict=False)
            ]
        for j, k in self.pairs:
            pair = self.names[j], self.names[k]
            made = [run.parameters for run in self._moved.get(pair, []) if run.label != "recommended"]
            corners = [
                dict(zip(pair, values, strict=True)) for values in product(self.arms[j][::-1], self.arms[k][::-1])
            ]
            points = [self.moved({name: point[name] for name in pair}) for point in (*made, *corners)]
            members.append(
                Proposal(min(points, key=lambda point: len(broken_relations(self.study, point))), " × ".join(pair))
            )
        return members

    @cached_property
    def runs(self) -> list[Run | None]:
        """That of each member, in whatever state."""
        return [self.study.find(member.parameters) for member in self.members]

    @property
    def complete(self) -> bool:
        return all(run and run.status == "done" for run in self.runs)
