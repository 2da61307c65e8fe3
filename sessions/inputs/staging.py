"""Prepares a run's folder: params.json, the filled-in templates and namelists, and the script that starts it."""

import hashlib
import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_formula
from climtune.engine.base.values import Value, value_text
from climtune.engine.base.words import listing
from climtune.sessions.disk.files import Stamp, stamp, write_bytes
from climtune.sessions.inputs import entries
from climtune.sessions.inputs.formats import NETCDF, open_document
from climtune.sessions.inputs.formats.contract import Change, Document
from climtune.sessions.inputs.places import flat_name, own_places, replaced_by
from climtune.sessions.inputs.templates import is_shell_script, names_used, render
from climtune.sessions.outputs.values import parameters_of, unknown_choices, with_ties
from climtune.sessions.readers.text import read_bytes
from climtune.sessions.settings.schema import CaseSettings
from climtune.sessions.store.ledger import DONE, FAILED, RunRecord
from climtune.sessions.store.workspace import Workspace

START_SCRIPT = "climtune-run.sh"
POST_SCRIPT = "climtune-post.sh"
VALUES_FILE = "params.json"
# A larger file that a command names is no script.
SCRIPT_BYTES = 1_000_000
# Signals are for the user's script. This one only waits for that to end.
_OPENING = ["#!/bin/bash", "set -e", "trap : USR1 USR2", "trap 'exit 143' TERM"]
# Points the scheduler's variable for the folder of submission, if it is set, at the folder in which a command runs.
_SUBMITTED_HERE = 'for name in SLURM_SUBMIT_DIR PBS_O_WORKDIR; do [ -z "${!name}" ] || export "$name=$PWD"; done'
# Makes the script of a manual run leave a file that says how it ended.
_LEAVE_MARK = f"""cd "$(dirname "$0")"
here=$PWD
trap '[ $? = 0 ] && : >"$here/{DONE}" || : >"$here/{FAILED}"' EXIT\
"""


# A stand-in for a run, with which the set-up is checked.
_CHECK = RunRecord("check", {})


@lru_cache(maxsize=64)
def _content_checksum(path: Path, _: Stamp) -> str:
    """Return a file's SHA-256. The stamp only serves as part of the cache's key."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


@dataclass(frozen=True)
class UserFile:
    """A file of the user's, and the `places` at which it is written in each run's folder. The first is its own.

    `name` is without folders or .in. `text` has Unix line ends, and for NetCDF is only a fingerprint.
    """

    path: str
    name: str
    data: bytes
    text: str
    places: tuple[str, ...]

    def filled(self, values: Mapping[str, str]) -> bytes:
        """Return the content with its placeholders filled in.

        A script gets Unix line ends, since it cannot bear those of Windows. Any other file keeps its own.
        """
        if self.data.startswith(NETCDF):
            return self.data
        shell = is_shell_script(self.name, self.text)
        script = shell or self.text.startswith("#!") or self.name.endswith(".env")
        text = self.text if script else self.data.decode("utf-8", "surrogateescape")
        return _encoded(render(text, values, self.path, shell))


@dataclass(frozen=True)
class ModelFile:
    """The user's file at `path` as one run gets it, with the values of these `parameters` in it."""

    path: str
    data: bytes
    parameters: frozenset[str]


def _with_flat_names(files: Sequence[UserFile], taken: Sequence[UserFile]) -> list[UserFile]:
    """Give each file its flat name as a further place, unless another file or a folder has that name."""
    places = {Path(place).parts[0] for file in taken for place in file.places}
    placed = []
    for file in files:
        is_alone = all(other.path == file.path for other in files if other.name == file.name)
        is_free = is_alone and file.name not in places
        placed.append(replace(file, places=(*file.places, file.name)) if is_free else file)
    return placed


def _standing_in(files: Sequence[UserFile], case_files: Sequence[UserFile]) -> list[UserFile]:
    """Put each of a case's own files where the model's file of the same name was, or else after them."""
    merged = list(files)
    places = [file.places[0] for file in files]
    for file in case_files:
        place = replaced_by(file.places[0], places)
        k = places.index(place) if place else None
        if k is not None and merged[k] is files[k]:
            merged[k] = replace(file, places=(*file.places, *files[k].places))
        else:
            merged.append(file)
    return merged


