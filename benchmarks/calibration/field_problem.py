"""A problem whose outputs are maps or a series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.problems import Problem
from climtune.engine.base.arrays import Floats
from climtune.engine.base.memo import digest
from climtune.engine.fields.field import Field, Native
from climtune.engine.study import Run, Study


def _no_native_grid() -> Native:
    raise NotImplementedError("A synthetic field exists only at its points, and has no model grid.")


@dataclass(frozen=True)
class FieldProblem(Problem):
    """The outputs are fields on the same points, laid end to end.

    layout:     the `Tiles` or the `Timeline`.
    area:       each point's share of a field, shape (points,).
    noise_root: the Cholesky factor of the correlation of a run's noise within a field, shape (points, points).
    tolerance:  the stated RMS error of each field, or 0 for none.
    """

    layout: Any
    area: Floats
    noise_root: Floats
    tolerance: float = 0.0

    def _by_field(self, outputs: Floats) -> Floats:
        return outputs.reshape(-1, len(self.area))

    def weather(self, rng: np.random.Generator) -> Floats:
        independent = self._by_field(rng.normal(size=len(self.noise)))
        return self.noise * (independent @ self.noise_root.T).ravel()

    def scaled_by(self, reference: Floats) -> "FieldProblem":
        """Set `errors` so that each field counts by its tolerance, or else by the RMSE of the reference run."""
        scale = np.sqrt(self._by_field(reference - self.observed) ** 2 @ self.area)
        if self.tolerance:
            scale[:] = self.tolerance
        return replace(self, errors=np.outer(scale, self.area**-0.5).ravel())

    def _field(self, k: int, outputs: Sequence[Floats]) -> Field:
        values = np.array([self._by_field(row)[k] for row in outputs])
        observed = self._by_field(self.observed)[k]
        points = len(self.area)
        return Field(
            name=f"f{k}",
            units="",
            key=digest(values, observed),
            tiles=self.layout,
            regions=[self.layout.name(i) for i in range(points)],
            index=np.arange(points),
            area=self.area,
            products=observed[None],
            observed_mean=float(observed @ self.area),
            values=values,
            native=_no_native_grid,
            factors=np.ones(points),
            tolerance=self.tolerance,
        )

    def study(self, runs: Sequence[Run], outputs: Sequence[Floats], base: Study) -> Study:
        if not runs:
            return base
        fields = tuple(self._field(k, outputs) for k in range(len(self._by_field(self.observed))))
        return replace(base, runs=tuple(runs), fields=fields)
