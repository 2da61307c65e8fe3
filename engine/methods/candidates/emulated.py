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

# The kinds of emulator that are compared.
KINDS = ("linear", "lasso", "forest", "gp")
# The emulators are compared on the leading modes, which hold most of the variance.
MODES_COMPARED = 6
# With this skill from `gp`, the slower kinds have too little to win.
GOOD_ENOUGH = 0.95


def skill(bank: Bank, modes: int | None = None) -> float:
    """Return the share of the first modes' variance that is predicted for hidden runs.

    This is the mean of their R², weighted by their variances. All modes count unless `modes` is given.
    """
    assert bank.validation is not None
    return float(np.average(np.nan_to_num(bank.validation.r2[:modes]), weights=bank.scale[:modes] ** 2))


@dataclass(frozen=True)
class EmulatedField:
    """One field's EOFs, an emulator of their components, and the loss as a function of those components.

    `members` and `reference` are positions among the finished runs. Throughout, `scores` are components along the kept
    modes, with shape (points, modes), and a product is one of the field's sets of observations.
    """

    study: Study
    options: Options
    field: Field
    members: Sequence[int]
    reference: int

    @cached_property
    def parts(self) -> Decomposition:
        """The field's EOFs, and the split of its errors."""
        compute = partial(Decomposition.of, self.study, self.field, self.members, self.reference)
        key = digest(self.field.key, self.members, self.reference, self.study.unit)
        return self.study.memo.get(f"EOFs of {self.field.name}", key, compute, keep=1)

    @cached_property
    def modes(self) -> int:
        """The number of modes that are kept: as the options give it, or else as the ensemble suggests."""
        given = self.options.modes.get(self.field.name)
        wanted = given or self.parts.truncation(self.options.variance, self.options.skill)
        return min(wanted, len(self.parts.target))

    def _bank(self, kind: str, modes: int) -> tuple[Bank, str]:
        """Return emulators of this kind for the first `modes` components, and their cache key."""
        scores = np.ascontiguousarray(self.parts.basis.scores[:, :modes])
        kind = "modes" if kind == "gp" else kind
        noise = self.parts.noise[list(range(modes))]
        data = Training(
            self.study.unit[list(self.members)], scores, noise, choice_counts=self.study.inputs.choice_counts
        )
        return remembered_bank(self.study.memo, kind, data)

    def _skill(self, kind: str) -> float:
        """Return the skill of this kind of emulator on the leading modes.

        `gp` is fitted to all the kept modes, as it would be used, since its leading modes learn from the later ones.
        """
        compared = min(self.modes, MODES_COMPARED)
        bank, _ = self._bank(kind, self.modes if kind == "gp" else compared)
        return skill(bank, compared)

    @cached_property
    def comparison(self) -> dict[str, float]:
        """The skill of each kind of emulator."""
        return {kind: self._skill(kind) for kind in KINDS}

    @cached_property
    def kind(self) -> str:
        """The kind of emulator in use: the one that the options name, or else the most skilful."""
        if self.options.emulator != "auto":
            return self.options.emulator
        kinds = ("linear", "gp") if self._skill("gp") > GOOD_ENOUGH else KINDS
        return max(kinds, key=self._skill)

    @cached_property
    def bank(self) -> tuple[Bank, str]:
        """The emulators of the kept components, and their cache key."""
        return self._bank(self.kind, self.modes)

    def scores_of(self, position: int) -> Floats:
        """Return the kept components of the finished run at this position. Shape (modes,)."""
        return self.parts.scores_of(run_map(self.study, self.field, position))[: self.modes]

    @cached_property
    def reference_scores(self) -> Floats:
        return self.scores_of(self.reference)

    @property
    def name(self) -> str:
        return self.field.name

    @cached_property
    def _squared_weights(self) -> Floats:
        """The square of each used cell's regional weight. Shape (cells,).

        It starts at 1. Each named region and each tile with a weight w adds w² - 1, times the share of the cell that it
        covers. So a named region's weight adds to that of the tiles, as it does in the loss.
        """
        field = self.field
        grid = self.field.native().grid
        if field.native().on_points:
            return field.factors[self.parts.cells] ** 2
        assert isinstance(field.tiles, Tiles)
        cell_area = grid.area + 1e-300
        squared_weights = np.ones(len(grid))
        is_named_region = field.index < 0
        for k in np.flatnonzero((field.factors != 1) & is_named_region).tolist():
            outline = [field.outlines[field.regions[k]]]
            overlap = partial(Averager.between, grid, None, outline)
            inside = self.study.memo.get("outline", digest(field.name, field.key, k), overlap, 20)
            area_inside = np.bincount(inside.cell, inside.area, len(grid))
            squared_weights += (field.factors[k] ** 2 - 1) * area_inside / cell_area
        tile_excess = np.nan_to_num(field.on_tiles(field.factors**2 - 1)).ravel()
        if tile_excess.any():
            overlap = partial(Averager.between, grid, field.tiles.grid)
            pieces = self.study.memo.get("cells in tiles", digest(grid.key, field.tiles), overlap, 8)
            squared_weights += np.bincount(pieces.cell, pieces.area * tile_excess[pieces.target], len(grid)) / cell_area
        return squared_weights[self.parts.cells].clip(0)

    def _biases(self, values: Floats) -> Floats:
        """Return a map minus each product, times the root of each cell's share of the area.

        `values` are at the used cells, and a hole in them takes the ensemble's mean. The result has shape (products,
        cells).
        """
        basis = self.parts.basis
        products = self.field.native().products[:, self.parts.cells]
        return (np.where(np.isfinite(values), values, basis.mean) - products) * basis.weights

    def _run_biases(self, position: int) -> Floats:
        compute = partial(run_map, self.study, self.field, position)
        values = self.study.memo.get("run's map", digest(self.name, self.field.key, position), compute, keep=60)
        return self._biases(values[self.parts.cells])

    @cached_property
    def _scale(self) -> float:
        """The factor that turns a mean square error into loss.

        It is the field's weight over its stated error variance, or without one over the reference's mean square error.
        """
        reference_error = float((self._run_biases(self.reference) ** 2).sum(axis=1).mean())
        variance = self.field.sd**2 or max(reference_error, 1e-12 * self.parts.basis.total_variance)
        return (self.field.weight or 1.0) / variance

    def run_losses(self, position: int) -> Floats:
        """Return a finished run's full loss against each product, or NaN if it lacks the field. Shape (products,)."""
        if not self.field.has[position]:
            return np.full(len(self.parts.products), np.nan)
        return self._scale * self._run_biases(position) ** 2 @ self._squared_weights

    @cached_property
    def _quadratic_form(self) -> tuple[Floats, Floats, Floats]:
        """The terms G, h and r of the full loss of a map with components c, which is cᵀ G c + 2 cᵀ h + r.

        With the kept EOFs as the rows of E, the cells' weights in the loss on the diagonal of W, and the bias b of the
        ensemble's mean against one product,

            G = E W Eᵀ,   h = E W b,   r = bᵀ W b + the mean loss of the members' anomalies along the dropped modes

        So, as in the paper, what the kept modes leave out is as in the average member. The shapes are (modes, modes),
        (modes, products) and (products,).
        """
        basis = self.parts.basis
        weights = self._scale * self._squared_weights
        kept = basis.patterns[: self.modes]
        dropped = basis.patterns[self.modes :]
        mean_bias = self._biases(basis.mean)
        variance_by_mode = (basis.scores[:, self.modes :] ** 2).mean(axis=0)
        dropped_variance = np.einsum("k,kc,kc->c", variance_by_mode, dropped, dropped)
        gram = (kept * weights) @ kept.T
        linear = (kept * weights) @ mean_bias.T
        constant = (mean_bias**2 + dropped_variance) @ weights
        return gram, linear, constant

    def losses(self, scores: Floats) -> Floats:
        """Return the full loss of maps with these components, against each product. Shape (points, products)."""
        gram, linear, constant = (term.astype(scores.dtype) for term in self._quadratic_form)
        quadratic = np.einsum("pk,pk->p", scores @ gram, scores)
        return quadratic[:, None] + 2 * scores @ linear + constant

    def parametric_losses(self, scores: Floats) -> Floats:
        """Return the loss that lies within the kept modes, averaged over the products. Shape (points,).

        This is p = |Γ (c_z - c)|² of Peatier et al. (2024), Eq. 7, with the field's weights.
        """
        gram = self._quadratic_form[0].astype(scores.dtype)
        total = np.zeros(len(scores))
        for observed in self.parts.products[:, : self.modes].astype(scores.dtype):
            miss = scores - observed
            total += np.einsum("pk,pk->p", miss @ gram, miss)
        return total / len(self.parts.products)

    def error_ratio(self, values: Floats) -> float:
        """Return a map's full error over the reference's, both on the cells that the map has. NaN if it has none."""
        used = values[self.parts.cells]
        weights = self._squared_weights * np.isfinite(used)
        if not weights.any():
            return np.nan
        error = (self._biases(used) ** 2 @ weights).mean()
        reference = (self._run_biases(self.reference) ** 2 @ weights).mean()
        return float(error / max(reference, 1e-12 * self.parts.basis.total_variance))

    @property
    def variance_costs(self) -> Floats:
        """What a unit of emulator variance in each component adds to the expected loss. Shape (modes,)."""
        return self._quadratic_form[0].diagonal()

    def patterns(self, scores: Floats) -> Floats:
        """Return the components times G^½, so that squared distances between them are in units of loss."""
        return scores @ power(self._quadratic_form[0], 0.5)

    def outputs(self, scores: Floats) -> tuple[slice, Floats]:
        """Return the field's columns among the study's outputs, and their values for a map with these components.

        The values come from a regression of the members' tiles on their components. Those are orthogonal, so each mode
        is regressed on by itself.
        """
        tiles = self.field.values[list(self.members)]
        member_scores = self.parts.basis.scores[:, : self.modes]
        mean = tiles.mean(axis=0)
        member_weights = (scores / (member_scores**2).sum(axis=0)) @ member_scores.T
        return self.study.field_columns[self.name], mean + member_weights @ (tiles - mean)

    def beyond_reach(self) -> list[int]:
        """Return the modes, numbered from 1, along which the observations lie outside the members' range."""
        scores = self.parts.basis.scores[:, : self.modes]
        target = self.parts.target[: self.modes]
        outside = (target < scores.min(axis=0)) | (target > scores.max(axis=0))
        return (np.flatnonzero(outside) + 1).tolist()
