"""Makes a session out of QuadTune's own regional files."""

import math
import shutil
from collections import Counter
from pathlib import Path
from typing import Any

from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value
from climtune.engine.base.words import listing
from climtune.sessions.exchange import init
from climtune.sessions.netcdf import regional_files
from climtune.sessions.netcdf.formats.library import Library
from climtune.sessions.netcdf.formats.patterns import matching
from climtune.sessions.outputs.collect import collect
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


def _scalars(dataset: Any) -> dict[str, float]:
    """Return the file's finite scalars that are no mean of a field. Any of them may be a parameter."""
    prefixes = tuple(f"{name}_" for name in [*regional_files.fields_in(dataset), "numb", "weights"])
    names = [
        name
        for name, variable in dataset.variables.items()
        if variable.size == 1 and not name.startswith(prefixes) and variable.dtype is not str
    ]
    values = {
        name: regional_files.scalar(dataset, name)
        for name in names
        if name not in dataset.dimensions and not name.endswith("_GLB")
    }
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _parameters(runs: dict[Path, dict[str, float]]) -> dict[str, dict[str, float]]:
    """Return the settings of the parameters, which are the scalars that vary as in a one-at-a-time ensemble.

    In such an ensemble, each parameter's default is its commonest value.
    """
    parameters = {}
    for name in next(iter(runs.values())):
        counts = Counter(values.get(name) for values in runs.values())
        known = sorted(value for value in counts if value is not None)
        if None not in counts and 1 < len(counts) < max(len(runs), 4):
            default = max(known, key=lambda value: (counts[value], value == known[len(known) // 2]))
            parameters[name] = {"min": known[0], "max": known[-1], "default": default}
    if not parameters:
        raise InputError(
            "No parameter differs between those files. Put the pattern in quotes, so that it matches them all."
        )
    return parameters


def from_quadtune(folder: Path, pattern: str, observations: Path) -> list[str]:
    """Make a session from the regional files that match the pattern, and return what the user should know."""
    init.check_vacant(folder)
    paths = [path.resolve() for path in matching(Path.cwd(), [pattern]) if path.resolve() != observations.resolve()]
    if not paths:
        raise InputError(f"No file matches {pattern}.")
    with Library() as library:
        runs = {path: _scalars(library[path]) for path in paths}
        modelled, observed = (regional_files.fields_in(library[path]) for path in (paths[0], observations))
        if not (names := [name for name in modelled if name in observed]):
            has = f"{paths[0].name} has tiles of {listing(modelled) or 'nothing'}, and {observations.name}"
            raise InputError(f"{has} of {listing(observed) or 'nothing'}. QuadTune's files name them like SWCF_6_14.")
        size, observed_size = (regional_files.tile_size(library[path]) for path in (paths[0], observations))
    if size != observed_size:
        raise InputError(f"The runs have tiles of {size:g} degrees, and {observations.name} of {observed_size:g}.")
    by_folder = len({path.name for path in paths}) < len(paths)
    parameters = _parameters(runs)
    file = paths[0].name if by_folder else "{run}" + paths[0].suffix
    fields = {
        n.lower(): {"file": file, "variable": n, "obs": {"file": f"obs/{observations.name}"}, "tiles": size}
        for n in names
    }
    (folder / "obs").mkdir(parents=True, exist_ok=True)
    shutil.copyfile(observations, folder / "obs" / observations.name)
    settings = {
        "method": "quadtune",
        "parameters": parameters,
        "fields": fields,
        "methods": {"quadtune": {"bounds": "none"}},
    }
    init.create(folder, settings)
    workspace = Workspace(folder)
    records = []
    with workspace.writing():
        for path, values in runs.items():
            point: dict[str, Value] = {name: values[name] for name in parameters}
            run = RunRecord(
                path.parent.name if by_folder else path.stem, point, imported=True, outputs=str(path.parent)
            )
            records.append(vars(run) | collect(workspace, run))
        workspace.record({"event": "added", "runs": records})
    notes = [f"Run {run['id']} failed: {run['reason']}." for run in records if run["state"] == "failed"]
    return [*notes, "min and max are the perturbed values. As in QuadTune, the search is not bounded by them."]
