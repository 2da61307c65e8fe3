"""One field's EOFs, and the split of any map's error into what parameters can change and what they cannot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climtune.engine.base import limits, progress
from climtune.engine.base.arrays import Bools, Floats
from climtune.engine.base.errors import InputError, WorkError
from climtune.engine.emulators.bank import FOLDS
from climtune.engine.emulators.components import Components
from climtune.engine.emulators.noise import FEWEST_REPLICATES, YEARS, Noise, from_replicates
from climtune.engine.fields.field import Field
from climtune.engine.fields.grid import Chart
from climtune.engine.study import Study


def run_map(study: Study, field: Field, position: int) -> Floats:
    return _run_chart(study, field, position).values


def _run_chart(study: Study, field: Field, position: int) -> Chart:
    native = field.native()
    name = study.done[position].id
    if (chart := native.run(position)) is None:
        raise WorkError(f"The map of {field.name} in run {name} is gone from reduced/. Import that run again.")
    grid = native.grid
    if chart.grid is not grid and not (
        len(chart.grid) == len(grid) and np.allclose([chart.grid.lat, chart.grid.lon], [grid.lat, grid.lon], atol=1e-3)
    ):
        raise InputError(
            f"Run {name} has {field.name} on another grid than the first run "
            f"({len(chart.grid)} cells, and {len(grid)}), "
            "and EOFs need one grid. Regrid its output, or leave it out with x in Runs."
        )
    return chart


@dataclass(frozen=True)
class Decomposition:
    """Over the `cells` that every member and the observations have. Errors are area-weighted mean squares."""

    cells: Bools
    basis: Components
    observed: Floats
    products: Floats
    member_errors: Floats
    correlations: Floats
    noise: Noise

    @classmethod
    def of(cls, study: Study, field: Field, members: Sequence[int], reference: int) -> "Decomposition":
        native = field.native()
        needed = len(members) * len(native.grid) * limits.CELL_BYTES
        limits.check_memory(needed, f"The EOFs of {field.name}", "give climtune the output on a coarser grid")
        maps = np.empty((len(members), len(native.grid)))
        for row, position in enumerate(progress.each(f"Reading {field.name}", members)):
            maps[row] = run_map(study, field, position)
        area = native.grid.area * native.share
        cells = np.isfinite(maps.sum(axis=0) + native.observed + run_map(study, field, reference)) & (area > 0)
        maps = maps if cells.all() else maps[:, cells]
        weights = np.sqrt(area[cells] / area[cells].sum())
        basis = Components.of(maps, weights)
        observed = native.observed[cells]
        if not len(basis.patterns):
            raise WorkError(f"{field.name} is the same in every run. Check that the parameters reach the model.")
        errors = np.array([(((row - observed) * weights) ** 2).sum() for row in maps])
        skill = _left_out_correlations(study.unit[list(members)], basis.scores)
        yearly = [_run_chart(study, field, i).weather for i in members if study.done[i].id in field.weather]
        strays = [
            np.nan_to_num(samples[:, cells] * weights) @ basis.patterns.T for samples in yearly if samples is not None
        ]
        groups = ([members.index(i) for i in group if i in members] for group in study.replicates)
        noise = from_replicates([group for group in groups if group[1:]], basis.scores).over(
            Noise.of_samples(np.vstack([basis.scores[:0], *strays]), YEARS), FEWEST_REPLICATES
        )
        return cls(cells, basis, observed, basis.project(native.products[:, cells]), errors, skill, noise)

    @cached_property
    def target(self) -> Floats:
        """The observations' components."""
        return self.products.mean(axis=0)

    @property
    def running_skill(self) -> Floats:
        return np.cumsum(self.correlations) / np.arange(1, len(self.correlations) + 1)

    def truncation(self, variance: float, skill: float) -> int:
        """Modes past 99.9% of the variance are not worth emulating, however well they could be."""
        skilful = int(np.append(self.running_skill < skill, True).argmax())
        return max(min(skilful, self.basis.modes_for(0.999)), self.basis.modes_for(variance))

    def parametric(self, scores: Floats, modes: int) -> Floats:
        return ((scores[..., :modes] - self.target[:modes]) ** 2).sum(axis=-1)

    def scores_of(self, values: Floats) -> Floats:
        """`values` are on the whole grid. A hole in them takes the ensemble's mean."""
        return self.basis.project(np.where(np.isfinite(values[self.cells]), values[self.cells], self.basis.mean))

    def split(self, values: Floats, modes: int) -> tuple[float, float]:
        """The parametric error, and the rest."""
        error = np.nan_to_num(values[self.cells] - self.observed) * self.basis.weights
        along = self.basis.patterns[:modes] @ error
        return float(along @ along), float(((error - along @ self.basis.patterns[:modes]) ** 2).sum())

    def error_map(self, scores: Floats, modes: int) -> Floats:
        """The parametric error of a map with these components, on the whole grid."""
        values = np.full(len(self.cells), np.nan)
        values[self.cells] = (scores[:modes] - self.target[:modes]) @ self.basis.patterns[:modes] / self.basis.weights
        return values


def _left_out_correlations(x: Floats, scores: Floats) -> Floats:
    """For each mode, between the members and a linear regression that did not see them."""
    h = np.column_stack([np.ones(len(x)), x - 0.5])
    predicted = np.empty(scores.shape)
    for fold in range(FOLDS):
        out = np.arange(len(x)) % FOLDS == fold
        predicted[out] = h[out] @ np.linalg.lstsq(h[~out], scores[~out])[0]
    predicted -= predicted.mean(axis=0)
    return (predicted * scores).sum(axis=0) / (
        np.linalg.norm(predicted, axis=0) * np.linalg.norm(scores, axis=0) + 1e-300
    )
