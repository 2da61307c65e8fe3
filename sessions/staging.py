"""Prepares a run's folder: params.json, the filled-in templates, and the script that starts the model."""

import hashlib
import json
import sys
from dataclasses import dataclass
from pathlib import Path

from climtune.engine import limits
from climtune.engine.errors import InputError
from climtune.engine.words import listing
from climtune.sessions.files import write_text
from climtune.sessions.ledger import RunRecord
from climtune.sessions.pool import parameters_of
from climtune.sessions.readers.text import read_bytes
from climtune.sessions.templates import is_shell_script, names_used, render
from climtune.sessions.workspace import Workspace

START_SCRIPT = "climtune-run.sh"


@dataclass(frozen=True)
class Source:
    """A file of the user's, and the name under which it is written into each run's folder."""

    path: str
    name: str
    text: str


class Recipe:
    """How any run is set up, from the settings and the user's files as they are now."""

    def __init__(self, space: Workspace) -> None:
        self.space, self.settings = space, space.settings
        self.model = self.settings.model
        self.templates = [self._read(path, "templates") for path in self.model.templates]

    def _read(self, path: str, key: str) -> Source:
        try:
            data = read_bytes(self.space.folder / Path(path).expanduser(), limits.TABLE_BYTES)
        except InputError as error:
            raise InputError(f"{self.space.file.locate('model', key)}: {error}") from None
        # Bytes that are not UTF-8 pass through as they are. A shell would choke on Windows line ends.
        text = data.decode("utf-8-sig", "surrogateescape").replace("\r\n", "\n")
        return Source(path, Path(path).name.removesuffix(".in"), text)

    @property
    def version(self) -> str:
        """Scheduler directives are left out: a longer time limit is not another model."""
        lines = [self.model.command, *(line for source in self.templates for line in source.text.split("\n"))]
        kept = [line for line in lines if not line.startswith(("#SBATCH", "#PBS"))]
        return hashlib.sha256(ascii(kept).encode()).hexdigest()[:8]

    def check(self) -> None:
        """Refuses a set-up in which some tuned parameter could not reach the model."""
        self.files(RunRecord("check", dict.fromkeys(self.settings.parameters, 1.0)))
        texts = [self.model.command, *(source.text for source in self.templates)]
        used = {name for text in texts for name in names_used(text)} & self.settings.parameters.keys()
        unused = [name for name in self.settings.tuned if name not in used]
        # A model that is given no value through a placeholder reads them all from params.json.
        if used and unused and not any("params.json" in text for text in texts):
            raise InputError(
                f"{self.space.file.locate('model', 'templates')}: no template uses {listing(unused)}, so tuning "
                f"would change nothing. Put {{{{{unused[0]}}}}} in a template, or fix that parameter."
            )

    def files(self, run: RunRecord) -> dict[str, str]:
        """Name -> text, for everything that goes into the run's folder."""
        known = parameters_of(run, self.settings)
        if missing := [name for name in self.settings.parameters if name not in known]:
            raise InputError(f"Run {run.id} was planned before {listing(missing)} was added. Design again.")
        numbers = {n: round(known[n]) if p.integer else float(known[n]) for n, p in self.settings.parameters.items()}
        values = {name: repr(value) for name, value in numbers.items()}
        values |= {"session": str(self.space.folder), "run": run.folder_name, "python": sys.executable}
        files = {"params.json": json.dumps(numbers, indent=1, ensure_ascii=False) + "\n"}
        for source in self.templates:
            files[source.name] = render(source.text, values, source.path, is_shell_script(source.name, source.text))
        command = render(self.model.command, values, self.space.file.locate("model", "command"), shell=True)
        files[START_SCRIPT] = f"#!/bin/bash\nset -e\n{command}\n"
        return files

    def stage(self, run: RunRecord) -> None:
        folder = self.space.folder / "runs" / run.folder_name
        for name, text in self.files(run).items():
            write_text(folder / name, text, durable=False)
            if text.startswith("#!"):
                (folder / name).chmod((folder / name).stat().st_mode | 0o110)
        # What an earlier attempt left must not pass for this one's result.
        for name in ("log", "metrics.json"):
            if (folder / name).exists():
                (folder / name).replace(folder / f"{name}.{run.attempts}")
