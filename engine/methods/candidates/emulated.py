"""One field's components as functions of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import power
from climtune.engine.base.memo import digest
from climtune.engine.emulators.bank import Bank, Training
from climtune.engine.emulators.emulator import remembered_bank
from climtune.engine.fields.averaging import Averager
from climtune.engine.fields.field import Field
from climtune.engine.fields.regions import Tiles
from climtune.engine.methods.candidates.decomposition import Decomposition, run_map
from climtune.engine.methods.candidates.options import Options
from climtune.engine.study import Study

KINDS = ("linear", "lasso", "forest", "gp")
# The emulators are compared on the leading modes, which hold most of the variance.
MODES_COMPARED = 6
# With this skill from `gp`, the slower kinds have too little to win.
GOOD_ENOUGH = 0.95


def skill(bank: Bank, modes: int | None = None) -> float:
    """The share of the first modes' variance that is predicted for hidden runs."""
    assert bank.validation is not None
    return float(np.average(np.nan_to_num(bank.validation.r2[:modes]), weights=bank.scale[:modes] ** 2))


@dataclass(frozen=True)
class EmulatedField:
    """`members` and `reference` are positions among the finished runs."""

    study: Study
    options: Options
    field: Field
    members: Sequence[int]
    reference: int

    @cached_property
    def parts(self) -> Decomposition:
        compute = partial(Decomposition.of, self.study, self.field, self.members, self.reference)
        key = digest(self.field.key, self.members, self.reference, self.study.unit)
        return self.study.memo.get(f"EOFs of {self.field.name}", key, compute, keep=1)

    @cached_property
    def modes(self) -> int:
        given = self.options.modes.get(self.field.name)
        return min(given or self.parts.truncation(self.options.variance, self.options.skill), len(self.parts.target))

    def _bank(self, kind: str, modes: int) -> tuple[Bank, str]:
        scores = np.ascontiguousarray(self.parts.basis.scores[:, :modes])
        kind = "modes" if kind == "gp" else kind
        noise = self.parts.noise[list(range(modes))]
        data = Training(
            self.study.unit[list(self.members)], scores, noise, choice_counts=self.study.inputs.choice_counts
        )
        return remembered_bank(self.study.memo, kind, data)

    def _skill(self, kind: str) -> float:
        """`gp` is judged as it would be used, since its leading modes learn from the later ones."""
        few = min(self.modes, MODES_COMPARED)
        return skill(self._bank(kind, self.modes if kind == "gp" else few)[0], few)

    @cached_property
    def comparison(self) -> dict[str, float]:
        return {kind: self._skill(kind) for kind in KINDS}

    @cached_property
    def kind(self) -> str:
        if self.options.emulator != "auto":
            return self.options.emulator
        return max(("linear", "gp") if self._skill("gp") > GOOD_ENOUGH else KINDS, key=self._skill)

    @cached_property
    def bank(self) -> tuple[Bank, str]:
        return self._bank(self.kind, self.modes)

    def scores_of(self, position: int) -> Floats:
        return self.parts.scores_of(run_map(self.study, self.field, position))[: self.modes]

    @cached_property
    def reference_scores(self) -> Floats:
        return self.scores_of(self.reference)

    @property
    def name(self) -> str:
        return self.field.name

    @cached_property
    def _emphasis(self) -> Floats:
        """Each cell's regional weight, squared. A named region's adds to that of the tiles, as it does in the loss."""
        field = self.field
        grid = self.field.native().grid
        if field.native().on_points:
            return field.factors[self.parts.cells] ** 2
        assert isinstance(field.tiles, Tiles)
        emphasis = np.ones(len(grid))
        for k in np.flatnonzero((field.factors != 1) & (field.index < 0)).tolist():
            outline = [field.outlines[field.regions[k]]]
            inside = self.study.memo.get(
                "outline", digest(field.name, field.key, k), partial(Averager.between, grid, None, outline), 20
            )
            emphasis += (
                (field.factors[k] ** 2 - 1) * np.bincount(inside.cell, inside.area, len(grid)) / (grid.area + 1e-300)
            )
        if (tiled := np.nan_to_num(field.on_tiles(field.factors**2 - 1)).ravel()).any():
            pieces = self.study.memo.get(
                "cells in tiles", digest(grid.key, field.tiles), partial(Averager.between, grid, field.tiles.grid), 8
            )
            emphasis += np.bincount(pieces.cell, pieces.area * tiled[pieces.target], len(grid)) / (grid.area + 1e-300)
        return emphasis[self.parts.cells].clip(0)

    def _anomalies(self, values: Floats) -> Floats:
        """From each product, shape (products, cells). A hole takes the ensemble's mean."""
        basis = self.parts.basis
        products = self.field.native().products[:, self.parts.cells]
        return (np.where(np.isfinite(values), values, basis.mean) - products) * basis.weights

    def _run_anomalies(self, position: int) -> Floats:
        compute = partial(run_map, self.study, self.field, position)
        values = self.study.memo.get("run's map", digest(self.name, self.field.key, position), compute, keep=60)
        return self._anomalies(values[self.parts.cells])

    @cached_property
    def _scale(self) -> float:
        """What turns a mean square error into loss."""
        unweighted = float((self._run_anomalies(self.reference) ** 2).sum(axis=1).mean())
        return (self.field.weight or 1.0) / (
            self.field.sd**2 or max(unweighted, 1e-12 * self.parts.basis.total_variance)
        )

    def run_losses(self, position: int) -> Floats:
        """A run's whole error, against each product."""
        if not self.field.has[position]:
            return np.full(len(self.parts.products), np.nan)
        return self._scale * self._run_anomalies(position) ** 2 @ self._emphasis

    @cached_property
    def _form(self) -> tuple[Floats, Floats, Floats]:
        """The loss is c G c + 2 c h + rest. As in the paper, what the modes leave out is as in the average member."""
        basis = self.parts.basis
        emphasis = self._scale * self._emphasis
        kept = basis.patterns[: self.modes]
        offset = self._anomalies(basis.mean)
        dropped = np.einsum(
            "k,kc,kc->c", (basis.scores[:, self.modes :] ** 2).mean(axis=0), *[basis.patterns[self.modes :]] * 2
        )
        return kept * emphasis @ kept.T, kept * emphasis @ offset.T, (offset**2 + dropped) @ emphasis

    def losses(self, scores: Floats) -> Floats:
        """Shape (points, products)."""
        gram, pull, rest = (part.astype(scores.dtype) for part in self._form)
        return np.einsum("pk,pk->p", scores @ gram, scores)[:, None] + 2 * scores @ pull + rest

    def parametric_losses(self, scores: Floats) -> Floats:
        """Return the loss that lies within the kept modes, averaged over the products. Shape (points,).

        This is p = |Γ (c_z - c)|² of Peatier et al. (2024), Eq. 7, with the field's weights.
        """
        gram = self._form[0].astype(scores.dtype)
        total = np.zeros(len(scores))
        for observed in self.parts.products[:, : self.modes].astype(scores.dtype):
            miss = scores - observed
            total += np.einsum("pk,pk->p", miss @ gram, miss)
        return total / len(self.parts.products)

    def error_ratio(self, values: Floats) -> float:
        """Return a map's full error over the reference's, both on the cells that the map has. NaN if it has none."""
        own = values[self.parts.cells]
        emphasis = self._emphasis * np.isfinite(own)
        if not emphasis.any():
            return np.nan
        error = (self._anomalies(own) ** 2 @ emphasis).mean()
        reference = (self._run_anomalies(self.reference) ** 2 @ emphasis).mean()
        return float(error / max(reference, 1e-12 * self.parts.basis.total_variance))

    @property
    def variance_costs(self) -> Floats:
        return self._form[0].diagonal()

    def patterns(self, scores: Floats) -> Floats:
        """Between which the squared distance is in loss."""
        return scores @ power(self._form[0], 0.5)

    def outputs(self, scores: Floats) -> tuple[slice, Floats]:
        """Where the field's tiles lie among the study's outputs, and their values for a map with these components."""
        tiles = self.field.values[list(self.members)]
        own = self.parts.basis.scores[:, : self.modes]
        mean = tiles.mean(axis=0)
        return self.study.field_columns[self.name], mean + (scores / (own**2).sum(axis=0)) @ own.T @ (tiles - mean)

    def beyond_reach(self) -> list[int]:
        """The modes, from 1, along which the observations lie outside all the members."""
        scores = self.parts.basis.scores[:, : self.modes]
        target = self.parts.target[: self.modes]
        return (np.flatnonzero((target < scores.min(axis=0)) | (target > scores.max(axis=0))) + 1).tolist()
