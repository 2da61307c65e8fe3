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

# At most this many near-optimal points are clustered, since the cost grows with the square of their number.
MOST_CLUSTERED = 1500
# If no point beats the reference, this many of the best are clustered for each candidate.
NEAREST_PER_CANDIDATE = 4
# The number of Monte Carlo draws behind a candidate's chance of beating the reference.
DRAWS = 2000


def _predictions(part: EmulatedField | EmulatedMetrics, x: Floats) -> Floats:
    """Return the emulators' means and variances at the inputs `x`, in float32. Shape (2, points, outputs)."""
    bank = part.bank[0]
    moments = np.empty((2, len(bank), len(x)), np.float32)
    for start in progress.each(f"Emulating {part.name}", range(0, len(x), BLOCK)):
        prediction = bank.predict(x[start : start + BLOCK])
        moments[:, :, start : start + BLOCK] = prediction.mean.T, prediction.variance.T
    return moments.transpose(0, 2, 1)


@dataclass(frozen=True)
class Selection:
    """The choice of candidates, as a chain of cached steps.

    Many allowed points are drawn (`cloud`) and emulated (`losses`). Those that are predicted to beat the reference
    (`near_optimal`) are clustered by their error patterns, and the clusters' medoids (`chosen`) are the candidates.

    A point's score is its loss over the reference's. `ensemble` is the study without this step's candidates.
    """

    study: Study
    ensemble: Study
    options: Options
    fields: Sequence[EmulatedField]

    @cached_property
    def parts(self) -> list[EmulatedField | EmulatedMetrics]:
        """The terms of the loss: each field, and then the scalar metrics if any tuned one can be emulated."""
        outputs = self.ensemble.outputs
        varies = np.fmax.reduce(outputs, axis=0) > np.fmin.reduce(outputs, axis=0)
        has_enough_runs = np.isfinite(outputs).sum(axis=0) >= FEWEST_RUNS_TO_VALIDATE
        can_emulate = varies & has_enough_runs
        if any(target.tuned and can for target, can in zip(self.study.targets, can_emulate, strict=True)):
            return [*self.fields, EmulatedMetrics(self.study, self.ensemble)]
        return [*self.fields]

    @cached_property
    def reference_losses(self) -> Floats:
        """The reference run's loss in each part, averaged over the products and kept above zero. Shape (parts,)."""
        return np.array([part.run_losses(self.fields[0].reference).mean() for part in self.parts]) + 1e-12

    @cached_property
    def within_nroy(self) -> bool:
        return bool(frozen_waves(self.study))

    @cached_property
    def _drawn(self) -> tuple[Floats, Bools]:
        """Points drawn from the prior within NROY, shape (points, parameters), and which of them are allowed.

        Constraints only mask the points, so that a new one leaves their cached predictions valid. If too few points
        pass, the allowed set itself is sampled instead.
        """
        allowed = self.ensemble.derived(allowed_set)
        options = self.options
        points = sample_nroy(self.study, frozen_waves(self.study), options.samples).points
        # The allowed set's demands begin with those of `by_rules`.
        rule_count = len(self.ensemble.derived(by_rules).demands)
        kept = Allowed(self.ensemble, allowed.demands[rule_count:]).contains(points)
        if kept.sum() >= NEAREST_PER_CANDIDATE * options.count:
            return points, kept
        points = allowed.sample()
        return points, np.ones(len(points), dtype=bool)

    @cached_property
    def cloud(self) -> Floats:
        """The drawn points that are allowed, in the unit cube of the tuned parameters. Shape (points, parameters)."""
        points, is_allowed = self._drawn
        return points[is_allowed]

    def inputs(self, unit: Floats) -> Floats:
        """Return the emulators' inputs for points in the unit cube of the tuned parameters."""
        return self.study.space.mapping_to(self.study.inputs)(unit)

    def _emulated(self, part: EmulatedField | EmulatedMetrics) -> Floats:
        """Return a part's means and variances at all the drawn points. A new weight or ranking emulates nothing."""
        x = self.inputs(self._drawn[0])
        key = digest(part.bank[1], x)
        return self.study.memo.get(f"cloud of {part.name}", key, partial(_predictions, part, x), keep=1)

    @cached_property
    def losses(self) -> Floats:
        """The predicted full losses, shape (parts, points). The ranking `expected` adds the emulator's variance."""
        by_part = []
        for part in self.parts:
            mean, variance = self._emulated(part)
            losses = part.losses(mean).mean(axis=1)
            if self.options.ranking == "expected":
                losses = losses + variance @ part.variance_costs.astype(np.float32)
            by_part.append(losses[self._drawn[1]])
        return np.array(by_part, dtype=float)

    @cached_property
    def scores(self) -> Floats:
        """Each point's predicted full loss over the reference's. Shape (points,)."""
        return self.losses.sum(axis=0) / self.reference_losses.sum()

    @cached_property
    def field_shares(self) -> Floats:
        """What each field's ratio to the reference counts for, in a mean over the fields. They add up to 1.

        In the loss that is its share of the reference's loss. The paper's mean is plain, but for the user's weights.
        """
        if self.options.ranking == "paper":
            weights = np.array([emulated.field.weight or 1.0 for emulated in self.fields])
        else:
            weights = self.reference_losses[: len(self.fields)]
        return weights / weights.sum()

    @cached_property
    def parametric_scores(self) -> Floats:
        """For each point, the mean over the fields of its emulated parametric error over the reference's own.

        This is Eq. 16 of Peatier et al. (2024), https://doi.org/10.5194/esd-15-987-2024. The paper has no scalar
        metrics. Here they count by their share of the reference's loss, as they do in `scores`.
        """
        _, is_allowed = self._drawn
        ratios = []
        for emulated in self.fields:
            reference = emulated.parametric_losses(emulated.reference_scores[None])[0] + 1e-12
            mean, _ = self._emulated(emulated)
            ratios.append(emulated.parametric_losses(mean)[is_allowed] / reference)
        field_count = len(self.fields)
        of_fields = self.reference_losses[:field_count].sum() * (self.field_shares @ np.array(ratios))
        of_metrics = self.losses[field_count:].sum(axis=0)
        return (of_fields + of_metrics) / self.reference_losses.sum()

    @property
    def criterion(self) -> Floats:
        """What the points are ranked by. Those below 1 are near-optimal (Eqs. 15 and 17)."""
        return self.parametric_scores if self.options.ranking == "paper" else self.scores

    @cached_property
    def qualifying(self) -> int:
        """The number of points in the cloud that are predicted to beat the reference."""
        return int((self.criterion < 1).sum())

    @cached_property
    def near_optimal(self) -> Ints:
        """The indices in the cloud of the points to cluster.

        They are a sample of those that beat the reference, or the best points if fewer beat it than there are to be
        candidates.
        """
        if self.qualifying >= self.options.count:
            return np.flatnonzero(self.criterion < 1)[:MOST_CLUSTERED]
        per_candidate = 1 if self.qualifying else NEAREST_PER_CANDIDATE
        return np.argsort(self.criterion, kind="stable")[: per_candidate * self.options.count]

    @cached_property
    def squared(self) -> Floats:
        """The squared distances between the near-optimal points' error patterns, over the reference's loss.

        The shape is (near-optimal points, near-optimal points).
        """
        x = self.inputs(self.cloud[self.near_optimal])
        by_part = [part.patterns(part.bank[0].mean(x)) for part in self.parts]
        patterns = np.hstack(by_part) / np.sqrt(self.reference_losses.sum())
        return squared_distances(patterns, patterns)

    def medoids(self, k: int) -> Ints:
        """Cluster the near-optimal points into k groups, and return the medoids as indices into `near_optimal`."""
        return k_medoids(self.squared, k, self.study.rng("medoids", k))

    @cached_property
    def chosen(self) -> Ints:
        """The candidates' indices in the cloud, best first."""
        chosen = self.near_optimal[self.medoids(self.options.count)]
        return chosen[np.argsort(self.criterion[chosen], kind="stable")]

    @cached_property
    def candidates(self) -> list[dict[str, Value]]:
        """The candidates' parameter values."""
        return self.study.space.points(self.cloud[self.chosen].astype(float))

    @cached_property
    def chances(self) -> Floats:
        """Each candidate's chance of beating the reference. Shape (candidates,).

        Each Monte Carlo draw takes, for each part, independent normal errors of the emulators and one observational
        product as the truth. All the candidates share the same draws.
        """
        rng = self.study.rng("chances")
        x = self.inputs(self.cloud[self.chosen])
        excess_loss = np.zeros((len(x), DRAWS))
        for part in self.parts:
            reference = part.run_losses(self.fields[0].reference)
            prediction = part.bank[0].predict(x)
            true_product = rng.integers(len(reference), size=DRAWS)
            normal = rng.normal(size=(DRAWS, prediction.mean.shape[1]))
            for c, (mean, sd) in enumerate(zip(prediction.mean, prediction.sd, strict=True)):
                by_product = part.losses(mean + sd * normal) - reference
                excess_loss[c] += by_product[np.arange(DRAWS), true_product]
        return (excess_loss < 0).mean(axis=1)

    @cached_property
    def runs(self) -> list[Run | None]:
        """Each candidate's run, in any state, or None if it has none."""
        return [self.study.find(point) for point in self.candidates]

    def finished(self, emulated: EmulatedField) -> dict[int, int]:
        """Return, for each candidate whose run has this field, that run's position among the finished ones."""
        positions = {c: self.study.position.get(run.id) for c, run in enumerate(self.runs) if run}
        return {
            c: position for c, position in positions.items() if position is not None and emulated.field.has[position]
        }

    def emulated_components(self, emulated: EmulatedField) -> Floats:
        """Return the candidates' predicted components in one field. Shape (candidates, modes)."""
        return emulated.bank[0].mean(self.inputs(self.cloud[self.chosen]))

    @cached_property
    def achieved(self) -> Floats:
        """The losses of the candidates' runs, with NaN where there is no finished run. Shape (parts, candidates)."""
        table = np.full((len(self.parts), len(self.candidates)), np.nan)
        for c, run in enumerate(self.runs):
            position = self.study.position.get(run.id) if run else None
            if position is not None:
                table[:, c] = [part.run_losses(position).mean() for part in self.parts]
        return table

    @cached_property
    def best(self) -> int:
        """The index of the candidate with the least cost, which is its loss plus the prior's penalty.

        If any candidates have been run and proved to be allowed, only they compete, by their real losses. Otherwise all
        do, by their predicted losses.
        """
        study = self.study
        achieved = self.achieved.sum(axis=0)
        is_allowed = [
            bool(run and run.id in study.position and study.derived(allowed_runs)[study.position[run.id]])
            for run in self.runs
        ]
        proved = np.isfinite(achieved) & is_allowed
        losses = np.where(proved, achieved, np.inf) if proved.any() else self.losses[:, self.chosen].sum(axis=0)
        penalties = prior_weight(study) * study.derived(Prior.of).cost(self.cloud[self.chosen])
        return int((losses + penalties).argmin())
