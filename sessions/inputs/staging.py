"""Prepares a run's folder: params.json, the filled-in templates and namelists, and the script that starts it."""

import hashlib
import json
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from climtune.engine.base import limits
from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_formula
from climtune.engine.base.words import listing
from climtune.sessions.disk.files import write_text
from climtune.sessions.inputs.templates import is_shell_script, names_used, render
from climtune.sessions.outputs.values import parameters_of
from climtune.sessions.readers.text import read_bytes
from climtune.sessions.settings.schema import CaseSettings
from climtune.sessions.store.ledger import DONE, FAILED, RunRecord
from climtune.sessions.store.workspace import Workspace

START_SCRIPT = "climtune-run.sh"
_LEAVE_MARK = f"""cd "$(dirname "$0")"
here=$PWD
trap '[ $? = 0 ] && : >"$here/{DONE}" || : >"$here/{FAILED}"' EXIT\
"""


@dataclass(frozen=True)
class UserFile:
    """A file of the user's, and the name under which it is written into each run's folder."""

    path: str
    name: str
    text: str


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
        return Case(name, case.command or model.command, case.post, templates, namelists)

    def _read(self, path: str, key: str) -> UserFile:
        try:
            data = read_bytes(self.space.folder / Path(path).expanduser(), limits.TABLE_BYTES)
        except InputError as error:
            raise InputError(f"{self.space.file.locate('model', key)}: {error}") from None
        # Bytes that are not UTF-8 pass through as they are. A shell would choke on Windows line ends.
        text = data.decode("utf-8-sig", "surrogateescape").replace("\r\n", "\n")
        return UserFile(path, Path(path).name.removesuffix(".in"), text)

    @property
    def texts(self) -> list[str]:
        return [*(text for case in self.cases for text in case.texts), *filter(None, [self.post])]

    @property
    def version(self) -> str:
        """Scheduler directives are left out: a longer time limit is not another model."""
        kept = [line for text in self.texts for line in text.split("\n") if not line.startswith(("#SBATCH", "#PBS"))]
        return hashlib.sha256(ascii(kept).encode()).hexdigest()[:8]

    def check(self) -> None:
        """Refuses a set-up in which some tuned parameter could not reach the model."""
        used: set[str] = set()
        self._files(dict.fromkeys(self.settings.parameters, 1.0), RunRecord("check", {}), used)
        used |= {name for text in self.texts for name in names_used(text)} & self.settings.parameters.keys()
        # One that only feeds a tied parameter reaches the model through that.
        feeding = set[str]()
        for name in reversed(self.settings.ties):
            feeding.update(parse_formula(self.settings.parameters[name].formula).names * (name in used | feeding))
        unused = [name for name in [*self.settings.tuned, *self.settings.ties] if name not in used | feeding]
        if lost := [name for name, p in self.settings.parameters.items() if p.namelist and name not in used]:
            raise InputError(
                f"{self.space.file.locate('parameters', lost[0], 'namelist')}: no file under the model's namelists has "
                f'"{self.settings.parameters[lost[0]].namelist}". To add an entry, write it as group/name.'
            )
        # A model that is given no value in any other way reads them all from params.json.
        given = used or any(case.namelists for case in self.cases)
        if given and unused and not any("params.json" in text for text in self.texts):
            raise InputError(
                f"{self.space.file.locate('model', 'templates')}: no template or namelist uses {listing(unused)}, "
                f"so tuning would change nothing. Put {{{{{unused[0]}}}}} in a template, or fix that parameter."
            )

    def _namelist(self, source: UserFile, text: str, numbers: Mapping[str, float], used: set[str]) -> str:
        from climtune.sessions.inputs.namelists import Namelist

        namelist, values = Namelist(text, source.path), {}
        for name, p in self.settings.parameters.items():
            if (p.namelist or name not in names_used(source.text)) and namelist.places(p.namelist or name):
                values[p.namelist or name] = numbers[name]
                used.add(name)
        return namelist.patched(values)

    def placeholders(self, run: RunRecord | None = None) -> dict[str, str]:
        own = {"run": run.folder_name, "member": str(run.member)} if run else {"run": ""}
        return {"session": str(self.space.folder), "python": sys.executable, **own}

    def numbers(self, point: Mapping[str, float]) -> dict[str, float]:
        return {n: round(point[n]) if p.integer else float(point[n]) for n, p in self.settings.parameters.items()}

    def commands(self, point: Mapping[str, float], run: RunRecord) -> list[tuple[str, str]]:
        """Each command in turn, with the folder in which it runs."""
        values = self.placeholders(run) | {name: repr(value) for name, value in self.numbers(point).items()}
        steps = [*((case.name, text) for case in self.cases for text in (case.command, case.post)), ("", self.post)]
        where = self.space.file.locate("model", "command")
        return [(name, render(text, {"case": name} | values, where, shell=True)) for name, text in steps if text]

    def _files(self, point: Mapping[str, float], run: RunRecord, used: set[str]) -> dict[str, str]:
        numbers = self.numbers(point)
        files = {"params.json": json.dumps(numbers, indent=1, ensure_ascii=False) + "\n"}
        for case in self.cases:
            values = (
                {"case": case.name} | self.placeholders(run) | {name: repr(value) for name, value in numbers.items()}
            )
            own = {"params.json": files["params.json"]}
            for source in case.templates:
                own[source.name] = render(source.text, values, source.path, is_shell_script(source.name, source.text))
            for source in case.namelists:
                own[source.name] = self._namelist(source, render(source.text, values, source.path), numbers, used)
            files |= {str(Path(case.name, name)): text for name, text in own.items()}
        commands = self.commands(point, run)
        lines = [
            f"(\ncd {shlex.quote(f'./{name}')}\n{text}\n)" if name or commands[1:] else text for name, text in commands
        ]
        if lines and self.settings.launcher.kind == "manual":
            lines.insert(
                0,
                _LEAVE_MARK,
            )
        return files | ({START_SCRIPT: "\n".join(["#!/bin/bash", "set -e", *lines, ""])} if lines else {})

    def files(self, run: RunRecord) -> dict[str, str]:
        """Name -> text, for everything that goes into the run's folder."""
        known = parameters_of(run, self.settings)
        if missing := [name for name in self.settings.parameters if name not in known]:
            raise InputError(f"Run {run.id} was planned before {listing(missing)} was added. Design again.")
        return self._files(known, run, set())

    def stage(self, run: RunRecord) -> None:
        folder = self.space.folder / "runs" / run.folder_name
        for name, text in self.files(run).items():
            write_text(folder / name, text, durable=False)
            if text.startswith("#!"):
                (folder / name).chmod((folder / name).stat().st_mode | 0o110)
        # What an earlier attempt left must not pass for this one's result.
        results = {Path(case.name, "metrics.json") for case in self.cases} | {Path("metrics.json")}
        for path in (folder / name for name in ["log", DONE, FAILED, *map(str, results)] if run.attempts):
            if path.exists():
                path.replace(path.with_name(f"{path.name}.{run.attempts}"))
