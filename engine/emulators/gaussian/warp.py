"""A bend in each parameter's axis, for the many parameters that act most near one end of their range.

A warp w above 0 makes the axis logarithmic from its low end, as if the range spanned a factor of eʷ; one below 0 does
so from the high end. The ends stay at ±1. Only runs can show a bend, so beyond the outermost the axis runs straight
on, and is never squeezed.
"""

import numpy as np

from climtune.engine.base.arrays import Floats

# The least |w| that is used, since the formula divides by it.
LEAST = 1e-4
# The bound on |w| in a fit.
MOST = 6.0


def warped(x: Floats, warp: Floats, span: Floats | None = None) -> Floats:
    """Return the warped inputs, in the shape (points, parameters) and the precision of x.

    With s the sign of a parameter's warp w,

        warped = s (2 log(1 + (exp|w| - 1) u) / |w| - 1),    u = (1 + s x) / 2

    `warp` has shape (parameters,). `span`, shape (2, parameters), is the runs' least and greatest x. Beyond it the map
    is linear, with the slope at its edge or 1, whichever is greater. Without a span, the slope beyond ±1 is 1.
    """
    strength = np.maximum(np.abs(warp), LEAST).astype(x.dtype)
    sign = np.where(warp < 0, -1, 1).astype(x.dtype)
    low, high = (-1, 1) if span is None else span.clip(-1, 1).astype(x.dtype)
    half = np.expm1(strength) / 2
    inside = x.clip(low, high)
    bent = inside * (sign * half)
    bent += half
    beyond = x - inside
    if span is not None:
        beyond *= np.maximum(2 * half / strength / (1 + bent), 1)
    np.log1p(bent, out=bent)
    bent *= 2 * sign / strength
    bent -= sign
    return bent + beyond


def warp_slopes(x: Floats, warp: Floats) -> Floats:
    """Return the derivative of `warped`, without a span, with respect to each warp. Shape (points, parameters)."""
    strength = np.maximum(np.abs(warp), LEAST)
    u = (1 + np.where(warp < 0, -1, 1) * x.clip(-1, 1)) / 2
    stretched = np.expm1(strength) * u
    return 2 * (u * np.exp(strength) / (1 + stretched) - np.log1p(stretched) / strength) / strength
