"""Writes the tuning for other programs: as a list of values, or in the model's own files."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.values import Value, value_text
from climtune.engine.base.words import listing
from climtune.sessions.inputs.entries import split_entry
from climtune.sessions.inputs.formats import open_document
from climtune.sessions.inputs.formats.namelist import fresh_namelist
from climtune.sessions.inputs.formats.yaml_files import Yaml, yaml_text
from climtune.sessions.inputs.staging import VALUES_FILE, ModelFile, Staging
from climtune.sessions.readers.table import Table
from climtune.sessions.readers.text import read_bytes
from climtune.sessions.settings.schema import Settings
from climtune.sessions.settings.yaml_edit import flow
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace

Point = Mapping[str, Value]


@dataclass(frozen=True)
class Tuned:
    """The files to write, and the parameters whose values they hold."""

    files: dict[Path, bytes]
    holds: Collection[str]


def _text(path: Path, text: str, point: Point) -> Tuned:
    return Tuned({path: text.encode("utf-8", "surrogateescape")}, point)


def as_yaml(_: Workspace, path: Path, point: Point) -> Tuned:
    return _text(path, "".join(f"{flow(name)}: {yaml_text(value)}\n" for name, value in point.items()), point)


def as_json(_: Workspace, path: Path, point: Point) -> Tuned:
    return _text(path, json.dumps(point, indent=1, ensure_ascii=False) + "\n", point)


def _filled_in(workspace: Workspace, point: Point) -> dict[str, ModelFile]:
    """Return the model's files, by their names in a run's folder, with the point's values in them."""
    if not workspace.settings.model.files:
        raise InputError("session.yaml has no templates or namelists under model. Export as yaml or namelist instead.")
    staging = Staging(workspace)
    staging.check()
    return staging.model_files(point, RunRecord("recommended", dict(point)))


def _one(path: Path, file: ModelFile) -> Tuned:
    return Tuned({path: file.data}, file.parameters)


def _folder(workspace: Workspace, path: Path, files: Mapping[str, ModelFile], point: Point) -> Tuned:
    """Return the model's files, placed in the folder `path`.

    If they do not hold every tuned value, the folder also gets the list of all the values, as a run's does.
    """
    if path.is_file():
        raise InputError(f"{path} is a file, and the model's files need a folder. Choose another name.")
    written = {path / name: file.data for name, file in files.items()}
    holds = {name for file in files.values() for name in file.parameters}
    if not holds >= {*workspace.settings.tuned, *workspace.settings.ties}:
        written = as_json(workspace, path / VALUES_FILE, point).files | written
    return Tuned(written, holds)


def as_namelist(workspace: Workspace, path: Path, point: Point) -> Tuned:
    """Return the model's own namelist, if it has just one, and otherwise a new one with the parameters alone."""
    model = workspace.settings.model
    parameters = workspace.settings.parameters
    if len(model.namelists) == 1 and not model.cases:
        return _one(
            path, next(file for file in _filled_in(workspace, point).values() if file.path == model.namelists[0])
        )
    if factors := [name for name, p in parameters.items() if p.factor]:
        raise InputError(f"{factors[0]} is a factor, which a new namelist cannot hold. Export to a folder instead.")
    owners: dict[str, str] = {}
    for name in point:
        entry = split_entry(name, parameters[name], model.files)[1]
        if owners.setdefault(entry, name) != name:
            raise InputError(f'{owners[entry]} and {name} would both be "{entry}" in it. Export to a folder instead.')
    return _text(path, fresh_namelist({entry: point[name] for entry, name in owners.items()}), point)


def as_template(workspace: Workspace, path: Path, point: Point) -> Tuned:
    """Return the filled-in template as the file `path`, or several templates in a folder of that name."""
    files = _filled_in(workspace, point)
    if len(distinct := set(files.values())) == 1 and not path.is_dir():
        return _one(path, distinct.pop())
    return _folder(workspace, path, files, point)


def as_files(workspace: Workspace, path: Path, point: Point) -> Tuned:
    """Return the one model file that `path` names, or else all of them in a folder of that name.

    Among files of the same name, the one is taken whose place in a run's folder `path` ends with.
    """
    files = _filled_in(workspace, point)
    namesakes = [] if path.is_dir() else [name for name in files if Path(name).name == path.name]
    if not namesakes:
        return _folder(workspace, path, files, point)
    if endings := [name for name in namesakes if str(path.absolute()).endswith(f"/{name}")]:
        return _one(path, files[max(endings, key=len)])
    if len({files[name] for name in namesakes}) > 1:
        raise InputError(f"The model has {listing(namesakes)}. End the path with one of those, or name a folder.")
    return _one(path, files[namesakes[0]])


def read_tuning(path: Path, settings: Settings) -> Table | None:
    """Return the values in a YAML, JSON or namelist file as a table of one run. Return None for any other file."""
    if path.suffix.lower() not in (".yaml", ".yml", ".json", ".nml", ".nl"):
        return None
    document = open_document(read_bytes(path, limits.TABLE_BYTES), str(path))
    cells = {}
    for name, parameter in settings.parameters.items():
        entry = split_entry(name, parameter, settings.model.files)[1]
        if isinstance(document, Yaml) and name in document.leaves:
            entry = name
        elif parameter.factor:
            raise InputError(f"{path} does not show the factor {name}. Export the tuning as yaml, and import that.")
        if parameter.choices and (texts := document.texts(entry)):
            cells[name] = texts[0]
        elif not parameter.choices and (numbers := document.held(entry)):
            cells[name] = value_text(numbers[0])
    if not cells:
        raise InputError(f"{path} has a value for none of {listing(settings.parameters)}.")
    return Table(str(path), list(cells), [(1, list(cells.values()))], ",")
