"""Which files each value comes from, and whether any of them has changed."""

import glob
from collections.abc import Iterator, Sequence
from pathlib import Path

from climtune.sessions.disk.files import Stamp, stamp
from climtune.sessions.netcdf.formats.patterns import files_within, matching
from climtune.sessions.netcdf.source import Source, fingerprint
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


def stamps(paths: Sequence[Path]) -> list[tuple[str, Stamp]]:
    return [(file.name, stamp(file)) for path in paths for file in files_within(path)]


def is_being_retried(run: RunRecord) -> bool:
    """Return whether the run is unfinished, and an earlier attempt or an import may have left values of it."""
    return run.state != "done" and run.attempts > (0 if run.imported else 1)


def run_patterns(run: RunRecord, pattern: str) -> list[str]:
    """Return the patterns that result from filling in {run}.

    A run made elsewhere is named by its id, and one made here by its folder.
    """
    pattern = pattern.replace("{{run}}", "{run}")
    names = (run.id, glob.escape(run.id), run.folder_name)
    return list(dict.fromkeys(pattern.replace("{run}", name) for name in names))


def run_files(workspace: Workspace, run: RunRecord, patterns: Sequence[str]) -> list[Path]:
    return matching(workspace.run_folder(run), [each for pattern in patterns for each in run_patterns(run, pattern)])


def grid_files(workspace: Workspace, grid: str, paths: Sequence[Path]) -> list[Path]:
    """Return the files that match `grid`, looked for beside the data and then in the session's folder."""
    if not grid:
        return []
    homes = [*(path.parent for path in paths[:1]), workspace.folder]
    return next(filter(None, (matching(home, [grid]) for home in homes)), [])


def shared_sources(workspace: Workspace) -> Iterator[Source]:
    """Yield the sources that all runs share: observations, ensemble members, other models and masks."""
    settings = workspace.settings
    regions = [*settings.regions.values()]
    for measured in settings.measured.values():
        yield from measured.obs
        yield from (block for kind in ("members", "models") for block in getattr(measured, kind, ()))
        if measured.region:
            regions.append(measured.region)
    yield from (region.mask for region in regions if region.mask and region.mask.file)


def shared_state(workspace: Workspace) -> list[tuple[str, Stamp]]:
    """Return the stamps of all the observations, masks and grid files that the settings name."""
    file_stamps = []
    for patterns, grid in dict.fromkeys((tuple(source.file), source.grid) for source in shared_sources(workspace)):
        paths = matching(workspace.folder, patterns)
        file_stamps += stamps([*paths, *grid_files(workspace, grid, paths)])
    return file_stamps


def run_state(workspace: Workspace, run: RunRecord, shared: list[tuple[str, Stamp]]) -> str:
    """Return a text that changes whenever any file does from which this run's values were taken.

    Its three parts are a fingerprint of the sizes and modification times, which a copy keeps; one of the whole stamps;
    and the inode of the session's folder. `shared` is the result of `shared_state`.
    """
    file_stamps = list(shared)
    for patterns, grid in workspace.settings.output_patterns:
        paths = run_files(workspace, run, patterns)
        file_stamps += stamps([*paths, *grid_files(workspace, grid, paths)])
    kept_by_a_copy = [(name, file_stamp and file_stamp[:2]) for name, file_stamp in file_stamps]
    return f"{fingerprint(kept_by_a_copy)}/{fingerprint(file_stamps)}/{workspace.folder.stat().st_ino}"


def same_state(state: str, earlier: str, exactly: bool) -> bool:
    """Return whether two results of `run_state` agree.

    Unless `exactly` is set, a copy of a session is compared only by the files' sizes and modification times.
    """
    if exactly or state.rpartition("/")[2] == earlier.rpartition("/")[2]:
        return state == earlier
    return state.partition("/")[0] == earlier.partition("/")[0]


def session_state(workspace: Workspace) -> object:
    """Return the stamps of all files that an analysis reads, besides the settings, the journal and the runs."""
    settings = workspace.settings
    tables = filter(None, (settings.covariance, settings.noise_covariance, settings.prior_covariance))
    return shared_state(workspace), [stamp(workspace.folder / Path(table).expanduser()) for table in tables]
