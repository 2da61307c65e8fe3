"""Prepares a run's folder: params.json, the filled-in templates and namelists, and the script that starts it."""

import hashlib
import json
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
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
from climtune.sessions.inputs.templates import is_shell_script, names_used, render
from climtune.sessions.outputs.values import parameters_of, unknown_choices, with_ties
from climtune.sessions.readers.text import read_bytes
from climtune.sessions.settings.schema import CaseSettings
from climtune.sessions.store.ledger import DONE, FAILED, RunRecord
from climtune.sessions.store.workspace import Workspace

START_SCRIPT, POST_SCRIPT = "climtune-run.sh", "climtune-post.sh"
# Signals are for the user's script. This one only waits for that to end.
_OPENING = ["#!/bin/bash", "set -e", "trap : USR1 USR2", "trap 'exit 143' TERM"]
_SUBMITTED_HERE = 'for name in SLURM_SUBMIT_DIR PBS_O_WORKDIR; do [ -z "${!name}" ] || export "$name=$PWD"; done'
_LEAVE_MARK = f"""cd "$(dirname "$0")"
here=$PWD
trap '[ $? = 0 ] && : >"$here/{DONE}" || : >"$here/{FAILED}"' EXIT\
"""


_CHECK = RunRecord("check", {})


@lru_cache(maxsize=64)
def _content(path: Path, _: Stamp) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


@dataclass(frozen=True)
class UserFile:
    """A file of the user's, and the name under which it is written into each run's folder.

    `text` has Unix line ends, and for NetCDF is only a fingerprint.
    """

    path: str
    name: str
    data: bytes
    text: str

    def filled(self, values: Mapping[str, str]) -> bytes:
        """With its placeholders filled in. A script cannot bear Windows line ends, and any other file keeps them."""
        if self.data.startswith(NETCDF):
            return self.data
        shell = is_shell_script(self.name, self.text)
        script = shell or self.text.startswith("#!") or self.name.endswith(".env")
        text = self.text if script else self.data.decode("utf-8", "surrogateescape")
        return _encoded(render(text, values, self.path, shell))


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
        return [
            self.command,
            *(source.text for source in (*self.templates, *self.namelists)),
            *filter(None, [self.post]),
        ]


