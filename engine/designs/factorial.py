"""Full-factorial and central-composite designs."""

import numpy as np

from climtune.engine.base import limits
from climtune.engine.base.arrays import Floats


def full_factorial(parameters: int, levels: int) -> Floats:
    """Return every combination of evenly spaced levels from 0 to 1, with shape (levels^parameters, parameters)."""
    limits.check_design_size(levels**parameters, f"A full factorial of {parameters} parameters")
    return np.indices([levels] * parameters).reshape(parameters, -1).T / (levels - 1)


def central_composite(parameters: int) -> Floats:
    """Return a central composite design (Box and Wilson 1951): the centre, the middle of each face, and the corners.

    It is face-centred, so that it stays within the ranges.
    """
    limits.check_design_size(2**parameters + 2 * parameters + 1, f"A central composite of {parameters} parameters")
    faces = 0.5 + np.vstack([np.zeros(parameters), -np.eye(parameters), np.eye(parameters)]) / 2
    return np.vstack([faces, full_factorial(parameters, 2)])
