"""Small synthetic models, as sessions and as studies."""

import csv
import json

import numpy as np

from climtune.engine.designs.latin import maximin_latin_hypercube
from climtune.engine.space import Parameter, Space
from climtune.engine.study import Run, Study
from climtune.sessions import Session

# It starts in a few milliseconds, and counts its own executions.
SHELL_MODEL = """echo ran >> executions
{before}
awk -v a={{{{a}}}} -v b={{{{b}}}} \\
  'BEGIN {{ printf "{{\\"y\\": %.17g, \\"z\\": %.17g}}", a + b * b, a - b }}' > metrics.json
"""


def write_session(folder, **settings):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "session.yaml").write_text("".join(f"{key}: {json.dumps(value)}\n" for key, value in settings.items()))
    return Session(folder)


def shell_session(folder, before="", head="", **settings):
    """y = a + b², z = a - b. `head` opens the script, and `before` is shell text that runs before the model."""
    session = write_session(
        folder,
        **{
            "parameters": {name: {"min": 0, "max": 1, "default": 0.5} for name in "ab"},
            "metrics": {"y": {"target": 0.8, "tolerance": 0.05}, "z": {"target": 0.1, "tolerance": 0.05}},
            "model": {"command": "bash run.sh", "templates": ["run.sh.in"]},
            **settings,
        },
    )
    (folder / "run.sh.in").write_text(head + "\n" * bool(head) + SHELL_MODEL.format(before=before))
    return session


def write_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def table_session(folder, model, names, metrics, runs=30, low=0.0, high=1.0, edit=lambda rows: None, **settings):
    """A session that has imported a Latin hypercube. `model` takes a dict of parameters to one of metrics."""
    parameters = {name: {"min": low, "max": high} for name in names}
    session = write_session(folder, parameters=parameters, metrics=metrics, **settings)
    values = low + (high - low) * maximin_latin_hypercube(runs, len(names), np.random.default_rng(0))
    points = [dict(zip(names, row, strict=True)) for row in values.tolist()]
    rows = [{"run": f"m{i}", **point, **model(point)} for i, point in enumerate(points)]
    edit(rows)
    session.import_runs(write_table(folder / "table.csv", rows))
    return session


def unit_space(parameters, default=None):
    return Space(tuple(Parameter(f"x{j}", 0.0, 1.0, default) for j in range(parameters)))


def study_of(model, targets, unit, seed=1):
    """`model` takes an array of parameters to one of metrics."""
    space, names = unit_space(unit.shape[1]), [target.name for target in targets]
    runs = [
        Run(f"m{i}", point, metrics=dict(zip(names, map(float, model(x)), strict=True)))
        for i, (x, point) in enumerate(zip(unit, space.points(unit), strict=True))
    ]
    return Study(space, tuple(targets), tuple(runs), seed=seed)
