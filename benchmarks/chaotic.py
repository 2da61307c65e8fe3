"""Calibration problems with a normal prior and correlated errors, whose every run has weather of its own.

Three are those of the Ensemble Kalman Inversion Race (Gjini et al. 2025). The others are synthetic.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from benchmarks.problems import DATA
from climtune.engine.base.arrays import Floats
from climtune.engine.base.covariance import Covariance, power
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Study, Target

# The time step of the integration.
STEP = 0.01
# Each range reaches so many of the prior's standard deviations either way.
RANGE = 4.0
Model = Callable[[Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Calibration:
    """A model with its observations, their error covariance, and a normal prior with covariance `prior`.

    `model` takes parameter values, a row for each run. `errors` is also the covariance of a run's noise.
    """

    model: Model
    observed: Floats
    errors: Floats
    mean: Floats
    prior: Floats

    @cached_property
    def _whitener(self) -> Floats:
        return power(self.errors, -0.5)

    def rmse(self, outputs: Floats) -> float:
        return float(np.sqrt(np.mean(((outputs - self.observed) @ self._whitener) ** 2)))

    def study(self, seed: int, reach: float = RANGE) -> Study:
        names = [f"x{j}" for j in range(len(self.mean))]
        metrics = [f"y{k}" for k in range(len(self.observed))]
        half = reach * np.sqrt(self.prior.diagonal())
        sd = np.sqrt(self.errors.diagonal())
        space = Space(tuple(map(Parameter, names, self.mean - half, self.mean + half, self.mean)))
        study = Study(space, tuple(map(Target, metrics, self.observed, sd)), seed=seed)
        errors = Covariance(tuple(metrics), self.errors)
        return replace(study, prior=Covariance(tuple(names), self.prior), covariance=errors, noise_covariance=errors)


def _path(tendency: Callable[[Floats], Floats], x: Floats, time: float, dropped: float) -> Floats:
    """Integrate by fourth-order Runge-Kutta, and return the path after the spin-up time `dropped`.

    The result has shape (times, variables, runs).
    """
    path = np.empty((round(time / STEP), *x.shape))
    with np.errstate(all="ignore"):
        for i in range(len(path)):
            a = tendency(x)
            b = tendency(x + STEP / 2 * a)
            c = tendency(x + STEP / 2 * b)
            path[i] = x = x + STEP / 6 * (a + 2 * (b + c) + tendency(x + STEP * c))
    return path[round(dropped / STEP) :]


def lorenz63(values: Floats, start: Floats) -> Floats:
    """Return the means, variances and covariances of Lorenz-63, shape (runs, 9). `values` has ln rho and ln beta."""
    rho, beta = np.exp(values.T)
    path = _path(
        lambda s: np.array([10 * (s[1] - s[0]), s[0] * (rho - s[2]) - s[1], s[0] * s[1] - beta * s[2]]), start.T, 40, 30
    )
    mean = path.mean(axis=0)
    anomaly = path - mean
    covariances = (anomaly[:, [0, 1, 2, 0, 0, 1]] * anomaly[:, [0, 1, 2, 1, 2, 2]]).mean(axis=0)
    return np.vstack([mean, covariances]).T


def lorenz96(forcing: Floats, start: Floats, time: float) -> Floats:
    """Return the time mean and standard deviation of each variable of Lorenz-96, shape (runs, 2 * variables)."""

    def tendency(x: Floats) -> Floats:
        ring = np.concatenate([x[-2:], x, x[:1]])
        return (ring[3:] - ring[:-3]) * ring[1:-2] - x + forcing.T

    path = _path(tendency, start.T, time, 4)
    return np.vstack([path.mean(axis=0), path.std(axis=0)]).T


@cache
def race(name: str, time: float | None = None) -> Calibration:
    """Load one of the race's problems. `time` shortens the runs of Lorenz-96."""

    def read(stem: str) -> Floats:
        return np.loadtxt(DATA / "race" / name / f"{stem}.txt", delimiter=",", ndmin=2)

    state = read("x0")[:, 0]
    scatter = read("ic_cov_sqrt")

    def model(values: Floats, rng: np.random.Generator) -> Floats:
        start = state + rng.normal(size=(len(values), len(state))) @ scatter.T
        if name == "lorenz63":
            return lorenz63(values, start)
        full_time = 54 if name == "grid" else 14
        return lorenz96(values, start, time or full_time)

    return Calibration(model, read("y")[:, 0], read("R"), read("mu")[:, 0], read("B"))


def _twin(model: Model, truth: Floats, mean: Floats, sd: Floats, rng: np.random.Generator) -> Calibration:
    """Return a problem whose observations and error covariance are those of 800 runs at the truth."""
    runs = model(np.tile(truth, (800, 1)), rng)
    return Calibration(model, runs.mean(axis=0), np.cov(runs.T), mean, np.diag(sd**2))


@cache
def network(seed: int = 0, spread: float = 0.5) -> Calibration:
    """Lorenz-96, forced by a neural network of the position, whose 61 weights are the parameters."""
    rng = np.random.default_rng([seed, 60])
    place = np.linspace(-4, 4, 40)[:, None, None]
    mean = np.concatenate([0.6 * rng.normal(size=20), rng.normal(size=40), [0.0]])

    def forcing(values: Floats) -> Floats:
        height, slope, shift = np.split(values[:, :60], 3, axis=1)
        return (height * np.tanh(slope * place + 2 * shift)).sum(axis=2).T + values[:, 60:]

    def model(values: Floats, weather: np.random.Generator) -> Floats:
        return lorenz96(forcing(values) + offset, 4 * weather.normal(size=(len(values), 40)), 34)

    truth = mean + spread * rng.normal(size=61)
    offset = 10 - forcing(truth[None]).mean()
    return _twin(model, truth, mean, np.full(61, spread), rng)


@cache
def layers(seed: int = 0) -> Calibration:
    """The outputs of a small neural network at 100 inputs, whose 61 weights are the parameters."""
    rng = np.random.default_rng([seed, 61])
    inputs = rng.normal(size=(100, 3))
    mean = rng.normal(size=61)
    sd = np.full(61, 0.6)

    def model(values: Floats, weather: np.random.Generator) -> Floats:
        hidden = np.tanh(inputs @ values[:, :36].reshape(-1, 3, 12) + values[:, None, 36:48])
        return (
            (hidden * values[:, None, 48:60]).sum(axis=2)
            + values[:, 60:]
            + 0.4 * weather.normal(size=(len(values), 100))
        )

    return _twin(model, mean + sd * rng.normal(size=61), mean, sd, rng)


RACE = {name: partial(race, name) for name in ("lorenz63", "constant", "grid")}
NONLINEAR = {"network": network, "layers": layers}
