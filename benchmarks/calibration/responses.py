"""Random synthetic models. Each takes points of the unit cube, shape (..., parameters), to shape (..., outputs)."""

from collections.abc import Callable

import numpy as np

from climtune.engine.base.arrays import Floats

Model = Callable[[Floats], Floats]


def _standardised(model: Model, parameters: int, rng: np.random.Generator) -> Model:
    """Scale each output to a standard deviation of 1 over the cube."""
    sd = model(rng.random((500, parameters))).std(axis=0)
    return lambda unit: model(unit) / sd


def smooth_response(rng: np.random.Generator, parameters: int, outputs: int) -> Model:
    """Draw slopes, curvatures and saturating interactions, with parameters of unequal strength."""
    strength = rng.permutation(np.geomspace(1, 0.25, parameters))[:, None]
    slopes, curvatures, hidden = strength * rng.normal(size=(3, parameters, outputs))
    nonlinearity = rng.uniform(0.1, 1.0)

    def model(unit: Floats) -> Floats:
        x = 2 * unit - 1
        return x @ slopes + nonlinearity * (0.6 * x**2 @ curvatures + np.tanh(1.5 * x @ hidden))

    return _standardised(model, parameters, rng)


def folded_response(rng: np.random.Generator, parameters: int, outputs: int) -> Model:
    """Draw a response in which several values of the first one or two parameters give the same outputs.

    Those parameters pass through a parabola or a cosine. In half of the draws a weak linear term breaks the tie.
    """
    inner = smooth_response(rng, parameters, outputs)
    folded = np.arange(parameters) < rng.integers(1, 3)
    axis = rng.uniform(0.4, 0.6, parameters)
    periodic = rng.random() < 0.5
    tilt = rng.choice([0.0, 0.1]) * rng.normal(size=(parameters, outputs))

    def model(unit: Floats) -> Floats:
        offset = unit - axis
        image = (1 + np.cos(2.5 * np.pi * offset)) / 2 if periodic else 4 * offset**2
        return inner(np.where(folded, image, unit)) + unit @ tilt

    return _standardised(model, parameters, rng)
