"""The files that a session reads, which no export may replace."""

import re
from collections.abc import Iterator
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.sessions.disk import journal
from climtune.sessions.netcdf.formats.patterns import matching
from climtune.sessions.outputs import kept
from climtune.sessions.outputs.sources import grid_files, run_files, shared_sources
from climtune.sessions.settings import session_yaml
from climtune.sessions.settings.schema import Settings
from climtune.sessions.store.steps import INHERITED
from climtune.sessions.store.workspace import Workspace

# Everything in these folders is the session's own.
_FOLDERS = ("steps", "jobs", "cache", kept.FOLDER, INHERITED)


def _scripts(workspace: Workspace, settings: Settings) -> Iterator[Path]:
    """Yield the files that the commands name through {{session}}, or by a whole path."""
    model = settings.model
    commands = [text for part in (model, *model.cases.values()) for text in (part.command, part.post)]
    commands += [*settings.launcher.setup, settings.launcher.status, settings.launcher.cancel]
    for word in re.findall(r"""(?:\{\{[^}]*\}\}|[^\s'";&|<>()=])+""", " ".join(commands)):
        name = re.sub(r"^\{\{\s*session\s*\}\}/|^\.\./\.\./", "", word)
        if name != word or word.startswith(("/", "~/")):
            path = workspace.folder / Path(name).expanduser()
            if path.is_file():
                yield path


def _read_files(workspace: Workspace) -> Iterator[Path]:
    """Yield each file or Zarr store that is read for one configuration."""
    settings = workspace.settings
    tables = (settings.covariance, settings.noise_covariance, settings.prior_covariance)
    for name in (session_yaml.FILE, journal.FILE, *settings.model.files, *settings.model.watch, *filter(None, tables)):
        yield workspace.folder / Path(name).expanduser()
    yield from _scripts(workspace, settings)
    for source in shared_sources(workspace):
        paths = matching(workspace.folder, source.file)
        yield from (*paths, *grid_files(workspace, source.grid, paths))
    for _, grid in settings.output_patterns:
        yield from grid_files(workspace, grid, [])


def _run_files(workspace: Workspace, target: Path) -> Iterator[Path]:
    """Yield the output of the runs. For a run that was made here, everything in its folder counts."""
    for run in workspace.ledger.runs.values():
        folder = workspace.run_folder(run)
        if not run.outputs and target.is_file():
            yield folder
        if run.outputs or run.attempts:
            yield folder / "metrics.json"
            for patterns, grid in workspace.settings.of(run.configuration).output_patterns:
                paths = run_files(workspace, run, patterns)
                yield from (*paths, *grid_files(workspace, grid, paths))


def check_not_ours(workspace: Workspace, *paths: Path) -> None:
    """Refuse to write over a file that the session reads, or where the session would take the new file for data."""
    configurations = [workspace.of(name) for name in ("", *workspace.settings.configurations)]
    ours = {path.resolve() for configuration in configurations for path in _read_files(configuration)}
    ours |= {(workspace.folder / name).resolve() for name in _FOLDERS}
    patterns = {
        pattern
        for configuration in configurations
        for source in shared_sources(configuration)
        for pattern in source.file
    }
    for path in paths:
        target = path.resolve()
        outputs = {output.resolve() for output in _run_files(workspace, target)} if target.is_file() else set()
        if not (ours | outputs).isdisjoint([target, *target.parents]):
            raise InputError(f"{path} is one of the session's own files. Choose another name.")
        for pattern in patterns:
            if target.match(str((workspace.folder / Path(pattern).expanduser()).resolve())):
                raise InputError(f'The session would read {path}, since it matches "{pattern}". Choose another name.')
