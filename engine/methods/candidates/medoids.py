"""k-medoids clustering, and the two measures by which k is chosen.

Throughout, `squared` holds the squared distances between the points, shape (points, points), and `medoids` holds the
indices of the points that are the clusters' centres.
"""

import numpy as np

from climtune.engine.base.arrays import Floats, Ints

# The clustering finds only a local minimum, so it is started this many times and the best is kept.
TRIES = 5
# One try stops after this many rounds, even if its medoids still move.
MOST_ROUNDS = 50


def inertia(squared: Floats, medoids: Ints) -> float:
    """Return the sum of the squared distances from each point to its nearest medoid."""
    return float(squared[medoids].min(axis=0).sum())


def _starting_medoids(squared: Floats, k: int, rng: np.random.Generator) -> list[int]:
    """Draw medoids that tend to lie far apart, as in k-means++ (Arthur and Vassilvitskii 2007).

    A point's chance of being next is in proportion to its squared distance from the nearest medoid so far.
    """
    medoids = [int(rng.integers(len(squared)))]
    while len(medoids) < min(k, len(squared)):
        nearest = squared[medoids].min(axis=0) + 1e-300
        nearest[medoids] = 0
        medoids.append(int(rng.choice(len(squared), p=nearest / nearest.sum())))
    return medoids


def _settled_medoids(squared: Floats, medoids: list[int]) -> Ints:
    """Assign each point to its nearest medoid and move each medoid to its cluster's centre, until none moves."""
    for _ in range(MOST_ROUNDS):
        cluster = squared[medoids].argmin(axis=0)
        # Each medoid stays in its own cluster, so that none is empty even if two medoids coincide.
        cluster[medoids] = range(len(medoids))
        moved = []
        for label in range(len(medoids)):
            members = np.flatnonzero(cluster == label)
            to_others = squared[np.ix_(members, members)].sum(axis=1)
            moved.append(int(members[to_others.argmin()]))
        if moved == medoids:
            break
        medoids = moved
    return np.array(medoids)


def k_medoids(squared: Floats, k: int, rng: np.random.Generator) -> Ints:
    """Return k medoids, or all the points if there are fewer. They have the least inertia of several tries."""
    tries = [_settled_medoids(squared, _starting_medoids(squared, k, rng)) for _ in range(TRIES)]
    return min(tries, key=lambda medoids: inertia(squared, medoids))


def dunn_index(squared: Floats, medoids: Ints) -> float:
    """Return the least distance between points of two clusters, over the largest within one (Dunn 1973).

    It is NaN if there is only one cluster, or if no cluster has two distinct points.
    """
    cluster = squared[medoids].argmin(axis=0)
    same = cluster[:, None] == cluster
    within = squared[same].max()
    if within > 0 and not same.all():
        between = squared[~same].min()
        return float(np.sqrt(between / within))
    return np.nan
