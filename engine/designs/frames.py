"""Points that lie as evenly as can be about a centre."""

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import svd


def frame(count: int, axes: int, rng: np.random.Generator, centred: bool = False) -> Floats:
    """Return a whitened normal sample X, with shape (count, axes), such that Xᵀ X / count is exactly the identity.

    If `centred`, its mean is exactly 0 and the divisor is count - 1. With too few points for that, it spans as many
    directions as it can, and has the same total variance.
    """
    sample = rng.normal(size=(count, axes))
    degrees_of_freedom = count
    if centred:
        sample = sample - sample.mean(axis=0)
        degrees_of_freedom = count - 1
    u, singular_values, vt = svd(sample)
    rank = int((singular_values > 1e-9 * singular_values[0]).sum())
    return u[:, :rank] @ vt[:rank] * np.sqrt(degrees_of_freedom * axes / max(rank, 1))
