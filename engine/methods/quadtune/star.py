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


def _arms(parameter: Parameter, centre: float, spread: float, room: tuple[float, float]) -> list[float]:
    """Return the usual low and high values of a parameter, `spread` either side of the centre.

    `spread` and `room`, the interval that the values must keep to, are on the parameter's unit scale. If the centre is
    at or near an end of the room, both values lie on its other side. An integer may have room for only one value.
    """
    unit_centre = float(parameter.to_unit(centre))
    low = max(unit_centre - spread, min(unit_centre, room[0]))
    high = min(unit_centre + spread, max(unit_centre, room[1]))
    if min(unit_centre - low, high - unit_centre) < 0.1 * spread:
        far = high if high - unit_centre > unit_centre - low else low
        low, high = sorted([(unit_centre + far) / 2, far])
    values = [float(parameter.legal_values(parameter.from_unit(unit))) for unit in (low, high)]
    if parameter.integer and len({*values, centre}) < 3:
        nearby = sorted(
            (centre + k for k in (-1, 1, -2, 2)), key=lambda value: not parameter.low <= value <= parameter.high
        )
        values = sorted(value for value in nearby[:2] if parameter.low <= value <= parameter.high)
    return values


@dataclass(frozen=True)
class Star:
    """The design of one iteration, and the coordinates in which its emulator works.

    A parameter's position is d = (value - centre) / scale, after Eq. 18 of Larson et al. (2025), or ln(value / centre)
    if it has a log scale. Its arms are its low and high values. `spread` is the size of the perturbations, as a
    share of each range, and `iteration` counts from 1.
    """

    study: Study
    options: Options
    centre: Point
    spread: float
    iteration: int = 1

    @classmethod
    def of(cls, study: Study, options: Options, state: Mapping[str, Any] | None) -> "Star":
        """Restore a star from what `to_state` gave, or without a state return that of the first iteration."""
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
        """Return each parameter's unit of position: |centre|, or half the range if that is near 0, or 1 if log."""
        scales = []
        for p in self.parameters:
            if p.log:
                scales.append(1.0)
            else:
                magnitude = abs(p.number(self.centre[p.name]))
                half_range = (p.high - p.low) / 2
                scales.append(magnitude if magnitude > 1e-3 * half_range else half_range)
        return np.array(scales)

    def position(self, point: Point) -> Floats:
        """Return the position d of a point, with shape (parameters,)."""
        return np.array([p.warp(point[p.name]) - p.warp(self.centre[p.name]) for p in self.parameters]) / self.scales

    def value(self, j: int, d: Any) -> Any:
        """Return the value of parameter j at position d, which may be a number or an array."""
        p = self.parameters[j]
        return self.centre[p.name] * np.exp(np.minimum(d, 50)) if p.log else self.centre[p.name] + d * self.scales[j]

    def point(self, d: Floats) -> dict[str, Value]:
        """Return the parameters' values at position d."""
        values = {}
        for j, p in enumerate(self.parameters):
            value = float(self.value(j, d[j]))
            # Rounding error must not take a value just outside its range.
            snapped = next((end for end in (p.low, p.high) if abs(value - end) <= 1e-12 * abs(end)), value)
            values[p.name] = p.legal(snapped)
        return self.moved(values)

    def moved(self, values: Point) -> dict[str, Value]:
        """Return the centre with these values changed, and with any tied parameters recomputed."""
        return self.study.space.completed(
            {name: values.get(name, self.centre[name]) for name in self.study.space.names}
        )

    @cached_property
    def to_unit(self) -> tuple[Floats, Floats]:
        """Return (centre, steps) such that position d lies at centre + d @ steps in the study's unit cube."""
        space = self.study.space
        steps = np.zeros((len(self.names), len(self.study.space)))
        for j, p in enumerate(self.parameters):
            steps[j, space.names.index(p.name)] = self.scales[j] / (p.warp(p.high) - p.warp(p.low))
        return space.unit([self.centre])[0], steps

    def _room(self, p: Parameter) -> tuple[float, float]:
        """Return the interval, on its unit scale, in which this parameter alone can move and break no relation."""
        if not self.study.relations:
            return 0.0, 1.0
        if broken := broken_relations(self.study, self.centre):
            raise InputError(f"QuadTune starts from values that break the relation {broken[0]}. Change the defaults.")
        j = self.study.space.names.index(p.name)
        centre = self.to_unit[0]
        ends = []
        for end in (0.0, 1.0):
            line = np.where(np.arange(len(centre)) == j, np.linspace(centre[j], end, 201)[1:, None], centre)
            breaks = self.study.derived(by_relations).worst(line) > 0
            first_break = int(np.append(breaks, True).argmax())
            if first_break == len(line):
                ends.append(end)
            elif first_break > 1:
                # Stop one point short of the last that keeps the relations.
                ends.append(float(line[first_break - 2, j]))
            else:
                ends.append(float(centre[j]))
        if ends[0] == ends[1]:
            raise InputError(
                f'The relations leave "{p.name}" no room to move alone. Put it under drop, or tie it by a formula.'
            )
        return ends[0], ends[1]

    @cached_property
    def _runs_by_moved(self) -> dict[tuple[str, ...], list[Run]]:
        """Group the runs that differ from the centre in at most two parameters by the names of those parameters."""
        names = [*self.study.space.names, *self.study.space.fixed]
        groups: dict[tuple[str, ...], list[Run]] = {}
        differs = ~self.study.agreement(self.centre)[:, : len(names)]
        for i in np.flatnonzero(differs.sum(axis=1) <= 2):
            moved = tuple(names[j] for j in np.flatnonzero(differs[i]))
            groups.setdefault(moved, []).append(self.study.runs[i])
        return groups

    def _arm_values(self, p: Parameter) -> list[float]:
        """Choose a parameter's low and high values.

        The user's own come first, then those of runs that exist, and then the usual ones from `_arms`.
        """
        centre = p.number(self.centre[p.name])
        usual = _arms(p, centre, self.spread, self._room(p))
        stated = []
        if self.iteration == 1:
            stated = [given[p.name] for given in (self.options.low, self.options.high) if p.name in given]
        if centre in stated or len(set(stated)) < len(stated):
            raise InputError(
                f'QuadTune\'s low and high values of "{p.name}" must differ from its default and each other.'
            )
        if all(self.study.find(self.moved({p.name: value})) for value in usual) and not stated:
            return usual
        runs = sorted(self._runs_by_moved.get((p.name,), []), key=lambda run: run.status != "done")
        runs = [run for run in runs if run.label != "recommended" and (self.iteration == 1 or run.imported)]
        candidates = [*stated, *(p.number(run.parameters[p.name]) for run in runs), *usual]
        first = candidates[0]
        others = [value for value in candidates if abs(value - first) > 1e-6 * abs(first)]
        # The usual values come last in the list, and are used only if there are no others.
        usual_count = len([value for value in usual if value in others])
        preferred = others[: len(others) - usual_count] or others
        opposite = [value for value in preferred if (value > centre) != (first > centre)]
        second_choices = stated[1:] or opposite or preferred
        return sorted([first, *second_choices[:1]])

    @cached_property
    def arms(self) -> list[list[float]]:
        return [self._arm_values(p) for p in self.parameters]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Return the indices (j, k), with j < k, of each cross term whose parameters are both tuned."""
        pairs = set()
        for pair in self.options.cross_terms:
            if set(pair) <= set(self.names):
                indices = [self.names.index(name) for name in pair]
                pairs.add((min(indices), max(indices)))
        return sorted(pairs)

    @cached_property
    def members(self) -> Sequence[Proposal]:
        """Return the star's points: the centre, then each parameter's arms, then one for each cross term."""
        members = [Proposal(self.centre, "default" if self.iteration == 1 else "centre")]
        for name, values in zip(self.names, self.arms, strict=True):
            for value, end in zip(values, ("low", "high"), strict=False):
                members.append(Proposal(self.moved({name: value}), f"{name} {end}"))
        for j, k in self.pairs:
            members.append(self._cross_member(j, k))
        return members

    def _cross_member(self, j: int, k: int) -> Proposal:
        """Choose the point that moves parameters j and k together.

        It is the one that breaks the fewest relations. A tie goes to a run that exists, and then to the high arms.
        """
        pair = self.names[j], self.names[k]
        existing = [run.parameters for run in self._runs_by_moved.get(pair, []) if run.label != "recommended"]
        corners = [dict(zip(pair, values, strict=True)) for values in product(self.arms[j][::-1], self.arms[k][::-1])]
        points = [self.moved({name: point[name] for name in pair}) for point in (*existing, *corners)]
        best = min(points, key=lambda point: len(broken_relations(self.study, point)))
        return Proposal(best, " × ".join(pair))

    @cached_property
    def runs(self) -> list[Run | None]:
        """Return the run at each member, whatever its status, or None where there is none."""
        return [self.study.find(member.parameters) for member in self.members]

    @property
    def complete(self) -> bool:
        return all(run and run.status == "done" for run in self.runs)
