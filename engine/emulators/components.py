"""Principal components of an ensemble of maps."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import svd
from climtune.engine.fields.field import Field
from climtune.engine.study import Study

# Of more maps than this, an even sample gives the patterns, so that the cost grows only in step with the maps.
MOST_MAPS = 1500
MOST_MODES = 300


@dataclass(frozen=True)
class Components:
    """Of `weights × (map - mean)`. `patterns` is (modes, cells), with rows of length 1; `scores` is (maps, modes)."""

    mean: Floats
    weights: Floats
    patterns: Floats
    scores: Floats
    total_variance: float

    @classmethod
    def of(cls, maps: Floats, weights: Floats) -> "Components":
        """Each pattern's largest value is positive, so no sign depends on the order of the maps."""
        mean = maps.mean(axis=0, dtype=float)
        if len(maps) > MOST_MAPS and maps.shape[1] > MOST_MODES:
            return cls._of_many(maps, mean, weights)
        anomalies = maps - mean
        anomalies *= weights
        if anomalies.shape[1] > len(anomalies):
            # With more cells than maps, the small matrix of the maps' products has the same modes.
            squares, vectors = np.linalg.eigh(anomalies @ anomalies.T)
            kept = np.flatnonzero(squares > 1e-12 * squares[-1])[::-1]
            patterns = (vectors[:, kept] / np.sqrt(squares[kept])).T @ anomalies
        else:
            _, sizes, patterns = svd(anomalies)
            patterns = patterns[sizes > 1e-6 * sizes[0]]
        for pattern in patterns:
            # Of values that tie, as in a symmetric pattern, the first decides.
            pattern *= np.sign(pattern[(np.abs(pattern) > (1 - 1e-6) * np.abs(pattern).max()).argmax()])
        return cls(mean, weights, patterns, anomalies @ patterns.T, float(np.vdot(anomalies, anomalies)) / len(maps))

    @classmethod
    def _of_many(cls, maps: Floats, mean: Floats, weights: Floats) -> "Components":
        sample = maps[np.linspace(0, len(maps) - 1, MOST_MAPS).astype(int)]
        patterns = cls.of(sample, weights).patterns[:MOST_MODES].copy()
        scores = []
        squares = 0.0
        for block in np.array_split(maps, len(maps) // MOST_MAPS + 1):
            anomalies = (block - mean) * weights
            scores.append(anomalies @ patterns.T)
            squares += float(np.vdot(anomalies, anomalies))
        return cls(mean, weights, patterns, np.vstack(scores), squares / len(maps))

    def project(self, maps: Floats) -> Floats:
        return ((maps - self.mean) * self.weights) @ self.patterns.T

    @property
    def explained(self) -> Floats:
        """The share of the variance in the first 1, 2, … modes."""
        return np.cumsum((self.scores**2).mean(axis=0)) / (self.total_variance or 1.0)

    def modes_for(self, share: float) -> int:
        return min(int(np.searchsorted(self.explained, share)) + 1, len(self.patterns))


def field_components(study: Study, field: Field) -> Components:
    """Return the area-weighted components of a field's runs, which history matching takes as metrics."""
    weights = np.sqrt(field.area)
    return study.memo.get(
        f"components {field.name}", field.key, lambda: Components.of(field.values[field.has], weights)
    )


def owner(name: str, study: Study) -> str:
    """Return the field of which a metric is a component, as "rlut" is of "rlut PC2"; or else the metric itself."""
    stem = name.rpartition(" PC")[0]
    return stem if stem in study.field_columns else name
