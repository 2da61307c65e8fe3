"""k-medoids, and the two measures by which k is chosen."""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints

TRIES = 5


def inertia(squared: Floats, medoids: Ints) -> float:
    return float(squared[medoids].min(axis=0).sum())


def k_medoids(squared: Floats, k: int, rng: np.random.Generator) -> Ints:
    """The best of several tries, each from starts that lie far apart. `squared` holds the squared distances."""

    def attempt() -> Ints:
        medoids = [int(rng.integers(len(squared)))]
        while len(medoids) < min(k, len(squared)):
            nearest = squared[medoids].min(axis=0) + 1e-300
            nearest[medoids] = 0
            medoids.append(int(rng.choice(len(squared), p=nearest / nearest.sum())))
        for _ in range(50):
            cluster = squared[medoids].argmin(axis=0)
            cluster[medoids] = range(len(medoids))
            groups = (np.flatnonzero(cluster == c) for c in range(len(medoids)))
            moved = [int(group[squared[np.ix_(group, group)].sum(axis=1).argmin()]) for group in groups]
            if moved == medoids:
                break
            medoids = moved
        return np.array(medoids)

    return min((attempt() for _ in range(TRIES)), key=lambda medoids: inertia(squared, medoids))


def dunn_index(squared: Floats, medoids: Ints) -> float:
    """The least distance between two clusters, over the largest within one."""
    cluster = squared[medoids].argmin(axis=0)
    same = cluster[:, None] == cluster
    return (
        float(np.sqrt(squared[~same].min() / squared[same].max()))
        if squared[same].max() > 0 and not same.all()
        else np.nan
    )
