"""Finds, among the files that give a run its values, those that are too old and those that lie outside its folder."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from climtune.engine.base.errors import InputError
from climtune.engine.base.formulas import parse_expression
from climtune.sessions.netcdf.formats.patterns import files_within
from climtune.sessions.outputs import sources
from climtune.sessions.store.ledger import RunRecord
from climtune.sessions.store.workspace import Workspace


@dataclass(frozen=True)
class TargetFiles:
    """The files that one target's patterns match, and the variables that it takes from them."""

    paths: Sequence[Path]
    variables: Sequence[str] = ()

    def first_output(self, suspects: Sequence[Path]) -> Path | None:
        """Return the first of the suspects that gives the target its values.

        A pattern may also match a grid or an input.
        """
        holder = next((path for path in suspects if self._holds_output(path)), None)
        if holder is None and suspects and len(suspects) == len(self.paths):
            # No other file can have given them.
            return suspects[0]
        return holder

    def _holds_output(self, path: Path) -> bool:
        if not self.variables:
            return True
        from climtune.sessions.netcdf.dates import time_dimension
        from climtune.sessions.netcdf.formats.library import Library

        with suppress(InputError), Library() as library:
            dataset = library[path]
            held = [name for name in self.variables if name in dataset.variables]
            # A formula may take a constant, such as the cells' areas, from a file of its own.
            varies = any(time_dimension(dataset, dataset[name]) for name in held)
            return varies or len(held) == len(self.variables)
        return False


def files_by_target(workspace: Workspace, run: RunRecord, json_files: Iterable[Path]) -> list[TargetFiles]:
    """Return the files from which a run's values come: each metrics.json, and each target's output."""
    asked = dict.fromkeys(
        (tuple(measured.file), measured.variable) for measured in workspace.settings.measured.values() if measured.file
    )
    paths = {patterns: sources.run_files(workspace, run, patterns) for patterns, _ in asked}
    targets = [TargetFiles([path]) for path in json_files]
    for patterns, variable in asked:
        targets.append(TargetFiles(paths[patterns], parse_expression(variable).names if variable else ()))
    return targets


def launch_time(workspace: Workspace, run: RunRecord) -> float:
    """Return when the run's last attempt was launched.

    That is the time of params.json, which a launch writes first, and so is by the file server's own clock. If that file
    has been copied or written since, the journal's time serves, which is good to a second.
    """
    journalled = workspace.ledger.batches[run.batch].time
    with suppress(OSError):
        staged = (workspace.run_folder(run) / "params.json").stat().st_mtime
        if staged <= journalled + 1:
            return staged
    return journalled - 1


def _written(path: Path) -> float:
    """Return when the file, or anything in a Zarr store, was last written."""
    with suppress(OSError):
        return max((file.stat().st_mtime for file in files_within(path)), default=math.inf)
    return math.inf


def _is_older(path: Path, moment: float) -> bool:
    written = _written(path)
    # Some file systems, such as Lustre, keep whole seconds only.
    return written < (math.floor(moment) if written.is_integer() else moment)


def too_old(workspace: Workspace, run: RunRecord, targets: Sequence[TargetFiles]) -> str:
    """Say which file of the run's output was written before its launch, if one was."""
    launched = launch_time(workspace, run)
    for target in targets:
        if path := target.first_output([path for path in target.paths if _is_older(path, launched)]):
            when = datetime.fromtimestamp(_written(path)).strftime("%Y-%m-%d %H:%M:%S")
            return (
                f"{path.name} was written before the launch, at {when}, so it is not this run's output. Remove it; or "
                "if the run went on from an earlier attempt that wrote it, `touch` it"
            )
    return ""


def outside(workspace: Workspace, run: RunRecord, targets: Sequence[TargetFiles]) -> list[str]:
    """Return the real paths of each target's first and last output file outside the run's folder.

    Those two are enough to tell that another run reads the same archive.
    """
    home = workspace.run_folder(run).resolve()
    real_paths: set[str] = set()
    for target in targets:
        paths = [path for path in target.paths if not path.resolve().is_relative_to(home)]
        ends = (target.first_output(paths), target.first_output(paths[::-1]))
        real_paths.update(str(path.resolve()) for path in ends if path)
    return sorted(real_paths)
