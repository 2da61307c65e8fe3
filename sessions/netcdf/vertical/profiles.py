"""Takes a level, a layer or an extreme from profiles."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.sessions.netcdf.vertical.heights import Edges, Heights, Reader


def interpolated(values: Floats, z: Floats, at: float) -> Floats:
    """Interpolate linearly to z = `at` along the last axis, on which z rises. It is NaN outside the profile."""
    upper = np.clip((z < at).sum(axis=-1, keepdims=True), 1, z.shape[-1] - 1)
    z0, z1 = (np.take_along_axis(z, k, -1)[..., 0] for k in (upper - 1, upper))
    v0, v1 = (np.take_along_axis(values, k, -1)[..., 0] for k in (upper - 1, upper))
    share = (at - z0) / (z1 - z0)
    between = np.where(share < 1e-6, v0, np.where(share > 1 - 1e-6, v1, v0 + share * (v1 - v0)))
    return np.where((share >= -1e-6) & (share <= 1 + 1e-6), between, np.nan)


def _rising(values: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Return the profiles and their coordinate, in the order in which the coordinate rises."""
    if np.nansum(z[..., 1:] - z[..., :-1]) < 0:
        return values[..., ::-1], z[..., ::-1]
    return values, z


class Slabs(NamedTuple):
    """The slices into which the levels cut a layer: the mean in each, and the coordinate at its two ends."""

    means: Floats
    low: Floats
    high: Floats

    @property
    def thickness(self) -> Floats:
        """Each slice's thickness, which is 0 for a slice without a value."""
        return np.nan_to_num(self.high - self.low) * np.isfinite(self.means)


@dataclass(frozen=True, eq=False)
class Vertical:
    """How profiles are reduced in the vertical.

    It takes one `index`, or reduces between `low` and `high` of the coordinate that `heights` reads, or takes the
    values at several `levels`, which are laid end to end in the order that the user wrote them.

    All these are in the file's own numbers, which `scale` takes to metres above the surface, or to Pa. `downward` says
    that the numbers as the user wrote them grow downwards. `limits`, shape (2, cells, 1), narrow the layer in each
    column.
    """

    description: str
    index: int | None = None
    heights: Heights | None = None
    low: float = -np.inf
    high: float = np.inf
    how: str = "mean"
    edges: Edges | None = None
    levels: tuple[float, ...] = ()
    downward: bool = False
    scale: float = 1.0
    limits: Floats | None = None

    @property
    def is_layer(self) -> bool:
        return self.heights is not None and not self.levels and self.low < self.high

    @property
    def sums_layer(self) -> bool:
        return self.is_layer and self.how in ("mean", "integral")

    def clipped(self, limits: Floats) -> "Vertical":
        """Return a copy whose layer is kept within `limits`: shape (2, cells), in metres up or Pa, NaN for none."""
        one, other = limits / self.scale
        low = np.fmax(one if self.scale > 0 else other, self.low)
        high = np.fmin(other if self.scale > 0 else one, self.high)
        return replace(self, limits=np.array([low, high])[..., None])

    def __call__(self, values: Floats, read: Reader) -> Floats:
        """Reduce values of shape (records, cells, levels) to (records, cells), with several levels end to end."""
        if self.heights is None:
            return values[..., 0]
        if self.sums_layer:
            slabs = self._slabs(values, read)
            dz = slabs.thickness
            total = np.nansum(slabs.means * dz, axis=-1)
            thickness = dz.sum(axis=-1)
            return total / np.where(thickness > 0, thickness if self.how == "mean" else 1, np.nan)
        values, z = self._profiles(values, read)
        if self.how in ("max", "min"):
            low, high = self._ends()
            inside = np.where((z >= low) & (z <= high), values, np.nan)
            return (np.fmax if self.how == "max" else np.fmin).reduce(inside, axis=-1)
        values, z = _rising(values, z)
        return np.hstack([interpolated(values, z, level) for level in self.levels or [self.low]])

    def extent(self, values: Floats, read: Reader) -> Floats:
        """Return the lower end, the upper end and the thickness of the part of the layer that has values.

        Shape (3, records, cells), in metres up or Pa, and NaN for an empty column.
        """
        slabs = self._slabs(values, read)
        dz = slabs.thickness
        low = np.fmin.reduce(np.where(dz > 0, slabs.low, np.nan), axis=-1)
        high = np.fmax.reduce(np.where(dz > 0, slabs.high, np.nan), axis=-1)
        thickness = np.where(np.isnan(low), np.nan, dz.sum(axis=-1))
        ends = np.sort([low * self.scale, high * self.scale], axis=0)
        return np.array([*ends, thickness * abs(self.scale)])

    def _ends(self) -> Floats:
        return np.array([self.low, self.high]) if self.limits is None else self.limits

    def _profiles(self, values: Floats, read: Reader) -> tuple[Floats, Floats]:
        assert self.heights is not None
        values, z = np.broadcast_arrays(values.astype(float), self.heights(read).astype(float))
        return values, z

    def _slabs(self, values: Floats, read: Reader) -> Slabs:
        """Cut the layer into the model's own layers if their edges are known, or else linearly between its levels."""
        low, high = self._ends()
        values, z = self._profiles(values, read)
        if self.edges is not None:
            one, other = (edge.astype(float).clip(low, high) for edge in self.edges(read))
            return Slabs(values, np.minimum(one, other), np.maximum(one, other))
        values, z = _rising(values, z)
        start = z[..., :-1].clip(low, high)
        stop = z[..., 1:].clip(low, high)
        spacing = np.diff(z)
        slope = np.diff(values) / np.where(spacing > 0, spacing, 1)
        return Slabs(values[..., :-1] + slope * ((start + stop) / 2 - z[..., :-1]), start, stop)
