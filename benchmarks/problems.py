"""Tuning problems whose true loss is known at any point, so that a recommendation can be marked."""

import csv
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from climtune.engine.base.arrays import Floats
from climtune.engine.fields.averaging import Averager, regridded
from climtune.engine.fields.field import Field, Native
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Tiles
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Run, Study, Target
from climtune.examples.column import column
from climtune.examples.globe import globe
from climtune.sessions import Session
from climtune.sessions.settings.session_yaml import SettingsFile
from climtune.sessions.tuning.objective import space_of

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("CLIMTUNE_TEST_DATA") or ROOT.parent / "shared" / "data")
TILES = Tiles(20, 20)
GLOBE_GRID = Grid.regular(6, 6)


@dataclass(frozen=True)
class Problem:
    """A model with its observations and their errors.

    `model` takes a point of the unit cube to its outputs, and `noise` is their standard deviation between runs.
    """

    space: Space
    model: Callable[[Floats], Floats]
    observed: Floats
    errors: Floats
    noise: Floats

    @cached_property
    def start(self) -> Floats:
        return self.space.unit([self.space.centre])[0]

    def residuals(self, outputs: Floats) -> Floats:
        return (outputs - self.observed) / self.errors

    def weather(self, rng: np.random.Generator) -> Floats:
        return self.noise * rng.normal(size=len(self.noise))

    @cached_property
    def outputs(self) -> Callable[[Floats], Floats]:
        """The model, which is not run again for a point that it has lately seen."""
        recall = lru_cache(maxsize=4000)(lambda point: self.model(np.array(point)))
        return lambda unit: recall(tuple(unit.tolist()))

    def loss(self, unit: Floats) -> float:
        return float((self.residuals(self.outputs(unit)) ** 2).sum())

    @cached_property
    def least_loss(self) -> float:
        """The least loss that least squares finds, from the default and from five random starts."""
        starts = [self.start, *np.random.default_rng(0).random((5, len(self.start)))]
        fits = (
            least_squares(lambda x: self.residuals(self.model(x)), x, bounds=(0, 1), diff_step=1e-4, max_nfev=80)
            for x in starts
        )
        return min(2 * fit.cost for fit in fits)

    def study(self, runs: Sequence[Run], outputs: Sequence[Floats], base: Study) -> Study:
        targets = tuple(
            Target(f"y{k}", value, 0, error)
            for k, (value, error) in enumerate(zip(self.observed, self.errors, strict=True))
        )
        filled = (
            replace(run, metrics={f"y{k}": v for k, v in enumerate(y.tolist())})
            for run, y in zip(runs, outputs, strict=True)
        )
        return replace(base, targets=targets, runs=tuple(filled))


@dataclass(frozen=True)
class MapProblem(Problem):
    """A problem whose outputs are maps on the globe model's grid, laid end to end.

    `errors` has one RMS error for each map.
    """

    @cached_property
    def _averager(self) -> Averager:
        return Averager.between(GLOBE_GRID, TILES.grid)

    def _tiled(self, outputs: Floats) -> Floats:
        return np.array([self._averager(values) for values in outputs.reshape(len(self.errors), -1)])

    def residuals(self, outputs: Floats) -> Floats:
        return (
            self._tiled(outputs - self.observed) * np.sqrt(TILES.grid.area / (4 * np.pi)) / self.errors[:, None]
        ).ravel()

    def weather(self, rng: np.random.Generator) -> Floats:
        """Patches 30 degrees across, since real noise does not average out within a tile."""
        return (self.noise[:, None, None] * rng.normal(size=(len(self.noise), 6, 12))).repeat(5, 1).repeat(5, 2).ravel()

    def study(self, runs: Sequence[Run], outputs: Sequence[Floats], base: Study) -> Study:
        maps = np.reshape(outputs, (len(runs), len(self.errors), len(GLOBE_GRID)))
        tiled = np.array([self._tiled(y) for y in outputs])
        area = TILES.grid.area / (4 * np.pi)
        regions = np.arange(len(TILES.grid))

        def field(k: int) -> Field:
            observed = self.observed.reshape(len(self.errors), -1)[[k]]
            seen = self._tiled(self.observed)[[k]]
            native = Native(GLOBE_GRID, np.ones(len(GLOBE_GRID)), observed, lambda i: Chart(GLOBE_GRID, maps[i, k]))
            parts = TILES, [TILES.name(i) for i in regions], regions, area, seen, float(seen[0] @ area), tiled[:, k]
            return Field(
                f"f{k}", "", str(len(runs)), *parts, lambda: native, np.ones(len(area)), tolerance=self.errors[k]
            )

        return replace(base, runs=tuple(runs), fields=tuple(map(field, range(len(self.errors)))) if runs else ())


