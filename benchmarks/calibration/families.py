"""The families of problems. Each draws a truth from the prior, and observations from the model at that truth.

The errors are those that the session states, so exact Bayesian 90% intervals would hold 90% of the time. Three
families add something unstated: structural error, the weather of maps, and the persistence of a series' errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.calibration.field_problem import FieldProblem
from benchmarks.calibration.responses import Model, folded_response, smooth_response
from benchmarks.problems import Problem
from benchmarks.surfaces import surface_problem
from climtune.engine.base.arrays import Floats
from climtune.engine.fields.regions import Tiles
from climtune.engine.space import Parameter, Space

# The half-width of a two-sided 90% interval, in standard deviations.
Z90 = 1.645


@dataclass(frozen=True)
class Case:
    """One draw from a family. `truth` is in the unit cube, and `runs` is the budget of the main configuration.

    cheap:        another configuration, which has `cheap_runs` runs in a Latin hypercube.
    exact_widths: of the 90% intervals by generalised least squares, where the model is linear.
    real:         the same model with its real targets, for the claims that need no known truth.
    """

    problem: Problem
    truth: Floats
    runs: int
    cheap: Problem | None = None
    cheap_runs: int = 0
    exact_widths: Floats | None = None
    real: Problem | None = None


def _space(rng: np.random.Generator, parameters: int) -> Space:
    defaults = rng.uniform(0.3, 0.7, parameters).round(2).tolist()
    return Space(tuple(Parameter(f"x{j}", 0, 1, default) for j, default in enumerate(defaults)))


def _metric_case(rng: np.random.Generator, response: Callable[..., Model], parameters: int, runs: int) -> Case:
    """Draw P to 2P + 2 metrics, with tolerances of 5 to 30% of their variation and noise of 10 to 60% of that."""
    outputs = int(rng.integers(parameters, 2 * parameters + 3))
    model = response(rng, parameters, outputs)
    errors = rng.uniform(0.05, 0.3, outputs)
    noise = errors * rng.uniform(0.1, 0.6)
    truth = rng.random(parameters)
    observed = model(truth) + errors * rng.normal(size=outputs)
    return Case(Problem(_space(rng, parameters), model, observed, errors, noise), truth, runs)


def smooth(rng: np.random.Generator) -> Case:
    parameters = int(rng.integers(3, 9))
    return _metric_case(rng, smooth_response, parameters, parameters * int(rng.integers(5, 9)))


def few_runs(rng: np.random.Generator) -> Case:
    parameters = int(rng.integers(4, 11))
    runs = int(rng.integers(parameters + 2, int(2.5 * parameters) + 1))
    return _metric_case(rng, smooth_response, parameters, runs)


def several_optima(rng: np.random.Generator) -> Case:
    parameters = int(rng.integers(2, 6))
    return _metric_case(rng, folded_response, parameters, parameters * int(rng.integers(10, 15)))


def structural_error(rng: np.random.Generator) -> Case:
    """Add to the observations an unstated error whose standard deviation is 3 to 5 tolerances."""
    case = smooth(rng)
    problem = case.problem
    discrepancy = rng.uniform(3, 5) * problem.errors * rng.normal(size=len(problem.errors))
    return replace(case, problem=replace(problem, observed=problem.observed + discrepancy))


def related(rng: np.random.Generator) -> Case:
    """Put a few main runs beside many of a biased, noisier configuration; or, one time in four, many beside a few."""
    parameters = int(rng.integers(3, 8))
    if rng.random() < 0.75:
        runs = int(rng.integers(parameters + 1, 2 * parameters + 1))
        cheap_runs = parameters * int(rng.integers(5, 9))
    else:
        runs = 6 * parameters
        cheap_runs = 2 * parameters + 1
    case = _metric_case(rng, smooth_response, parameters, runs)
    main = case.problem
    distortion = smooth_response(rng, parameters, len(main.errors))
    size = rng.uniform(0.05, 0.3)
    bias = 0.3 * rng.normal(size=len(main.errors))
    cheap = replace(main, model=lambda unit: main.model(unit) + size * distortion(unit) + bias, noise=2 * main.noise)
    return replace(case, cheap=cheap, cheap_runs=cheap_runs)


def _spatial_root(tiles: Tiles, degrees: float) -> Floats:
    """Return the Cholesky factor of a Gaussian correlation between tiles, with a twentieth of independent variance."""
    lat = np.radians(tiles.grid.lat)
    lon = np.radians(tiles.grid.lon)
    position = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    squared_chord = 2 - 2 * position @ position.T
    correlation = np.exp(-squared_chord / (2 * np.radians(degrees) ** 2))
    return np.linalg.cholesky(0.95 * correlation + 0.05 * np.eye(len(lat)))


def noisy_maps(rng: np.random.Generator) -> Case:
    """Draw one or two maps, whose weather in the runs and in the observations is as large as the signal."""
    parameters = int(rng.integers(3, 8))
    fields = int(rng.integers(1, 3))
    side = float(rng.choice([20, 30]))
    tiles = Tiles(side, side)
    area = tiles.grid.area / tiles.grid.area.sum()

    modes = 2 * parameters
    amplitudes = smooth_response(rng, parameters, modes)
    pattern_root = _spatial_root(tiles, 30)
    patterns = np.hstack([rng.normal(size=(modes, len(area))) @ pattern_root.T for _ in range(fields)]) / modes**0.5

    def model(unit: Floats) -> Floats:
        return amplitudes(unit) @ patterns

    variance = model(rng.random((500, parameters))).var(axis=0).reshape(fields, -1)
    noise = np.repeat(np.sqrt(variance @ area), len(area))
    truth = rng.random(parameters)
    noise_root = _spatial_root(tiles, rng.uniform(12, 25))
    exact = FieldProblem(_space(rng, parameters), model, model(truth), noise, noise, tiles, area, noise_root)
    problem = replace(exact, observed=exact.observed + exact.weather(rng))
    return Case(problem, truth, int(rng.integers(24, 37)))


def series(rng: np.random.Generator) -> Case:
    """Draw 120 years that are linear in the parameters. Their errors have the stated size, and are AR(1) with 0.7."""
    # Imported late, so that the other families run against releases that have no series.
    from climtune.engine.fields.timeline import Timeline

    parameters = int(rng.integers(2, 5))
    years = np.arange(120)
    time = years / years[-1]
    trend = 2 * time ** rng.uniform(1, 2.5)
    cycles = np.arange(1, parameters) + rng.uniform(0, 0.6, parameters - 1)
    waves = np.sin(2 * np.pi * (np.outer(cycles, time) + rng.random((parameters - 1, 1))))
    effects = np.vstack([trend, waves]) * rng.uniform(0.7, 1.3, (parameters, 1))

    sd = rng.uniform(0.08, 0.2)
    covariance = sd**2 * 0.7 ** np.abs(years[:, None] - years)
    truth = rng.random(parameters)
    problem = FieldProblem(
        space=_space(rng, parameters),
        model=lambda unit: unit @ effects,
        observed=truth @ effects + np.linalg.cholesky(covariance) @ rng.normal(size=len(years)),
        errors=np.full(len(years), sd * len(years) ** 0.5),
        noise=np.full(len(years), sd / 20),
        layout=Timeline(names=tuple(str(1900 + year) for year in years), years=tuple((1900.5 + years).tolist())),
        area=np.full(len(years), 1 / len(years)),
        noise_root=np.eye(len(years)),
        tolerance=sd,
    )
    precision = effects @ np.linalg.solve(covariance, effects.T)
    widths = 2 * Z90 * np.sqrt(np.linalg.inv(precision).diagonal())
    return Case(problem, truth, parameters * int(rng.integers(5, 9)), exact_widths=widths)


def surface(name: str, rng: np.random.Generator) -> Case:
    """Draw a truth and synthetic observations on the stand-in for a real ensemble, with a budget of 3P runs."""
    real = surface_problem(name)
    truth = rng.random(len(real.space))
    observed = real.model(truth) + real.errors * rng.normal(size=len(real.errors))
    return Case(replace(real, observed=observed), truth, 3 * len(truth), real=real)


@dataclass(frozen=True)
class Family:
    """A way to draw cases, and how many to draw.

    `trials` gives at least 200 intervals from the default seeds. The four surfaces do so together.
    """

    draw: Callable[[np.random.Generator], Case]
    trials: int


FAMILIES = {
    "smooth": Family(smooth, 40),
    "few runs": Family(few_runs, 32),
    "several optima": Family(several_optima, 62),
    "structural error": Family(structural_error, 40),
    "noisy maps": Family(noisy_maps, 44),
    "series": Family(series, 72),
    "related": Family(related, 44),
    "e3sm": Family(partial(surface, "e3sm"), 10),
    "clm5": Family(partial(surface, "clm5"), 10),
    "jules": Family(partial(surface, "jules"), 2),
    "cam6": Family(partial(surface, "cam6"), 1),
}
