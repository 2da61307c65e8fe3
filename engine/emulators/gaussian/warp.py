"""A bend in each parameter's axis, for the many parameters that act most near one end of their range.

A warp w above 0 makes the axis logarithmic from its low end, as if the range spanned a factor of eʷ; one below 0 does
so from the high end. The ends stay at ±1. Only runs can show a bend, so beyond the outermost the axis runs straight
on, and is never squeezed.
"""

import numpy as np

from climtune.engine.base.arrays import Floats

LEAST = 1e-4
MOST = 6.0


def warped(x: Floats, warp: Floats, span: Floats | None = None) -> Floats:
    """x has shape (points, parameters), and keeps its precision. `span` is the runs' least and greatest x."""
    size = np.maximum(np.abs(warp), LEAST).astype(x.dtype)
    side = np.where(warp < 0, -1, 1).astype(x.dtype)
    low, high = (-1, 1) if span is None else span.clip(-1, 1).astype(x.dtype)
    half = np.expm1(size) / 2
    inside = x.clip(low, high)
    bent = inside * (side * half)
    bent += half
    beyond = x - inside
    if span is not None:
        beyond *= np.maximum(2 * half / size / (1 + bent), 1)
    np.log1p(bent, out=bent)
    bent *= 2 * side / size
    bent -= side
    return bent + beyond


def warp_slopes(x: Floats, warp: Floats) -> Floats:
    """Of `warped`, by each parameter's warp."""
    size = np.maximum(np.abs(warp), LEAST)
    along = (1 + np.where(warp < 0, -1, 1) * x.clip(-1, 1)) / 2
    stretched = np.expm1(size) * along
    return 2 * (along * np.exp(size) / (1 + stretched) - np.log1p(stretched) / size) / size
