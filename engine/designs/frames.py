"""Points that lie as evenly as can be about a centre."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import svd


def frame(count: int, axes: int, rng: np.random.Generator, centred: bool = False) -> Floats:
    """Shape (count, axes): a random sample whose mean square is exactly 1 along every axis, with no correlation.

    A `centred` one has a mean of exactly 0. With too few points for that, it has as many independent directions as
    it can.
    """
    sample = rng.normal(size=(count, axes))
    left, sizes, right = svd(sample - centred * sample.mean(axis=0))
    rank = int((sizes > 1e-9 * sizes[0]).sum())
    return left[:, :rank] @ right[:rank] * np.sqrt((count - centred) * axes / max(rank, 1))
