"""The near-optimal set, and the candidates that stand for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.base import progress
from climtune.engine.base.arrays import Bools, Floats, Ints
from climtune.engine.base.memo import digest
from climtune.engine.base.values import Value
from climtune.engine.designs.latin import squared_distances
from climtune.engine.emulators.bank import BLOCK
from climtune.engine.emulators.surrogate import FEWEST_RUNS_TO_VALIDATE
from climtune.engine.methods.candidates.emulated import EmulatedField
from climtune.engine.methods.candidates.medoids import k_medoids
from climtune.engine.methods.candidates.metrics import EmulatedMetrics
from climtune.engine.methods.candidates.options import Options
from climtune.engine.objective.allowed import Allowed, allowed_runs, allowed_set, by_rules, sample_nroy
from climtune.engine.objective.loss import prior_weight
from climtune.engine.objective.prior import Prior
from climtune.engine.objective.waves import frozen_waves
from climtune.engine.study import Run, Study

MOST_CLUSTERED = 1500
NEAREST_PER_CANDIDATE = 4
DRAWS = 2000


def _predictions(part: EmulatedField | EmulatedMetrics, x: Floats) -> Floats:
    """Means and variances, shape (2, points, outputs)."""
    bank = part.bank[0]
    found = np.empty((2, len(bank), len(x)), np.float32)
    for start in progress.each(f"Emulating {part.name}", range(0, len(x), BLOCK)):
        prediction = bank.predict(x[start : start + BLOCK])
        found[:, :, start : start + BLOCK] = prediction.mean.T, prediction.variance.T
    return found.transpose(0, 2, 1)


@dataclass(frozen=True)
class Selection:
    """A point's score is its loss over the reference's. `ensemble` is the study without this step's candidates."""

    study: Study
    ensemble: Study
    options: Options
    fields: Sequence[EmulatedField]

    @cached_property
    def parts(self) -> list[EmulatedField | EmulatedMetrics]:
        varied = np.fmax.reduce(self.ensemble.outputs, axis=0) > np.fmin.reduce(self.ensemble.outputs, axis=0)
        enough = varied & (np.isfinite(self.ensemble.outputs).sum(axis=0) >= FEWEST_RUNS_TO_VALIDATE)
        metrics = any(target.tuned and ok for target, ok in zip(self.study.targets, enough, strict=True))
        return [*self.fields, *[EmulatedMetrics(self.study, self.ensemble)] * metrics]

    @cached_property
    def reference_losses(self) -> Floats:
        """Of each part, averaged over its products."""
        return np.array([part.run_losses(self.fields[0].reference).mean() for part in self.parts]) + 1e-12

    @cached_property
    def within_nroy(self) -> bool:
        return bool(frozen_waves(self.study))

    @cached_property
    def _drawn(self) -> tuple[Floats, Bools]:
        """Points drawn from the prior, and which are allowed.

        A new constraint leaves the points, and so their predictions.
        """
        allowed = self.ensemble.derived(allowed_set)
        options = self.options
        points = sample_nroy(self.study, frozen_waves(self.study), options.samples).points
        others = Allowed(self.ensemble, allowed.demands[len(self.ensemble.derived(by_rules).demands) :])
        if (kept := others.contains(points)).sum() >= NEAREST_PER_CANDIDATE * options.count:
            return points, kept
        return (points := allowed.sample()), np.ones(len(points), dtype=bool)

    @cached_property
    def cloud(self) -> Floats:
        """In the unit cube of the tuned parameters."""
        return self._drawn[0][self._drawn[1]]

    def inputs(self, unit: Floats) -> Floats:
        return self.study.space.mapping_to(self.study.inputs)(unit)

    def _emulated(self, part: EmulatedField | EmulatedMetrics) -> Floats:
        """Return a part's means and variances at all the drawn points. A new weight or ranking emulates nothing."""
        x = self.inputs(self._drawn[0])
        key = digest(part.bank[1], x)
        return self.study.memo.get(f"cloud of {part.name}", key, partial(_predictions, part, x), keep=1)

    @cached_property
    def losses(self) -> Floats:
        """The predicted full losses, shape (parts, points). The ranking `expected` adds the emulator's variance."""
        found = []
        for part in self.parts:
            mean, variance = self._emulated(part)
            losses = part.losses(mean).mean(axis=1)
            if self.options.ranking == "expected":
                losses = losses + variance @ part.variance_costs.astype(np.float32)
            found.append(losses[self._drawn[1]])
        return np.array(found, dtype=float)

    @cached_property
    def scores(self) -> Floats:
        return self.losses.sum(axis=0) / self.reference_losses.sum()

    @cached_property
    def field_shares(self) -> Floats:
        """What each field's ratio to the reference counts for, in a mean over the fields. They add up to 1.

        In the loss that is its share of the reference's loss. The paper's mean is plain, but for the user's weights.
        """
        if self.options.ranking == "paper":
            weights = np.array([f.field.weight or 1.0 for f in self.fields])
        else:
            weights = self.reference_losses[: len(self.fields)]
        return weights / weights.sum()

    @cached_property
    def parametric_scores(self) -> Floats:
        """For each point, the mean over the fields of its emulated parametric error over the reference's own.

        This is Eq. 16 of Peatier et al. (2024), https://doi.org/10.5194/esd-15-987-2024. The paper has no scalar
        metrics. Here they count by their share of the reference's loss, as they do in `scores`.
        """
        ratios = []
        for f in self.fields:
            reference = f.parametric_losses(f.reference_scores[None])[0] + 1e-12
            ratios.append(f.parametric_losses(self._emulated(f)[0])[self._drawn[1]] / reference)
        fields = len(self.fields)
        of_fields = self.reference_losses[:fields].sum() * (self.field_shares @ np.array(ratios))
        return (of_fields + self.losses[fields:].sum(axis=0)) / self.reference_losses.sum()

    @property
    def criterion(self) -> Floats:
        """What the points are ranked by. Those below 1 are near-optimal (Eqs. 15 and 17)."""
        return self.parametric_scores if self.options.ranking == "paper" else self.scores

    @cached_property
    def qualifying(self) -> int:
        return int((self.criterion < 1).sum())

    @cached_property
    def near_optimal(self) -> Ints:
        """A sample of the points that beat the reference, or the nearest to that if they are too few."""
        if self.qualifying >= self.options.count:
            return np.flatnonzero(self.criterion < 1)[:MOST_CLUSTERED]
        per_candidate = 1 if self.qualifying else NEAREST_PER_CANDIDATE
        return np.argsort(self.criterion, kind="stable")[: per_candidate * self.options.count]

    @cached_property
    def squared(self) -> Floats:
        """Between the near-optimal points' error patterns, on the scale of the reference's loss."""
        x = self.inputs(self.cloud[self.near_optimal])
        patterns = np.hstack([part.patterns(part.bank[0].mean(x)) for part in self.parts]) / np.sqrt(
            self.reference_losses.sum()
        )
        return squared_distances(patterns, patterns)

    def medoids(self, k: int) -> Ints:
        return k_medoids(self.squared, k, self.study.rng("medoids", k))

    @cached_property
    def chosen(self) -> Ints:
        """Positions in the cloud, best first."""
        chosen = self.near_optimal[self.medoids(self.options.count)]
        return chosen[np.argsort(self.criterion[chosen], kind="stable")]

    @cached_property
    def candidates(self) -> list[dict[str, Value]]:
        return self.study.space.points(self.cloud[self.chosen].astype(float))

    @cached_property
    def chances(self) -> Floats:
        """Of beating the reference, over the emulators' errors and over which observational product is right."""
        rng = self.study.rng("chances")
        x = self.inputs(self.cloud[self.chosen])
        total = np.zeros((len(x), DRAWS))
        for part in self.parts:
            theirs = part.run_losses(self.fields[0].reference)
            p = part.bank[0].predict(x)
            truth = rng.integers(len(theirs), size=DRAWS)
            noise_draws = rng.normal(size=(DRAWS, p.mean.shape[1]))
            total += [
                (part.losses(mean + sd * noise_draws) - theirs)[np.arange(DRAWS), truth]
                for mean, sd in zip(p.mean, p.sd, strict=True)
            ]
        return (total < 0).mean(axis=1)

    @cached_property
    def runs(self) -> list[Run | None]:
        return [self.study.find(point) for point in self.candidates]

    def finished(self, f: EmulatedField) -> dict[int, int]:
        """Return, for each candidate whose run has this field, that run's position among the finished ones."""
        positions = {c: self.study.position.get(run.id) for c, run in enumerate(self.runs) if run}
        return {c: position for c, position in positions.items() if position is not None and f.field.has[position]}

    def emulated_components(self, f: EmulatedField) -> Floats:
        """Return those of the candidates, shape (candidates, modes)."""
        return f.bank[0].mean(self.inputs(self.cloud[self.chosen]))

    @cached_property
    def achieved(self) -> Floats:
        """Losses, shape (parts, candidates), with NaN for one that has not been run."""
        table = np.full((len(self.parts), len(self.candidates)), np.nan)
        for c, position in enumerate(self.study.position.get(run.id) if run else None for run in self.runs):
            if position is not None:
                table[:, c] = [part.run_losses(position).mean() for part in self.parts]
        return table

    @cached_property
    def best(self) -> int:
        """The candidate of least cost: of those that have been run and proved allowed, if any has."""
        study = self.study
        achieved = self.achieved.sum(axis=0)
        met = [
            bool(run and run.id in study.position and study.derived(allowed_runs)[study.position[run.id]])
            for run in self.runs
        ]
        proved = np.isfinite(achieved) & met
        each = np.where(proved, achieved, np.inf) if proved.any() else self.losses[:, self.chosen].sum(axis=0)
        return int((each + prior_weight(study) * study.derived(Prior.of).cost(self.cloud[self.chosen])).argmin())