class Staging:
    """How any run is set up, from the settings and the user's files as they are now."""

    def __init__(self, space: Workspace) -> None:
        self.space, self.settings = space, space.settings
        model = self.settings.model
        self.cases = [self._case(name, case) for name, case in (model.cases or {"": CaseSettings()}).items()]
        self.post = model.post

    def _case(self, name: str, case: CaseSettings) -> Case:
        model = self.settings.model
        templates = [self._read(path, "templates") for path in [*model.templates, *case.templates]]
        namelists = [self._read(path, "namelists") for path in [*model.namelists, *case.namelists]]
        own = [source.name for source in namelists[: len(model.namelists)]]
        if twice := [name for name in own if own.count(name) > 1]:
            raise InputError(
                f"{self.space.file.locate('model', 'namelists')}: two files are called {twice[0]}. Rename one."
            )
        # A case's own file stands in for the model's of the same name.
        namelists = list({source.name: source for source in namelists}.values())
        return Case(name, case.command or model.command, case.post, templates, namelists)

    def _read(self, path: str, key: str) -> UserFile:
        try:
            data = read_bytes(self.space.folder / Path(path).expanduser(), limits.TABLE_BYTES)
        except InputError as error:
            raise InputError(f"{self.space.file.locate('model', key)}: {error}") from None
        text = (
            hashlib.sha256(data).hexdigest() if data.startswith(NETCDF) else data.decode("utf-8-sig", "surrogateescape")
        )
        return UserFile(path, Path(path).name.removesuffix(".in"), data, text.replace("\r\n", "\n"))

    @property
    def texts(self) -> list[str]:
        return [*(text for case in self.cases for text in case.texts), *filter(None, [self.post])]

    @property
    def version(self) -> str:
        """Scheduler directives are left out: a longer time limit is not another model."""
        kept = [line for text in self.texts for line in text.split("\n") if not line.startswith(("#SBATCH", "#PBS"))]
        for name in self.settings.model.watch:
            if not (found := stamp(path := self.space.folder / Path(name).expanduser())) or path.is_dir():
                raise InputError(f"{self.space.file.locate('model', 'watch')}: there is no file {name} to watch.")
            kept.append(_content(path, found))
        return hashlib.sha256(ascii(kept).encode()).hexdigest()[:8]

    def check(self, whole: bool = True) -> None:
        """Refuses a set-up in which a tuned parameter could not reach the model. Only a `whole` one needs all."""
        used = {name for *_, own in self._documents(self._example, _CHECK) for name in own}
        self._files(self._example, _CHECK)
        used |= {name for text in self.texts for name in names_used(text)} & self.settings.parameters.keys()
        # One that only feeds a tied parameter reaches the model through that.
        feeding = set[str]()
        for name in reversed(self.settings.ties):
            feeding.update(parse_formula(self.settings.parameters[name].formula).names * (name in used | feeding))
        unused = [name for name in [*self.settings.tuned, *self.settings.ties] if name not in used | feeding]
        wanted = [name for name, p in self.settings.parameters.items() if p.namelist or p.factor]
        if whole and (lost := [name for name in wanted if name not in used]):
            raise InputError(
                f"{self.space.file.locate('parameters', lost[0], 'namelist')}: no file under the model's namelists has "
                f'"{self.settings.parameters[lost[0]].namelist or lost[0]}". To add it to a namelist, write group/name.'
            )
        # A model that is given no value in any other way reads them all from params.json.
        given = used or any(case.namelists for case in self.cases)
        if whole and given and unused and not any("params.json" in text for text in self.texts):
            raise InputError(
                f"{self.space.file.locate('model', 'templates')}: no template or namelist uses {listing(unused)}, "
                f"so tuning would change nothing. Put {{{{{unused[0]}}}}} in a template, or fix that parameter."
            )

    @property
    def _example(self) -> dict[str, Value]:
        """A point that differs from the defaults, so that every change shows."""
        point: dict[str, Value] = {}
        for name, p in self.settings.parameters.items():
            if p.tuned:
                point[name] = next(value for value in (p.choices or p.bounds[::-1]) if value != p.default)
            else:
                point[name] = 0.0 if p.resting is None else p.resting
        return dict.fromkeys(self.settings.ties, 1.0) | with_ties(
            {n: v for n, v in point.items() if n not in self.settings.ties}, self.settings
        )

    def _values(self, case: Case, point: Mapping[str, Value], run: RunRecord) -> dict[str, str]:
        return {"case": case.name} | self.placeholders(run) | self._texts(point)

    def _texts(self, point: Mapping[str, Value]) -> dict[str, str]:
        return {name: value_text(value) for name, value in self.values(point).items()}

    def _documents(self, point: Mapping[str, Value], run: RunRecord) -> Iterator[tuple[str, Document, dict[str, str]]]:
        """Each namelist's place in the run's folder, its content, and the entry that each parameter sets in it."""
        settings, paths = self.settings, [source.path for case in self.cases for source in case.namelists]
        otherwise = {name for text in self.texts for name in names_used(text)}
        otherwise.update(
            name for tie in settings.ties for name in parse_formula(settings.parameters[tie].formula).names
        )
        for case in self.cases:
            values = self._values(case, point, run)
            documents = [open_document(source.filled(values), source.path) for source in case.namelists]
            assigned = entries.assign(self.space.file, documents, paths, otherwise)
            for source, document, own in zip(case.namelists, documents, assigned, strict=True):
                filled = {
                    name for name in names_used(source.text) if name in own and not settings.parameters[name].namelist
                }
                yield str(Path(case.name, source.name)), document, {n: e for n, e in own.items() if n not in filled}

    def _settings(self, own: Mapping[str, str], point: Mapping[str, Value]) -> dict[str, Change]:
        values = self.values(point)
        each = self.settings.parameters
        return {entry: Change(values[name], each[name].factor, each[name].choices) for name, entry in own.items()}

    def preview(self) -> tuple[list[str], list[str]]:
        """How a run's namelists will differ from the user's, and what is doubtful about that."""
        changes, doubts = [], []
        for _, document, own in self._documents(self._example, _CHECK):
            changes += document.changes(self._settings(own, self._example))
            doubts += entries.doubts(self.settings.parameters, document, own)
        return changes, list(dict.fromkeys(doubts))

    def placeholders(self, run: RunRecord | None = None) -> dict[str, str]:
        own = {"run": run.folder_name, "member": str(run.member)} if run else {"run": ""}
        return {"session": str(self.space.folder), "python": sys.executable, **own}

    def values(self, point: Mapping[str, Value]) -> dict[str, Value]:
        return {name: p.given(point[name]) for name, p in self.settings.parameters.items()}

    def commands(self, point: Mapping[str, Value], run: RunRecord) -> list[tuple[str, str, bool]]:
        """Each command in turn, with the folder in which it runs, and whether it is post-processing."""
        values = self.placeholders(run) | self._texts(point)
        steps = [(case.name, text, bool(k)) for case in self.cases for k, text in enumerate((case.command, case.post))]
        where = self.space.file.locate("model", "command")
        return [
            (name, render(text, {"case": name} | values, where, shell=True), after)
            for name, text, after in [*steps, ("", self.post, True)]
            if text
        ]

    def _scripts(self, point: Mapping[str, Value], run: RunRecord) -> dict[str, bytes]:
        """A workflow's post-processing waits for its jobs, and so has a script of its own."""
        kind, commands, scripts = self.settings.launcher.kind, self.commands(point, run), {}
        for script in (START_SCRIPT, POST_SCRIPT)[: 1 + (kind == "workflow")] if commands else ():
            own = [
                (name, text) for name, text, after in commands if kind != "workflow" or after == (script == POST_SCRIPT)
            ]
            lines = [
                f"(\ncd {shlex.quote(f'./{name}')}\n{_SUBMITTED_HERE}\n{text}\n)"
                if name or own[1:]
                else f"{_SUBMITTED_HERE}\n{text}"
                for name, text in own
            ]
            scripts[script] = _encoded("\n".join([*_OPENING, *[_LEAVE_MARK] * (kind == "manual"), *lines, ""]))
        return scripts

    def _files(self, point: Mapping[str, Value], run: RunRecord) -> dict[str, bytes]:
        files = {"params.json": _encoded(json.dumps(self.values(point), indent=1, ensure_ascii=False) + "\n")}
        for case in self.cases:
            own = {"params.json": files["params.json"]}
            own |= {source.name: source.filled(self._values(case, point, run)) for source in case.templates}
            files |= {str(Path(case.name, name)): data for name, data in own.items()}
        for name, document, chosen in self._documents(point, run):
            files[name] = document.patched(self._settings(chosen, point))
        return files | self._scripts(point, run)

    def files(self, run: RunRecord) -> dict[str, bytes]:
        """Name -> content, for everything that goes into the run's folder."""
        known = parameters_of(run, self.settings)
        if missing := [name for name in self.settings.parameters if name not in known]:
            raise InputError(f"Run {run.id} was planned before {listing(missing)} was added. Design again.")
        if changed := unknown_choices(run, self.settings):
            raise InputError(
                f"Run {run.id} was planned before the choices of {listing(changed)} changed. Design again."
            )
        return self._files(known, run)

    def stage(self, run: RunRecord) -> None:
        folder = self.space.folder / "runs" / run.folder_name
        for name, data in self.files(run).items():
            write_bytes(folder / name, data, durable=False)
            if data.startswith(b"#!"):
                (folder / name).chmod((folder / name).stat().st_mode | 0o110)
        # What an earlier attempt left must not pass for this one's result.
        results = {Path(case.name, "metrics.json") for case in self.cases} | {Path("metrics.json")}
        for path in (
            folder / name for name in ["log", DONE, FAILED, *map(str, results)] if run.attempts or name == "log"
        ):
            if path.exists():
                path.replace(path.with_name(f"{path.name}.{run.attempts}"))
