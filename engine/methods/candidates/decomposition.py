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
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.study import Study


def run_map(study: Study, field: Field, position: int) -> Floats:
    """Return the map of the finished run at this position, on the model's own grid. Shape (grid cells,)."""
    return _run_chart(study, field, position).values


def _same_grid(first: Grid, second: Grid) -> bool:
    if first is second:
        return True
    return len(first) == len(second) and np.allclose([first.lat, first.lon], [second.lat, second.lon], atol=1e-3)


def _run_chart(study: Study, field: Field, position: int) -> Chart:
    """Read a run's map, and check that it is on the field's grid."""
    native = field.native()
    name = study.done[position].id
    if (chart := native.run(position)) is None:
        raise WorkError(f"The map of {field.name} in run {name} is gone from reduced/. Import that run again.")
    grid = native.grid
    if not _same_grid(chart.grid, grid):
        raise InputError(
            f"Run {name} has {field.name} on another grid than the first run "
            f"({len(chart.grid)} cells, and {len(grid)}), "
            "and EOFs need one grid. Regrid its output, or leave it out with x in Runs."
        )
    return chart


@dataclass(frozen=True)
class Decomposition:
    """The empirical orthogonal functions (EOFs, or modes) of one field's ensemble, and errors in terms of them.

    A map's components, or `scores`, c say how much it has of each mode. Its error is the area-weighted mean square of
    its difference from the observations, and splits in two:

        error = |c - c_obs|² over the kept modes  +  the rest, which is orthogonal to them
                (parametric)                         (non-parametric)

    Attributes:
        cells: Which cells of the grid are used. They are those with some area, and with a value in every member, the
            reference and the observations.
        basis: The EOFs over those cells, and the members' components.
        observed: The observations at those cells.
        products: The components of each observational product, shape (products, modes).
        member_errors: Each member's full error, shape (members,).
        correlations: For each mode, how well a linear regression predicts it for hidden members, shape (modes,).
        noise: The internal variability of the components.
    """

    cells: Bools
    basis: Components
    observed: Floats
    products: Floats
    member_errors: Floats
    correlations: Floats
    noise: Noise

    @classmethod
    def of(cls, study: Study, field: Field, members: Sequence[int], reference: int) -> "Decomposition":
        """Find the EOFs of the members' maps. `members` and `reference` are positions among the finished runs."""
        native = field.native()
        needed = len(members) * len(native.grid) * limits.CELL_BYTES
        limits.check_memory(needed, f"The EOFs of {field.name}", "give climtune the output on a coarser grid")
        maps = np.empty((len(members), len(native.grid)))
        for row, position in enumerate(progress.each(f"Reading {field.name}", members)):
            maps[row] = run_map(study, field, position)
        area = native.grid.area * native.share
        # A sum is finite only where all of its terms are.
        complete = np.isfinite(maps.sum(axis=0) + native.observed + run_map(study, field, reference))
        cells = complete & (area > 0)
        if not cells.all():
            maps = maps[:, cells]
        weights = np.sqrt(area[cells] / area[cells].sum())
        basis = Components.of(maps, weights)
        observed = native.observed[cells]
        if not len(basis.patterns):
            raise WorkError(f"{field.name} is the same in every run. Check that the parameters reach the model.")
        errors = np.array([(((row - observed) * weights) ** 2).sum() for row in maps])
        correlations = _left_out_correlations(study.unit[list(members)], basis.scores)
        noise = _component_noise(study, field, members, cells, basis)
        products = basis.project(native.products[:, cells])
        return cls(cells, basis, observed, products, errors, correlations, noise)

    @cached_property
    def target(self) -> Floats:
        """The observations' components, averaged over the products. Shape (modes,)."""
        return self.products.mean(axis=0)

    @property
    def running_skill(self) -> Floats:
        """The mean out-of-sample correlation of the first 1, 2, … modes. Shape (modes,)."""
        return np.cumsum(self.correlations) / np.arange(1, len(self.correlations) + 1)

    def truncation(self, variance: float, skill: float) -> int:
        """Return the number of modes to keep.

        Modes are kept until `running_skill` first falls below `skill`, and at least until they hold the share
        `variance` of the variance. Skill alone keeps none past 99.9% of the variance, since those hardly change an
        error.
        """
        # The True at the end makes this the number of all the modes, if the skill never falls so low.
        skilful = int(np.append(self.running_skill < skill, True).argmax())
        return max(min(skilful, self.basis.modes_for(0.999)), self.basis.modes_for(variance))

    def parametric(self, scores: Floats, modes: int) -> Floats:
        """Return the parametric error |c - c_obs|² over the first `modes` (Eq. 7). The last axis of `scores` is c."""
        return ((scores[..., :modes] - self.target[:modes]) ** 2).sum(axis=-1)

    def scores_of(self, values: Floats) -> Floats:
        """Return the components of a map that is given on the whole grid. A hole in it takes the ensemble's mean."""
        used = values[self.cells]
        return self.basis.project(np.where(np.isfinite(used), used, self.basis.mean))

    def split(self, values: Floats, modes: int) -> tuple[float, float]:
        """Return the parametric and non-parametric errors of a map on the whole grid.

        Those of a map with holes are means over the area that it has.
        """
        bias = values[self.cells] - self.observed
        weights = self.basis.weights * np.isfinite(bias)
        error = np.nan_to_num(bias) * weights / (np.linalg.norm(weights) or np.nan)
        patterns = self.basis.patterns[:modes]
        components = patterns @ error
        residual = error - components @ patterns
        return float(components @ components), float((residual**2).sum())

    def error_map(self, scores: Floats, modes: int) -> Floats:
        """Return the parametric part of the bias for these components, on the whole grid. Unused cells are NaN."""
        values = np.full(len(self.cells), np.nan)
        values[self.cells] = (scores[:modes] - self.target[:modes]) @ self.basis.patterns[:modes] / self.basis.weights
        return values


def _component_noise(study: Study, field: Field, members: Sequence[int], cells: Bools, basis: Components) -> Noise:
    """Estimate the components' internal variability, from replicates among the members and from their single years."""
    yearly_scores = []
    for position in members:
        if study.done[position].id not in field.weather:
            continue
        samples = _run_chart(study, field, position).weather
        if samples is not None:
            yearly_scores.append(np.nan_to_num(samples[:, cells] * basis.weights) @ basis.patterns.T)
    replicates = []
    for group in study.replicates:
        rows = [members.index(position) for position in group if position in members]
        if len(rows) > 1:
            replicates.append(rows)
    of_replicates = from_replicates(replicates, basis.scores)
    # The empty first block gives the stack its shape when no run has yearly samples.
    of_years = Noise.of_samples(np.vstack([basis.scores[:0], *yearly_scores]), YEARS)
    return of_replicates.over(of_years, FEWEST_REPLICATES)


def _left_out_correlations(x: Floats, scores: Floats) -> Floats:
    """Return each mode's correlation between the members' components and their cross-validated linear predictions.

    `x` has shape (members, parameters), in the unit cube. `scores` has shape (members, modes), and a mean of zero.
    """
    design = np.column_stack([np.ones(len(x)), x - 0.5])
    predicted = np.empty(scores.shape)
    for fold in range(FOLDS):
        hidden = np.arange(len(x)) % FOLDS == fold
        coefficients = np.linalg.lstsq(design[~hidden], scores[~hidden])[0]
        predicted[hidden] = design[hidden] @ coefficients
    predicted -= predicted.mean(axis=0)
    norms = np.linalg.norm(predicted, axis=0) * np.linalg.norm(scores, axis=0)
    return (predicted * scores).sum(axis=0) / (norms + 1e-300)
