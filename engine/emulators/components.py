"""Principal components of an ensemble of maps."""

from dataclasses import dataclass

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import svd
from climtune.engine.fields.field import Field
from climtune.engine.study import Study

# With more maps than this, an even sample gives the patterns, so that the cost grows only in step with the maps.
MOST_MAPS = 1500
# The most patterns that are kept from such a sample.
MOST_MODES = 300


@dataclass(frozen=True)
class Components:
    """The principal components of `weights × (map - mean)`.

    `patterns` is (modes, cells), with rows of length 1, and `scores` is (maps, modes).
    """

    mean: Floats
    weights: Floats
    patterns: Floats
    scores: Floats
    total_variance: float

    @classmethod
    def of(cls, maps: Floats, weights: Floats) -> "Components":
        """Find the components of `maps`, shape (maps, cells), with `weights` of shape (cells,).

        Each pattern's largest value is positive, so no sign depends on the order of the maps.
        """
        mean = maps.mean(axis=0, dtype=float)
        if len(maps) > MOST_MAPS and maps.shape[1] > MOST_MODES:
            return cls._of_many(maps, mean, weights)
        anomalies = maps - mean
        anomalies *= weights
        if anomalies.shape[1] > len(anomalies):
            # With more cells than maps, the small matrix of the maps' products has the same modes.
            eigenvalues, vectors = np.linalg.eigh(anomalies @ anomalies.T)
            kept = np.flatnonzero(eigenvalues > 1e-12 * eigenvalues[-1])[::-1]
            patterns = (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T @ anomalies
        else:
            _, singular_values, patterns = svd(anomalies)
            patterns = patterns[singular_values > 1e-6 * singular_values[0]]
        for pattern in patterns:
            # Of values that tie, as in a symmetric pattern, the first decides.
            is_largest = np.abs(pattern) > (1 - 1e-6) * np.abs(pattern).max()
            pattern *= np.sign(pattern[is_largest.argmax()])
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
        """Return the scores of other maps, shape (maps, modes)."""
        return ((maps - self.mean) * self.weights) @ self.patterns.T

    @property
    def explained(self) -> Floats:
        """The share of the variance in the first 1, 2, … modes."""
        return np.cumsum((self.scores**2).mean(axis=0)) / (self.total_variance or 1.0)

    def modes_for(self, share: float) -> int:
        """Return the number of leading modes that explain this share of the variance."""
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