def _write(folder: Path, name: str, data: bytes) -> None:
    """Write a file into a run's folder, and make it executable if it is a script.

    A link that an earlier attempt made is removed, since writing through it would change the user's own file.
    """
    for part in reversed([Path(name), *Path(name).parents[:-1]]):
        if (folder / part).is_symlink():
            (folder / part).unlink()
    write_bytes(folder / name, data, durable=False)
    if data.startswith(b"#!"):
        (folder / name).chmod((folder / name).stat().st_mode | 0o110)


@dataclass(frozen=True)
class Case:
    """One execution of the model, in the folder `name` of the run's. A model without cases has one, with no name."""

    name: str
    command: str
    post: str
    templates: Sequence[UserFile]
    namelists: Sequence[UserFile]

    @property
    def texts(self) -> list[str]:
        """The commands, and the text of each template and namelist."""
        return [
            self.command,
            *(source.text for source in (*self.templates, *self.namelists)),
            *filter(None, [self.post]),
        ]


class Staging:
    """How any run is set up, from the settings and the user's files as they are now."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.settings = workspace.settings
        model = self.settings.model
        self.cases = [self._case(name, case) for name, case in (model.cases or {"": CaseSettings()}).items()]
        self.post = model.post

    def _case(self, name: str, case: CaseSettings) -> Case:
        model = self.settings.model
        namelists = _standing_in(self._listed(model, "namelists"), self._listed(case, "namelists", name))
        shared = self._listed(model, "templates")
        case_templates = self._listed(case, "templates", name)
        templates = _standing_in(shared, case_templates)
        owners: dict[str, str] = {}
        for file in (*templates, *namelists):
            if owners.setdefault(file.places[0], file.path) != file.path:
                raise InputError(
                    f"{self.workspace.file.locate('model', 'namelists')}: {owners[file.places[0]]} and {file.path} "
                    f"would both be called {file.places[0]} in a run's folder. Rename one."
                )
        command = case.command or model.command
        scripts = [command, *(file.text for file in templates)]
        named = zip(namelists, _with_flat_names(namelists, [*templates, *namelists]), strict=True)
        namelists = [plain if self._hides_program(plain, scripts) else flat for plain, flat in named]
        placed = {file.path: file for file in _with_flat_names(templates, [*templates, *namelists])}
        # A template for which another stands in is written nowhere, but still counts towards the version.
        templates = [placed.get(file.path) or replace(file, places=()) for file in (*shared, *case_templates)]
        return Case(name, command, case.post, templates, namelists)

    def _hides_program(self, source: UserFile, scripts: Sequence[str]) -> bool:
        """Return whether a file's flat name is that of the model's program, as with croco.in and croco."""
        if not source.path.endswith(".in"):
            return False
        for path in (self._path(source).with_name(source.name), self.workspace.folder / source.name):
            if path.is_file() and os.access(path, os.X_OK):
                return True
        text = "\n".join(scripts)
        for name in re.findall(r"\{\{\s*session\s*\}\}/([\w./+-]+)", text):
            if (path := self.workspace.folder / name).is_file() and path.stat().st_size < SCRIPT_BYTES:
                text += "\n" + path.read_text(errors="replace")
        return bool(re.search(rf"\./{re.escape(source.name)}[ \t<]+(\S*/)?{re.escape(source.name)}\.in\b", text))

    def _listed(self, part: CaseSettings, key: str, case: str = "") -> list[UserFile]:
        """Read the templates or the namelists of the model or of a case. A configuration's stand in for the model's."""
        folder = self.workspace.folder
        paths: list[str] = getattr(part, key)
        if key == "namelists" and (twice := [path for path in paths if paths.count(path) > 1]):
            raise InputError(f"{self.workspace.file.locate('model', key)}: {twice[0]} is listed twice. Remove one.")
        places = own_places(paths, folder, case)
        main = [] if case else own_places(getattr(self.workspace.file.settings.model, key), folder)
        replaced = [replaced_by(place, main) for place in places]
        files = []
        for path, place, other in zip(paths, places, replaced, strict=True):
            file_places = [place, other] if other and other not in places and replaced.count(other) == 1 else [place]
            if key == "templates":
                file_places = [name.removesuffix(".in") for name in file_places]
            files.append(self._read(path, key, tuple(file_places)))
        return files

    def _read(self, path: str, key: str, places: tuple[str, ...]) -> UserFile:
        try:
            data = read_bytes(self.workspace.folder / Path(path).expanduser(), limits.TABLE_BYTES)
        except InputError as error:
            raise InputError(f"{self.workspace.file.locate('model', key)}: {error}") from None
        text = (
            hashlib.sha256(data).hexdigest() if data.startswith(NETCDF) else data.decode("utf-8-sig", "surrogateescape")
        )
        return UserFile(path, flat_name(path), data, text.replace("\r\n", "\n"), places)

    @property
    def texts(self) -> list[str]:
        return [*(text for case in self.cases for text in case.texts), *filter(None, [self.post])]

    @property
    def version(self) -> str:
        """A checksum of the model's commands, templates, namelists and watched files.

        Scheduler directives are left out: a longer time limit is not another model.
        """
        kept = [line for text in self.texts for line in text.split("\n") if not line.startswith(("#SBATCH", "#PBS"))]
        for name in self.settings.model.watch:
            path = self.workspace.folder / Path(name).expanduser()
            file_stamp = stamp(path)
            if not file_stamp or path.is_dir():
                raise InputError(f"{self.workspace.file.locate('model', 'watch')}: there is no file {name} to watch.")
            kept.append(_content_checksum(path, file_stamp))
        return hashlib.sha256(ascii(kept).encode()).hexdigest()[:8]

    def check(self, whole: bool = True) -> None:
        """Raise `InputError` if a run's files cannot be made.

        With `whole`, also require that every tuned parameter reaches the model.
        """
        parameters = self.settings.parameters
        documents = list(self._documents(self._example, _CHECK))
        used = {name for *_, assigned in documents for name in assigned}
        self._files(self._example, _CHECK)
        if not whole:
            return
        used |= {name for text in self.texts for name in names_used(text)} & parameters.keys()
        # One that only feeds a tied parameter reaches the model through that.
        reached = set(used)
        for name in reversed(self.settings.ties):
            if name in reached:
                reached.update(parse_formula(parameters[name].formula).names)
        unused = [name for name in [*self.settings.tuned, *self.settings.ties] if name not in reached]
        if lost := [name for name, p in parameters.items() if (p.namelist or p.factor) and name not in used]:
            entry = parameters[lost[0]].namelist or lost[0]
            raise InputError(
                f"{self.workspace.file.locate('parameters', lost[0], 'namelist')}: no file under the model's "
                f'namelists has "{entry}". {entries.how_to_add([document for _, _, document, _ in documents])}'
            )
        # A model that is given no value in any other way reads them all from params.json.
        given = used or documents
        if given and unused and not any(VALUES_FILE in text for text in self.texts):
            cure = entries.how_to_add([document for _, _, document, _ in documents])
            raise InputError(
                f"{self.workspace.file.locate('model', 'templates')}: no template or namelist uses {listing(unused)}, "
                f"so tuning would change nothing. Put {{{{{unused[0]}}}}} in a template, or fix that parameter. "
                f"{cure if documents else ''}".strip()
            )

    @property
    def _longest_example(self) -> dict[str, Value]:
        """A point whose values have all their digits, as those of a design do."""
        point = self._example
        for name, parameter in self.settings.parameters.items():
            if parameter.tuned and not parameter.choices and not parameter.integer:
                point[name] = parameter.bounds[0] + (parameter.bounds[1] - parameter.bounds[0]) * 2**-0.5
        free = {name: value for name, value in point.items() if name not in self.settings.ties}
        return point | with_ties(free, self.settings)

    @property
    def _example(self) -> dict[str, Value]:
        """A point that differs from the defaults, so that every change shows."""
        point: dict[str, Value] = {}
        for name, parameter in self.settings.parameters.items():
            if parameter.tuned:
                point[name] = next(
                    value for value in (parameter.choices or parameter.bounds[::-1]) if value != parameter.default
                )
            else:
                point[name] = 0.0 if parameter.resting is None else parameter.resting
        free = {name: value for name, value in point.items() if name not in self.settings.ties}
        return dict.fromkeys(self.settings.ties, 1.0) | with_ties(free, self.settings)

    def _values(self, case: Case, point: Mapping[str, Value], run: RunRecord) -> dict[str, str]:
        """Return the text for each placeholder in a case's files."""
        return {"case": case.name} | self.placeholders(run) | self._texts(point)

    def _texts(self, point: Mapping[str, Value]) -> dict[str, str]:
        return {name: value_text(value) for name, value in self.values(point).items()}

    def _documents(
        self, point: Mapping[str, Value], run: RunRecord
    ) -> Iterator[tuple[Case, UserFile, Document, dict[str, str]]]:
        """Yield, for each namelist of each case: the case, the file, its document, and each parameter's entry in it."""
        settings = self.settings
        paths = [name for case in self.cases for source in case.namelists for name in (source.path, *source.places)]
        otherwise = {name for text in self.texts for name in names_used(text)}
        otherwise.update(
            name for tie in settings.ties for name in parse_formula(settings.parameters[tie].formula).names
        )
        for case in self.cases:
            values = self._values(case, point, run)
            documents = [open_document(source.filled(values), source.path) for source in case.namelists]
            places = [source.places for source in case.namelists]
            assigned = entries.assign(self.workspace.file, documents, places, paths, otherwise)
            for source, document, entry_of in zip(case.namelists, documents, assigned, strict=True):
                filled = {
                    name
                    for name in names_used(source.text)
                    if name in entry_of and not settings.parameters[name].namelist
                }
                yield (
                    case,
                    source,
                    document,
                    {parameter: entry for parameter, entry in entry_of.items() if parameter not in filled},
                )

    def _entry_changes(self, entry_of: Mapping[str, str], point: Mapping[str, Value]) -> dict[str, Change]:
        """Return the change to each entry that gives its parameter the value at this point."""
        values = self.values(point)
        parameters = self.settings.parameters
        return {
            entry: Change(values[name], parameters[name].factor, parameters[name].choices)
            for name, entry in entry_of.items()
        }

    def preview(self) -> tuple[list[str], list[str]]:
        """Return lines that show how a run's namelists will differ from the user's, and warnings about that."""
        changes = []
        entry_warnings = []
        for _, _, document, entry_of in self._documents(self._example, _CHECK):
            changes += document.changes(self._entry_changes(entry_of, self._example))
            entry_warnings += entries.entry_warnings(self.settings.parameters, document, entry_of)
        return changes, list(dict.fromkeys([*entry_warnings, *self.warnings()]))

    def warnings(self) -> list[str]:
        """Say where a value might not reach the model, although it is written."""
        notes = []
        for case, source, document, entry_of in self._documents(self._example, _CHECK):
            notes += [warning for entry in entry_of.values() for warning in document.entry_warnings(entry)]
            notes += document.long_lines(self._entry_changes(entry_of, self._longest_example))
            listed = {self._path(other).resolve() for other in case.namelists}
            for name in document.companions():
                path = self._path(source).parent / name
                if path.is_file() and path.resolve() not in listed:
                    text = read_bytes(path, limits.TABLE_BYTES).decode("utf-8", "replace")
                    notes += entries.also_set_in(str(Path(source.path).parent / name), text, entry_of.values())
        return list(dict.fromkeys(notes))

    def _path(self, source: UserFile) -> Path:
        return self.workspace.folder / Path(source.path).expanduser()

    def placeholders(self, run: RunRecord | None = None) -> dict[str, str]:
        """Return the values of the placeholders that are no parameters, like {{session}} and {{run}}."""
        of_run = {"run": run.folder_name, "member": str(run.member)} if run else {"run": ""}
        return {"session": str(self.workspace.folder), "python": sys.executable, **of_run}

    def values(self, point: Mapping[str, Value]) -> dict[str, Value]:
        """Return each parameter's value at this point, in the form in which the model is given it."""
        return {name: p.given(point[name]) for name, p in self.settings.parameters.items()}

    def commands(self, point: Mapping[str, Value], run: RunRecord) -> list[tuple[str, str, bool]]:
        """Return the commands in order, each as (its case's folder, the command, whether it is post-processing)."""
        values = self.placeholders(run) | self._texts(point)
        steps = [(case.name, text, bool(k)) for case in self.cases for k, text in enumerate((case.command, case.post))]
        where = self.workspace.file.locate("model", "command")
        return [
            (name, render(text, {"case": name} | values, where, shell=True), after)
            for name, text, after in [*steps, ("", self.post, True)]
            if text
        ]

    def _scripts(self, point: Mapping[str, Value], run: RunRecord) -> dict[str, bytes]:
        """Return the scripts that run the commands, by name.

        A workflow's post-processing waits for its jobs, and so has a script of its own.
        """
        kind = self.settings.launcher.kind
        commands = self.commands(point, run)
        if not commands:
            return {}
        if kind == "workflow":
            by_script = {
                START_SCRIPT: [(name, text) for name, text, is_post in commands if not is_post],
                POST_SCRIPT: [(name, text) for name, text, is_post in commands if is_post],
            }
        else:
            by_script = {START_SCRIPT: [(name, text) for name, text, _ in commands]}
        scripts = {}
        for script, steps in by_script.items():
            lines = list(_OPENING)
            if kind == "manual":
                lines.append(_LEAVE_MARK)
            for name, text in steps:
                if name or len(steps) > 1:
                    lines.append(f"(\ncd {shlex.quote(f'./{name}')}\n{_SUBMITTED_HERE}\n{text}\n)")
                else:
                    lines.append(f"{_SUBMITTED_HERE}\n{text}")
            scripts[script] = _encoded("\n".join([*lines, ""]))
        return scripts

    def model_files(self, point: Mapping[str, Value], run: RunRecord) -> dict[str, ModelFile]:
        """Return the templates and namelists with the point's values in, by their places in the run's folder."""
        files = {}

        def add(case: Case, source: UserFile, data: bytes, set_in_it: Iterable[str] = ()) -> None:
            parameters = self.settings.parameters.keys() & {*names_used(source.text), *set_in_it}
            for place in source.places:
                files[str(Path(case.name, place))] = ModelFile(source.path, data, frozenset(parameters))

        for case in self.cases:
            for source in case.templates:
                add(case, source, source.filled(self._values(case, point, run)))
        for case, source, document, entry_of in self._documents(point, run):
            add(case, source, document.patched(self._entry_changes(entry_of, point)), entry_of)
        return files

    def _files(self, point: Mapping[str, Value], run: RunRecord) -> dict[str, bytes]:
        values = _encoded(json.dumps(self.values(point), indent=1, ensure_ascii=False) + "\n")
        files = {str(Path(name, VALUES_FILE)): values for name in ("", *(case.name for case in self.cases))}
        files |= {name: file.data for name, file in self.model_files(point, run).items()}
        return files | self._scripts(point, run)

    def files(self, run: RunRecord) -> dict[str, bytes]:
        """Return the content of every file that goes into the run's folder, by name."""
        known = parameters_of(run, self.settings)
        if missing := [name for name in self.settings.parameters if name not in known]:
            raise InputError(f"Run {run.id} was planned before {listing(missing)} was added. Design again.")
        if changed := unknown_choices(run, self.settings):
            raise InputError(
                f"Run {run.id} was planned before the choices of {listing(changed)} changed. Design again."
            )
        return self._files(known, run)

    def stage(self, run: RunRecord) -> None:
        """Write a run's files into its folder, after setting aside what an earlier attempt left."""
        folder = self.workspace.folder / "runs" / run.folder_name
        files = self.files(run)
        self._set_aside(folder, run.attempts)
        for name, data in files.items():
            _write(folder, name, data)

    def _set_aside(self, folder: Path, attempts: int) -> None:
        """Rename the log and the marks of an end that the folder holds, and any metrics of an earlier attempt."""
        names = ["log", DONE, FAILED]
        if attempts:
            names += ["metrics.json", *(f"{case.name}/metrics.json" for case in self.cases if case.name)]
        for path in (folder / name for name in names):
            if path.exists():
                path.replace(path.with_name(f"{path.name}.{attempts}"))
