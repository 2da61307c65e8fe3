"""Synthetic sessions and studies of any size."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.problems import Problem, wide_problem
from climtune.engine.base.arrays import Floats
from climtune.engine.fields.field import Field, Native
from climtune.engine.fields.grid import Chart, Grid
from climtune.engine.fields.regions import Tiles
from climtune.engine.study import Run, Study
from climtune.sessions import Session


def scalar_study(problem: Problem, unit: Floats) -> Study:
    rng = np.random.default_rng(1)
    runs = [Run(f"r{i}", point) for i, point in enumerate(problem.space.points(unit))]
    return problem.study(runs, [problem.model(x) + problem.weather(rng) for x in unit], Study(problem.space, ()))


def with_maps(study: Study, fields: int, rows: int, tiles: float = 20) -> Study:
    """Return the study with synthetic fields.

    Each map is a smooth function of the parameters in 40 patterns. The first run is the reference.
    """
    grid = Grid.regular(180 / rows, 180 / rows)
    rng = np.random.default_rng(2)
    regions = Tiles(tiles, tiles)
    x = np.vstack([study.unit, np.full(len(study.space), 0.4)]) - 0.5
    tile = regions.grid.locate(grid.lat, grid.lon)
    area = np.bincount(tile, grid.area)

    def field(name: str) -> Field:
        amplitudes = np.tanh(x @ rng.normal(size=(x.shape[1], 40)) / np.sqrt(x.shape[1])) * 0.85 ** np.arange(40)
        noisy = (amplitudes + 0.003 * rng.normal(size=amplitudes.shape)).astype(np.float32)
        patterns = rng.standard_normal((40, len(grid)), np.float32)
        maps = 100 + noisy @ patterns
        tiled = np.array([np.bincount(tile, values * grid.area) / area for values in maps])
        native = Native(grid, np.ones(len(grid)), maps[-1:].astype(float), lambda i: Chart(grid, maps[i]))
        index = np.arange(len(area))
        parts = regions, [regions.name(i) for i in index], index, area / area.sum(), tiled[-1:], 100.0, tiled[:-1]
        return Field(name, "", name, *parts, lambda: native, np.ones(len(area)))

    return replace(study, fields=tuple(field(f"f{k}") for k in range(fields)), named_reference=study.runs[0].id)


def scalar_session(folder: Path, runs: int, parameters: int = 10, metrics: int = 10) -> Session:
    problem = wide_problem(parameters, metrics)
    study = scalar_study(problem, np.random.default_rng(0).random((runs, parameters)))
    settings = {
        "parameters": {name: {"min": 0, "max": 1, "default": 0.5} for name in study.space.names},
        "metrics": {t.name: {"target": t.value, "tolerance": t.tolerance} for t in study.targets},
        "launcher": "manual",
    }
    folder.mkdir(parents=True)
    (folder / "session.yaml").write_text(json.dumps(settings, indent=1))
    rows = [
        ["run", *study.space.names, *study.runs[0].metrics],
        *([r.id, *r.parameters.values(), *r.metrics.values()] for r in study.runs),
    ]
    (folder / "runs.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    session = Session(folder)
    session.import_runs(folder / "runs.csv")
    return session
