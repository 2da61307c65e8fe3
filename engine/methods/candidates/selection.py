"""The near-optimal set, and the candidates that stand for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climtune.engine.base.arrays import Floats, Ints
from climtune.engine.base.errors import WorkError
from climtune.engine.base.memo import digest
from climtune.engine.designs.latin import squared_distances
from climtune.engine.emulators.crashes import crash_map
from climtune.engine.methods.candidates.emulated import EmulatedField
from climtune.engine.methods.candidates.medoids import k_medoids
from climtune.engine.methods.candidates.options import Options
from climtune.engine.methods.history.nroy import frozen_waves, sample_nroy
from climtune.engine.study import Run, Study

MOST_CLUSTERED = 1500
NEAREST_PER_CANDIDATE = 4
DRAWS = 2000


@dataclass(frozen=True)
class Selection:
    study: Study
    options: Options
    fields: Sequence[EmulatedField]

    @cached_property
    def weights(self) -> Floats:
        weights = np.array([f.field.weight or 1.0 for f in self.fields])
        return weights / weights.sum()

    @cached_property
    def within_nroy(self) -> bool:
        return bool(frozen_waves(self.study))

    @cached_property
    def cloud(self) -> Floats:
        """In the unit cube of the tuned parameters."""
        points = sample_nroy(self.study, frozen_waves(self.study), self.options.samples).points
        if not len(points):
            raise WorkError("NROY is empty, so there is nowhere to look. Undo a wave, and widen its tolerances.")
        crashes = crash_map(self.study)
        return points[crashes.safe(points, self.options.count)] if crashes.bank else points

    def inputs(self, unit: Floats) -> Floats:
        return self.study.space.mapping_to(self.study.inputs)(unit)

    @cached_property
    def ratios(self) -> Floats:
        """Shape (fields, points), by the chosen ranking. A new weight or ranking emulates nothing."""
        x, found = self.inputs(self.cloud), []
        for f in self.fields:
            key = digest(f.bank[1], f.parts.products, f.reference_error, x[:100], len(x))
            both = self.study.memo.get(f"ratios of {f.field.name}", key, partial(f.ratios, x), keep=1)
            found.append(both[int(self.options.ranking == "expected")])
        return np.array(found)

    @cached_property
    def scores(self) -> Floats:
        return self.weights @ self.ratios

    @cached_property
    def qualifying(self) -> int:
        return int((self.scores < 1).sum())

    @cached_property
    def near_optimal(self) -> Ints:
        """A sample of the points that beat the reference, or the nearest to that if they are too few."""
        if self.qualifying >= self.options.count:
            return np.flatnonzero(self.scores < 1)[:MOST_CLUSTERED]
        return np.argsort(self.scores, kind="stable")[
            : (1 if self.qualifying else NEAREST_PER_CANDIDATE) * self.options.count
        ]

    @cached_property
    def squared(self) -> Floats:
        """Between the near-optimal points' error patterns, with each field on the scale of the reference's error."""
        x = self.inputs(self.cloud[self.near_optimal])
        patterns = np.hstack(
            [f.bank[0].mean(x) * np.sqrt(w / f.reference_error) for f, w in zip(self.fields, self.weights, strict=True)]
        )
        return squared_distances(patterns, patterns)

    def medoids(self, k: int) -> Ints:
        return k_medoids(self.squared, k, self.study.rng("medoids", k))

    @cached_property
    def chosen(self) -> Ints:
        """Positions in the cloud, best first."""
        chosen = self.near_optimal[self.medoids(self.options.count)]
        return chosen[np.argsort(self.scores[chosen], kind="stable")]

    @cached_property
    def candidates(self) -> list[dict[str, float]]:
        return self.study.space.points(self.cloud[self.chosen].astype(float))

    @cached_property
    def chances(self) -> Floats:
        """Of beating the reference, over the emulators' errors and over which observational product is right."""
        rng, x = self.study.rng("chances"), self.inputs(self.cloud[self.chosen])
        total = np.zeros((len(x), DRAWS))
        for f, weight in zip(self.fields, self.weights, strict=True):
            truth, p = rng.choice(f.parts.products[:, : f.modes], DRAWS), f.bank[0].predict(x)
            drawn = p.mean[:, None] + p.sd[:, None] * rng.normal(size=truth.shape)
            total += (
                weight * ((drawn - truth) ** 2).sum(axis=2) / (((f.reference_scores - truth) ** 2).sum(axis=1) + 1e-300)
            )
        return (total < 1).mean(axis=1)

    @cached_property
    def runs(self) -> list[Run | None]:
        return [self.study.find(point) for point in self.candidates]

    @cached_property
    def achieved(self) -> Floats:
        """Shape (fields, candidates), with NaN for one that has not been run."""
        table = np.full((len(self.fields), len(self.candidates)), np.nan)
        for c, position in enumerate(self.study.position.get(run.id) if run else None for run in self.runs):
            for k, f in enumerate(self.fields):
                if position is not None and f.field.has[position]:
                    table[k, c] = f.error(f.scores_of(position)) / f.reference_error
        return table
