"""Names for the array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Arrays: TypeAlias = dict[str, NDArray[Any]]


def under(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays with a prefix on each name, so that several sets can share one file."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def within(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays whose names have this prefix, with the prefix removed. This is the inverse of `under`."""
    start = f"{prefix}/"
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}


def first_of_each(points: Floats, keys: Floats) -> Floats:
    """Return the first of the points for each distinct row of `keys`, in their order."""
    return points[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
