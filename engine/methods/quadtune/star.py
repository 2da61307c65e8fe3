"""The 2P+1 runs of one iteration: a centre, and a low and a high run for each parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.errors import InputError
from climtune.engine.methods.contract import Proposal
from climtune.engine.methods.quadtune.options import Options
from climtune.engine.space import Parameter, Point
from climtune.engine.study import Run, Study


def _arms(p: Parameter, centre: float, spread: float) -> list[float]:
    """Either side of the centre and within the range. At a bound, both lie inside it."""
    at = float(p.to_unit(centre))
    low, high = max(at - spread, min(at, 0.0)), min(at + spread, max(at, 1.0))
    if min(at - low, high - at) < 0.1 * spread:
        far = high if high - at > at - low else low
        low, high = sorted([(at + far) / 2, far])
    values = [p.legal(float(p.from_unit(unit))) for unit in (low, high)]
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
        centre = study.default | {name: state["centre"][name] for name in study.space.names if name in state["centre"]}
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
        sizes = [(1.0 if p.log else abs(self.centre[p.name]), (p.high - p.low) / 2) for p in self.parameters]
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

    def point(self, d: Floats) -> dict[str, float]:
        """Rounding error never takes a value just outside its range."""
        values = {}
        for j, p in enumerate(self.parameters):
            value = float(self.value(j, d[j]))
            values[p.name] = p.legal(
                next((end for end in (p.low, p.high) if abs(value - end) <= 1e-12 * abs(end)), value)
            )
        return {**self.centre, **values}

    @cached_property
    def _moved(self) -> dict[tuple[str, ...], list[Run]]:
        """The runs that differ from the centre in at most two parameters, by which those are."""
        names, found = [*self.study.space.names, *self.study.space.fixed], dict[tuple[str, ...], list[Run]]()
        differs = ~self.study.agreement(self.centre)
        for i in np.flatnonzero(differs.sum(axis=1) <= 2):
            found.setdefault(tuple(names[j] for j in np.flatnonzero(differs[i])), []).append(self.study.runs[i])
        return found

    def _arm_values(self, p: Parameter) -> list[float]:
        """The user's own; else those of runs that exist; else the usual ones."""
        centre, usual = self.centre[p.name], _arms(p, self.centre[p.name], self.spread)
        own = [
            given[p.name] for given in (self.options.low, self.options.high) if p.name in given and self.iteration == 1
        ]
        if centre in own or len(set(own)) < len(own):
            raise InputError(
                f'QuadTune\'s low and high values of "{p.name}" must differ from its default and each other.'
            )
        if all(self.study.find({**self.centre, p.name: value}) for value in usual) and not own:
            return usual
        runs = sorted(self._moved.get((p.name,), []), key=lambda run: run.status != "done")
        runs = [run for run in runs if run.label != "recommended" and (self.iteration == 1 or run.imported)]
        offered = [*own, *(run.parameters[p.name] for run in runs), *usual]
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
                Proposal({**self.centre, name: v}, f"{name} {end}")
                for v, end in zip(values, ("low", "high"), strict=False)
            ]
        for j, k in self.pairs:
            pair = self.names[j], self.names[k]
            made = [run.parameters for run in self._moved.get(pair, []) if run.label != "recommended"]
            point = made[0] if made else {pair[0]: self.arms[j][-1], pair[1]: self.arms[k][-1]}
            members.append(Proposal({**self.centre, **{name: point[name] for name in pair}}, " × ".join(pair)))
        return members

    @cached_property
    def runs(self) -> list[Run | None]:
        """That of each member, in whatever state."""
        return [self.study.find(member.parameters) for member in self.members]

    @property
    def complete(self) -> bool:
        return all(run and run.status == "done" for run in self.runs)