def cnrm_session(folder: Path) -> Session:
    """The ARPEGE-Climat ensemble of Peatier et al. (2024), with its three fields."""
    home = DATA.absolute() / "cnrm"
    session = Session.init(folder, home / "param")
    sources = {"rsnt": ("radiation", "ceres"), "rlut": ("radiation", "ceres"), "pr": ("precipitation", "gpcp")}
    for name, (file, product) in sources.items():
        session.set({f"fields.{name}": {"file": f"{file}.nc", "variable": name, "obs": f"{home}/obs_{product}.nc"}})
    session.import_runs(home / "ensemble.csv", outputs="runs/{run}")
    return session


def _example_space(name: str) -> Space:
    return space_of(SettingsFile.read(ROOT / "examples" / name / "session.yaml").settings)


@cache
def column_problem() -> Problem:
    """Return the problem of the column example. The noise is a fifth of each tolerance."""
    space = _example_space("column")
    errors = np.array([0.5, 0.05, 1.0])

    def model(unit: Floats) -> Floats:
        return np.array(list(column.simulate(space.points(unit[None])[0]).values()))

    return Problem(space, model, np.array(list(column.reference().values())), errors, errors / 5)


@cache
def globe_problem() -> Problem:
    """Return the problem of the globe example.

    Each field counts by the default's RMSE. The noise is 2 W m-2 and 0.4 K, as for a run of a few years.
    """
    space = _example_space("globe")
    planet = globe.Planet(globe.ROWS)
    fine = globe.Planet(globe.OBSERVED_ROWS)

    def maps(months: dict[str, Floats]) -> Floats:
        fields = np.array([months["rsdt"] - months["rsut"], months["rlut"], months["tas"] - 273.15])
        return np.average(fields, axis=1, weights=globe.MONTH_DAYS).reshape(3, -1)

    def model(unit: Floats) -> Floats:
        return maps(globe.simulate(space.points(unit[None])[0], planet)).ravel()

    truth = maps(globe.simulate(globe.TRUTH, fine, extra=True))
    observed = np.concatenate([regridded(Chart(Grid.regular(4, 4), values), GLOBE_GRID) for values in truth])
    plain = MapProblem(space, model, observed, np.ones(3), np.array([2, 2, 0.4]))
    return replace(plain, errors=np.linalg.norm(plain.residuals(model(plain.start)).reshape(3, -1), axis=1))


@cache
def icon_problem() -> Problem:
    """Return a problem whose model is scikit-learn's emulator of the runs of Bonnet et al. (2025).

    The noise is a third of each tolerance.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    settings = SettingsFile.read(ROOT / "examples/icon/session.yaml").settings
    space = Space(tuple(replace(p, default=p.centre) for p in space_of(settings).parameters))
    rows = [
        row for name in ("ppe1", "ppe2") for row in csv.DictReader((DATA / f"icon/{name}.csv").read_text().splitlines())
    ]
    x = space.unit({name: float(row[name]) for name in space.names} for row in rows)
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(len(space)), (0.3, 100), nu=2.5) + kernels.WhiteKernel(
        1e-2
    )
    with warnings.catch_warnings(action="ignore"):
        fits = [
            GaussianProcessRegressor(kernel, normalize_y=True).fit(x, [float(row[name]) for row in rows])
            for name in settings.metrics
        ]
    observed, errors = np.array([[metric.target, metric.tolerance] for metric in settings.metrics.values()]).T
    return Problem(
        space, lambda unit: np.array([fit.predict(unit[None])[0] for fit in fits]), observed, errors, errors / 3
    )


@cache
def wide_problem(parameters: int = 24, metrics: int = 36, seed: int = 0) -> Problem:
    """Return a synthetic problem with parameters of very different strength.

    It has saturation, interactions and a structural error.
    """
    rng = np.random.default_rng(seed)
    strength = np.geomspace(1, 0.05, parameters)[rng.permutation(parameters), None]
    slopes, bends, hidden = (
        rng.normal(size=(3, parameters, metrics)) * strength * (rng.random((3, parameters, metrics)) < 0.5)
    )

    def model(unit: Floats) -> Floats:
        x = 2 * unit - 1
        return x @ slopes + 0.4 * x**2 @ bends + 0.7 * np.tanh(x @ hidden)

    errors = np.full(metrics, 0.2)
    observed = model(rng.uniform(0.15, 0.85, parameters)) + errors * rng.normal(size=metrics)
    return Problem(
        Space(tuple(Parameter(f"x{j}", 0, 1, 0.5) for j in range(parameters))), model, observed, errors, errors / 3
    )


PROBLEMS = {"column": column_problem, "globe": globe_problem, "icon": icon_problem, "wide": wide_problem}
