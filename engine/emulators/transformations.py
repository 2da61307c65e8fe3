"""The scale on which an output is emulated, and the way back to the user's units.

An output that flattens out against a bound is often nearer to a Gaussian process as the square root or the logarithm
of its distance from that bound (Box and Cox 1964, https://doi.org/10.1111/j.2517-6161.1964.tb00553.x):

    z = shift + factor × f((y - origin) / span)

The shift and the factor give z the mean and the variance that y has over the runs. A size in z, such as the noise, is
then also a typical size in y.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from climtune.engine.base.arrays import Floats
from climtune.engine.emulators.contract import Prediction

NONE, ROOT, LOGARITHM, ANGLE = range(4)
# Each f and its inverse. The angle is the arcsine of the root, for an output with two bounds.
_FUNCTIONS: dict[int, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    NONE: (lambda y: y, lambda z: z),
    ROOT: (lambda y: np.sqrt(y.clip(0)), lambda z: z.clip(0) ** 2),
    LOGARITHM: (np.log, lambda z: np.exp(z.clip(None, 20))),
    ANGLE: (lambda y: np.arcsin(np.sqrt(y.clip(0, 1))), lambda z: np.sin(z.clip(0, np.pi / 2)) ** 2),
}
# Gauss-Hermite quadrature, for expectations over a standard normal.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True)
class Transformation:
    """The transformation of one output. `low` and `high` are the ends of its possible range."""

    low: float = -np.inf
    high: float = np.inf
    kind: int = NONE
    origin: float = 0.0
    span: float = 1.0
    shift: float = 0.0
    factor: float = 1.0

    @classmethod
    def from_row(cls, row: Floats) -> "Transformation":
        low, high, kind, *rest = row.tolist()
        return cls(low, high, int(kind), *rest)

    @property
    def row(self) -> Floats:
        return np.array(astuple(self), dtype=float)

    def matched_to(self, values: Floats) -> "Transformation":
        """Set the shift and the factor, so that these values keep their mean, their variance and their order."""
        raw = _FUNCTIONS[self.kind][0]((values - self.origin) / self.span)
        factor = np.sign(self.span) * values.std() / (raw.std() + 1e-300)
        return replace(self, shift=float(values.mean() - factor * raw.mean()), factor=float(factor))

    def forward(self, values: Floats) -> Floats:
        return self.shift + self.factor * _FUNCTIONS[self.kind][0]((values - self.origin) / self.span)

    def inverse(self, transformed: Floats) -> Floats:
        values = self.origin + self.span * _FUNCTIONS[self.kind][1]((transformed - self.shift) / self.factor)
        return values.clip(self.low, self.high)

    def moments(self, normal: Prediction) -> Prediction:
        """Return the mean and the variance of y, if z has this normal distribution.

        Without a transformation, only the mean is kept within the possible range.
        """
        if self.kind == NONE:
            return Prediction(normal.mean.clip(self.low, self.high), normal.variance)
        values = self.inverse(normal.mean[..., None] + normal.sd[..., None] * _NODES)
        mean = (values @ _WEIGHTS).clip(self.low, self.high)
        # Where every node lies beyond the bound the variance would be 0, and others divide by it.
        return Prediction(mean, (values - mean[..., None]) ** 2 @ _WEIGHTS + 1e-6 * normal.variance)


def candidates(values: Floats, low: float, high: float) -> list[Transformation]:
    """List the transformations that are worth trying for an output with these values and this possible range.

    Zero stands in for a bound that was not given, if the values all have one sign. A bound is passed over if the
    values' distances from it differ by less than a factor of 2, since any f is then nearly straight.
    """
    bottom = low if np.isfinite(low) or values.min() < 0 else 0.0
    top = high if np.isfinite(high) or values.max() > 0 else 0.0
    options = []
    for origin, sign in ((bottom, 1), (top, -1)):
        distance = sign * (values - origin)
        if distance.max() > 2 * distance.min() and distance.max() > 0:
            kinds = [ROOT, LOGARITHM] if distance.min() > 0 else [ROOT]
            options += [Transformation(low, high, kind, origin, sign * float(distance.max())) for kind in kinds]
    if options and np.isfinite(top - bottom):
        options.append(Transformation(low, high, ANGLE, bottom, top - bottom))
    return [option.matched_to(values) for option in options]
